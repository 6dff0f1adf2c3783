// Scatter by forced detection: a next-event estimator from each banked collision to random places
// on the panel. docs/projection-methods.md describes the method.
//
// Most collisions lie too deep to matter. So each is first rated by a cheap guess at its signal,
// and gets bundles of rays in proportion. The rating affects the efficiency alone.
#pragma once

#include "imaging/collision_bank.h"
#include "imaging/ray_walk.h"
#include "imaging/sensor.h"
#include "physics/fluorescence.h"
#include "physics/photon_angles.h"

namespace gpumc {

// How a collision sees the panel.
struct Outlook {
  Vec3 offset;    // cm from the panel's corner
  Real height;    // cm in front of the panel
  Real peak;      // 1 - cos of about the width of Rayleigh scattering's forward peak
  Mask is_aimed;  // That peak falls on the panel, or near it.
};

// Whether a place, given from the panel's corner, is within `margin` cm of the panel's outline.
GPUMC_INLINE Mask is_over_panel(const Panel& panel, Vec3 offset, Real margin) {
  const float half_width = 0.5f * panel.sides[0], half_height = 0.5f * panel.sides[1];
  return abs(dot(offset, vec3(panel.across)) - half_width) < half_width + margin &&
         abs(dot(offset, vec3(panel.up)) - half_height) < half_height + margin;
}

GPUMC_INLINE Outlook outlook_of(const Grid& grid, const Panel& panel, const Particle& photon) {
  constexpr float kPeakWidth = 5.0f;  // radians × keV, for the elements of tissue
  const Vec3 offset = photon.position / vec3(grid.voxels_per_cm) - vec3(panel.corner);
  const Real height = -dot(offset, vec3(panel.normal));
  const Real angle = min(kPeakWidth / photon.energy, 1.0f);
  const Real cosine = dot(photon.direction, vec3(panel.normal)), distance = height / cosine;
  const Mask is_aimed = cosine > 0.0f && is_over_panel(panel, offset + photon.direction * distance,
                                                       2.0f * angle * distance);
  return {offset, height, 0.5f * angle * angle, is_aimed};
}

// The photons that a collision sends in one direction, per steradian and by process.
struct Yields {
  Real compton, rayleigh, fluorescence, annihilation;
  Real compton_energy;
  Real rayleigh_share;  // of all collisions

