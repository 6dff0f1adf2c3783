// A stack of records, kept as one array per field so that whole vectors load and store at once.
#pragma once

#include <vector>

#include "core/lanes.h"

namespace gpumc {

constexpr int kPool = 512;  // particles that a thread has in flight

// Layout names the Record, gives a blank() one, and visits its stored fields with for_each().
// A queue that is given kFixedCapacity never grows, and its fields lie at constant offsets.
template <class Layout, int kFixedCapacity = 0>
class Queue {
 public:
  using Record = typename Layout::Record;

  explicit Queue(int capacity = kFixedCapacity) { allocate(capacity); }

  int size() const { return size_; }
  void shrink_to(int size) { size_ = size; }

  // Make room for `count` more records. push() does not check.
  void reserve_more(int count) {
    static_assert(!kFixedCapacity);
    if (size_ + count <= capacity_) return;
    const std::vector<CacheLine> old = std::move(lines_);
    const std::size_t old_stride = stride_;
    allocate(2 * (size_ + count));
    for (std::size_t field = 0; field < old.size() * kLineWords / old_stride; ++field) {
      std::memcpy(words() + field * stride_, &old[field * old_stride / kLineWords], 4 * size_);
    }
  }

  GPUMC_INLINE Record load(int index) const {
    Record record = Layout::blank();
    const unsigned* address = reinterpret_cast<const unsigned*>(lines_.data()) + index;
    const std::size_t stride = field_stride();
    Layout::for_each(record, [&](auto& field) {
      field = field.load(address);
      address += stride;
    });
    return record;
  }

  // Overwrite a whole vector of records, without changing the size.
  GPUMC_INLINE void store(int index, const Record& record) {
    unsigned* address = words() + index;
    const std::size_t stride = field_stride();
    Layout::for_each(record, [&](const auto& field) {
      field.store(address);
      address += stride;
    });
  }

  // Let a stage change a vector of records in place. A field is stored again unless the
  // compiler can tell that it is unchanged.
  template <class Stage>
  GPUMC_INLINE void revise(int index, Stage stage) {
    Record record = load(index);
    Word before[sizeof(Record) / sizeof(Word)];
    int place = 0;
    Layout::for_each(record,
                     [&](const auto& field) { before[place++] = reinterpret<Word>(field); });
    stage(record);
    unsigned* const address = words() + index;
    place = 0;
    Layout::for_each(record, [&](const auto& field) {
      const unsigned change = (reinterpret<Word>(field) ^ before[place]).v[0];
      if (!__builtin_constant_p(change) || change) field.store(address + place * field_stride());
      ++place;
    });
  }

  GPUMC_INLINE void push(const Record& record, Mask mask) {
    const Packing packing(mask);
    unsigned* address = words() + size_;
    const std::size_t stride = field_stride();
    size_ += count_of(mask);
    Layout::for_each(record, [&](const auto& field) {
      store_packed(address, field, packing);
      address += stride;
    });
  }

  // Empty the queue a vector at a time. The stage may push back onto it, since no record is
  // overwritten before it is read.
  template <class Stage>
  GPUMC_INLINE void drain(Stage stage) {
    const int size = size_;
    size_ = 0;
    for (int index = 0; index < size; index += kLanes) {
      Record record = load(index);
      stage(record, first_lanes(size - index));
    }
  }

  // The values of one field, by its place in Layout::for_each().
  unsigned* field(int place) { return words() + place * stride_; }

 private:
  static constexpr int kLineWords = 16;
  struct alignas(4 * kLineWords) CacheLine {
    unsigned words[kLineWords];
  };

  unsigned* words() { return reinterpret_cast<unsigned*>(lines_.data()); }

  // An odd number of cache lines, so that the fields do not share cache sets.
  static constexpr std::size_t stride_for(int capacity) {
    return (((capacity + kLanes) / kLineWords + 1) | 1) * kLineWords;
  }

  std::size_t field_stride() const { return kFixedCapacity ? stride_for(kFixedCapacity) : stride_; }

  void allocate(int capacity) {
    Record record = Layout::blank();
    std::size_t fields = 0;
    Layout::for_each(record, [&](auto&) { ++fields; });
    capacity_ = capacity;
    stride_ = stride_for(capacity);
    lines_.assign(fields * stride_ / kLineWords, {});
  }

  std::vector<CacheLine> lines_;
  std::size_t stride_ = 0;
  int capacity_ = 0;
  int size_ = 0;
};

}  // namespace gpumc
