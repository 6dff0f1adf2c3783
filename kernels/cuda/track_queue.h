// The track lengths of a warp, in the plain variants. Walks differ widely in length, so tracks wait
// in shared memory, and a lane takes the next whenever its walk has ended.
#pragma once

#include "cuda/launch.h"
#include "tally/track.h"

namespace gpumc {

template <class V>
GPUMC_INLINE constexpr int walk_field_count() {
  Walk walk{};
  int count = 0;
  for_each_walk_field<V>(walk, [&](auto&) { ++count; });
  return count;
}

template <class V>
class TrackQueue {
  // Tracks are walked once more than this many wait. One round may add one for each lane.
  static constexpr int kMostWaiting = 20;
  static constexpr int kCapacity = kMostWaiting + kWarpSize;
  // Starting a walk costs several steps, so it waits until this many lanes are idle.
  static constexpr int kFewestStarts = 8;
  // Walks through bricks of bins take this many steps at a time.
  static constexpr int kSteps = 8;
  // Other walks go on until so few lanes are busy. Those in a large grid tend to be long.
  static constexpr int kRefillShortAt = 8, kRefillLongAt = 20;
  static constexpr int kBrickCells = 4;

  struct Score {
    int bin;
    float value;
  };

 public:
  struct Memory {
    unsigned tracks[sizeof(Track) / 4 * kCapacity];
    union {
      unsigned resting[(walk_field_count<V>() + 1) * kWarpSize];
      // The rows are padded, so that reading across them meets no bank conflict.
      Score scores[kSteps][kWarpSize + kWarpSize / kSteps / 2];
    };
  };

  GPUMC_INLINE TrackQueue(const Scene& scene, const Scorer& scorer, Memory& memory, int& size)
      : scene_(scene), scorer_(scorer), memory_(memory), size_(size, 0) {}

  // The track that this lane's particle is laying, or one of no length. Null collisions and the
  // faces of regions do not end it, which saves most of the work of starting walks.
  Track open = {};

  // The next flight of this lane begins a new track.
  GPUMC_INLINE void turn() { may_join_ = false; }
  GPUMC_INLINE int& may_join() { return may_join_; }

  GPUMC_INLINE void add(const Particle& particle, const Path& path, float majorant) {
    bool joins =
        may_join_ && setting_of(path) == open.setting && open.length * majorant < kMostJoinedDepth;
    for (int axis = 0; axis < 3; ++axis) {  // A reflection ends the track.
      joins = joins && path.velocity[axis] == open.velocity[axis];
    }
    if (!joins) close();
    open = joined(open, track_of(particle, path), joins);
    may_join_ = true;
  }

  GPUMC_INLINE void close() {
    if (open.length > 0.0f) {
      for_each_track_field(open, Store{memory_.tracks + size_.append(), kCapacity});
    }
    open.length = 0.0f;
  }

  // The whole warp calls this after each round. At the end of a launch it leaves nothing to walk.
  GPUMC_INLINE void walk(bool to_the_end) {
    size_.settle();
    if (!to_the_end && size_.settled() <= kMostWaiting) return;

    Walker walker = {};
    if (is_resting_) for_each_walker_field(walker, Load{memory_.resting + lane_index(), kWarpSize});
    walker.is_busy = is_resting_;
    __syncwarp();
    const int tallies = scene_.first_tally[kOnTrack + 1] - first_tally();
    // With several tallies a track is several walks, and must not be left half done.
    const int may_wait = to_the_end || tallies > 1 ? 0 : kMostWaiting;
    int waiting = size_.settled() * tallies;
    for (;;) {
      const unsigned idle = lanes_where(!walker.is_busy);
      if (const int room = __popc(idle); room >= kFewestStarts) {
        if (waiting < room && waiting <= may_wait && (!to_the_end || room == kWarpSize)) break;
        const int number = waiting - 1 - rank_among(idle);
        if (!walker.is_busy && number >= 0) start(number, walker);
        waiting = max(waiting - room, 0);
      }
      const Tally tally = scene_.tallies[first_tally() + walker.tally];
      if (has_bricks() && !lanes_where(walker.is_busy && tally.space != kByVoxel)) {
        step_through_bricks(over_voxels<V>(scene_.grid, tally, true), walker);
      } else {
        step_and_score(tally, walker);
      }
    }
    is_resting_ = walker.is_busy;
    if (is_resting_) {
      for_each_walker_field(walker, Store{memory_.resting + lane_index(), kWarpSize});
    }
    __syncwarp();
    size_.reset(waiting);
  }

