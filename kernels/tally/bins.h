// The bin of a number, between uneven edges or on an even mesh.
#pragma once

#include "core/scene.h"
#include "core/vec3.h"

namespace gpumc {

// The bin of x. A bin holds its lower edge, and the last one its upper edge too. Lanes where x lies
// outside the edges are taken out of the mask.
GPUMC_INLINE Int find_bin(const float* edges, int bins, Real x, Mask& mask) {
  mask = mask && x >= edges[0] && x <= edges[bins];
  Int bin = 0;
  for (int span = bins; span > 1; span -= span / 2) {
    const Int middle = bin + span / 2;
    set(bin, middle, x >= gather(edges, middle, mask));
  }
  return bin;
}

// The pixel or cell of a coordinate; outside [0, count] it is taken out of the mask.
GPUMC_INLINE Int mesh_cell(Real coordinate, int count, Mask& mask) {
  mask = mask && coordinate >= 0.0f && coordinate <= float(count);
  return min(Int(coordinate), count - 1);
}

}  // namespace gpumc
