// The tracks of a CPU thread's flights, in the plain variants. Starting a walk costs several steps
// of it, so flights that null collisions divide may be joined into one track.
#pragma once

#include "cpu/queue.h"
#include "tally/track.h"

namespace gpumc {

struct Tracks {
  using Record = Track;
  GPUMC_INLINE static Track blank() { return Track{}; }
  template <class T, class Visit>
  GPUMC_INLINE static void for_each(T& track, Visit visit) {
    for_each_track_field(track, visit);
  }
};

using TrackList = Queue<Tracks, kPool>;

// A round calls extend() for each vector of flights in turn, and later settle() for each in turn.
class TrackJoiner {
 public:
  // Flights within one region and no solid all have the same Track::setting. Joining them
  // pays only in a large grid, and a uniform one has no null collisions.
  explicit TrackJoiner(const Scene& scene)
      : joins_(scene.grid.is_one_region && !scene.solids.count && outgrows_cache(scene.grid) &&
               scene.grid.main_majorant_index >= scene.grid.uniform_count) {}

  // The finished tracks of the round. Some have no length.
  const TrackList& tracks() const { return tracks_; }

  void start_round() {
    were_open_ = open_.size(), added_ = settled_ = 0;
    open_.shrink_to(0), tracks_.shrink_to(0);
  }

  GPUMC_INLINE void extend(Track track, Mask mask) {
    track.length = only(mask, track.length);
    if (added_ < were_open_) {
      const Track open = open_.load(added_);
      track = joined(open, track, first_lanes(were_open_ - added_) && open.length > 0.0f);
    }
    tracks_.store(added_, track);
    added_ += kLanes;
  }

  // The lanes of `flies` rejoin the queue of flights. Those of `is_null` fly straight on.
  GPUMC_INLINE void settle(Mask flies, Mask is_null, Real majorant) {
    if (!joins_) return tracks_.shrink_to(added_);
    Track track = tracks_.load(settled_);
    settled_ += kLanes;
    const Mask stays_open = is_null && track.length * majorant < kMostJoinedDepth;
    tracks_.push(track, !stays_open && track.length > 0.0f);
    track.length = only(stays_open, track.length);
    open_.push(track, flies);
  }

 private:
  struct Open : Tracks {
    template <class T, class Visit>
    GPUMC_INLINE static void for_each(T& track, Visit visit) {
      visit(track.start[0]), visit(track.start[1]), visit(track.start[2]), visit(track.length);
    }
  };

  const bool joins_;
  TrackList tracks_;
  Queue<Open, kPool> open_;  // in the order of the first particles in the queue of flights
  int were_open_ = 0, added_ = 0, settled_ = 0;
};

}  // namespace gpumc
