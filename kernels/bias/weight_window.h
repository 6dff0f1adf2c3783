// Splitting, weight windows, and flights steered by the importance map. All act on |weight| and
// keep its sign. docs/biasing-methods.md derives them.
#pragma once

#include "bias/importance.h"
#include "bias/woodcock.h"

namespace gpumc {

[[maybe_unused]] constexpr float kMostCopies = 64.0f;
// Bounds on ln(importance). Roulette never makes a weight above 32, so no map can starve a tally.
constexpr float kMinLogImportance = -3.4657359f, kMaxLogImportance = 62.0f;
constexpr float kLightest = 1e-30f;  // a lighter weight might be lost to the range of a float
constexpr float kLeastStretch = 0.1f, kMostStretch = 3.0f;  // of q_Z
constexpr float kUnderrated = 0.1f;
constexpr float kMaxLogStretch = 7.0f;
// In mean free paths. With fewer ahead, copies would stay together.
[[maybe_unused]] constexpr float kMinSplitDepth = 0.1f;

// The weight in the middle of the window.
GPUMC_INLINE Real ideal_weight(Real log_importance) {
  return exp(-clamp(log_importance, kMinLogImportance, kMaxLogImportance));
}

// Split those heavier than `above` into equal copies of about the weight `ideal`.
//
// The factor that kMostCopies leaves over raises the windows of this particle's descendants, so
// that a particle on a path which the map does not know cannot start an avalanche.
template <class Sink>
GPUMC_INLINE void split(Real above, Real ideal, Particle& particle, Mask mask, Sink& sink) {
  const Real size = abs(particle.weight) / particle.window_scale;
  mask = mask && size > above;
  if (!any_of(mask) || sink.is_crowded()) return;
  const Real wanted = max(floor(size / ideal + 0.5f), 2.0f), copies = min(wanted, kMostCopies);
  set(particle.window_scale, particle.window_scale * (wanted / copies), mask);
  set(particle.weight, particle.weight / copies, mask);
  set(particle.step, particle.step + 1u, mask);  // two splits in one step must not share streams
  sink.count(kSplits, mask);
  sink.spawn(particle, Int(copies) - 1, mask);
}

// Roulette and splitting before a flight that has `depth` mean free paths ahead of it, at most.
// Gives the lanes that live on.
template <class Sink>
GPUMC_INLINE Mask control_weight(const Scene& scene, Real log_importance, Real depth, Real u,
                                 Particle& particle, Mask mask, Sink& sink) {
  const Biasing& biasing = scene.biasing;
  Real below = biasing.roulette_below, survivor = biasing.roulette_survivor;
  Real above = biasing.split_above, ideal = 0.5f * biasing.split_above;
  if (scene.importance.cells) {
    survivor = ideal = ideal_weight(log_importance);
    below = ideal / scene.importance.half_window, above = ideal * scene.importance.half_window;
    particle.window_scale = clamp(abs(particle.weight) / ideal, 1.0f, particle.window_scale);
  }
  // The map's bins of direction are too wide to know what an aimed particle is heading for.
  set(below, min(below, kLightest), particle.role == int(kAimed));
  // Nor does it know on which side of a curved wall a particle lies that has just passed it.
  set(below, min(below, kLightest),
      particle.trace.along > 0.0f && depth < kMinSplitDepth &&
          Mask(scene.importance.cells != nullptr));
  mask = play_roulette(below, survivor, u, particle, mask, sink);
  split(above, ideal, particle, mask && depth > kMinSplitDepth, sink);
  return mask;
}

// Copies made here each draw a collision of their own.
template <class Sink>
GPUMC_INLINE void split_before_collision(const Importance& map, Particle& particle, Mask mask,
                                         Sink& sink) {
  if (!map.cells || !any_of(mask)) return;
  const Real ideal = ideal_weight(log_importance_at(map, particle, mask).collision);
  split(ideal * map.half_window, ideal, particle, mask, sink);
}

// Real collisions come at the rate q_Z Σ, with q_Z = ψ*/χ*; `here` is Σ where the flight starts. In
// a thin medium such as air, q_Z may be so large that it forces a collision.
GPUMC_INLINE Real steered_shift(const Biasing& biasing, const LogImportance& log_importance,
                                Real here) {
  const Real flight = max(log_importance.flight, kMinLogImportance),
             collision = max(log_importance.collision, kMinLogImportance);
  const Real rate = here * exp(min(collision - flight, kMaxLogStretch));
  return here - clamp(rate, kLeastStretch * here, kMostStretch * here + biasing.forced_rate);
}

// An aimed particle that lies far below its window is heading for an aperture which the map does
// not see from here. The map must not shorten its flight.
GPUMC_INLINE Mask is_underrated(const Particle& particle, const LogImportance& log_importance) {
  return particle.role == int(kAimed) &&
         abs(particle.weight) < kUnderrated * ideal_weight(log_importance.flight);
}

// Flights are cut after this length, to read the map again before it has changed much. One that
// starts in a gap must not jump the matter beyond it unsplit, nor one in air a place to collide.
GPUMC_INLINE Real longest_flight(const Biasing& biasing, const FlightLaw& law, Real here) {
  const Real least_rate = select(here > 0.0f, biasing.forced_rate, 0.0f) + 1.0f / kFar;
  return 1.0f / max(max(abs(law.shift), law.nominal - 0.5f * here), least_rate);
}

// The histogram of |weight| at real collisions. Its edges mirror WEIGHT_EDGES in abi.py.
template <class Sink>
GPUMC_INLINE void count_weights(Real weight, Mask mask, Sink& sink) {
  const Real size = abs(weight);
  const auto count_from = [&](int bin, float edge) {
    sink.count(Counter(kWeightBin0 + bin), mask && size >= edge);
    mask = mask && size < edge;
  };
  sink.count(kNegativeCollisions, mask && weight < 0.0f);
  count_from(9, 1e3f), count_from(8, 30.0f), count_from(7, 2.0f), count_from(6, 0.5f);
  count_from(5, 0.03f), count_from(4, 1e-3f), count_from(3, 1e-6f), count_from(2, 1e-9f);
  count_from(1, 1e-15f), count_from(0, 0.0f);
}

}  // namespace gpumc
