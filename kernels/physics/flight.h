// One step of Woodcock tracking: fly to a tentative collision, a surface or the end of the region,
// and decide whether the collision is real. Flights have no memory, so each step draws afresh.
#pragma once

#include "bias/slab_adjoint.h"
#include "bias/weight_window.h"
#include "tally/path_tally.h"

namespace gpumc {

// A flight that has been drawn but not yet flown.
struct Flight {
  Box box;        // within which the stretch holds
  Box voxel_box;  // the same before any solid narrowed it, so its planes are those of voxels
  BoxExit box_exit;
  FlightLaw law;
  Segment segment;
  Stretch stretch;
  Int majorant_index;
  Real log_importance;  // ln χ* at its start, under an importance map
};

// What is left to settle once it has been flown.
struct Arrival {
  FlightLaw law;
  Real u;  // for the acceptance
  Int majorant_index;
  Mask collides, crosses;
};

// Find the solid ahead, narrow the flight's box to match, and give the majorant for it.
template <class V>
GPUMC_INLINE Real majorant_ahead(const Scene& scene, Particle& particle, Flight& flight,
                                 Mask mask) {
  const Grid& grid = scene.grid;
  const Solids& solids = scene.solids;
  const Int node = energy_node(particle.energy_index);
  Int majorant_index = flight.majorant_index;
  Real of_solids = -1.0f;
  flight.stretch = outside_solids();
  if (has_solids<V>(scene)) {
    if (solids.sampled_majorants) {
      of_solids = gather_among(solids.sampled_majorants, scene.node_count, node, mask);
    }
    if (const Mask traced = mask && of_solids < 0.0f; any_of(traced)) {
      flight.stretch = find_stretch(scene, particle.position, particle.direction, particle.trace,
                                    flight.box, traced);
    }
    set(flight.stretch.solid, kAnySolid, of_solids >= 0.0f);
    const Int solid = flight.stretch.solid;
    if (const Mask in_solid = solid >= 0; any_of(in_solid)) {
      set(majorant_index, gather_among(solids.majorant_indices, solids.count, solid, in_solid),
          in_solid);
    }
  }
  Real majorant = gather_among(grid.majorants, grid.majorant_count * scene.node_count,
                               majorant_index * scene.node_count + node, mask);
  if (V::solids) majorant = max(majorant, of_solids);
  return majorant;
}

template <class V>
GPUMC_INLINE Flight plan_flight(const Scene& scene, Particle& particle, const Draw& draw,
                                Real depth, Mask mask) {
  const Grid& grid = scene.grid;
  const Region region = find_region(grid, particle.position, particle.direction, mask);
  Flight flight;
  flight.box = region.box;
  if (V::biased && is_voxelwise(scene.biasing)) {
    flight.box = find_voxel_box(grid, particle.position, particle.direction, 1.0f);
  }
  flight.voxel_box = flight.box;
  flight.majorant_index = region.majorant_index;
  const Real majorant = majorant_ahead<V>(scene, particle, flight, mask);
  flight.law = {majorant, 0.0f};
  flight.log_importance = 0.0f;
  Real here = 0.0f;
  const bool mapped = V::biased && scene.importance.cells;
  if constexpr (V::biased) {
    if (is_voxelwise(scene.biasing) || mapped) {
      const Int voxel = voxel_in(grid, flight.voxel_box, particle.position, particle.direction);
      const Word word = word_in_region(grid, region.majorant_index, voxel, mask);
      const Site site =
          site_in<V>(scene, flight.stretch.solid, word, voxel, particle.position, mask);
      here = total_at<V>(scene, site, particle.energy_index, mask);
    }
    flight.law = biased_law(scene, particle, majorant, here);
  }
  flight.box_exit = find_exit(grid, flight.box, particle.position, particle.direction);
  if (has_solids<V>(scene)) {
    flight.box_exit.length = min(flight.box_exit.length, length_of(flight.stretch, particle.trace));
  }
  if (mapped) {
    const LogImportance log_importance = log_importance_at(scene.importance, particle, mask);
    flight.log_importance = log_importance.flight;
    if (scene.biasing.acceptance == kSteered) {
      flight.law.shift = steered_shift(scene.biasing, log_importance, here);
      set(flight.law.shift, max(flight.law.shift, 0.0f), is_underrated(particle, log_importance));
    }
    flight.box_exit.length =
        min(flight.box_exit.length, longest_flight(scene.biasing, flight.law, here));
  }
  if (V::biased && scene.biasing.slab_flight) {
    flight.segment =
        sample_by_adjoint(scene, particle, flight.box, flight.box_exit, here, draw, mask);
    return flight;
  }
  const Real rate = flight.law.rate();
  Segment& segment = flight.segment;
  segment.collides = depth < rate * flight.box_exit.length;
  segment.length = select(segment.collides, min(quotient(depth, rate), flight.box_exit.length),
                          flight.box_exit.length);
  segment.weight_factor = V::biased ? exp(-flight.law.shift * segment.length) : Real(1.0f);
  return flight;
}

template <class V, class Sink>
GPUMC_INLINE void test_collision(const Scene& scene, const Arrival& arrival, Particle& particle,
                                 Sink& sink) {
  const Mask mask = arrival.collides, counts = mask && !is_probe<V>(particle);
  const Word word = word_in_region(scene.grid, arrival.majorant_index, particle.voxel,
                                   V::solids ? mask && particle.solid < 0 : mask);
  if (const Mask unknown = mask && particle.solid == kAnySolid; V::solids && any_of(unknown)) {
    set(particle.solid, solid_at(scene.solids, particle.position, unknown), unknown);
  }
  const Site site =
      site_in<V>(scene, particle.solid, word, particle.voxel, particle.position, mask);
  const Real total = total_at<V>(scene, site, particle.energy_index, mask);
  particle.material = site.material;
  if constexpr (!V::photon) {
    score_reactions<V>(scene, particle, site.density, arrival.law.rate(), counts, sink);
  }
  if constexpr (V::collision_flux) {
    score_tentative<V>(scene, particle, particle.weight / arrival.law.rate(), counts, sink);
  }
  if constexpr (V::smooth) {
    score_site<V>(scene, particle, site, particle.weight / arrival.law.rate(), counts, sink);
  }
  Mask real;
  if constexpr (V::biased) {
    real = accept_weighted(scene.biasing, arrival.law, total, arrival.u, particle.weight, mask);
  } else {
    sink.count(kBoundViolations, mask && total > arrival.law.nominal);
    real = mask && arrival.u * arrival.law.nominal < total;
  }
  sink.count(kCollisions, counts && real);
  sink.count(kNullCollisions, counts && !real);
  schedule(particle, kCollide, real);
  set(particle.trace.along, 0.0f, real);
  if constexpr (V::biased) {
    set(particle.role, int(kOrdinary), counts && real);
    count_weights(particle.weight, counts && real, sink);
    split_before_collision(scene.importance, particle, real, sink);
  }
}

template <class V, class Sink>
GPUMC_INLINE void cross(const Scene& scene, Particle& particle, Mask mask, Sink& sink) {
  const Mask leaves =
      meet_boundary<V>(scene.grid, particle.position, particle.direction, particle.trace, mask);
  schedule(particle, kDead, leaves);
  const Mask counts = !is_probe<V>(particle), escapes = counts && leaves;
  sink.count(kCrossings, mask && counts && !escapes);
  sink.count(kEscaped, escapes);
  score_escape<V>(scene, particle, escapes, sink);
  const Vec3 far = particle.position + particle.direction * vec3(scene.grid.mobility) * kFar;
  score_outside<V>(scene, particle, far, kFar, escapes, sink);
}

// See Solids::words.
template <class V>
GPUMC_INLINE Int solid_of_path(const Scene& scene, const Flight& flight) {
  if (!has_solids<V>(scene)) return kNoSolid;
  const Mask is_uniform =
      flight.stretch.solid == kNoSolid && flight.majorant_index < scene.grid.uniform_count;
  return select(is_uniform, flight.majorant_index + scene.solids.count, flight.stretch.solid);
}

// The length of a flight, in mean free paths of its sampling cross section.
GPUMC_INLINE Real flight_depth(const Draw& draw) { return exponential(draw.word[0]); }

// Words of the draw: 0 the distance, 1 the acceptance, 2 the roulette, 3 the spot on the track.
template <class V, class Sink>
GPUMC_INLINE Arrival depart(const Scene& scene, Particle& particle, const Draw& draw, Real depth,
                            Mask mask, Sink& sink) {
  const Flight flight = plan_flight<V>(scene, particle, draw, depth, mask);
  if constexpr (V::biased) {
    mask = control_weight(scene, flight.log_importance,
                          max(flight.law.nominal, flight.law.rate()) * flight.box_exit.length,
                          uniform(draw.word[2]), particle, mask, sink);
  }
  const Segment& segment = flight.segment;

  const Mask endless = mask && (segment.length >= kFar || particle.step > scene.job.max_steps);
  sink.count(kCutOff, endless);
  schedule(particle, kDead, endless);
  mask = mask && !endless;

  const Vec3 end = advance(flight.box, flight.box_exit, particle.position, segment.length);
  const Path path = {flight.box_exit.velocity,
                     end,
                     segment.length,
                     -flight.law.shift,
                     uniform(draw.word[3]),
                     flight.box.in_grid,
                     solid_of_path<V>(scene, flight)};
  if constexpr (V::plain) {
    sink.track(particle, path, flight.law.nominal, mask);
  } else {
    score_path<V>(scene, particle, path, false, mask && !is_probe<V>(particle), sink);
  }
  particle.position = end;
  particle.solid = flight.stretch.solid;
  if (has_solids<V>(scene)) follow(scene.solids, flight.stretch, segment.length, particle.trace);
  particle.clock.age = age_after<V>(scene, particle, segment.length, mask);
  particle.weight *= segment.weight_factor;
  particle.voxel = voxel_in(scene.grid, flight.voxel_box, end, particle.direction);
  return {flight.law, uniform(draw.word[1]), flight.majorant_index, mask && segment.collides,
          mask && !segment.collides};
}

// Apart from depart(), so that a target may do other work while the voxel is fetched.
template <class V, class Sink>
GPUMC_INLINE void arrive(const Scene& scene, const Arrival& arrival, Particle& particle,
                         Sink& sink) {
  test_collision<V>(scene, arrival, particle, sink);
  if (any_together(arrival.crosses)) cross<V>(scene, particle, arrival.crosses, sink);
}

}  // namespace gpumc
