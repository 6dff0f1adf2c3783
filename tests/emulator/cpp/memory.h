// Every load, store and atomic finds its bytes through `locate`, which checks and counts it.
#pragma once

#include "thread.h"

namespace emulator {

constexpr u64 kGranule = 256;  // allocations begin at multiples of this; mirrored in memory.py

enum Space : u64 { kGlobal, kShared, kLocal, kParameter, kGeneric };
enum Access { kReadOnly, kRead, kWrite, kAtomic };

// A generic address carries its space in its top byte.
constexpr u64 window(Space space) { return space << 56; }
constexpr Space space_of(u64 address) { return Space(address >> 56); }

[[noreturn, gnu::cold]] void bad_address(Thread& t, Space space, u64 address, u32 bytes, u32 line);
void check_for_race(Thread& t, Space space, Access access, u64 address, u32 bytes, u32 line);
u8* locate_generic(Thread& t, Access access, u64 address, u32 bytes, u32 line);

ALWAYS_INLINE u8* locate_global(Thread& t, Access access, u64 address, u32 bytes, u32 line) {
  const Launch& launch = *t.launch;
  const u64 offset = address - launch.arena;
  if (offset >= launch.arena_bytes || offset % bytes ||
      offset % kGranule + bytes > launch.extents[offset / kGranule]) {
    bad_address(t, kGlobal, address, bytes, line);
  }
  ++(access == kAtomic  ? t.counts.global_atomics
     : access == kWrite ? t.counts.global_writes
                        : t.counts.global_reads);
  // Most reads are of tables. To keep those cheap, a read is checked only near an earlier write.
  if (access != kReadOnly && launch.checks_races) {
    u32& written_by = launch.written_by[offset / kGranule];
    if (access != kRead) written_by = launch.started_at;
    if (written_by == launch.started_at) check_for_race(t, kGlobal, access, address, bytes, line);
  }
  return reinterpret_cast<u8*>(address);
}

ALWAYS_INLINE u8* locate_shared(Thread& t, Access access, u32 address, u32 bytes, u32 line) {
  if (u64(address) + bytes > t.launch->shared_bytes || address % bytes) {
    bad_address(t, kShared, address, bytes, line);
  }
  t.counts.shared_atomics += access == kAtomic;
  if (t.launch->checks_races) check_for_race(t, kShared, access, address, bytes, line);
  return t.shared + address;
}

ALWAYS_INLINE u8* locate_private(Thread& t, Space space, u64 address, u32 bytes, u32 line) {
  const u32 size = space == kLocal ? t.local_bytes : t.launch->parameter_bytes;
  if (address >= size || address + bytes > size || address % bytes) {
    bad_address(t, space, address, bytes, line);
  }
  return (space == kLocal ? t.local : const_cast<u8*>(t.launch->parameters)) + address;
}

template <Space space, Access access, u32 bytes>
ALWAYS_INLINE u8* locate(Thread& t, u64 address, u32 line) {
  if constexpr (space == kGlobal) {
    return locate_global(t, access, address, bytes, line);
  } else if constexpr (space == kShared) {
    return locate_shared(t, access, address, bytes, line);
  } else if constexpr (space == kGeneric) {
    return locate_generic(t, access, address, bytes, line);
  } else {
    return locate_private(t, space, address, bytes, line);
  }
}

}  // namespace emulator
