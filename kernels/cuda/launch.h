// The arguments of a launch of transport, and the place of a thread within it.
#pragma once

#include "core/particle.h"
#include "cuda/atomics.h"
#include "cuda/warp.h"

namespace gpumc {

// gpumc/_backends/cuda_launch.py mirrors these constants and the struct.
constexpr int kBlockSize = 128;
constexpr int kWarpsPerBlock = kBlockSize / kWarpSize;
constexpr int kSavedWords = 48;  // for each thread, between launches
constexpr int kStackWords = 32;  // for each entry of a stack

struct Launch {
  double* sums;
  double* copies;                // [copy][bin], of the first copied_bins bins
  unsigned long long* counters;  // kCounters, and then the threads that have work left
  // This counts from the job's first history. Idle warps go on counting, so 32 bits could wrap.
  unsigned long long* next_history;
  unsigned* saved;   // [word][thread]: what each thread was doing when the last launch ended
  unsigned* stacks;  // [warp][word][entry]
  int stack_depth;
  int copied_bins;
  int copy_mask;  // The number of copies is a power of two, and this is one less.
  int rounds;     // A launch ends after this many rounds, however long its histories are.
  int resumes;    // whether an earlier launch began the job
};

GPUMC_INLINE int thread_in_launch() { return blockIdx.x * kBlockSize + threadIdx.x; }
GPUMC_INLINE int warp_in_block() { return threadIdx.x / kWarpSize; }

// The whole warp takes the job's next 32 histories. Gives the first, or the job's count at its end.
GPUMC_INLINE unsigned claim_histories(const Launch& launch, const Job& job) {
  unsigned long long first = 0;
  if (lane_index() == 0) first = atomicAdd(launch.next_history, (unsigned long long)kWarpSize);
  return __shfl_sync(kWholeWarp, first < job.histories ? unsigned(first) : job.histories, 0);
}

// Adds scores to the sums. Many threads hit each bin of a small tally, so they spread over copies
// of it. Shared memory would not do, since a float64 is added there by a loop that spins on
// conflict.
class Scorer {
 public:
  GPUMC_INLINE explicit Scorer(const Launch& launch)
      : launch_(launch),
        own_copy_(launch.copies + (thread_in_launch() & launch.copy_mask) * launch.copied_bins) {}

  GPUMC_INLINE void score(int bin, float value, bool mask) const {
    if (mask) add_atomically((bin < launch_.copied_bins ? own_copy_ : launch_.sums) + bin, value);
  }

  // This is for bins that are known to have no copies.
  GPUMC_INLINE void add_to_sums(int bin, float value) const {
    add_atomically(launch_.sums + bin, value);
  }

 private:
  const Launch& launch_;
  double* const own_copy_;
};

}  // namespace gpumc
