// The detector's response to a photon, by its energy and its angle of incidence.
//
// The sensor is one layer, and a photon's first collision there decides its signal. The grid only
// absorbs. Left out: scatter within either, the spread of light or charge, and pile-up.
#pragma once

#include "core/vec3.h"
#include "imaging/view.h"
#include "physics/energy_grid.h"

namespace gpumc {

struct Incidence {
  Real secant;
  Real drift;  // periods that the ray moves across the strips, on its way through the grid
};

GPUMC_INLINE Incidence incidence_at(const View& view, Vec3 place, Vec3 direction) {
  constexpr float kLeastDrift = 1e-5f;
  const Sensor& sensor = view.sensor;
  const Vec3 sideways = vec3(sensor.strip_normal);
  const Real secant = 1.0f / dot(direction, vec3(view.panel.normal));
  const Real lean = (dot(place, sideways) - sensor.upright_at) * sensor.lean_per_cm;
  const Real drift = sensor.grid_height * abs(dot(direction, sideways) * secant - lean);
  return {secant, max(drift, kLeastDrift)};
}

// The mean over a period of a linear grid (Day and Dance, Phys. Med. Biol. 28, 1429). A ray crosses
// some whole strips, and a part of one more. As its place moves through the period, that part stays
// least, grows evenly, stays most, and shrinks again.
GPUMC_INLINE Real grid_transmission(const Sensor& sensor, const Real* opacities,
                                    const Incidence& incidence) {
  const float strip = sensor.strip_width;
  const Real whole = floor(incidence.drift), rest = incidence.drift - whole;
  const Real least = max(rest + strip - 1.0f, 0.0f), most = min(rest, strip);
  const Real per_period =
      (opacities[kStrips] - opacities[kInterspace]) * incidence.secant / incidence.drift;
  const Real common = opacities[kInterspace] * incidence.secant + per_period * whole * strip;
  const Real best = exp(-(common + per_period * least)), worst = exp(-(common + per_period * most));
  const Real span = per_period * (most - least);
  const Real between = select(abs(span) < 0.02f, 0.5f * (best + worst), (best - worst) / span);
  return abs(1.0f - rest - strip) * best + abs(rest - strip) * worst +
         2.0f * (most - least) * between;
}

// That a photon passes the grid and collides in the layer. `opacities` is indexed by SensorTable.
GPUMC_INLINE Real detection_probability(const Sensor& sensor, const Real* opacities,
                                        const Incidence& incidence) {
  Real probability = 1.0f;
  if (sensor.has_layer) probability = -expm1(-opacities[kLayer] * incidence.secant);
  if (sensor.grid_height > 0.0f) probability *= grid_transmission(sensor, opacities, incidence);
  return probability;
}

GPUMC_INLINE void look_up_opacities(const Sensor& sensor, Real energy, Real* opacities, Mask mask) {
  const Int index = find_energy_index(sensor.energy_grid, energy, mask);
  for (int table = 0; table < kSensorTables; ++table) {
    const Pair<Real> ends =
        gather_pair(sensor.tables, table * sensor.node_count + energy_node(index), mask);
    opacities[table] = lerp(ends, Real(index & 65535) * 0x1p-16f);
  }
}

// Calls add(channel, gain, mask) for each channel in which a detected photon makes a signal.
template <class Add>
GPUMC_INLINE void for_each_gain(const Sensor& sensor, Real energy, Real absorbed, Mask mask,
                                Add add) {
  if (!sensor.is_counting) {
    const Real gain = energy * absorbed;
    add(Int(0), gain, mask), add(Int(1), gain * gain, mask);
    return;
  }
  Int channel = -1;
  for (int each = 0; each < sensor.channel_count; ++each) {
    set(channel, each, energy >= sensor.thresholds[each]);
  }
  add(channel, Real(1.0f), mask && channel >= 0);
}

}  // namespace gpumc
