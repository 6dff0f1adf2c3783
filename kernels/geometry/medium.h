// What is at a place: its material, density and total cross section.
#pragma once

#include "geometry/cell_order.h"
#include "geometry/solids.h"
#include "physics/energy_grid.h"

namespace gpumc {

struct Site {
  Int material;
  Real density;
};

// Whether voxels are worth a prefetch.
GPUMC_INLINE bool outgrows_cache(const Grid& grid) { return grid.voxel_count > 1 << 15; }

// The voxel of a position in or on a box; Grid::voxel_count in the surround.
GPUMC_INLINE Int voxel_in(const Grid& grid, const Box& box, Vec3 position, Vec3 direction) {
  Int voxel = 0;
  for (int axis = 0; axis < 3; ++axis) {
    // The axis is reversed for a ray that goes down it, which makes cell n into cell ~n.
    const Mask down = direction[axis] < 0.0f;
    const Real last = -1.0f - floor(negated(!down, box.exit[axis]));  // the cell before the exit
    const Int cell = Int(min(floor(negated(down, position[axis])), last)) ^ only(down, Int(-1));
    voxel += cell_offset(grid.order, axis, cell);
  }
  return select(box.in_grid, voxel, grid.voxel_count);
}

// The voxel of a position that is in the grid, but for rounding.
GPUMC_INLINE Int nearest_voxel(const Grid& grid, Vec3 position) {
  Int voxel = 0;
  for (int axis = 0; axis < 3; ++axis) {
    const Real cell = clamp(position[axis], 0.0f, float(grid.shape[axis] - 1));
    voxel += cell_offset(grid.order, axis, Int(cell));
  }
  return voxel;
}

// Linear between voxel centres, and constant from the outermost centres to the grid's faces.
GPUMC_INLINE Real trilinear_density(const Grid& grid, Vec3 position, Mask mask) {
  Int first = 0, to_next[3];
  Vec3 fraction;
  for (int axis = 0; axis < 3; ++axis) {
    const Real centred = clamp(position[axis] - 0.5f, 0.0f, float(grid.shape[axis] - 1));
    fraction[axis] = centred - floor(centred);
    first += cell_offset(grid.order, axis, Int(centred));
    to_next[axis] =
        select(fraction[axis] > 0.0f, first_step(grid.order, axis, Int(centred), true), 0);
  }
  const auto at = [&](Int voxel) {
    return from_bits(gather(grid.voxels, voxel, mask) & ~grid.material_mask);
  };
  const auto along_z = [&](Int voxel) {
    return lerp({at(voxel), at(voxel + to_next[2])}, fraction[2]);
  };
  const auto along_y = [&](Int voxel) {
    return lerp({along_z(voxel), along_z(voxel + to_next[1])}, fraction[1]);
  };
  return lerp({along_y(first), along_y(first + to_next[0])}, fraction[0]);
}

template <class V>
GPUMC_INLINE Site site_of(const Grid& grid, Word word, Int voxel, Vec3 position, Mask mask) {
  Site site = {Int(word & grid.material_mask), from_bits(word & ~grid.material_mask)};
  if (V::trilinear && grid.trilinear) {
    const Mask in_grid = mask && voxel < grid.voxel_count;
    set(site.density, trilinear_density(grid, position, in_grid), in_grid);
  }
  return site;
}

template <class V>
GPUMC_INLINE Site site_at(const Grid& grid, Int voxel, Vec3 position, Mask mask) {
  return site_of<V>(grid, gather(grid.voxels, voxel, mask), voxel, position, mask);
}

// The site of a solid, or else of the voxel that has this word.
template <class V>
GPUMC_INLINE Site site_in(const Scene& scene, Int solid, Word word, Int voxel, Vec3 position,
                          Mask mask) {
  if constexpr (V::solids) {
    if (const Mask in_solid = mask && solid >= 0; any_of(in_solid)) {
      set(word,
          gather_among(scene.solids.words, scene.solids.count + scene.grid.uniform_count, solid,
                       in_solid),
          in_solid);
      set(voxel, scene.grid.voxel_count, in_solid);  // Its density is not interpolated.
    }
  }
  return site_of<V>(scene.grid, word, voxel, position, mask);
}

template <class V>
GPUMC_INLINE bool has_solids(const Scene& scene) {
  return V::solids && scene.solids.count;
}

// A voxel's word. In a uniform region it is known without a wait for memory.
GPUMC_INLINE Word word_in_region(const Grid& grid, Int majorant_index, Int voxel, Mask mask) {
  const Mask known = mask && majorant_index < grid.uniform_count, unknown = mask && !known;
  Word word = 0u;
  if (any_of(known))
    word = gather_among(grid.uniform_words, grid.uniform_count, majorant_index, known);
  if (any_of(unknown)) word |= gather(grid.voxels, voxel, unknown);
  return word;
}

// 1/cm
template <class V>
GPUMC_INLINE Real total_at(const Scene& scene, const Site& site, Int energy_index, Mask mask) {
  return site.density * look_up<V>(scene, scene.total, site.material, energy_index, mask);
}

// The part of a ray that lies in one voxel or in one solid.
struct RayPiece {
  Site site;  // with its mean density
  Real length;
};

// Take the next piece of a ray, of at most `length`. The ray turns at reflective faces. Lanes that
// leave the world are taken out of the mask.
template <class V>
GPUMC_INLINE RayPiece next_piece(const Scene& scene, Vec3& position, Vec3& direction, Trace& trace,
                                 Real length, Mask& mask) {
  const Grid& grid = scene.grid;
  // Within half a voxel a trilinear density is a cubic, which two Gauss points integrate.
  Box box = find_voxel_box(grid, position, direction, grid.trilinear ? 2.0f : 1.0f);
  const Int voxel = voxel_in(grid, box, position, direction);
  Stretch stretch = outside_solids();
  if (has_solids<V>(scene)) {
    stretch = find_stretch(scene, position, direction, trace, box, mask);
    length = min(length, length_of(stretch, trace));
  }
  const BoxExit box_exit = find_exit(grid, box, position, direction);
  length = min(box_exit.length, length);
  const Word word = gather(grid.voxels, voxel, mask);
  const auto site_after = [&](float fraction) {
    const Vec3 place = position + box_exit.velocity * (fraction * length);
    return site_in<V>(scene, stretch.solid, word, voxel, place, mask);
  };
  Site site = site_after(0.21132487f);
  if (grid.trilinear) site.density = 0.5f * (site.density + site_after(0.78867513f).density);
  position = advance(box, box_exit, position, length);
  if (has_solids<V>(scene)) follow(scene.solids, stretch, length, trace);
  mask = mask && !meet_boundary<V>(grid, position, direction, trace, mask);
  return {site, length};
}

// The integral of the total cross section along a ray from within the world, through reflective
// faces. It is summed piece by piece, not sampled, so it stays exact across a strong absorber.
template <class V>
GPUMC_OUTLINED Real optical_depth(const Scene& scene, Vec3 position, Vec3 direction, Real length,
                                  Int energy_index, Mask mask) {
  constexpr float kOpaque = 88.0f;  // exp(-88) is below the range of a float
  Real depth = 0.0f;
  Trace trace = {position, 0.0f};
  while (any_of(mask = mask && length > 0.0f && depth < kOpaque)) {
    const Mask within = mask;
    const RayPiece piece = next_piece<V>(scene, position, direction, trace, length, mask);
    set(depth, depth + total_at<V>(scene, piece.site, energy_index, within) * piece.length, within);
    length -= piece.length;
  }
  return depth;
}

}  // namespace gpumc
