// The CUDA entries to a projection's rays. Each thread takes one item of a range.
#include "cuda/atomics.h"
#include "imaging/forced_detection.h"
#include "imaging/primary.h"

namespace gpumc {

constexpr int kBlockSize = 128;
// So many blocks must fit a multiprocessor. Left to aim at more, the compiler spills.
constexpr int kFewestBlocks = 3;

GPUMC_INLINE int thread_in_launch() { return blockIdx.x * kBlockSize + threadIdx.x; }

// The Paths of primary.h, as [material][thread] in global memory.
struct ThreadPaths {
  float* own;
  int threads;

  GPUMC_INLINE void clear(int material) { own[material * threads] = 0.0f; }
  GPUMC_INLINE float of(int material) const { return own[material * threads]; }
  GPUMC_INLINE void add(int material, float mass, bool mask) {
    if (mask) own[material * threads] += mass;
  }
};

// The Output of view.h.
struct ThreadOutput {
  int item;
  float* values;
  double* sums;

  GPUMC_INLINE void store(long long row_start, float value) const {
    values[row_start + item] = value;
  }
  GPUMC_INLINE void score(int bin, float value, bool mask) const {
    if (mask) add_atomically(sums + bin, value);
  }
};

}  // namespace gpumc

extern "C" __global__ void __launch_bounds__(gpumc::kBlockSize, gpumc::kFewestBlocks)
    trace_primaries(const gpumc::Scene scene, const gpumc::View view, int first, int count,
                    float* signals, float* masses) {
  using namespace gpumc;
  if (thread_in_launch() >= count) return;
  ThreadPaths paths = {masses + thread_in_launch(), count};
  const ThreadOutput output = {first + thread_in_launch(), signals, nullptr};
  trace_primary(scene, view, output.item, true, paths, output);
}

extern "C" __global__ void __launch_bounds__(gpumc::kBlockSize, gpumc::kFewestBlocks)
    rate_collisions(const gpumc::Scene scene, const gpumc::View view, int first, int count,
                    float* ratings) {
  using namespace gpumc;
  if (thread_in_launch() >= count) return;
  const ThreadOutput output = {first + thread_in_launch(), ratings, nullptr};
  rate_collision(scene, view, output.item, true, output);
}

extern "C" __global__ void __launch_bounds__(gpumc::kBlockSize, gpumc::kFewestBlocks)
    force_detections(const gpumc::Scene scene, const gpumc::View view, int first, int count,
                     double* sums) {
  using namespace gpumc;
  if (thread_in_launch() >= count) return;
  const ThreadOutput output = {first + thread_in_launch(), nullptr, sums};
  force_detection(scene, view, output.item, true, output);
}