  GPUMC_INLINE Real total() const { return compton + rayleigh + fluorescence + annihilation; }
};

GPUMC_INLINE Yields yields_toward(const Scene& scene, const Particle& photon, Vec3 direction,
                                  Mask mask) {
  const Photons& photons = scene.photons;
  const auto at = [&](const float* table, Int row) {
    return look_up<RayVariant>(scene, table, row, photon.energy_index, mask);
  };
  Real cdf[kProcessCdfSize];
  for (int process = 0; process < kProcessCdfSize; ++process) {
    cdf[process] = at(photons.process_cdf, photon.material * int(kProcessCdfSize) + process);
  }
  const Real versine = versine_between(direction, photon.direction);
  const auto scattering = [&](bool rayleigh) {
    Scattering outcome =
        scatter_by(photons, photon.material, rayleigh, photon.energy, versine, mask);
    outcome.density /=
        2.0f * kPi * at(photons.angle_integrals, process_of(photon.material, rayleigh));
    return outcome;
  };
  const Scattering compton = scattering(false);
  const Real rayleigh_share = cdf[kAllButCompton] - cdf[kAbsorption];
  return {(1.0f - cdf[kAllButCompton]) * compton.density,
          rayleigh_share * scattering(true).density,
          (cdf[kPhotoelectric] - cdf[kCapture]) * (0.25f / kPi),
          (cdf[kAbsorption] - cdf[kPhotoelectric]) * (0.5f / kPi),
          compton.energy,
          rayleigh_share};
}

GPUMC_INLINE Real exact_depth(const Scene& scene, const Ray& ray, Int energy_index, Mask mask) {
  Real depth = 0.0f;
  walk_ray(scene, ray, mask, [&](const Site& site, Real length, Mask within) {
    set(depth, depth + total_at<RayVariant>(scene, site, energy_index, within) * length, within);
  });
  return depth;
}

// The optical depth from a few voxels along the ray. Those would not show solids.
GPUMC_INLINE Real rough_depth(const Scene& scene, const Ray& ray, Int energy_index, Mask mask) {
  constexpr int kSamples = 6;
  if (scene.solids.count) return exact_depth(scene, ray, energy_index, mask);
  const Grid& grid = scene.grid;
  const Pair<Real> inside = stretch_in_grid(grid, ray);
  const Real step = extent_of(inside) * (1.0f / kSamples);
  const Vec3 velocity = ray.direction * vec3(grid.voxels_per_cm);
  mask = mask && step > 0.0f;
  Real sum = 0.0f;
  for (int sample = 0; sample < kSamples; ++sample) {
    const Vec3 place = ray.start + velocity * (inside.first + step * (float(sample) + 0.5f));
    const Site site = voxel_site(grid, nearest_voxel(grid, place), mask);
    sum += total_at<RayVariant>(scene, site, energy_index, mask);
  }
  return sum * step;
}

// Stores [2][entry]: the rating, which is zero just where nothing can be scored, and a uniform
// number that rounds the entry's bundles to a whole number.
template <class Output>
GPUMC_INLINE void rate_collision(const Scene& scene, const View& view, Int entry, Mask mask,
                                 const Output& output) {
  // One ray stands for the whole panel, and the others may find easier ways out.
  constexpr float kDepthTrusted = 0.8f;
  constexpr float kLeastRating = 1e-30f;
  const Panel& panel = view.panel;
  Particle photon = banked_collision(scene.collision_bank, entry, mask);
  const Outlook outlook = outlook_of(scene.grid, panel, photon);
  mask = mask && outlook.height > 0.0f;

  const Vec3 across = vec3(panel.across), up = vec3(panel.up);
  const Vec3 to_nearest = across * clamp(dot(outlook.offset, across), 0.0f, panel.sides[0]) +
                          up * clamp(dot(outlook.offset, up), 0.0f, panel.sides[1]) -
                          outlook.offset;
  const Real square = dot(to_nearest, to_nearest), distance = sqrt(square);
  const Ray ray = {photon.position, to_nearest * (1.0f / distance), distance};
  const float area = panel.sides[0] * panel.sides[1];
  const Real solid_angle = area / (square + area * (0.5f / kPi));

  const Yields yields = yields_toward(scene, photon, ray.direction, mask);
  // Binding suppresses Compton scattering only in a small cone, which the peak stands for.
  const Real rayleigh =
      select(outlook.is_aimed,
             yields.rayleigh_share * min(solid_angle / (2.0f * kPi * outlook.peak), 1.0f),
             yields.rayleigh * solid_angle);
  const Real sent = (yields.total() - yields.rayleigh) * solid_angle + rayleigh;
  const Real depth = rough_depth(scene, ray, photon.energy_index, mask);
  const Real rating = sent * yields.compton_energy * exp(-kDepthTrusted * depth);
  output.store(0, select(mask, select(rating > kLeastRating, rating, kLeastRating), 0.0f));
  output.store(scene.collision_bank.capacity, uniform(next_draw(scene.job, photon, mask).word[0]));
}

// A direction toward the panel, from a mixture of three laws: even over the panel's area; even over
// the half space, which bounds the weights close to the panel; and peaked about the photon's own.
class DirectionMixture {
 public:
  GPUMC_INLINE DirectionMixture(const Panel& panel, const Outlook& outlook, Vec3 incoming)
      : panel_(panel), outlook_(outlook), incoming_(incoming) {
    constexpr float kPeakShare = 0.25f, kMostHalfSpaceShare = 0.7f;
    const Real nearness = area() / (area() + 16.0f * outlook.height * outlook.height);
    peak_share_ = select(outlook.is_aimed, kPeakShare, 0.0f);
    half_space_share_ = (1.0f - peak_share_) * kMostHalfSpaceShare * nearness;
  }

  // Word 0 picks the law, and words 1 and 2 the direction.
  GPUMC_INLINE Vec3 sample(const Draw& draw) const {
    const Real law = uniform(draw.word[0]), u = uniform(draw.word[1]), v = uniform(draw.word[2]);
    const Vec3 to_place = vec3(panel_.across) * (u * panel_.sides[0]) +
                          vec3(panel_.up) * (v * panel_.sides[1]) - outlook_.offset;
    const Mask peaked = law < peak_share_;
    const Real in_peak = 2.0f * u * outlook_.peak / (2.0f * (1.0f - u) + outlook_.peak);
    const Vec3 turned =
        deflect(select(peaked, incoming_, vec3(panel_.normal)), select(peaked, in_peak, u), v);
    return select(law < peak_share_ + half_space_share_, turned,
                  to_place * (1.0f / sqrt(dot(to_place, to_place))));
  }

  // Per steradian, for a ray that ends on the panel.
  GPUMC_INLINE Real density(const Ray& ray, Real cosine) const {
    const Real peak = outlook_.peak, from_peak = versine_between(ray.direction, incoming_) + peak;
    const Real peaked = peak * (1.0f + 0.5f * peak) / (from_peak * from_peak);
    const Real over_area = ray.length * ray.length / (area() * cosine);
    return (1.0f - peak_share_ - half_space_share_) * over_area +
           (half_space_share_ + peak_share_ * peaked) * (0.5f / kPi);
  }

