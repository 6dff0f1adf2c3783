// The doses of regions and materials beside smooth dose. Each tentative collision, real or null,
// scores the energy that is expected there. That is unbiased, and needs no bin for each voxel.
#pragma once

#include "tally/tally.h"

namespace gpumc {

// keV/cm
template <class V>
GPUMC_INLINE Real heating_at(const Scene& scene, const Tally& tally, const Site& site,
                             Int energy_index, Mask mask) {
  return site.density * look_up<V>(scene, tally.response, site.material, energy_index, mask);
}

// `flux` is the weight over the sampling rate.
template <class V, class Sink>
GPUMC_INLINE void score_site(const Scene& scene, const Particle& particle, const Site& site,
                             Real flux, Mask mask, Sink& sink) {
  for_each_tally(scene, kOnSite, [&](const Tally& tally) {
    Mask scores = mask;
    Int bin = tally.space == kByMaterial ? site.material : Int(0);
    if (tally.labels) {
      scores = scores && particle.voxel < scene.grid.voxel_count;
      const Word two = gather(tally.labels, particle.voxel >> 1, scores);
      bin = Int(select((particle.voxel & 1) != 0, two >> 16, two & 65535u));
    }
    const Real heating = heating_at<V>(scene, tally, site, particle.energy_index, scores);
    score_in<V>(scene, tally, particle, bin, flux * heating, scores, sink);
  });
}

}  // namespace gpumc
