// The track-length estimator: a path is walked cell by cell through a tally's mesh (Amanatides
// and Woo, Eurographics 1987), one piece per step, so that a target can regroup long walks.
#pragma once

#include "tally/tally.h"

namespace gpumc {

// A straight path from where a particle is.
struct Path {
  Vec3 velocity;  // voxels per cm
  Vec3 end;
  Real length;
  Real growth;  // the weight goes as exp(growth * distance)
  Real spot;    // a uniform number: where in each piece a varying medium is sampled
  Mask in_grid;
  Int solid = kNoSolid;
  Real loss = 0.0f;  // of an electron, in keV. Its energy is given at the spot.
};

// Distances are in cm from the path's start.
struct Walk {
  // From the start to the next plane on each axis, in cells. Counting up by one is exact, whereas
  // adding up distances would round the same way at every step.
  Vec3 ahead;
  Vec3 spacing;  // between planes
  Int step[3];   // the change of `cell` at the next plane
  Real at, end;
  Real last;  // From here on no plane is crossed.
  Real weight;
  Int cell, base_bin, energy_index;
  // The rest is kept only by the variants that need it: see for_each_walk_field().
  Vec3 start, velocity;
  Clock clock;
  Real spot, slowness;
  Int time_bin, in_grid, solid;
  Real growth;
};

// The part of a walk within one bin, before the medium there is known.
struct Piece {
  Real value;
  Int bin;  // In a tally by material, this is the bin of the first material.
  Int voxel, energy_index, solid;
  Vec3 place;
};

// cpu/track_walker.h relies on the bin and the value being the second and the third.
template <class V, class P, class Visit>
GPUMC_INLINE void for_each_piece_field(P& piece, Visit visit) {
  visit(piece.voxel), visit(piece.bin), visit(piece.value), visit(piece.energy_index);
  if constexpr (V::solids) visit(piece.solid);
  if constexpr (V::trilinear) visit(piece.place[0]), visit(piece.place[1]), visit(piece.place[2]);
}

GPUMC_INLINE bool reads_medium(const Tally& tally) {
  return tally.by_medium || tally.space == kByMaterial;
}

// Whether the medium may vary within one piece of a walk.
template <class V>
constexpr bool kSamplesMedium = V::mesh_medium || V::trilinear;

template <class V, class W, class Visit>
GPUMC_INLINE constexpr void for_each_walk_field(W& walk, Visit visit) {
  for (int axis = 0; axis < 3; ++axis) {
    visit(walk.ahead[axis]), visit(walk.spacing[axis]), visit(walk.step[axis]);
    if constexpr (kSamplesMedium<V>) visit(walk.start[axis]), visit(walk.velocity[axis]);
  }
  visit(walk.at), visit(walk.end), visit(walk.last), visit(walk.weight);
  visit(walk.cell), visit(walk.base_bin), visit(walk.energy_index);
  if constexpr (kSamplesMedium<V>) visit(walk.spot), visit(walk.in_grid);
  if constexpr (V::time) {
    visit(walk.clock.birth), visit(walk.clock.birth_remainder), visit(walk.clock.age);
    visit(walk.slowness), visit(walk.time_bin);
  }
  if constexpr (V::biased) visit(walk.growth);
  if constexpr (V::solids) visit(walk.solid);
}

// Set the walk's planes. Tallies by voxel, by material and over everything walk the grid itself.
template <class V>
GPUMC_INLINE void lay_out_walk(const Tally& tally, Vec3 start, Vec3 velocity, Walk& walk) {
  const bool starts_at_zero = V::plain && tally.space != kByMesh;
  walk.cell = 0, walk.last = kFar;
  for (int axis = 0; axis < 3; ++axis) {
    const Real speed = velocity[axis], top = float(tally.shape[axis] - 1);
    const Real entry = starts_at_zero ? start[axis] : start[axis] + speed * walk.at;
    // The axis is reversed for a path that goes down it, which makes cell n into cell ~n.
    const Mask down = speed < 0.0f;
    const Real farthest = select(down, -1.0f, top);
    const Real reversed = clamp(floor(negated(down, entry)), farthest - top, farthest);
    const Real from = select(speed != 0.0f, negated(down, start[axis]), -kFar);
    walk.ahead[axis] = reversed + 1.0f - from;
    walk.spacing[axis] = quotient(1.0f, abs(speed));
    // Planes end a little short of the mesh's face, so that rounding never steps out of the mesh.
    // A path may start a million of a fine mesh's cells away.
    const Real to_face = farthest + 1.0f - from, margin = abs(to_face) * 0x1p-20f;
    const Real to_last = to_face - (starts_at_zero ? margin : min(margin, 0.5f));
    walk.last = min(walk.last, to_last * walk.spacing[axis]);
    const Int cell = Int(reversed) ^ only(down, Int(-1));
    walk.step[axis] = first_step(tally.order, axis, cell, !down);
    walk.cell += cell_offset(tally.order, axis, cell);
  }
  walk.last = min(walk.last - 1e-30f, walk.end);  // short even of a face at no distance
}

GPUMC_INLINE Real distance_to_time_edge(const Tally& tally, const Walk& walk, Int edge, Mask mask) {
  return (age_at_edge(walk.clock, tally.time_edges, edge, mask) - walk.clock.age) / walk.slowness;
}

// This is apart from cut_piece(), so that a target may do other work while the voxel is fetched.
template <class V, class Sink>
GPUMC_INLINE void score_piece(const Scene& scene, const Tally& tally, Piece piece, Mask mask,
                              Sink& sink) {
  if (reads_medium(tally)) {
    const Mask in_voxel = V::solids ? mask && piece.solid < 0 : mask;
    const Word word = !V::solids || any_of(in_voxel)
                          ? gather(scene.grid.voxels, piece.voxel, in_voxel)
                          : Word(0u);
    const Site site = site_in<V>(scene, piece.solid, word, piece.voxel, piece.place, mask);
    piece.bin += site.material * (tally.space == kByMaterial ? tally.space_stride : 0);
    if (tally.by_medium) {
      piece.value *=
          site.density * look_up<V>(scene, tally.response, site.material, piece.energy_index, mask);
    }
  }
  sink.score(piece.bin, piece.value, mask);
}

// The mean of exp(growth * distance) over a piece that starts at `at`.
GPUMC_INLINE Real mean_growth(Real growth, Real at, Real length) {
  const Real exponent = growth * length;
  return exp(growth * at) * select(exponent == 0.0f, 1.0f, expm1(exponent) / exponent);
}

// Score a walk that has only one bin and one medium, which is a solid's if the tally reads it.
template <class V, class Sink>
GPUMC_INLINE void score_whole(const Scene& scene, const Tally& tally, const Walk& walk, Mask mask,
                              Sink& sink) {
  const Real length = walk.end - walk.at;
  Piece piece = {walk.weight * length, walk.base_bin, 0, walk.energy_index, walk.solid, Vec3{}};
  if constexpr (V::biased) piece.value *= mean_growth(walk.growth, walk.at, length);
  score_piece<V>(scene, tally, piece, mask, sink);
}

// Walk the part `span` of a path, with its bins counted from `space_bin`.
template <class V, class Sink>
GPUMC_INLINE void start_walk(const Scene& scene, const Tally& tally, const Particle& particle,
                             const Path& path, Pair<Real> span, Int space_bin, Mask mask,
                             Sink& sink) {
  Walk walk{};
  const Vec3 start = on_mesh(tally, particle.position),
             velocity = path.velocity * vec3(tally.scale);
  walk.at = span.first, walk.end = span.second;
  if (tally.space == kByMesh) {
    const Vec3 top = {{float(tally.shape[0]), float(tally.shape[1]), float(tally.shape[2])}};
    const Pair<Real> stretch = clip_ray(start, velocity, Vec3{}, top, path.length);
    walk.at = stretch.first, walk.end = stretch.second;
  } else if (tally.space == kByVoxel) {
    mask = mask && path.in_grid;
  } else if (V::solids && tally.space == kBySolid) {
    mask = mask && path.solid >= 0 && path.solid < scene.solids.count;
    space_bin = path.solid;
  }
  if (V::time && tally.time_bins) {
    walk.clock = particle.clock;
    walk.slowness = gather(scene.slowness, energy_node(particle.energy_index), mask);
    walk.at = max(walk.at, distance_to_time_edge(tally, walk, 0, mask));
    walk.end = min(walk.end, distance_to_time_edge(tally, walk, tally.time_bins, mask));
    Clock now = walk.clock;
    now.age += walk.at * walk.slowness;
    walk.time_bin = search_time(now, tally.time_edges, tally.time_bins, mask);
  }
  walk.base_bin = base_bin<V>(scene, tally, particle, mask) + space_bin * tally.space_stride;
  mask = mask && walk.at < walk.end;
  if (!any_of(mask)) return;

  walk.energy_index = particle.energy_index, walk.solid = path.solid;
  walk.weight = particle.weight * flux_response<V>(scene, tally, particle.energy_index, mask);
  walk.spot = path.spot, walk.growth = path.growth;
  const bool has_cells = tally.space == kByMesh || tally.space == kByVoxel;
  if (V::solids && !has_cells && !(V::time && tally.time_bins)) {
    const Mask is_whole = mask && (path.solid >= 0 || Mask(!reads_medium(tally)));
    score_whole<V>(scene, tally, walk, is_whole, sink);
    if (!any_of(mask = mask && !is_whole)) return;
  }

  lay_out_walk<V>(tally, start, velocity, walk);
  if (tally.space != kByMesh) {  // a path in the surround is one piece
    set(walk.last, -kFar, !path.in_grid);
    set(walk.cell, scene.grid.voxel_count, !path.in_grid);
  }
  walk.start = particle.position, walk.velocity = path.velocity;
  walk.in_grid = select(path.in_grid, 1, 0);
  sink.walk(tally, walk, mask);
}

template <class V, class Sink>
GPUMC_INLINE void start_walk(const Scene& scene, const Tally& tally, const Particle& particle,
                             const Path& path, Mask mask, Sink& sink) {
  start_walk<V>(scene, tally, particle, path, {0.0f, path.length}, 0, mask, sink);
}

// Move to the cell beyond those of the `next` planes that lie within `reach`.
GPUMC_INLINE void cross_planes(const Tally& tally, Vec3 next, Real reach, Walk& walk) {
  for (int axis = 0; axis < 3; ++axis) {
    const Mask crosses = next[axis] <= reach;
    add(walk.ahead[axis], Real(1.0f), crosses);
    add(walk.cell, walk.step[axis], crosses);
    if (tally.order.brick_shift) {
      set(walk.step[axis], next_step(tally.order, axis, walk.step[axis]), crosses);
    }
  }
}

// Cut the next piece from a walk. Gives the lanes that have more to walk.
template <class V>
GPUMC_INLINE Mask cut_piece(const Scene& scene, const Tally& tally, Walk& walk, Piece& piece,
                            Mask mask) {
  const Grid& grid = scene.grid;
  Vec3 next;
  for (int axis = 0; axis < 3; ++axis) next[axis] = walk.ahead[axis] * walk.spacing[axis];
  const Real nearest = least(next);
  Real stop = select(nearest < walk.last, nearest, walk.end);
  Int bin = walk.base_bin;
  if (V::time && tally.time_bins) {
    const Mask has_next = mask && walk.time_bin + 1 < tally.time_bins;
    const Real to_edge =
        select(has_next, distance_to_time_edge(tally, walk, walk.time_bin + 1, has_next), kFar);
    stop = min(stop, to_edge);
    bin += walk.time_bin * tally.time_stride;
    set(walk.time_bin, walk.time_bin + 1, to_edge <= stop);
  }
  stop = max(stop, walk.at);
  const Real length = stop - walk.at;
  piece.value = walk.weight * length;

  // Where the medium varies within a piece, one random spot stands for it, without bias.
  const bool sampled =
      kSamplesMedium<V> && tally.by_medium && (tally.space == kByMesh || grid.trilinear);
  const Real spot = walk.at + walk.spot * length;
  if constexpr (V::biased) {
    piece.value *= sampled ? exp(walk.growth * spot) : mean_growth(walk.growth, walk.at, length);
  }
  const bool has_cells = tally.space == kByVoxel || tally.space == kByMesh;
  piece.bin = bin + walk.cell * (has_cells ? tally.space_stride : 0);
  piece.voxel = walk.cell, piece.energy_index = walk.energy_index, piece.solid = walk.solid;
  piece.place = walk.start + walk.velocity * spot;
  if (V::mesh_medium && tally.by_medium && tally.space == kByMesh) {
    piece.voxel = select(walk.in_grid != 0, nearest_voxel(grid, piece.place), grid.voxel_count);
  }
  cross_planes(tally, next, min(stop, walk.last), walk);
  walk.at = stop;
  return mask && stop < walk.end;
}

// Score one piece. Gives the lanes that have more to walk.
template <class V, class Sink>
GPUMC_INLINE Mask step_walk(const Scene& scene, const Tally& tally, Walk& walk, Mask mask,
                            Sink& sink) {
  Piece piece;
  const Mask goes_on = cut_piece<V>(scene, tally, walk, piece, mask);
  score_piece<V>(scene, tally, piece, mask, sink);
  return goes_on;
}

}  // namespace gpumc
