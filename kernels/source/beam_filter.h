// A bow-tie across a field, and the anode's heel along it. Each passes exp(-μ(E) t) of the photons,
// where t depends on one of the two coordinates of the field's rectangle.
//
// A source's energy is drawn from the spectrum that leaves the filters. Its place on the rectangle
// is then drawn from a stepped envelope for that energy, and rejection removes the steps. So no
// particle has a weight.
#pragma once

#include "core/random.h"
#include "core/scene.h"

namespace gpumc {

// `place` runs from 0 to 1 along the filter's side of the rectangle.
GPUMC_INLINE Real filter_thickness(const BeamFilter& filter, Real place, Mask mask) {
  const Real scaled = clamp(place, 0.0f, 1.0f) * float(kFilterSteps);
  const Int step = min(Int(scaled), kFilterSteps - 1);
  return lerp(gather_pair(filter.thickness, step, mask), scaled - Real(step));
}

// The optical depth of one filter, for photons of one of the source's energy bins.
GPUMC_INLINE Real filter_depth(const BeamFilter& filter, Int bin, Real place, Mask mask) {
  if (!filter.thickness) return 0.0f;
  return gather(filter.attenuation, bin, mask) * filter_thickness(filter, place, mask);
}

GPUMC_INLINE Real filter_transmission(const Source& source, Int bin, Pair<Real> place, Mask mask) {
  return exp(-filter_depth(source.bowtie, bin, place.first, mask) -
             filter_depth(source.heel, bin, place.second, mask));
}

// Move `place` to a draw from the envelope, and give the optical depth that the envelope lacks
// there. `word` picks the strip, and the top half of `fine` the place within it.
GPUMC_INLINE Real draw_from_envelope(const BeamFilter& filter, Int bin, Word word, Word fine,
                                     Real& place, Mask mask) {
  if (!filter.thickness) return 0.0f;
  const Int strip = choose(filter.strip_aliases, bin * kFilterStrips, kFilterStrips, word, mask);
  place = (Real(strip) + uniform((fine & 0xFFFF0000u) | 0x8000u)) * (1.0f / kFilterStrips);
  const Real excess = filter_thickness(filter, place, mask) - gather(filter.thinnest, strip, mask);
  return gather(filter.attenuation, bin, mask) * excess;
}

// One try of `place`, from words 0, 1 and 3. Gives the probability of keeping it.
GPUMC_INLINE Real try_through_filters(const Source& source, Int bin, const Draw& draw,
                                      Pair<Real>& place, Mask mask) {
  const Word fine = draw.word[3];
  const Real across = draw_from_envelope(source.bowtie, bin, draw.word[0], fine, place.first, mask);
  const Real up =
      draw_from_envelope(source.heel, bin, draw.word[1], fine << 16, place.second, mask);
  return exp(-across - up);
}

// The density of directions with the filters, over that without.
GPUMC_INLINE Real filtered_density(const Source& source, Int bin, Pair<Real> place, Mask mask) {
  return filter_transmission(source, bin, place, mask) * gather(source.filter_gains, bin, mask);
}

}  // namespace gpumc
