// The unscattered signal at the middle of each cell of the panel, per cm² and source photon.
//
// A ray keeps one integral of density for each material, so it is walked once for all energies.
// Each target supplies the Paths that hold them, with clear(material), of(material) and
// add(material, mass, mask).
#pragma once

#include "imaging/ray_walk.h"
#include "imaging/sensor.h"

namespace gpumc {

// The column and the row. Cells count up the panel first. A float quotient may be one off.
GPUMC_INLINE Pair<Int> split_cell(const Panel& panel, Int cell) {
  const int rows = panel.shape[1];
  Int column = Int(Real(cell) / float(rows));
  column += select(cell - column * rows >= rows, 1, select(cell - column * rows < 0, -1, 0));
  return {column, cell - column * rows};
}

GPUMC_INLINE Vec3 middle_of_cell(const Panel& panel, Int column, Int row) {
  const Real across = (Real(column) + 0.5f) * (panel.sides[0] / float(panel.shape[0]));
  const Real up = (Real(row) + 0.5f) * (panel.sides[1] / float(panel.shape[1]));
  return vec3(panel.corner) + vec3(panel.across) * across + vec3(panel.up) * up;
}

// Stores [channel][cell].
template <class Paths, class Output>
GPUMC_INLINE void trace_primary(const Scene& scene, const View& view, Int cell, Mask mask,
                                Paths& paths, const Output& output) {
  const Grid& grid = scene.grid;
  const Tube& tube = view.tube;
  const auto [column, row] = split_cell(view.panel, cell);
  const Vec3 place = middle_of_cell(view.panel, column, row), offset = place - vec3(tube.focus);
  const Real square = dot(offset, offset), distance = sqrt(square);
  const Ray ray = {vec3(tube.focus) * vec3(grid.voxels_per_cm), offset * (1.0f / distance),
                   distance};

  for (int material = 0; material < scene.material_count; ++material) paths.clear(material);
  const auto add = [&](const Site& site, Real length, Mask within) {
    paths.add(site.material, site.density * length, within);
  };
  if (tube.is_flat) {
    add(voxel_site(grid, grid.voxel_count, mask), extent_of(stretch_in_world(grid, ray)), mask);
  } else {
    walk_ray(scene, ray, mask, add);
  }

  const Real bowtie = gather(tube.filter_paths, column, mask);
  const Real heel = gather(tube.filter_paths + view.panel.shape[0], row, mask);
  const Incidence incidence = incidence_at(view, place, ray.direction);
  const int channels = view.sensor.channel_count;
  Real signals[kMostChannels];
  for (Real& signal : signals) signal = 0.0f;
  for (int energy = 0; energy < tube.energy_count; ++energy) {
    Real depth =
        bowtie * tube.filter_totals[2 * energy] + heel * tube.filter_totals[2 * energy + 1];
    for (int material = 0; material < scene.material_count; ++material) {
      depth += paths.of(material) * tube.totals[energy * scene.material_count + material];
    }
    Real opacities[kSensorTables];
    for (int table = 0; table < kSensorTables; ++table) {
      opacities[table] = tube.opacities[energy * kSensorTables + table];
    }
    const Real detected = exp(-depth) * detection_probability(view.sensor, opacities, incidence);
    for (int channel = 0; channel < kMostChannels; ++channel) {
      if (channel < channels)
        signals[channel] += detected * tube.gains[energy * channels + channel];
    }
  }
  const long long cells = view.panel.shape[0] * view.panel.shape[1];
  const Real steradians_per_area = 1.0f / (incidence.secant * square);
  for (int channel = 0; channel < kMostChannels; ++channel) {
    if (channel < channels) output.store(channel * cells, signals[channel] * steradians_per_area);
  }
}

}  // namespace gpumc