 private:
  GPUMC_INLINE float area() const { return panel_.sides[0] * panel_.sides[1]; }

  const Panel& panel_;
  const Outlook& outlook_;
  const Vec3 incoming_;
  Real peak_share_, half_space_share_;
};

// Give a photon the energy and the class of one process, picked in proportion to its yield.
// Of two fluorescence lines it takes one, with twice the weight.
GPUMC_INLINE void leave_collision(const Scene& scene, const Yields& yields, Real u,
                                  Particle& photon, Mask mask) {
  const Real pick = (1.0f - u) * yields.total();
  const Real unscattering = yields.fluorescence + yields.annihilation;
  const Mask scatters = pick >= unscattering, rayleigh = pick < unscattering + yields.rayleigh;
  const Mask fluoresces = mask && pick < yields.fluorescence;
  Real energy =
      select(scatters, select(rayleigh, photon.energy, yields.compton_energy), kElectronMass);
  if (any_of(fluoresces)) {
    const Draw draw = next_draw(scene.job, photon, fluoresces);
    const Pair<Real> lines = sample_fluorescence<RayVariant>(scene, photon.material,
                                                             photon.energy_index, draw, fluoresces);
    const Mask has_two = fluoresces && lines.second > 0.0f;
    set(energy, select(has_two && uniform(draw.word[2]) < 0.5f, lines.second, lines.first),
        fluoresces);
    set(photon.weight, 2.0f, has_two);
  }
  const Int once = select(rayleigh, int(kOneRayleigh), int(kOneCompton));
  photon.scatters =
      select(scatters && photon.scatters == int(kUnscattered), once, int(kOtherScatter));
  photon.energy = energy;
}

GPUMC_INLINE Int cell_at(const Panel& panel, Vec3 offset) {
  const auto along = [&](const float* axis, int which) {
    const float count = float(panel.shape[which]);
    return Int(clamp(dot(offset, vec3(axis)) * (count / panel.sides[which]), 0.0f, count - 1.0f));
  };
  return along(panel.across, 0) * panel.shape[1] + along(panel.up, 1);
}

// Scores [batch][class][channel][cell]. Word 3 of the draw picks the process.
template <class Output>
GPUMC_INLINE void force_detection(const Scene& scene, const View& view, Int item, Mask mask,
                                  const Output& output) {
  static_assert(kRaysPerBundle == 1 << 4);
  const Panel& panel = view.panel;
  const Bundles& bundles = view.bundles;
  const Int entry = gather(bundles.entries, item >> 4, mask);
  Particle photon = banked_collision(scene.collision_bank, entry, mask);
  // Each ray has two steps of the entry's stream to itself.
  const Int number = gather(bundles.numbers, item >> 4, mask) * kRaysPerBundle;
  photon.step = Word(number + (item & (kRaysPerBundle - 1))) << 1;
  const Draw draw = next_draw(scene.job, photon, mask);

  const Outlook outlook = outlook_of(scene.grid, panel, photon);
  const DirectionMixture mixture(panel, outlook, photon.direction);
  const Vec3 direction = mixture.sample(draw);
  const Real cosine = dot(direction, vec3(panel.normal));
  const Ray ray = {photon.position, direction, outlook.height / cosine};
  const Vec3 hit = outlook.offset + direction * ray.length;
  mask = mask && cosine > 0.0f && is_over_panel(panel, hit, 0.0f);

  const Yields yields = yields_toward(scene, photon, direction, mask);
  leave_collision(scene, yields, uniform(draw.word[3]), photon, mask);
  mask = mask && photon.energy >= kLowestEnergy;
  const Int energy_index = find_energy_index(scene.photons, photon.energy, mask);
  Real opacities[kSensorTables];
  look_up_opacities(view.sensor, photon.energy, opacities, mask);
  const Incidence incidence = incidence_at(view, hit + vec3(panel.corner), direction);
  const Real detected = gather(bundles.weights, entry, mask) * photon.weight * yields.total() /
                        mixture.density(ray, cosine) *
                        detection_probability(view.sensor, opacities, incidence) *
                        exp(-exact_depth(scene, ray, energy_index, mask));

  Int row = Int(photon.history & unsigned(kScatterBatches - 1)) * bundles.class_count;
  if (bundles.class_count > 1) row += photon.scatters - int(kOneCompton);
  const Int cell = cell_at(panel, hit);
  const int cells = panel.shape[0] * panel.shape[1], channels = view.sensor.channel_count;
  for_each_gain(view.sensor, photon.energy, opacities[kAbsorbed], mask,
                [&](Int channel, Real gain, Mask scores) {
                  output.score((row * channels + channel) * cells + cell, detected * gain, scores);
                });
}

}  // namespace gpumc
