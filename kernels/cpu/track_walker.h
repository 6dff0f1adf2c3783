// One CPU thread's walks through the mesh of one tally.
//
// A walk would stall at each voxel that is not in the cache. So walks are only cut into pieces, and
// the pieces wait while their voxels are fetched. They are then scored in full vectors.
#pragma once

#include "cpu/queue.h"
#include "cpu/score_buffer.h"
#include "cpu/track_joiner.h"

namespace gpumc {

template <class V>
class TrackWalker {
 public:
  TrackWalker(const Scene& scene, const Tally& tally, ScoreBuffer& scores)
      : scene_(scene), tally_(tally), scores_(scores) {}

  GPUMC_INLINE void add(Walk& walk, Mask mask) {
    if (walks_.size() > kMostWalks - kLanes) walk_full_vectors();
    walk_while_full(tally_, walk, mask);
  }

  __attribute__((noinline, flatten)) void add_all(const TrackList& tracks) {
    with_tally([&](const Tally& tally) {
      for (int index = 0; index < tracks.size(); index += kLanes) {
        const Track track = tracks.load(index);
        start_walk<V>(scene_, tally, track,
                      first_lanes(tracks.size() - index) && track.length > 0.0f, *this);
      }
    });
  }

  // The Sink of start_walk().
  GPUMC_INLINE void score(Int bin, Real value, Mask mask) { scores_.score(bin, value, mask); }
  GPUMC_INLINE void walk(const Tally& tally, Walk walk, Mask mask) {
    walk_while_full<!V::solids>(tally, walk, mask);
  }

  void walk_full_vectors() { walk_until_fewer_than(kLanes); }

  void finish() {
    walk_until_fewer_than(1);
    score_pieces();
  }

 private:
  // A vector of walks goes back to its queue once no more lanes than this are busy.
  static constexpr int kRegroupAt = 5 * kLanes / 16;
  static constexpr int kMostPieces = 1024;
  static constexpr int kMostWalks = kPool + kLanes;

  struct Walking {
    using Record = Walk;
    GPUMC_INLINE static Walk blank() { return Walk{}; }
    template <class W, class Visit>
    GPUMC_INLINE static void for_each(W& walk, Visit visit) {
      for_each_walk_field<V>(walk, visit);
    }
  };

  struct Cut {
    using Record = Piece;
    GPUMC_INLINE static Piece blank() { return Piece{}; }
    template <class P, class Visit>
    GPUMC_INLINE static void for_each(P& piece, Visit visit) {
      for_each_piece_field<V>(piece, visit);
    }
  };

  // The Sink that writes scores over the pieces that they came from.
  struct InPlace {
    int* bins;
    float* values;

    GPUMC_INLINE void score(Int bin, Real value, Mask) {
      bin.store(bins), value.store(values);
      bins += kLanes, values += kLanes;
    }
  };

  // Work on a copy of the tally, which the compiler need not read again after each store.
  template <class Work>
  GPUMC_INLINE void with_tally(Work work) const {
    if (V::plain && tally_.order.brick_shift && tally_.space == kByVoxel) {
      work(over_voxels<V>(scene_.grid, tally_, true));
    } else if (V::plain && tally_.space == kByVoxel) {
      work(over_voxels<V>(scene_.grid, tally_, false));
    } else {
      work(Tally(tally_));
    }
  }

  // New walks take two steps, and go on only if most are long. The CPU predicts those choices well.
  GPUMC_INLINE static int regroup_at(int steps) {
    return steps == 1 ? -1 : steps == 2 ? 5 * kLanes / 8 : kRegroupAt;
  }

  // Step until so few lanes are busy that it pays to regroup them, and queue those.
  template <bool kIsFresh = false>
  GPUMC_INLINE void walk_while_full(const Tally& tally, Walk& walk, Mask mask) {
    int steps = 0;
    do {
      Piece piece;
      const Mask goes_on = cut_piece<V>(scene_, tally, walk, piece, mask);
      if (reads_medium(tally)) {
        pieces_.push(piece, mask);
        if (outgrows_cache(scene_.grid)) prefetch(scene_.grid.voxels, piece.voxel);
        if (pieces_.size() >= kMostPieces) score_pieces();
      } else {
        score_piece<V>(scene_, tally, piece, mask, scores_);
      }
      mask = goes_on;
    } while (count_of(mask) > (kIsFresh ? regroup_at(++steps) : kRegroupAt));
    if (!V::solids || any_of(mask)) walks_.push(walk, mask);  // Among solids, most paths are short.
  }

  __attribute__((noinline, flatten)) void walk_until_fewer_than(int fewest) {
    with_tally([&](const Tally& tally) {
      while (walks_.size() >= fewest) {
        walks_.drain([&](Walk& walk, Mask mask) { walk_while_full(tally, walk, mask); });
      }
    });
  }

  __attribute__((noinline, flatten)) void score_pieces() {
    const Tally tally = tally_;
    const int size = pieces_.size();
    int* const bins = reinterpret_cast<int*>(pieces_.field(1));
    float* const values = reinterpret_cast<float*>(pieces_.field(2));
    InPlace weighed = {bins, values};
    pieces_.drain([&](const Piece& piece, Mask mask) {
      score_piece<V>(scene_, tally, piece, mask, weighed);
    });
    scores_.add_now(bins, values, size);
  }

  const Scene& scene_;
  const Tally tally_;
  ScoreBuffer& scores_;
  Queue<Walking, kMostWalks> walks_;
  Queue<Cut, kMostPieces + 2 * kLanes + ScoreBuffer::kAhead> pieces_;
};

}  // namespace gpumc
