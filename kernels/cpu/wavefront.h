// One CPU thread's share of a job. Particles wait in a queue per stage, and each stage runs over
// its whole queue, so that vectors are full and their work is independent.
#pragma once

#include <algorithm>

#include "cpu/cell_marcher.h"
#include "cpu/electron_queues.h"
#include "cpu/queue.h"
#include "cpu/score_buffer.h"
#include "cpu/track_walker.h"
#include "transport.h"

namespace gpumc {

// What the threads of a job share. Python sets `stop` to abandon the job.
struct Progress {
  unsigned next_history;  // from the job's first
  int stop;
};

template <class V>
class Wavefront {
 public:
  Wavefront(const Scene& scene, const Sums& sums) : scene_(scene), scores_(sums) {
    for_each_tally(scene, kOnTrack,
                   [&](const Tally& tally) { walkers_.emplace_back(scene_, tally, scores_); });
    for_each_tally(scene, kOnSample, [&](const Tally& tally) {
      if constexpr (V::smooth) marchers_.emplace_back(scene_, tally, sums, scores_);
    });
  }

  void run(Progress& progress, unsigned long long max_cut_off, unsigned long long* counters) {
    while (!__atomic_load_n(&progress.stop, __ATOMIC_RELAXED)) {
      take_secondaries();
      const bool more = take_histories(progress);
      if (!more && in_flight() == 0) break;
      fly_all();
      if constexpr (V::photon) {
        collide_photons();
      } else {
        collide_in_groups();
      }
      if constexpr (V::electrons) {
        electrons_.advance(scene_, *this,
                           [&](const Particle& photon, Mask mask) { route(photon, mask); });
      }
      if constexpr (V::plain) start_walks();
      for (TrackWalker<V>& walker : walkers_) walker.walk_full_vectors();
      if (counters_[kCutOff] > max_cut_off || counters_[kOverflows]) {
        __atomic_store_n(&progress.stop, 1, __ATOMIC_RELAXED);
      }
    }
    for (TrackWalker<V>& walker : walkers_) walker.finish();
    if constexpr (V::smooth) {
      for (CellMarcher<V>& marcher : marchers_) marcher.finish();
    }
    scores_.flush();
    std::copy(counters_, counters_ + kCounters, counters);
  }

  // The Sink of particle.h.

  GPUMC_INLINE void score(Int bin, Real value, Mask mask) { scores_.score(bin, value, mask); }
  GPUMC_INLINE void count(Counter counter, Mask mask) { counters_[counter] += count_of(mask); }

  __attribute__((noinline)) void spawn(Particle parent, Int copies, Mask mask) {
    Particle copy = parent;
    for (int number = 1; any_of(mask = mask && copies >= number); ++number) {
      if (secondaries_.size() > kMaxSecondaries) return count(kOverflows, mask);
      copy.stream = stream_of_copy(parent, number);
      secondaries_.reserve_more(kLanes);
      secondaries_.push(copy, mask);
    }
  }

  GPUMC_INLINE bool is_crowded() const { return secondaries_.size() > kMaxSecondaries / 2; }

  GPUMC_INLINE void walk(const Tally& tally, Walk walk, Mask mask) {
    walkers_[&tally - first_walked()].add(walk, mask);
  }

  GPUMC_INLINE void march(const Tally& tally, const Particle& particle, const Path& path,
                          Mask mask) {
    marchers_[&tally - scene_.tallies - scene_.first_tally[kOnSample]].add(particle, path, mask);
  }

  GPUMC_INLINE void track(const Particle& particle, const Path& path, Real, Mask mask) {
    if (!walkers_.empty()) joiner_.extend(track_of(particle, path), mask);
  }

 private:
  static constexpr int kVectors = kPool / kLanes;
  static constexpr int kConvoy = 64 / kLanes;
  static constexpr int kMaxSecondaries = 1 << 20;

