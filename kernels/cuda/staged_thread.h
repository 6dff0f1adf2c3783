// A warp's schedule for photons with electrons. Their four stages share no code, and threads that
// each followed one particle would mostly wait. So every particle lies in a stack for its next
// stage, and each round gives the whole warp the newest 32 of one stack.
//
// The fullest stack goes first, which keeps all four short. New histories start only when none can
// fill the warp. The stacks are in global memory, and last from launch to launch.
#pragma once

#include "cuda/launch.h"
#include "transport.h"

namespace gpumc {

// One lane of a warp. It is the Sink of particle.h.
template <class V>
class StagedThread {
 public:
  enum Stage { kFlights, kSteps, kStrikes, kPhotonEvents, kStages };

  // Both arrays are in shared memory. `sizes` are those of this warp's stacks.
  GPUMC_INLINE StagedThread(const Scene& scene, const Launch& launch, int* sizes,
                            unsigned* counters)
      : scene_(scene), launch_(launch), scorer_(launch), sizes_(sizes), counters_(counters) {}

  GPUMC_INLINE void run() {
    unsigned& saved_size = launch_.saved[thread_in_launch()];
    if (lane_index() < kStages) sizes_[lane_index()] = launch_.resumes ? saved_size : 0;
    bool has_work = true;
    for (int round = 0; has_work && round < launch_.rounds; ++round) has_work = run_round();
    __syncwarp();
    if (lane_index() < kStages) saved_size = sizes_[lane_index()];
    if (has_work) atomicAdd(launch_.counters + kCounters, 1ull);
    for (int counter = 0; counter < kFrequent; ++counter) {
      atomicAdd(counters_ + counter, counts_[counter]);
    }
  }

  GPUMC_INLINE void score(int bin, float value, bool mask) { scorer_.score(bin, value, mask); }

  GPUMC_INLINE void count(Counter counter, bool mask) {
    if (counter < kFrequent) {
      counts_[counter] += mask;
    } else if (mask) {
      atomicAdd(counters_ + counter, 1u);
    }
  }

  // Without biasing there is never more than one copy.
  GPUMC_INLINE void spawn(const Particle& parent, int, bool mask) {
    static_assert(!V::biased);
    if (!mask) return;
    Electron copy = newborn(parent);
    copy.stream = stream_of_copy(parent, 1);
    file(copy);
  }

  GPUMC_INLINE bool is_crowded() const { return false; }

  GPUMC_INLINE void walk(const Tally& tally, Walk walk, bool mask) {
    const Tally held = tally;  // The compiler would read it again after each atomic.
    while (mask) mask = step_walk<V>(scene_, held, walk, true, scorer_);
  }

 private:
  static constexpr int kFrequent = kMissed;  // The counters before this one stay in registers.
  // Electrons take further steps within a round while this many lanes have one, up to a limit.
  static constexpr int kFewestSteps = 28, kMostSteps = 8;

  // Says whether the warp may have work left.
  GPUMC_INLINE bool run_round() {
    __syncwarp();
    int stage = 0, size = 0;
    for (int other = 0; other < kStages; ++other) {
      if (sizes_[other] > size) stage = other, size = sizes_[other];
    }
    __syncwarp();
    Electron particle = newborn(blank_particle());
    particle.event = kDead;
    if (size >= kWarpSize || !emit_all(particle)) {
      if (size == 0) return false;
      take(stage, min(size, capacity()), particle);
      act(stage, particle);
    }
    if (!awaits(particle, kDead)) file(particle);
    return true;
  }

  // Start the job's next 32 histories. Says whether there were any.
  GPUMC_INLINE bool emit_all(Electron& particle) {
    if (is_job_taken_) return false;
    const unsigned offset = claim_histories(launch_, scene_.job);
    if ((is_job_taken_ = offset == scene_.job.histories)) return false;
    if (offset + lane_index() < scene_.job.histories) {
      const unsigned history = scene_.job.first_history + offset + lane_index();
      particle = newborn(start_history<V>(scene_, history, true, *this));
    }
    return true;
  }

  GPUMC_INLINE void act(int stage, Electron& particle) {
    if (stage == kSteps) {
      for (int steps = 0; steps < kMostSteps; ++steps) {
        if (awaits(particle, kStep)) step_electron<V>(scene_, particle, true, *this);
        if (__popc(lanes_where(awaits(particle, kStep))) < kFewestSteps) break;
      }
    } else if (!awaits(particle, kDead)) {
      if (stage == kFlights) {
        fly<V>(scene_, particle, true, *this);
      } else if (stage == kStrikes) {
        strike<V>(scene_, particle, true, *this);
      } else {
        collide<V>(scene_, particle, true, *this);
      }
    }
    __syncwarp();
  }

  GPUMC_INLINE int capacity() const {
    return launch_.stack_depth / (kStages * kWarpSize) * kWarpSize;
  }

  // Entries lie in blocks of 32, within which each field is contiguous.
  GPUMC_INLINE unsigned* words_of(int stage, int entry) const {
    const int warp = thread_in_launch() / kWarpSize, within = entry % kWarpSize;
    const int first = warp * launch_.stack_depth + stage * capacity() + entry - within;
    return launch_.stacks + (long long)first * kStackWords + within;
  }

  template <class E, class Visit>
  GPUMC_INLINE static void for_each_stored_field(E& particle, Visit visit) {
    static_assert(sizeof(Electron) / 4 - 2 <= kStackWords, "only the two weights are left out");
    const auto in_turn = [&](auto& field) { visit(field); };
    for_each_field<V>(particle, in_turn);
    for_each_counter(particle, in_turn);
  }

  GPUMC_INLINE void take(int stage, int size, Electron& particle) {
    const int left = max(size - kWarpSize, 0);
    if (lane_index() == 0) sizes_[stage] = left;
    if (left + lane_index() < size) {
      for_each_stored_field(particle, Load{words_of(stage, left + lane_index()), kWarpSize});
    }
    __syncwarp();
  }

  GPUMC_INLINE void file(const Electron& particle) {
    static_assert(kFly + kSteps == kStep && kFly + kStrikes == kStrike);
    const int stage = min(particle.event - kFly, int(kPhotonEvents));
    const int entry = atomicAdd(sizes_ + stage, 1);
    count(kOverflows, entry >= capacity());
    if (entry < capacity())
      for_each_stored_field(particle, Store{words_of(stage, entry), kWarpSize});
  }

  const Scene& scene_;
  const Launch& launch_;
  const Scorer scorer_;
  int* const sizes_;
  unsigned* const counters_;
  bool is_job_taken_ = false;
  unsigned counts_[kFrequent] = {};
};

}  // namespace gpumc
