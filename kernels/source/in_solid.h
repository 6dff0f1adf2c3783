// A source that is even in the visible part of a solid. Its cells are equal boxes that cover it.
#pragma once

#include "geometry/solids.h"

namespace gpumc {

// Draw positions again until they lie in the solid. Only the first try may be biased. Its weight
// stays if it fails, which keeps the mean.
GPUMC_INLINE void keep_in_solid(const Scene& scene, const Source& source, Vec3& position,
                                Particle& particle, Mask mask) {
  while (any_of(mask = mask && traced_solid_at(scene.solids, position, mask) != source.solid)) {
    const Draw draw = next_draw(scene.job, particle, mask);
    const Int cell = Int(multiply_wide(draw.word[3], source.cell_count).first);
    for (int axis = 0; axis < 3; ++axis) {
      const Real corner = gather(source.cell_corners + axis, cell * 3, mask);
      set(position[axis], corner + uniform(draw.word[axis]) * source.cell_size[axis], mask);
    }
    // The flight that follows reports a history that has run out of steps.
    mask = mask && particle.step <= scene.job.max_steps;
  }
}

}  // namespace gpumc
