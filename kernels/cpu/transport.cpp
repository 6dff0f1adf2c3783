// The CPU entry to transport. Python calls it once per thread and job.
#include <new>

#include "cpu/export.h"
#include "cpu/flush_denormals.h"
#include "cpu/wavefront.h"

namespace gpumc {
namespace {

template <int kFeatures>
void transport(const Scene& scene, const Sums& sums, Progress& progress,
               unsigned long long max_cut_off, unsigned long long* counters) {
  Wavefront<Variant<kFeatures>>(scene, sums).run(progress, max_cut_off, counters);
}

// Few x86 CPUs lack AVX2, so the library for those has only the plain and the fullest variants.
constexpr bool is_built([[maybe_unused]] int features) {
#if GPUMC_LANES == 4 && defined(__x86_64__)
  return features == kPhotons || features == kGroups || (features & (kShells | kBankedCollisions));
#else
  return true;
#endif
}

// The entry of the variant with these features, or of the first that stands in for it; or null.
decltype(&transport<kPhotons>) find_variant(int features) {
#define GPUMC_VARIANT(name, flags)                                               \
  if constexpr (is_built(flags)) {                                               \
    if (is_built(features) ? features == (flags) : (features & ~(flags)) == 0) { \
      return transport<(flags)>;                                                 \
    }                                                                            \
  }
#include "variants.def"
#undef GPUMC_VARIANT
  return nullptr;
}

}  // namespace

// Lets Python notice a library that was built from other structs, as after a change of branch.
GPUMC_EXPORT int gpumc_struct_bytes() { return sizeof(Scene) + sizeof(Source) + sizeof(Tally); }

GPUMC_EXPORT int gpumc_has_variant(int features) { return find_variant(features) != nullptr; }

// Returns 0, or 1 if memory ran out. `features` must be those of a variant that is built.
GPUMC_EXPORT int gpumc_transport(const Scene* scene, int features, double* own, double* shared,
                                 int own_bins, Progress* progress, unsigned long long max_cut_off,
                                 unsigned long long* counters) {
  [[maybe_unused]] const FlushDenormals flush;
  try {
    find_variant(features)(*scene, {own, shared, own_bins}, *progress, max_cut_off, counters);
  } catch (const std::bad_alloc&) {
    return 1;
  }
  return 0;
}

}  // namespace gpumc
