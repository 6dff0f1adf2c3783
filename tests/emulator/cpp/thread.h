// What translated kernels see of the runtime. Every kernel compiles this, so it includes nothing.
#pragma once

#define ALWAYS_INLINE inline __attribute__((always_inline))
#define BITS(Type, value) __builtin_bit_cast(Type, value)

namespace emulator {

using u8 = unsigned char;
using u16 = unsigned short;
using u32 = unsigned;
using u64 = unsigned long long;
using u128 = unsigned __int128;
using s8 = signed char;
using s16 = short;
using s32 = int;
using s64 = long long;
using s128 = __int128;
using f32 = float;
using f64 = double;

constexpr u32 kWarpSize = 32;
constexpr u8 kPoison = 0xFF;  // a NaN as a float, -1 as an index

struct Thread;

// Counts, Fault and Launch are mirrored in machine.py.
struct Counts {
  u64 instructions, global_reads, global_writes, global_atomics, shared_atomics;
};

struct Fault {
  char what[160];
  u64 address;
  u32 line, block, thread;
};

struct Launch {
  void (*kernel)(Thread&);
  const u8* parameters;
  u64 variables;       // the address of the module's global variables
  u64 arena;           // where the device's memory begins
  u64 arena_bytes;     // and its length
  const u16* extents;  // how many bytes of each granule of the arena are allocated
  u32 grid[3], block[3];
  u32 parameter_bytes, dynamic_shared_start, shared_bytes;
  bool pauses, flushes, reversed, checks_races;

  // Set by the runtime.
  u32 started_at;
  u32* written_by;  // for each granule, the `started_at` of the last launch to write it
  Counts counts;
  Fault fault;
};

struct Thread {
  Launch* launch;
  u32 index[3], block_index[3];
  u32 rank, block_rank;  // the same, flattened
  u8* shared;
  u8* local;
  u32 local_bytes;
  Counts counts;
};

ALWAYS_INLINE u32 lane(const Thread& t) { return t.rank % kWarpSize; }

// Ends the launch. `line` is always a line of the PTX.
[[noreturn, gnu::cold]] void fault(Thread& t, const char* what, u32 line, u64 address = 0);

// Poisoned local memory for one call of a function; gives its address.
u32 push_frame(Thread& t, u32 bytes);

// Counts of threads for a block, and masks of lanes for a warp.
struct Poll {
  u32 ayes, voters;
};

enum Shuffle { kFromBelow, kFromAbove, kButterfly, kFromLane };

// The lane that a shuffle reads, or -1 if that is out of range.
int source_lane(Shuffle pattern, int lane, u32 selector, u32 bounds);

// Other threads run during these calls.
void give_way(Thread& t);
Poll sync_block(Thread& t, bool aye, u32 line);
void sync_warp(Thread& t, u32 members, u32 line);
Poll vote(Thread& t, u32 members, bool aye, u32 line);
u32 shuffle(Thread& t, u32 members, u32 value, u32 source, u32 line);
u32 active_lanes(Thread& t, u32 line);

}  // namespace emulator
