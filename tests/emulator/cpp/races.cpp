// Finds data races whatever order the threads ran in: each word remembers who last wrote, read and
// atomically updated it, and when. Two threads' accesses race unless a barrier lies between them,
// both only read, or both are atomic.
#include <cstdio>

#include "machine.h"

namespace emulator {
namespace {

constexpr const char* kAccessNames[] = {"read", "read", "write", "atomic"};

struct Visit {
  Fiber& fiber;
  Space space;
  Access access;
  u64 address;
  u32 line;

  u32 thread = fiber.block_rank * kMaxThreads + fiber.rank;

  // Older stamps belong to an earlier launch, or to another block's shared memory.
  u32 since = space == kShared ? fiber.block->started_at : fiber.launch->started_at;

  ALWAYS_INLINE bool is_concurrent(Stamp earlier) const {
    if (earlier.time < since || (earlier.thread == thread && !earlier.several)) return false;
    if (earlier.thread / kMaxThreads != thread / kMaxThreads) return true;
    if (earlier.time < fiber.block->synced_at) return false;
    const bool same_warp = earlier.thread / kWarpSize == thread / kWarpSize;
    return !same_warp || earlier.time >= fiber.warp_synced_at;
  }

  ALWAYS_INLINE void forbid(Stamp earlier, Access earlier_access) const {
    if (is_concurrent(earlier)) report(earlier, earlier_access);
  }

  ALWAYS_INLINE void leave(Stamp& stamp) const {
    if (is_concurrent(stamp)) {
      stamp.several = true;
    } else {
      stamp = {fiber.machine->clock, thread, false};
    }
  }

  [[noreturn, gnu::cold]] void report(Stamp earlier, Access earlier_access) const {
    char what[sizeof(Fault::what)];
    std::snprintf(what, sizeof what,
                  "data race on %s memory at 0x%llx: this %s and the %s by block %u, thread %u%s",
                  space == kShared ? "shared" : "global", address, kAccessNames[access],
                  kAccessNames[earlier_access], earlier.thread / kMaxThreads,
                  earlier.thread % kMaxThreads, earlier.several ? " and others" : "");
    fault(fiber, what, line, address);
  }
};

}  // namespace

void check_for_race(Thread& t, Space space, Access access, u64 address, u32 bytes, u32 line) {
  Fiber& fiber = fiber_of(t);
  const Visit visit = {fiber, space, access, address, line};
  History* words = space == kShared
                       ? fiber.block->shared_history + address / 4
                       : fiber.machine->global_history + (address - t.launch->arena) / 4;

  // Accesses smaller than a word go unchecked: neighbours may share a word without racing.
  for (History* word = words; word < words + bytes / 4; ++word) {
    visit.forbid(word->write, kWrite);
    if (access != kRead) visit.forbid(word->read, kRead);
    if (access != kAtomic) visit.forbid(word->atomic, kAtomic);
    visit.leave(access == kRead ? word->read : access == kWrite ? word->write : word->atomic);
  }
}

}  // namespace emulator
