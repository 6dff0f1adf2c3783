// One view of a projection: its detector, its tube, and the rays that are to be traced.
// gpumc/_kernel/view_abi.py mirrors this file, and a test holds the two to the same offsets.
//
// Places are in cm from the grid's lower corner. The kernels work through a range of items, which
// are rays or banked collisions, and report to an Output that each target supplies:
//   store(row_start, value)     write to the item's place in a row of floats
//   score(bin, value, mask)     add to the float64 sums
#pragma once

#include "core/scene.h"

namespace gpumc {

// A rectangle of equal cells on the detector's plane.
struct Panel {
  float corner[3];
  float across[3];
  float up[3];
  float normal[3];  // away from the tube
  float sides[2];   // cm
  int shape[2];
};

// The first three are optical thicknesses at normal incidence. The last is the layer's μen/μ.
enum SensorTable { kLayer, kStrips, kInterspace, kAbsorbed, kSensorTables };

constexpr int kMostChannels = 8;

// What turns a photon that reaches the detector into a signal.
struct Sensor {
  Photons energy_grid;  // Only the nodes, and what finds them, are set.
  const float* tables;  // [SensorTable][node]
  int node_count;
  int has_layer;
  // A counter has a channel from each threshold to the next. Otherwise channel 0 sums the absorbed
  // energy, and channel 1 its square.
  int is_counting;
  int channel_count;
  float thresholds[kMostChannels];  // keV
  // The anti-scatter grid. Its lengths are in periods, and it is absent if its height is zero.
  float grid_height;
  float strip_width;
  float strip_normal[3];  // the direction across the strips
  float upright_at;       // cm along strip_normal from the grid's corner: the strip with no lean
  float lean_per_cm;      // 1 / focal distance
};

// The tube, with its spectrum as a quadrature rule.
struct Tube {
  const float* totals;         // [energy][material], 1/cm per unit density
  const float* opacities;      // [energy][SensorTable]
  const float* gains;          // [energy][channel]: photons per steradian × the signal of each
  const float* filter_totals;  // [energy][bow-tie, heel], 1/cm
  const float* filter_paths;   // cm: the bow-tie's by column, and then the heel's by row
  float focus[3];
  int energy_count;
  int is_flat;  // The surround fills the whole world.
};

constexpr int kRaysPerBundle = 16;
constexpr int kScatterBatches = 64;

// The bundles of rays that leave the banked collisions.
struct Bundles {
  const int* entries;    // [bundle], in the bank
  const int* numbers;    // [bundle]: which of its entry's bundles it is, from 1
  const float* weights;  // [entry]: 1 / the expected number of its rays
  int class_count;       // 3 to split the sums by ScatterClass, or else 1
};

struct View {
  Panel panel;
  Sensor sensor;
  Tube tube;
  Bundles bundles;
};

}  // namespace gpumc