  // The compiler must read the scene again after each store, unless it has a copy of its own. The
  // other variants hand the scene's address to functions, so a copy would not help them.
  using HeldScene = std::conditional_t<V::plain, const Scene, const Scene&>;

  struct Flying {
    using Record = Particle;
    GPUMC_INLINE static Particle blank() { return blank_particle(); }
    template <class P, class Visit>
    GPUMC_INLINE static void for_each(P& particle, Visit visit) {
      for_each_flight_field<V>(particle, visit);
    }
  };

  struct Waiting : Flying {
    template <class P, class Visit>
    GPUMC_INLINE static void for_each(P& particle, Visit visit) {
      for_each_field<V>(particle, visit);
    }
  };

  // A collision has dropped the particle's trace.
  struct Colliding : Flying {
    template <class P, class Visit>
    GPUMC_INLINE static void for_each(P& particle, Visit visit) {
      for_each_field<V, false>(particle, visit);
    }
  };

  const Tally* first_walked() const { return scene_.tallies + scene_.first_tally[kOnTrack]; }
  int in_flight() const { return flying_.size() + colliding_.size() + electrons_.size(); }

  GPUMC_INLINE void route(const Particle& particle, Mask mask) {
    flying_.push(particle, mask && awaits(particle, kFly));
    colliding_.push(particle, mask && particle.event >= int(kCollide));
    electrons_.admit(particle, mask);
  }

  // The newest first, which keeps the bank as small as a history's tree is deep.
  void take_secondaries() {
    while (secondaries_.size() > 0 && in_flight() <= kPool - kLanes) {
      const int count = std::min(secondaries_.size(), kLanes);
      secondaries_.shrink_to(secondaries_.size() - count);
      route(secondaries_.load(secondaries_.size()), first_lanes(count));
    }
  }

  // Fill the pool with primaries. Gives whether the job may have more.
  __attribute__((noinline, flatten)) bool take_histories(Progress& progress) {
    const Job& job = scene_.job;
    while (in_flight() <= kPool - kLanes) {
      if (next_ >= last_) {
        if (last_ >= job.histories) return false;
        // Long shares spare the shared counter; short jobs still spread over the threads.
        const unsigned claim = std::clamp(job.histories / 4096 * 16, 16u, 2048u);
        next_ = __atomic_fetch_add(&progress.next_history, claim, __ATOMIC_RELAXED);
        last_ = std::min(next_ + claim, job.histories);
        continue;
      }
      const Mask mask = first_lanes(last_ - next_);
      const Word history = Word(lane_numbers()) + (job.first_history + next_);
      const Particle particle = start_history<V>(scene_, history, mask, *this);
      flying_.push(particle, mask && awaits(particle, kFly));
      electrons_.admit(particle, mask);
      next_ += kLanes;
    }
    return true;
  }

  // Each part of a stage is a chain of steps that wait for each other. The CPU overlaps the chains
  // of successive vectors only in a short loop, so each part has a loop of its own.
  template <class Layout>
  __attribute__((noinline, flatten)) void draw_for(Queue<Layout, kPool>& queue) {
    const Job job = scene_.job;
    for (int index = 0, size = queue.size(); index < size; index += kLanes) {
      queue.revise(index, [&](Particle& particle) {
        draws_[index / kLanes] = next_draw(job, particle, true);
      });
    }
  }

  // Several vectors depart before the first arrives, which also hides the wait for their voxels.
  __attribute__((noinline, flatten)) void fly_all() {
    draw_for(flying_);
    HeldScene scene = scene_;
    const int size = flying_.size(), vectors = (size + kLanes - 1) / kLanes;
    Real depths[kVectors];
    for (int vector = 0; vector < vectors; ++vector) depths[vector] = flight_depth(draws_[vector]);
    flying_.shrink_to(0);
    joiner_.start_round();
    for (int first = 0; first < vectors; first += kConvoy) {
      const int count = std::min(vectors - first, kConvoy);
      Arrival arrivals[kConvoy];
      for (int place = 0; place < count; ++place) {
        const int vector = first + place;
        Particle particle = flying_.load(vector * kLanes);
        const Mask mask = first_lanes(size - vector * kLanes);
        const Arrival arrival =
            depart<V>(scene, particle, draws_[vector], depths[vector], mask, *this);
        prefetch_voxels(scene.grid, arrival, particle);
        convoy_.store(place * kLanes, particle), arrivals[place] = arrival;
      }
      for (int place = 0; place < count; ++place) {
        convoy_.revise(place * kLanes, [&](Particle& particle) {
          arrive<V>(scene, arrivals[place], particle, *this);
        });
      }
      for (int place = 0; place < count; ++place) {
        land(convoy_.load(place * kLanes), arrivals[place]);
      }
    }
  }

