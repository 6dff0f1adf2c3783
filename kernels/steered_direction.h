// Directions of emission drawn from the importance map, mixed with those of the true law.
#pragma once

#include "importance.h"

namespace gpumc {

constexpr float kSteeredShare = 0.9f;  // of isotropic emissions; the weight grows 10-fold at most

// Uniform on the bin's rectangle of the cube around the unit sphere.
GPUMC_INLINE Vec3 direction_in_bin(Int bin, Real u, Real v) {
  const Int octant = (bin * 43) >> 9, place = bin - octant * 12;  // 43 / 512 divides by 12
  const auto tangent = [](Mask is_wide, Real way) {
    return select(is_wide, kNearAxis + (1.0f - kNearAxis) * way, kNearAxis * way);
  };
  const Real first = tangent((place & 2) != 0, u), second = tangent((place & 1) != 0, v);
  const Real scale = 1.0f / sqrt(1.0f + first * first + second * second);
  const Vec3 on_cube =
      select(place < 4, Vec3{{1.0f, first, second}},
             select(place < 8, Vec3{{second, 1.0f, first}}, Vec3{{first, second, 1.0f}}));
  Vec3 direction;
  for (int axis = 0; axis < 3; ++axis) {
    direction[axis] = on_cube[axis] * select((octant & (4 >> axis)) != 0, -scale, scale);
  }
  return direction;
}

// With the chance `share`, replace a direction that was drawn from the true law, whose density per
// steradian is `density_of`. Either way the weight takes that density over the mixture's.
template <class Density>
GPUMC_INLINE void steer_direction(const Scene& scene, Real share, Density density_of,
                                  Particle& particle, Mask mask) {
  const Importance& map = scene.importance;
  mask = mask && share > 0.0f;
  if (!map.direction_aliases || !any_of(mask)) return;
  const Draw draw = next_draw(scene.job, particle, mask);
  // The cell must not depend on the direction that may be replaced.
  const Int first = locate(map, particle, Vec3{}, mask).entry * kDirectionBins;
  const Mask steered = mask && uniform(draw.word[0]) < share;
  const Int drawn = choose(map.direction_aliases, first, kDirectionBins, draw.word[1], steered);
  set(particle.direction, direction_in_bin(drawn, uniform(draw.word[2]), uniform(draw.word[3])),
      steered);

  const Vec3 to = particle.direction;
  const Int bin = select(steered, drawn, direction_bin(to));
  const Real cosine = max(max(abs(to[0]), abs(to[1])), abs(to[2]));
  const Real sides = select((bin & 2) != 0, 1.0f - kNearAxis, kNearAxis) *
                     select((bin & 1) != 0, 1.0f - kNearAxis, kNearAxis);
  const Real by_map =
      gather(map.direction_chances, first + bin, mask) / (sides * cosine * cosine * cosine);
  const Real by_law = density_of(to);
  set(particle.weight, particle.weight * (by_law / (share * by_map + (1.0f - share) * by_law)),
      mask);
}

}  // namespace gpumc
