// Which solid a particle is in, and how far that holds. docs/solids.md describes the method.
//
// A tree cuts the solids' bounding box into leaves, each of which lists the shapes that matter in
// it. Surfaces are found as distances from an anchor that stays fixed while the particle flies on.
// A chord holds first <= t < second, and the next surface is the nearest beyond t. So there is no
// tolerance and no nudge, and a particle can neither stick nor skip a surface.
#pragma once

#include "core/particle.h"
#include "geometry/facets.h"
#include "geometry/navigation.h"
#include "geometry/rings.h"

namespace gpumc {

// The part of the way ahead that lies in one solid.
struct Stretch {
  Int solid;
  Real end;          // cm from the anchor
  Real clear_until;  // Before this no surface is near, so the anchor may move up.
};

GPUMC_INLINE Stretch outside_solids() { return {kNoSolid, kFar, kFar}; }

struct Leaf {
  Int first_entry, last_entry;
  Int beneath;  // what fills the leaf under its listed shapes
  Vec3 lower, upper;
  Real reach;  // cm: how far from its anchor a ray still resolves the leaf's solids
};

// A point on a plane belongs to the side ahead of it.
GPUMC_INLINE Mask is_above(Real place, Real heading, Real plane) {
  return place > plane || (place == plane && heading >= 0.0f);
}

GPUMC_INLINE Leaf find_leaf(const Solids& solids, Vec3 position, Vec3 direction, Mask mask) {
  Real cell = 0.0f;
  for (int axis = 0; axis < 3; ++axis) {
    if (solids.start_shape[axis] == 1) continue;
    const Real place = position[axis];
    const Real step = clamp((place - solids.lower[axis]) * solids.steps_per_voxel[axis], 0.0f,
                            kSolidSteps - 1.0f);
    const Quad planes =
        QuadReader(solids.steps + 4 * kSolidSteps * axis, 1, Int(step), mask).quad(0);
    const auto passed = [&](Real plane) {
      return select(is_above(place, direction[axis], plane), 1.0f, 0.0f);
    };
    cell = cell * float(solids.start_shape[axis]) + (planes.x + passed(planes.y)) +
           (passed(planes.z) + passed(planes.w));
  }
  for (Int node = gather(solids.starts, Int(cell), mask);;) {
    const QuadReader record(solids.nodes, 3, node, mask);
    const Quad head = record.quad(0);
    const Mask descends = mask && head.x < 3.0f, on_x = head.x == 0.0f, on_y = head.x == 1.0f;
    if (!any_of(descends)) {
      const Quad lower = record.quad(1);
      return {Int(head.y), Int(head.z), Int(head.w), xyz(lower), xyz(record.quad(2)), lower.w};
    }
    const Real place = select(on_x, position[0], select(on_y, position[1], position[2]));
    const Real heading = select(on_x, direction[0], select(on_y, direction[1], direction[2]));
    set(node, Int(head.z) + select(is_above(place, heading, head.y), 1, 0), descends);
  }
}

// One shape of one copy of a solid. The copy is inside all its shapes but those that are holes.
struct Entry {
  Shape shape;
  Vec3 offset;  // of a point from the shape's origin, in cm
  Int solid;
  Mask is_hole, is_last;
};

GPUMC_INLINE Entry entry_at(const Solids& solids, Int index, Vec3 point, Mask mask) {
  const QuadReader record(solids.entries, 5, index, mask);
  const Quad origin = record.quad(0), remainder = record.quad(1);
  const Int code = Int(remainder.w);
  return {{{record.quad(2), record.quad(3), record.quad(4)}},
          (point - xyz(origin)) * vec3(solids.cm_per_voxel) - xyz(remainder),
          code >> 2,
          (code & 1) != 0,
          (code & 2) != 0};
}

GPUMC_INLINE Mask satisfies(const Entry& entry, Mask inside) {
  return (inside && !entry.is_hole) || (!inside && entry.is_hole);
}

// A leaf lists the later solids first, so the first that holds the particle wins.
GPUMC_OUTLINED Stretch trace_leaf(const Solids& solids, const Leaf& leaf, const Trace& trace,
                                  const Vec3& heading, Mask mask) {
  Stretch stretch = {leaf.beneath, kFar, kFar};
  Real until_left = kFar, until_entered = -kFar;
  for (Int index = leaf.first_entry; any_of(mask = mask && index <= leaf.last_entry); index += 1) {
    const Entry entry = entry_at(solids, index, trace.anchor, mask);
    const LocalRay ray = into_unit_box(entry.shape, entry.offset, heading);
    Side side = side_of_chord(chord_of(entry.shape, ray, mask), trace.along);
    if (const Mask is_mesh = mask && entry.shape.is_mesh(); solids.facets && any_of(is_mesh)) {
      const Side found = side_of_mesh(solids, Int(entry.shape.r()), ray, trace.along, is_mesh);
      side.inside = (is_mesh && found.inside) || (!is_mesh && side.inside);
      set(side.until, found.until, is_mesh);
    }
    const Mask holds = satisfies(entry, side.inside);
    set(until_left, min(until_left, side.until), holds);
    set(until_entered, max(until_entered, side.until), !holds);
    const Mask settled = mask && entry.is_last, wins = settled && until_entered == -kFar;
    set(stretch.end, min(stretch.end, select(wins, until_left, until_entered)), settled);
    set(stretch.solid, entry.solid, wins);
    set(until_left, kFar, settled), set(until_entered, -kFar, settled);
    mask = mask && !wins;
  }
  return stretch;
}

GPUMC_INLINE Mask is_within_bounds(const Solids& solids, Vec3 position) {
  Mask within = true;
  for (int axis = 0; axis < 3; ++axis) {
    within = within && position[axis] >= solids.lower[axis] && position[axis] <= solids.upper[axis];
  }
  return within;
}

GPUMC_OUTLINED Int solid_in_tree(const Solids& solids, const Vec3& position, Mask mask) {
  const Leaf leaf = find_leaf(solids, position, Vec3{}, mask);
  Int solid = leaf.beneath;
  Mask holds = true;
  for (Int index = leaf.first_entry; any_of(mask = mask && index <= leaf.last_entry); index += 1) {
    const Entry entry = entry_at(solids, index, position, mask);
    holds = holds && satisfies(entry, contains(entry.shape, entry.offset));
    const Mask wins = mask && entry.is_last && holds;
    set(solid, entry.solid, wins);
    holds = holds || entry.is_last;
    mask = mask && !wins;
  }
  return solid;
}

// The solid at a point. This is quicker than tracing, but knows no meshes.
GPUMC_INLINE Int solid_at(const Solids& solids, Vec3 position, Mask mask) {
  mask = mask && is_within_bounds(solids, position);
  Int solid = kNoSolid;
  if (solids.rings) solid = solid_among_rings(solids, position, mask);
  if (any_of(mask)) set(solid, solid_in_tree(solids, position, mask), mask);
  return solid;
}

// The solid at any point, by a ray along z.
GPUMC_INLINE Int traced_solid_at(const Solids& solids, Vec3 position, Mask mask) {
  mask = mask && is_within_bounds(solids, position);
  const Vec3 up = {{0.0f, 0.0f, 1.0f}};
  const Leaf leaf = find_leaf(solids, position, up, mask);
  return select(mask, trace_leaf(solids, leaf, {position, 0.0f}, up, mask).solid, kNoSolid);
}

// End a box at a plane across an axis, if that comes first.
GPUMC_INLINE void narrow(Box& box, int axis, Real plane, Real direction, Mask mask) {
  Real& exit = box.exit[axis];
  set(exit, select(direction >= 0.0f, min(exit, plane), max(exit, plane)), mask);
}

// Gives the lanes that are within the solids' bounds. The others' box ends where they would enter.
GPUMC_INLINE Mask approach_solids(const Solids& solids, Vec3 position, Vec3 velocity, Box& box,
                                  Mask mask) {
  Vec3 near, to_near;
  Real leave = kFar;
  for (int axis = 0; axis < 3; ++axis) {
    const Mask forward = velocity[axis] >= 0.0f;
    const Real lower = solids.lower[axis], upper = solids.upper[axis];
    // Along an axis with no motion, this gives the right signs and a distance beyond any other.
    const Real slowness = quotient(1.0f, select(velocity[axis] == 0.0f, 1e-24f, velocity[axis]));
    near[axis] = select(forward, lower, upper);
    to_near[axis] = (near[axis] - position[axis]) * slowness;
    leave = min(leave, (select(forward, upper, lower) - position[axis]) * slowness);
  }
  const Real enter = max(max(to_near[0], to_near[1]), to_near[2]);
  mask = mask && leave > 0.0f && enter <= leave;
  if (const Mask approaches = mask && enter > 0.0f; any_of(approaches)) {
    for (int axis = 0; axis < 3; ++axis) {
      narrow(box, axis, near[axis], velocity[axis], approaches && to_near[axis] == enter);
    }
  }
  return mask && enter <= 0.0f;
}

// The stretch ahead of a particle. It holds within `box`, which is narrowed to make that so.
GPUMC_INLINE Stretch find_stretch(const Scene& scene, Vec3 position, Vec3 direction, Trace& trace,
                                  Box& box, Mask mask) {
  const Solids& solids = scene.solids;
  mask = approach_solids(solids, position, direction * vec3(scene.grid.mobility), box, mask);
  set(trace.anchor, position, trace.along == 0.0f);
  if (!any_of(mask)) return outside_solids();
  const Leaf leaf = find_leaf(solids, position, direction, mask);
  Vec3 heading;
  for (int axis = 0; axis < 3; ++axis) {
    const Real exit = select(direction[axis] >= 0.0f, leaf.upper[axis], leaf.lower[axis]);
    narrow(box, axis, exit, direction[axis], mask);
    heading[axis] = scene.grid.mobility[axis] ? direction[axis] : 0.0f;
  }
  const Stretch found = trace_leaf(solids, leaf, trace, heading, mask);
  // Far from the anchor, a float cannot tell the two faces of a foil apart. So a long stretch stops
  // short of its surface, and the anchor follows.
  const Real length = found.end - trace.along;
  return {select(mask, found.solid, kNoSolid),
          select(length > leaf.reach, found.end - 0.5f * leaf.reach, found.end),
          select(length > solids.reach, found.end - 0.5f * solids.reach, 0.0f)};
}

GPUMC_INLINE Real length_of(const Stretch& stretch, const Trace& trace) {
  return stretch.end - trace.along;
}

// Go on by `length`, which is at most length_of() the stretch.
GPUMC_INLINE void follow(const Solids& solids, const Stretch& stretch, Real length, Trace& trace) {
  const Mask arrives = length >= length_of(stretch, trace);
  trace.along = select(arrives, stretch.end, min(trace.along + length, stretch.end));
  set(trace.along, 0.0f, trace.along > 0.5f * solids.reach && trace.along <= stretch.clear_until);
}

// As meet_boundary(), for a particle that follows a trace.
template <class V>
GPUMC_INLINE Mask meet_boundary(const Grid& grid, Vec3 position, Vec3& direction, Trace& trace,
                                Mask mask) {
  const Vec3 before = direction;
  const Mask escapes = meet_boundary(grid, position, direction, mask);
  if (V::solids && grid.reflective) {
    set(trace.along, 0.0f,
        direction[0] != before[0] || direction[1] != before[1] || direction[2] != before[2]);
  }
  return escapes;
}

}  // namespace gpumc
