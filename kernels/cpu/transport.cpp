// The CPU entry to transport. Python calls it once per thread and job.
#include <new>

#include "cpu/export.h"
#include "cpu/wavefront.h"

#ifdef __SSE__
#include <xmmintrin.h>
#endif

namespace gpumc {
namespace {

// Denormal floats become zero, as under CuPy: they cost a hundred cycles each.
class FlushDenormals {
#ifdef __SSE__
 public:
  FlushDenormals() { _mm_setcsr(before_ | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(before_); }

 private:
  const unsigned before_ = _mm_getcsr();
#endif
};

template <bool kPhoton, int kLevel>
void transport(const Scene& scene, const Sums& sums, Progress& progress,
               unsigned long long max_cut_off, unsigned long long* counters) {
  Wavefront<Variant<kPhoton, kLevel>>(scene, sums).run(progress, max_cut_off, counters);
}

}  // namespace

// Lets Python notice a library that was built from other structs, as after a change of branch.
GPUMC_EXPORT int gpumc_struct_bytes() { return sizeof(Scene) + sizeof(Source) + sizeof(Tally); }

// Gives 0, or 1 if memory ran out.
GPUMC_EXPORT int gpumc_transport(const Scene* scene, int photon, int level, double* own,
                                 double* shared, int own_bins, Progress* progress,
                                 unsigned long long max_cut_off, unsigned long long* counters) {
  static constexpr decltype(&transport<false, kPlain>) kVariants[2][3] = {
      {transport<false, kPlain>, transport<false, kGeneral>, transport<false, kBiased>},
      {transport<true, kPlain>, transport<true, kGeneral>, transport<true, kBiased>}};
  [[maybe_unused]] const FlushDenormals flush;
  try {
    kVariants[photon][level](*scene, {own, shared, own_bins}, *progress, max_cut_off, counters);
  } catch (const std::bad_alloc&) {
    return 1;
  }
  return 0;
}

}  // namespace gpumc
