// Scores wait in a buffer and are added in one loop, which fetches their bins ahead: a mesh is
// far larger than the cache.
#pragma once

#include "lanes.h"

namespace gpumc {

// The first own_bins bins go to an array that no other thread writes. The rest are shared.
struct Sums {
  double* own;
  double* shared;
  int own_bins;
};

class ScoreBuffer {
 public:
  explicit ScoreBuffer(const Sums& sums) : sums_(sums) {}

  GPUMC_INLINE void add(Int bin, Real value, Mask mask) {
    const Packing packing(mask);
    const int size = size_;
    store_packed(bins_ + size, bin, packing);
    store_packed(values_ + size, value, packing);
    size_ = size + count_of(mask);
    if (size_ >= kCapacity) flush();
  }

  __attribute__((noinline)) void flush() {
    const Sums sums = sums_;
    const int size = size_;
    const auto address = [&](int bin) {
      return (bin < sums.own_bins ? sums.own : sums.shared) + bin;
    };
    for (int index = 0; index < kAhead; ++index) __builtin_prefetch(address(bins_[index]), 1);
    for (int index = 0; index < size; ++index) {
      __builtin_prefetch(address(bins_[index + kAhead]), 1);
      const int bin = bins_[index];
      if (bin < sums.own_bins) {
        sums.own[bin] += values_[index];
      } else {
        add_atomically(sums.shared + bin, values_[index]);
      }
    }
    size_ = 0;
  }

 private:
  static constexpr int kCapacity = 1024;
  static constexpr int kAhead = 32;

  static void add_atomically(double* sum, double value) {
    double seen, next;
    __atomic_load(sum, &seen, __ATOMIC_RELAXED);
    do {
      next = seen + value;
    } while (
        !__atomic_compare_exchange(sum, &seen, &next, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
  }

  Sums sums_;
  int size_ = 0;
  int bins_[kCapacity + kLanes + kAhead] = {};
  float values_[kCapacity + kLanes] = {};
};

}  // namespace gpumc
