// Bins between spheres about a point, or between cylinders about an axis and planes across it.
#pragma once

#include "tally/bins.h"

namespace gpumc {

// A place in cm: `radial` from the centre or the axis, and `axial` in slices.
struct ShellPlace {
  Vec3 radial;
  Real axial;
};

// This is linear, so it serves for velocities too.
GPUMC_INLINE ShellPlace among_shells(const Shells& bins, Vec3 voxels) {
  const Vec3 cm = voxels * vec3(bins.cm_per_voxel), axis = vec3(bins.axis);
  return {cm - axis * dot(cm, axis), dot(cm, axis) * bins.slices_per_cm};
}

GPUMC_INLINE Int shell_bin(const Shells& bins, Vec3 position, Mask& mask) {
  const ShellPlace place = among_shells(bins, position - vec3(bins.origin));
  const Int shell = find_bin(bins.radii, bins.count, sqrt(dot(place.radial, place.radial)), mask);
  return shell * bins.slices + mesh_cell(place.axial, bins.slices, mask);
}

// Cut a path at the shells, and call visit(bin, from, to, mask) for each part, in cm from its
// start.
template <class Visit>
GPUMC_INLINE void for_each_shell(const Shells& bins, Vec3 position, Vec3 velocity, Real length,
                                 Mask mask, Visit visit) {
  const int shells = bins.count, slices = bins.slices;
  const ShellPlace start = among_shells(bins, position - vec3(bins.origin));
  const ShellPlace speed = among_shells(bins, velocity);
  // Radii are reached at equal distances before and after the closest approach.
  const Real speed_squared = dot(speed.radial, speed.radial);
  const Mask is_parallel = speed_squared < 1e-12f;
  const Real closest = select(is_parallel, 0.0f, -dot(start.radial, speed.radial) / speed_squared);
  const Vec3 there = start.radial + speed.radial * closest;
  const Real miss = sqrt(dot(there, there));
  const auto half_chord = [&](Real radius) {
    const Real square = max((radius - miss) * (radius + miss), 0.0f);
    return select(is_parallel, select(radius > miss, kFar, 0.0f), sqrt(square / speed_squared));
  };
  const Mask is_level = speed.axial == 0.0f, rises = speed.axial > 0.0f;
  const auto to_plane = [&](Real plane) { return (plane - start.axial) / speed.axial; };

  const Real outermost = half_chord(bins.radii[shells]);
  Real at = max(closest - outermost, 0.0f), end = min(closest + outermost, length);
  set(at, max(at, to_plane(select(rises, 0.0f, float(slices)))), !is_level);
  set(end, min(end, to_plane(select(rises, float(slices), 0.0f))), !is_level);
  mask = mask && at < end && (!is_level || (start.axial >= 0.0f && start.axial <= float(slices)));
  if (!any_of(mask)) return;

  const Vec3 entry = start.radial + speed.radial * at;
  const Real radius = min(sqrt(dot(entry, entry)), bins.radii[shells]);
  Mask is_in_a_shell = mask;
  Int shell = find_bin(bins.radii, shells, radius, is_in_a_shell);
  set(shell, -1, !is_in_a_shell);  // the hollow within the first radius
  Int slice = Int(clamp(start.axial + speed.axial * at, 0.0f, float(slices - 1)));
  Mask inward = at < closest;
  while (any_of(mask)) {
    const Real inner = gather(bins.radii, shell, mask && shell >= 0);
    inward = inward && inner > miss;
    const Real outer = gather(bins.radii, shell + 1, mask);
    const Real half = half_chord(select(inward, inner, outer));
    const Real to_radius = select(inward, closest - half, closest + half);
    const Real to_slice = select(is_level, kFar, to_plane(Real(slice + select(rises, 1, 0))));
    const Real stop = clamp(min(to_radius, to_slice), at, end);
    visit(shell * slices + slice, at, stop, mask && shell >= 0 && stop > at);
    set(shell, shell + select(inward, -1, 1), to_radius <= stop);
    set(slice, slice + select(rises, 1, -1), to_slice <= stop);
    at = stop;
    mask = mask && at < end && shell < shells && slice >= 0 && slice < slices;
  }
}

}  // namespace gpumc
