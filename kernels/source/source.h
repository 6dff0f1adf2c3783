// The birth of a history: its source, energy, time, position and direction, then the way from
// there into the world.
#pragma once

#include "bias/source_bias.h"
#include "bias/steered_direction.h"
#include "physics/emission.h"
#include "source/beam_filter.h"
#include "source/field_density.h"
#include "source/in_solid.h"
#include "tally/point_detector.h"

namespace gpumc {

GPUMC_INLINE Vec3 turn_about_z(Vec3 a, Real cosine, Real sine) {
  return {{cosine * a[0] - sine * a[1], sine * a[0] + cosine * a[1], a[2]}};
}

struct Origin {
  Vec3 position;
  Vec3 off_centre;   // cm from the middle of the source's box
  Pair<Real> angle;  // cosine and sine, on an orbit
};

// The fraction of an orbit's turns that lie behind the tube. Under a modulated current, its cells
// are equal parts of the travel. An orbit has no width, which leaves word 0 free.
GPUMC_INLINE Real progress_on_orbit(const Source& source, Int cell, const Draw& draw, Mask mask) {
  if (source.is_helix) return (Real(cell) + uniform(draw.word[2])) / float(source.cell_count);
  if (source.angle_count == 1) return uniform(draw.word[3]);
  const Int part = choose(source.angle_aliases, 0, source.angle_count, draw.word[3], mask);
  return (Real(part) + uniform(draw.word[0])) / float(source.angle_count);
}

template <class V>
GPUMC_INLINE Origin sample_origin(const Scene& scene, const Source& source, Particle& particle,
                                  Mask mask) {
  Origin origin = {vec3(source.cell_corners), Vec3{}, {1.0f, 0.0f}};
  if (source.is_point) return origin;
  Int cell = 0;
  if (source.cell_count > 1) {
    const Draw draw = next_draw(scene.job, particle, mask);
    cell = choose_finely(source.cell_aliases, source.cell_count, draw, mask);
    weigh_choice<V>(source.cell_weights, cell, particle, mask);
    for (int axis = 0; axis < 3; ++axis) {
      origin.position[axis] = gather(source.cell_corners + axis, cell * 3, mask);
    }
  }
  const Draw draw = next_draw(scene.job, particle, mask);
  const Vec3 size = vec3(source.cell_size), per_cm = vec3(scene.grid.voxels_per_cm);
  const Vec3 spot = {{uniform(draw.word[0]), uniform(draw.word[1]), uniform(draw.word[2])}};
  origin.position = origin.position + spot * size;
  if (V::solids && source.solid >= 0) keep_in_solid(scene, source, origin.position, particle, mask);
  if (source.orbit_radius > 0.0f) {
    const Real progress = progress_on_orbit(source, cell, draw, mask);
    origin.angle = cos_sin_of_turns(source.orbit_start + source.orbit_turns * progress);
    const Vec3 arm = {{0.0f, -source.orbit_radius, 0.0f}};
    origin.position =
        origin.position + turn_about_z(arm, origin.angle.first, origin.angle.second) * per_cm;
  } else if (source.law == kField) {
    origin.off_centre = (spot * size - size * 0.5f) / per_cm;
  }
  return origin;
}

// Uniform in solid angle through a rectangle: uniform on it, then kept with probability cos³θ.
// Only the first try is biased. Its weight stays if it fails, which keeps the mean. `bin` is that
// of the particle's energy.
template <class V>
GPUMC_INLINE Vec3 sample_field(const Job& job, const Source& source, Vec3 off_centre, Int bin,
                               Particle& particle, Real& weight, Mask mask) {
  const Vec3 axis = vec3(source.axis);
  Vec3 direction = axis;
  bool is_first = true;
  do {
    const Draw draw = next_draw(job, particle, mask);
    Pair<Real> u = {uniform(draw.word[0]), uniform(draw.word[1])};
    if (V::biased && is_first) u = direction_numbers<V>(source, draw, weight, mask);
    Real passes = 1.0f;
    if (V::photon && source.filter_gains) {
      const bool is_biased = V::biased && is_first && source.direction_weights;
      passes = is_biased ? filter_transmission(source, bin, u, mask)
                         : try_through_filters(source, bin, draw, u, mask);
    }
    is_first = false;
    const Real x = source.field_half_width * (2.0f * u.first - 1.0f) + source.field_offset[0];
    const Real y = source.field_half_height * (2.0f * u.second - 1.0f) + source.field_offset[1];
    const Vec3 ray =
        axis * source.field_distance + vec3(source.across) * x + vec3(source.up) * y - off_centre;
    const Vec3 unit = ray * (1.0f / sqrt(dot(ray, ray)));
    const Real cosine = dot(unit, axis);
    set(direction, unit, mask);
    mask = mask && uniform(draw.word[2]) >= cosine * cosine * cosine * passes;
  } while (any_of(mask));
  return direction;
}

template <class V>
GPUMC_INLINE Vec3 sample_direction(const Job& job, const Source& source, const Origin& origin,
                                   Int bin, Particle& particle, Real& weight, Mask mask) {
  if (source.law == kField) {
    return sample_field<V>(job, source, origin.off_centre, bin, particle, weight, mask);
  }
  const Draw draw = next_draw(job, particle, mask);
  const Pair<Real> u = direction_numbers<V>(source, draw, weight, mask);
  const Real versine = source.law == kCosine ? 1.0f - sqrt(u.first) : source.spread * u.first;
  if (source.axis[0] == 0.0f && source.axis[1] == 0.0f && source.axis[2] > 0.0f)
    return about_z(versine, u.second);
  return deflect(vec3(source.axis), versine, u.second);
}

// The density of sample_direction(), per steradian. A pencil has none.
GPUMC_OUTLINED Real direction_density(const Source& source, const Origin& origin, Int bin,
                                      Vec3 direction, Mask mask) {
  direction = turn_about_z(direction, origin.angle.first, -origin.angle.second);
  if (source.law == kField) {
    const Real even = field_density(source, origin.off_centre, direction);
    if (!source.filter_gains) return even;
    const Mask inside = mask && even > 0.0f;
    const Pair<Real> place = place_on_field(source, origin.off_centre, direction);
    return select(inside, even * filtered_density(source, bin, place, inside), 0.0f);
  }
  if (source.law == kCosine) return max(dot(direction, vec3(source.axis)), 0.0f) / kPi;
  const Mask inside = versine_between(direction, vec3(source.axis)) <= source.spread;
  return select(inside, source.per_steradian, 0.0f);
}

// Take a particle from where it was emitted to the world. Gives the lanes that miss the world.
template <class V, class Sink>
GPUMC_INLINE Mask fly_to_world(const Scene& scene, Particle& particle, Mask mask, Sink& sink) {
  if (!any_together(mask && !is_inside_world(scene.grid, particle.position))) return false;
  Vec3 entry = particle.position;
  const Real distance = enter_world(scene.grid, entry, particle.direction);
  const Mask scores = mask && distance > 0.0f && !is_probe<V>(particle);
  score_outside<V>(scene, particle, entry, distance, scores, sink);
  particle.clock.age = age_after<V>(scene, particle, distance, mask);
  particle.position = entry;
  return mask && distance >= kFar;
}

// Divide a source's emission between its particle, an aimed copy and a probe.
template <class V, class Law, class Sink>
GPUMC_INLINE void branch_at_source(const Scene& scene, const Law& law, const Particle& emitted,
                                   Particle& particle, Mask mask, Sink& sink) {
  const Emission<V, Law> emission(scene, law, emitted, scene.importance.at_sources, {0, 1.0f},
                                  sink.is_crowded());
  emission.weigh_own(particle, mask);
  launch_copies(emission, mask, [&](Particle copy, Mask to) {
    const Mask missed = fly_to_world<V>(scene, copy, to, sink);
    sink.spawn(copy, 1, to && !missed);
  });
}

template <class V, class Sink>
GPUMC_INLINE void emit_from(const Scene& scene, const Source& source, const Draw& draw,
                            Particle& particle, Mask mask, Sink& sink) {
  const Int bin = choose(source.energy_aliases, 0, source.energy_count, draw.word[1], mask);
  if constexpr (V::biased) set(particle.weight, source.weight, mask);
  weigh_choice<V>(source.energy_weights, bin, particle, mask);
  const Pair<Real> range = {
      gather_among(source.energy_bins, 2 * source.energy_count, bin << 1, mask),
      gather_among(source.energy_bins, 2 * source.energy_count, (bin << 1) + 1, mask)};
  if constexpr (V::photon) {
    set(particle.energy, range.first + range.second * uniform(draw.word[2]), mask);
    set(particle.energy_index, find_energy_index(scene.photons, particle.energy, mask), mask);
  } else {
    set(particle.energy_index, index_of_node(Int(range.first)), mask);
  }
  if constexpr (V::time) {
    const Clock clock = born_at(source.time_start, source.time_span * uniform(draw.word[3]));
    set(particle.clock.birth, clock.birth, mask);
    set(particle.clock.birth_remainder, clock.birth_remainder, mask);
  }
  const Origin origin = sample_origin<V>(scene, source, particle, mask);
  Real direction_weight = 1.0f;
  Vec3 direction =
      sample_direction<V>(scene.job, source, origin, bin, particle, direction_weight, mask);
  if (source.orbit_radius > 0.0f) {
    direction = turn_about_z(direction, origin.angle.first, origin.angle.second);
  }
  set(particle.position, origin.position, mask);
  set(particle.direction, direction, mask);
  if (V::electrons && source.charge) {  // No point detector counts it.
    set(particle.charge, source.charge, mask);
    return schedule(particle, kStep, mask);
  }
  const auto aim = [&](Vec3 toward) {
    return Aim{direction_density(source, origin, bin, toward, mask), particle.energy};
  };
  const AlongBeam beam = {scene.grid, source};
  if constexpr (V::point_detectors) {
    const auto trace = [&](const float* place) {
      return source.beam_axis >= 0
                 ? ray_along_beam(beam, particle, place)
                 : ray_from_emission(scene.grid, particle, place, aim, !source.is_point);
    };
    score_detector_rays<V>(scene, particle, trace, mask, sink);
  }
  // The scores at points and the copies do not depend on the direction that was drawn.
  const Particle emitted = particle;
  if constexpr (V::biased) {
    set(particle.weight, particle.weight * direction_weight, mask);
    if (source.is_steered) {
      steer_direction(
          scene, kSteeredProbability, [](Vec3) { return Real(0.25f / kPi); }, particle, mask);
    }
  }
  if constexpr (V::biased || V::point_detectors) {
    if (source.beam_axis >= 0) {
      branch_at_source<V>(scene, beam, emitted, particle, mask, sink);
    } else {
      branch_at_source<V>(scene, from_place(scene.grid, aim), emitted, particle, mask, sink);
    }
  }
}

// Whether a history's first draw decides anything: its source, its energy or its time.
template <class V>
GPUMC_INLINE bool chooses_at_birth(const Scene& scene) {
  const Source& source = scene.sources[0];
  return V::time || scene.source_count > 1 || source.energy_count > 1 ||
         source.energy_bins[1] != 0.0f;
}

// The primary of each history, ready to fly, or dead if it misses the world.
template <class V, class Sink>
GPUMC_INLINE Particle emit(const Scene& scene, Word history, Mask mask, Sink& sink) {
  Particle particle = blank_particle();
  particle.history = history;
  const Draw draw = chooses_at_birth<V>(scene) ? peek_draw(scene.job, particle) : Draw{};
  skip_draw(particle, true);
  const Int source = choose(scene.source_aliases, 0, scene.source_count, draw.word[0], mask);
  for (Mask left = mask; any_of(left);) {
    const int index = first_of(source, left);
    emit_from<V>(scene, scene.sources[index], draw, particle, left && source == index, sink);
    left = left && source != index;
  }

  const Mask missed = fly_to_world<V>(scene, particle, mask, sink);
  sink.count(kMissed, missed);
  sink.count(kEscaped, missed);
  schedule(particle, kDead, missed);
  return particle;
}

}  // namespace gpumc
