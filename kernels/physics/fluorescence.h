// The lines that follow a photoelectric absorption in the K shell or an L shell. A Kα line leaves a
// vacancy in an L shell, which may give a second line. M lines, Auger electrons and the vacancies
// that those leave deposit their energy locally.
#pragma once

#include "core/random.h"
#include "physics/energy_grid.h"

namespace gpumc {

// The keV of the first line, and of the second or zero. Word 1 picks the shell, and word 3 its
// lines.
template <class V>
GPUMC_INLINE Pair<Real> sample_fluorescence(const Scene& scene, Int material, Int energy_index,
                                            const Draw& draw, Mask mask) {
  const Photons& photons = scene.photons;
  const Pair<Int> emitters = gather_pair(photons.first_emitter, material, mask);
  Int emitter = emitters.first;
  for (Mask on = mask; any_of(on = on && emitter + 1 < emitters.second);) {
    on = on &&
         uniform(draw.word[1]) >= look_up<V>(scene, photons.emitter_cdf, emitter, energy_index, on);
    set(emitter, emitter + 1, on);
  }
  Int line = emitter * kLinesPerEmitter;
  for (int span = kLinesPerEmitter / 2; span > 0; span /= 2) {
    const Real below = gather(photons.fluorescence_lines, (line + (span - 1)) << 1, mask);
    set(line, line + span, uniform(draw.word[3]) >= below);
  }
  return {gather(photons.fluorescence_lines + 1, line << 1, mask),
          gather(photons.second_lines, line, mask)};
}

}  // namespace gpumc
