// The fission bank of an eigenvalue run. docs/eigenvalue.md describes the method.
//
// An analog history is absorbed at most once, so each has one slot for the site that it is born
// from, and one for the site that it leaves. The bank therefore needs no atomics and no sorting,
// cannot overflow, and is the same on any number of threads.
#pragma once

#include "core/particle.h"
#include "physics/energy_grid.h"

namespace gpumc {

// A site is a position, and one more than its index in the tables by [material][group]. A slot
// that holds no site keeps a zero there.
constexpr int kSiteFloats = 4;

GPUMC_INLINE Int slot_of(const Job& job, Word history) {
  return Int(history - job.first_history) * kSiteFloats;
}

GPUMC_INLINE void leave_site(const Job& job, const Particle& particle, Int table_index, Mask mask) {
  if (!any_of(mask)) return;
  const Int slot = slot_of(job, particle.history);
  for (int axis = 0; axis < 3; ++axis)
    scatter(job.sites + axis, slot, particle.position[axis], mask);
  scatter(job.sites + 3, slot, Real(table_index + 1), mask);
}

// Words of the draw: 0 the group, 1 and 2 the direction.
GPUMC_INLINE Particle emit_from_site(const Scene& scene, Word history, Mask mask) {
  Particle particle = blank_particle();
  particle.history = history;
  const Int slot = slot_of(scene.job, history);
  for (int axis = 0; axis < 3; ++axis) {
    particle.position[axis] = gather(scene.job.births + axis, slot, mask);
  }
  const int groups = scene.node_count;
  const Int material = Int((gather(scene.job.births + 3, slot, mask) - 0.5f) / float(groups));
  const Draw draw = next_draw(scene.job, particle, mask);
  particle.energy_index =
      index_of_node(choose(scene.groups.spectrum, material * groups, groups, draw.word[0], mask));
  const Vec3 pole = {{0.0f, 0.0f, 1.0f}};
  particle.direction = deflect(pole, 2.0f * uniform(draw.word[1]), uniform(draw.word[2]));
  return particle;
}

}  // namespace gpumc
