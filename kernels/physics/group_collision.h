// A multigroup collision: scatter into a group, or be absorbed and perhaps cause fission.
//
// Fission is prompt. Its particles wait in kFission, where each draws a group and a direction. In
// an eigenvalue run they belong to the next generation, and only their site is kept.
#pragma once

#include "bias/steered_direction.h"
#include "physics/emission.h"
#include "physics/fission_bank.h"
#include "physics/group_angles.h"
#include "tally/point_detector.h"

namespace gpumc {

// Leave the particles of a fission, `mean` on average, each with the weight of `parent`.
template <class Sink>
GPUMC_INLINE void leave_fission(Particle parent, Real mean, Real u, Mask mask, Sink& sink) {
  const Int count = Int(mean + u);
  mask = mask && count > 0;
  if (!any_of(mask)) return;
  parent.event = int(kFission);
  parent.point_fraction = 1.0f;  // no probe causes fission
  sink.spawn(parent, count, mask);
}

// Words of the draw: 0 absorption, 1 the group, 2 the angle, 3 fission; the spare the azimuth.
template <class V, class Sink>
GPUMC_INLINE void collide_in_group(const Scene& scene, Particle& particle, const Draw& draw,
                                   Mask mask, Sink& sink) {
  const Groups& groups = scene.groups;
  const Particle incoming = particle;
  const Mask born = mask && awaits(particle, kFission), collides = mask && !born;
  const Mask counts = collides && !is_probe<V>(particle);
  const Int from = particle.material * scene.node_count + energy_node(particle.energy_index);

  // The fraction of the particle that is absorbed: all or nothing, unless capture is implicit.
  Real absorbed =
      gather_among(groups.capture, scene.material_count * scene.node_count, from, collides);
  if (!(V::biased && scene.biasing.implicit_capture)) {
    absorbed = select(uniform(draw.word[0]) < absorbed, 1.0f, 0.0f);
  }
  score_collision<V>(scene, kOnAbsorption, particle, particle.weight * absorbed, counts, sink);
  if (const Mask absorbs = counts && absorbed > 0.0f; groups.fission_yield && any_of(absorbs)) {
    const Real mean = absorbed * gather(groups.fission_yield, from, absorbs);
    if (!V::biased && scene.job.sites) {
      leave_site(scene.job, particle, from, absorbs && mean > 0.0f);
    } else {
      leave_fission(particle, mean, uniform(draw.word[3]), absorbs, sink);
    }
  }
  if constexpr (V::biased) particle.weight *= 1.0f - absorbed;
  const Mask scatters = collides && absorbed < 1.0f, leaves = scatters || born;
  particle.event = select(leaves, int(kFly), int(kDead));

  Int group =
      choose(groups.outgoing, from * scene.node_count, scene.node_count, draw.word[1], scatters);
  if (any_of(born)) {
    sink.count(kSecondaries, born);
    const Int first = particle.material * scene.node_count;
    set(group, choose(groups.spectrum, first, scene.node_count, draw.word[1], born), born);
  }
  const Real u = uniform(draw.word[2]);
  Real g = 0.0f, versine = 2.0f - 2.0f * u;
  Mask p1 = false;
  if (groups.mean_cosine) {
    g = gather(groups.mean_cosine, from * scene.node_count + group, scatters);
    p1 = gather(groups.is_p1, particle.material, scatters) != 0;
    versine = select(p1, sample_p1(g, u), sample_henyey_greenstein(g, u));
  }
  particle.direction = deflect(incoming.direction, versine, spare_uniform(draw));
  particle.energy_index = index_of_node(group);

  if constexpr (V::tally_axes) particle.scatters = int(kOtherScatter);
  const auto aim = [&](Vec3 toward) {
    const Real turn = versine_between(toward, incoming.direction);
    return Aim{select(p1, p1_density(g, turn), henyey_greenstein_density(g, turn)), 0.0f};
  };
  if constexpr (V::point_detectors) score_points<V>(scene, particle, aim, leaves, sink);

  const Particle emitted = particle;
  if constexpr (V::biased) {  // the map's directions suit a peaked law less
    const auto density_of = [&](Vec3 toward) { return aim(toward).density; };
    steer_direction(scene, kSteeredProbability * (1.0f - abs(g)), density_of, particle,
                    leaves && !is_probe<V>(particle));
  }
  const auto law = from_place(scene.grid, aim);
  const auto emission = emission_at_collision<V>(scene, law, incoming, emitted, leaves, sink);
  emission.weigh_own(particle, leaves);
  launch_copies(emission, leaves, [&](const Particle& copy, Mask to) { sink.spawn(copy, 1, to); });
}

}  // namespace gpumc