  GPUMC_INLINE static void prefetch_voxels(const Grid& grid, const Arrival& arrival,
                                           const Particle& particle) {
    const Mask waits = arrival.collides && arrival.majorant_index >= grid.uniform_count;
    if (outgrows_cache(grid) && any_of(waits)) prefetch(grid.voxels, only(waits, particle.voxel));
  }

  GPUMC_INLINE void land(const Particle& particle, const Arrival& arrival) {
    const Mask has_flown = arrival.collides || arrival.crosses;
    const Mask flies = has_flown && awaits(particle, kFly);
    if (any_of(flies)) flying_.push(particle, flies);  // In a uniform medium there are none.
    colliding_.push(particle, has_flown && particle.event >= int(kCollide));
    if (V::plain && !walkers_.empty()) {
      joiner_.settle(flies, flies && arrival.collides, arrival.law.nominal);
    }
  }

  __attribute__((noinline, flatten)) void collide_photons() {
    const int size = colliding_.size();
    for (int index = 0; V::banks_collisions && index < size; index += kLanes) {
      bank_collision(scene_.collision_bank, colliding_.load(index), first_lanes(size - index));
    }
    draw_for(colliding_);
    HeldScene scene = scene_;
    Process processes[kVectors];
    Turn turns[kVectors];
    for (int vector = 0; vector * kLanes < size; ++vector) {
      processes[vector] = choose_process<V>(scene, colliding_.load(vector * kLanes), draws_[vector],
                                            first_lanes(size - vector * kLanes));
    }
    for (int vector = 0; vector * kLanes < size; ++vector) {
      turns[vector] =
          try_turn(scene, colliding_.load(vector * kLanes), processes[vector], draws_[vector]);
    }
    int vector = 0;
    colliding_.drain([&](Particle& particle, Mask mask) {
      collide_photon<V>(scene, particle, draws_[vector], processes[vector], turns[vector], mask,
                        *this);
      route(particle, mask);
      ++vector;
    });
  }

  __attribute__((noinline, flatten)) void collide_in_groups() {
    draw_for(colliding_);
    HeldScene scene = scene_;
    int vector = 0;
    colliding_.drain([&](Particle& particle, Mask mask) {
      collide_in_group<V>(scene, particle, draws_[vector++], mask, *this);
      flying_.push(particle, mask && awaits(particle, kFly));  // No angle is ever rejected.
    });
  }

  void start_walks() {
    for (TrackWalker<V>& walker : walkers_) walker.add_all(joiner_.tracks());
  }

  const Scene scene_;
  ScoreBuffer scores_;
  Queue<Flying, kPool> flying_;
  Queue<Colliding, kPool> colliding_;
  ElectronQueues<V> electrons_{V::electrons ? kPool : 0};
  Queue<Waiting, kConvoy * kLanes> convoy_;
  TrackJoiner joiner_{scene_};
  Queue<Waiting> secondaries_{kPool};
  std::vector<TrackWalker<V>> walkers_;
  std::vector<CellMarcher<V>> marchers_;
  Draw draws_[kVectors];  // for the queue whose turn it is
  unsigned long long counters_[kCounters] = {};
  unsigned next_ = 0, last_ = 0;  // this thread's share of the histories
};

}  // namespace gpumc