 private:
  // A lane's walk.
  struct Walker {
    Walk state;
    int tally;  // counted from the first that scores tracks
    bool is_busy;
  };

  // The Sink of start_walk().
  struct Starter {
    Walker& walker;
    const Scorer& scorer;

    GPUMC_INLINE void walk(const Tally&, const Walk& begun, bool) {
      walker.state = begun, walker.is_busy = true;
    }
    GPUMC_INLINE void score(int bin, float value, bool mask) { scorer.score(bin, value, mask); }
  };

  // The Sink of one step.
  struct Scored : Score {
    GPUMC_INLINE void score(int bin, float value, bool) { this->bin = bin, this->value = value; }
  };

  template <class Visit>
  GPUMC_INLINE static void for_each_walker_field(Walker& walker, Visit visit) {
    visit(walker.tally);
    for_each_walk_field<V>(walker.state, visit);
  }

  GPUMC_INLINE bool has_bricks() const { return scene_.grid.order.brick_shift; }
  GPUMC_INLINE int first_tally() const { return scene_.first_tally[kOnTrack]; }

  // Walks are numbered by tally, and then by track.
  GPUMC_INLINE void start(int number, Walker& walker) const {
#pragma unroll 1
    for (walker.tally = 0; number >= size_.settled(); ++walker.tally) number -= size_.settled();
    Track track;
    for_each_track_field(track, Load{memory_.tracks + number, kCapacity});
    const Tally& tally = scene_.tallies[first_tally() + walker.tally];
    Starter starter = {walker, scorer_};
    if (has_bricks() && tally.space == kByVoxel) {
      start_walk<V>(scene_, over_voxels<V>(scene_.grid, tally, true), track, true, starter);
    } else {
      start_walk<V>(scene_, tally, track, true, starter);
    }
  }

  GPUMC_INLINE void step_and_score(const Tally& tally, Walker& walker) const {
    const int refill_at = has_bricks() ? kRefillLongAt : kRefillShortAt;
    bool is_busy = walker.is_busy;
    do {
      if (is_busy) is_busy = step_walk<V>(scene_, tally, walker.state, true, scorer_);
    } while (__popc(lanes_where(is_busy)) > refill_at);
    walker.is_busy = is_busy;
  }

  // Successive scores of a walk often fall in one brick of bins. They are passed to neighbouring
  // lanes and added by one instruction, so that memory sees one transaction for the brick.
  GPUMC_INLINE void step_through_bricks(const Tally& tally, Walker& walker) const {
    bool is_busy = walker.is_busy;
    int last_cell = 0;
#pragma unroll
    for (int step = 0; step < kSteps; ++step) {
      Scored scored = {};
      // A brick that the last step entered would most likely be met again in the next batch.
      const bool pauses = step == kSteps - 1 && (walker.state.cell ^ last_cell) >= kBrickCells;
      last_cell = walker.state.cell;
      if (is_busy && !pauses) is_busy = step_walk<V>(scene_, tally, walker.state, true, scored);
      memory_.scores[step][lane_index()] = scored;
    }
    walker.is_busy = is_busy;
    __syncwarp();
    for (int first = 0; first < kWarpSize; first += kWarpSize / kSteps) {
      const Score score = memory_.scores[lane_index() % kSteps][first + lane_index() / kSteps];
      if (score.value != 0.0f) scorer_.add_to_sums(score.bin, score.value);
    }
    __syncwarp();
  }

  const Scene& scene_;
  const Scorer scorer_;
  Memory& memory_;
  SharedSize size_;
  int may_join_ = false;
  bool is_resting_ = false;
};

}  // namespace gpumc
