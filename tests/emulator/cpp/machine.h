// The state of one device's processor. It runs one launch at a time.
#pragma once

#include <csetjmp>

#include "memory.h"

namespace emulator {

constexpr u32 kMaxThreads = 1024;  // in a block
constexpr u32 kResidentBlocks = 2;
constexpr u32 kSharedBytes = 256 << 10;
constexpr u32 kLocalBytes = 64 << 10;  // for each thread
constexpr u32 kStackBytes = 32 << 10;  // module.py limits a function's frame to half of it

// The latest accesses to a word of memory; see races.cpp.
struct Stamp {
  u32 time;
  u32 thread : 31;  // in the grid, as block * kMaxThreads + rank
  u32 several : 1;  // other threads did the same, concurrently
};

struct History {
  Stamp write, read, atomic;
};

enum State { kReady, kDone, kAtBarrier, kAtWarpSync, kAtVote, kAtShuffle, kAtActiveMask };

struct Machine;
struct Block;

// A thread with a stack of its own, so that it can pause anywhere with its registers intact.
struct Fiber : Thread {
  Machine* machine;
  Block* block;
  void* stack_top;
  void* paused_at;
  Fiber* next_in_warp;  // in the order of the launch
  u32 warp_synced_at;

  // Where it waits and what it brings; the scheduler leaves the outcome in `poll` and `received`.
  State state;
  u32 line, members, value, source;
  Poll poll;
  u32 received;
};

struct Block {
  u32 running;  // threads that have not ended
  u32 started_at, synced_at;
  Fiber fibers[kMaxThreads];
  alignas(16) u8 shared[kSharedBytes];
  History shared_history[kSharedBytes / 4];
};

struct Machine {
  u32 clock;  // ticks whenever a block starts or threads synchronise
  u32* written_by;
  History* global_history;
  void* scheduler_paused_at;
  std::jmp_buf on_fault;
  Block blocks[kResidentBlocks];
};

inline Fiber& fiber_of(Thread& t) { return static_cast<Fiber&>(t); }

// Let another thread run, until this one is ready again and has its turn.
void pause(Fiber& fiber, State state, u32 line);

// These make the threads ready whose partners have all arrived, and tell whether there were any.
bool release_warp(Fiber* warp, u32 lanes);
bool release_barrier(Block& block, u32 threads);

}  // namespace emulator
