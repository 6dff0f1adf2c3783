// Barriers, votes and shuffles: a thread pauses, and is released once its partners have arrived.
#include "machine.h"

namespace emulator {
namespace {

bool has_lane(u32 lanes, u32 lane) { return lanes >> lane & 1; }

Fiber& meet_warp(Thread& t, State state, u32 members, u32 value, u32 line) {
  if (!has_lane(members, lane(t))) fault(t, "a lane is missing from its own mask", line);
  Fiber& fiber = fiber_of(t);
  fiber.members = members;
  fiber.value = value;
  pause(fiber, state, line);
  return fiber;
}

// The lanes that meet `first`, or none if one is still awaited. Ended threads are not awaited.
u32 partners(const Fiber* warp, u32 lanes, const Fiber& first) {
  u32 arrived = 0;
  for (u32 lane = 0; lane < lanes; ++lane) {
    const Fiber& other = warp[lane];
    if (first.state == kAtActiveMask) {
      arrived |= u32(other.state == kAtActiveMask && other.line == first.line) << lane;
    } else if (has_lane(first.members, lane) && other.state != kDone) {
      if (other.state != first.state || other.members != first.members) return 0;
      arrived |= 1u << lane;
    }
  }
  return arrived;
}

void release_lanes(Fiber* warp, u32 arrived, State state) {
  const u32 now = ++warp->machine->clock;
  Poll poll = {0, arrived};
  for (u32 rest = arrived; rest; rest &= rest - 1) {
    const u32 lane = __builtin_ctz(rest);
    poll.ayes |= (warp[lane].value & 1) << lane;
  }
  for (u32 rest = arrived; rest; rest &= rest - 1) {
    Fiber& fiber = warp[__builtin_ctz(rest)];
    if (state == kAtWarpSync) fiber.warp_synced_at = now;
    fiber.received = has_lane(arrived, fiber.source) ? warp[fiber.source].value : ~0u;
    fiber.poll = poll;
    fiber.state = kReady;
  }
}

}  // namespace

bool release_warp(Fiber* warp, u32 lanes) {
  bool released = false;
  for (u32 lane = 0; lane < lanes; ++lane) {
    if (warp[lane].state <= kAtBarrier) continue;
    if (const u32 arrived = partners(warp, lanes, warp[lane])) {
      release_lanes(warp, arrived, warp[lane].state);
      released = true;
    }
  }
  return released;
}

bool release_barrier(Block& block, u32 threads) {
  Poll poll = {0, 0};
  const Fiber* first = nullptr;
  for (u32 rank = 0; rank < threads; ++rank) {
    const Fiber& fiber = block.fibers[rank];
    if (fiber.state == kDone) continue;
    if (!first) first = &fiber;
    if (fiber.state != kAtBarrier || fiber.line != first->line) return false;
    poll = {poll.ayes + fiber.value, poll.voters + 1};
  }
  if (!first) return false;
  block.synced_at = ++first->machine->clock;
  for (u32 rank = 0; rank < threads; ++rank) {
    Fiber& fiber = block.fibers[rank];
    if (fiber.state == kDone) continue;
    fiber.poll = poll;
    fiber.state = kReady;
  }
  return true;
}

int source_lane(Shuffle pattern, int lane, u32 selector, u32 bounds) {
  const int step = selector & 31, segment_mask = bounds >> 8 & 31;
  const int segment = lane & segment_mask, limit = segment | (bounds & 31 & ~segment_mask);
  if (pattern == kFromBelow) return lane - step >= limit ? lane - step : -1;
  const int source = pattern == kFromAbove   ? lane + step
                     : pattern == kButterfly ? lane ^ step
                                             : segment | (step & ~segment_mask);
  return source <= limit ? source : -1;
}

void give_way(Thread& t) { pause(fiber_of(t), kReady, 0); }

Poll sync_block(Thread& t, bool aye, u32 line) {
  Fiber& fiber = fiber_of(t);
  fiber.value = aye;
  pause(fiber, kAtBarrier, line);
  return fiber.poll;
}

void sync_warp(Thread& t, u32 members, u32 line) { meet_warp(t, kAtWarpSync, members, 0, line); }

Poll vote(Thread& t, u32 members, bool aye, u32 line) {
  return meet_warp(t, kAtVote, members, aye, line).poll;
}

u32 shuffle(Thread& t, u32 members, u32 value, u32 source, u32 line) {
  fiber_of(t).source = source;
  return meet_warp(t, kAtShuffle, members, value, line).received;
}

u32 active_lanes(Thread& t, u32 line) {
  return meet_warp(t, kAtActiveMask, ~0u, 0, line).poll.voters;
}

}  // namespace emulator
