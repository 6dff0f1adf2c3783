// A shortcut to the solid at a point, for lattices of pins or balls. In most cells of a fine grid
// the only surfaces are a few concentric ones, so the distance from their centre decides.
#pragma once

#include "geometry/shapes.h"

namespace gpumc {

// The point must lie within the solids' bounds. Lanes that get an answer leave the mask.
GPUMC_INLINE Int solid_among_rings(const Solids& solids, Vec3 position, Mask& mask) {
  Real cell = 0.0f;
  for (int axis = 0; axis < 3; ++axis) {
    if (solids.ring_shape[axis] == 1) continue;
    const float count = float(solids.ring_shape[axis]);
    const Real place = (position[axis] - solids.lower[axis]) * solids.ring_cells_per_voxel[axis];
    cell = cell * count + min(floor(place), count - 1.0f);
  }
  const Int entry = gather(solids.cell_rings, Int(cell), mask);
  const Mask served = mask && entry >= 0;
  const QuadReader record(solids.rings, 3, entry, served);
  const Quad centre = record.quad(0), scale = record.quad(1), found = record.quad(2);
  const Vec3 offset = position - xyz(centre);
  const Real square = dot(offset * offset, xyz(scale));
  const Real solid = select(square <= centre.w, select(square <= 1.0f, found.x, found.y),
                            select(square <= scale.w, found.z, found.w));
  mask = mask && !served;
  return select(served, Int(solid), kNoSolid);
}

}  // namespace gpumc
