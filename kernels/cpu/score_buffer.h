// Scores wait in a buffer and are added in one loop, which fetches their bins ahead: a mesh is
// far larger than the cache.
#pragma once

#include <algorithm>
#include <array>
#include <utility>
#include <vector>

#include "core/lanes.h"

namespace gpumc {

// The first own_bins bins go to an array that no other thread writes. The rest are shared.
struct Sums {
  double* own;
  double* shared;
  int own_bins;
};

class ScoreBuffer {
 public:
  static constexpr int kAhead = 48;  // A bin is fetched this many scores before its turn.

  explicit ScoreBuffer(const Sums& sums) : sums_(sums) {}

  GPUMC_INLINE void score(Int bin, Real value, Mask mask) {
    const Packing packing(mask);
    const int size = size_;
    store_packed(bins_ + size, bin, packing);
    store_packed(values_ + size, value, packing);
    size_ = size + count_of(mask);
    if (size_ >= kCapacity) add_waiting();
  }

  void flush() {
    add_waiting();
    for (std::size_t bin = 0; bin < copies_.size(); ++bin) {
      for (double& copy : copies_[bin]) sums_.own[bin] += std::exchange(copy, 0.0);
    }
  }

  // The array of bins must be readable for kAhead entries beyond its size.
  __attribute__((noinline)) void add_now(const int* bins, const float* values, int size) {
    const int own_bins = sums_.own_bins;
    double* const own = sums_.own;
    double* const shared = sums_.shared;
    int highest = 0;
    for (int index = 0; index < size; ++index) highest = std::max(highest, bins[index]);
    if (size >= kCapacity && highest < std::min(own_bins, kFewBins)) {
      if (copies_.size() <= std::size_t(highest)) copies_.resize(highest + 1);
      Copies* const copies = copies_.data();
      int index = 0;
      for (; index + kCopies <= size; index += kCopies) {
        for (int copy = 0; copy < kCopies; ++copy) {
          copies[bins[index + copy]][copy] += values[index + copy];
        }
      }
      for (; index < size; ++index) copies[bins[index]][0] += values[index];
    } else if (highest < std::min(own_bins, kCachedBins)) {
#pragma GCC unroll 4
      for (int index = 0; index < size; ++index) own[bins[index]] += values[index];
    } else if (highest < own_bins) {
      fetching_ahead(
          bins, values, size, [&](int bin) { return own + bin; },
          [&](int bin, double value) { own[bin] += value; });
    } else {
      fetching_ahead(
          bins, values, size, [&](int bin) { return shared + bin; },
          [&](int bin, double value) {
            if (bin < own_bins) {
              own[bin] += value;
            } else {
              add_atomically(shared + bin, value);
            }
          });
    }
  }

 private:
  static constexpr int kCapacity = 1024;
  static constexpr int kCachedBins = 1 << 15;
  // Among few bins the same one recurs, and each sum would wait for the last. So they take turns
  // among copies, once a job has filled the buffer.
  static constexpr int kFewBins = 4096, kCopies = 4;
  using Copies = std::array<double, kCopies>;

  void add_waiting() {
    add_now(bins_, values_, size_);
    size_ = 0;
  }

  template <class Address, class Add>
  GPUMC_INLINE void fetching_ahead(const int* bins, const float* values, int size, Address address,
                                   Add add) const {
    const auto fetch = [&](int index) __attribute__((always_inline)) {
      __builtin_prefetch(address(bins[index]), 0, 2);
    };
    for (int index = 0; index < kAhead; ++index) fetch(index);
#pragma GCC unroll 4
    for (int index = 0; index < size; ++index) {
      fetch(index + kAhead);
      add(bins[index], values[index]);
    }
  }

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
  std::vector<Copies> copies_;
  int bins_[kCapacity + kLanes + kAhead] = {};
  float values_[kCapacity + kLanes] = {};
};

}  // namespace gpumc
