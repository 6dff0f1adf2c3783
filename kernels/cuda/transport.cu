// The CUDA entry to transport. Threads are persistent: each takes a new particle as its last one
// ends. The threads of a warp share their secondaries, births and tracks, so that each stage runs
// with most lanes busy. This file is compiled once for each variant, with GPUMC_FEATURES defined.
#include "transport.h"

#include "cuda/birth_queue.h"
#include "cuda/particle_stack.h"
#include "cuda/staged_thread.h"
#include "cuda/track_queue.h"

namespace gpumc {

using V = Variant<GPUMC_FEATURES>;

// This many blocks must fit a multiprocessor, which limits the registers. Without it the compiler
// spills to reach an occupancy of its own choice.
constexpr int kFewestBlocks = (V::plain ? 5 : V::biased ? 3 : 4) - V::solids;
// Collisions wait until this many lanes have one, unless no lane has a flight.
constexpr int kFewestCollisions = 12;

struct WarpMemory {
  BirthQueue<V>::Memory births;
  int stack_size, track_count;
};

__shared__ WarpMemory warp_memories[kWarpsPerBlock];
__shared__ unsigned block_counters[kCounters];
// A launch has this memory only if its variant is plain and it scores tracks.
extern __shared__ double track_memories[];

// One lane of a warp. It is the Sink of particle.h.
class Thread {
 public:
  GPUMC_INLINE Thread(const Scene& scene, const Launch& launch, WarpMemory& memory)
      : scene_(scene),
        launch_(launch),
        scorer_(launch),
        births_(memory.births),
        stack_(launch, memory.stack_size, launch.resumes ? *saved_words() : 0),
        tracks_(scene, scorer_,
                reinterpret_cast<TrackQueue<V>::Memory*>(track_memories)[warp_in_block()],
                memory.track_count) {}

  GPUMC_INLINE void run() {
    Particle particle = blank_particle();
    particle.event = kDead;
    if (launch_.resumes) for_each_saved_field(particle, Load{saved_words() + threads(), threads()});
    bool has_work;
    for (int round = 1;; ++round) {
      has_work = refill(particle);
      if (awaits(particle, kFly)) {
        fly<V>(scene_, particle, true, *this);
      }
      collide_if_worthwhile(particle);
      stack_.settle();
      const bool is_last = !has_work || round == launch_.rounds;
      if constexpr (V::plain) {
        if (!has_work) tracks_.close();
        if (queues_tracks()) tracks_.walk(is_last);
      }
      if (is_last) break;
    }
    if (has_work) atomicAdd(launch_.counters + kCounters, 1ull);
    save(particle);
    for (int counter = 0; counter < kFrequent; ++counter) {
      atomicAdd(block_counters + counter, counts_[counter]);
    }
  }

  GPUMC_INLINE void score(int bin, float value, bool mask) { scorer_.score(bin, value, mask); }

  GPUMC_INLINE void count(Counter counter, bool mask) {
    if (counter < kFrequent) {
      counts_[counter] += mask;
    } else if (mask) {
      atomicAdd(block_counters + counter, 1u);
    }
  }

  GPUMC_INLINE void spawn(const Particle& parent, int copies, bool mask) {
    if (!mask) return;
    const int entry = stack_.push(parent, copies);
    count(kOverflows, entry < 0);
    probe_entry_ = is_probe<V>(parent) && copies == 1 ? entry : -1;
  }

  GPUMC_INLINE bool is_crowded() const { return stack_.is_crowded(); }

  GPUMC_INLINE void walk(const Tally& tally, Walk walk, bool mask) {
    const Tally held = tally;  // The compiler would read it again after each atomic.
    while (mask) mask = step_walk<V>(scene_, held, walk, true, scorer_);
  }

  GPUMC_INLINE void march(const Tally& tally, const Particle& particle, const Path& path,
                          bool mask) {
    score_moments<V>(scene_, tally, particle, path, mask, scorer_);
  }

  GPUMC_INLINE void track(const Particle& particle, const Path& path, float majorant, bool mask) {
    if (queues_tracks() && mask) tracks_.add(particle, path, majorant);
  }

 private:
  static constexpr int kFrequent = kMissed;  // The counters before this one stay in registers.

  GPUMC_INLINE static int threads() { return gridDim.x * kBlockSize; }
  GPUMC_INLINE unsigned* saved_words() const { return launch_.saved + thread_in_launch(); }

  GPUMC_INLINE bool queues_tracks() const {
    return V::plain && scene_.first_tally[kOnTrack + 1] > scene_.first_tally[kOnTrack];
  }

  // Give the idle lanes secondaries, or else new histories. Says whether the warp has work left.
  GPUMC_INLINE bool refill(Particle& particle) {
    unsigned idle = lanes_where(awaits(particle, kDead));
    if (!idle) return true;
    if (awaits(particle, kDead)) tracks_.turn();
    if (stack_.size()) {
      stack_.deal(particle, idle);
      if (!(idle = lanes_where(awaits(particle, kDead)))) return true;
    }
    // A round emits at most once, so that it stays short even if every particle misses the world.
    for (bool has_emitted = false;; has_emitted = true) {
      const int born = births_.size();
      births_.deal(particle, idle);
      if (has_emitted || born >= __popc(idle)) return true;
      idle = lanes_where(awaits(particle, kDead));
      if (!emit_all(particle)) return idle != kWholeWarp;
    }
  }

  // Emit the job's next 32 histories into the queue of births. Says whether there were any.
  GPUMC_INLINE bool emit_all(Particle& own) {
    if (is_job_taken_) return false;
    const unsigned histories = scene_.job.histories, offset = claim_histories(launch_, scene_.job);
    if ((is_job_taken_ = offset == histories)) return false;
    // The larger variants lack the registers for two particles, so the lane's own is put aside.
    if constexpr (!V::plain) for_each_field<V>(own, Store{saved_words() + threads(), threads()});
    Particle emitted = {};
    if (offset + lane_index() < histories) {
      emitted =
          start_history<V>(scene_, scene_.job.first_history + offset + lane_index(), true, *this);
    }
    births_.fill(emitted);
    if constexpr (!V::plain) for_each_field<V>(own, Load{saved_words() + threads(), threads()});
    return true;
  }

  GPUMC_INLINE void collide_if_worthwhile(Particle& particle) {
    const bool collides = particle.event >= kCollide;
    if (__popc(lanes_where(collides)) < kFewestCollisions && lanes_where(awaits(particle, kFly))) {
      return;
    }
    if (!collides) return;
    tracks_.turn();
    probe_entry_ = -1;
    collide<V>(scene_, particle, true, *this);
    // A probe is short-lived, and goes before the particle that sent it. Otherwise the stack would
    // grow by one probe at each collision.
    if (V::point_detectors && probe_entry_ >= 0 && !awaits(particle, kDead)) {
      stack_.exchange(probe_entry_, particle);
    }
  }

  template <class Visit>
  GPUMC_INLINE void for_each_saved_field(Particle& particle, Visit visit) {
    static_assert((sizeof(Particle) + sizeof(Track)) / 4 + 2 <= kSavedWords);
    const auto in_turn = [&](auto& field) { visit(field); };
    for_each_field<V>(particle, in_turn);
    if (!queues_tracks()) return;
    for_each_track_field(tracks_.open, in_turn);
    visit(tracks_.may_join());
  }

  // The next launch goes on exactly where this one stops, so its length affects no score.
  GPUMC_INLINE void save(Particle& particle) {
    for_each_saved_field(particle, Store{saved_words() + threads(), threads()});
    particle.event = kDead;
    births_.deal(particle, kWholeWarp);
    spawn(particle, 0, awaits(particle, kFly));
    stack_.settle();
    *saved_words() = stack_.size();
  }

  const Scene& scene_;
  const Launch& launch_;
  const Scorer scorer_;
  BirthQueue<V> births_;
  ParticleStack<V> stack_;
  TrackQueue<V> tracks_;
  int probe_entry_ = -1;  // where on the stack this lane's collision has left a probe
  bool is_job_taken_ = false;
  unsigned counts_[kFrequent] = {};
};

template <class Built>
GPUMC_INLINE void run_thread(const Scene& scene, const Launch& launch) {
  if constexpr (Built::electrons) {
    __shared__ int stack_sizes[kWarpsPerBlock][StagedThread<Built>::kStages];
    StagedThread<Built>(scene, launch, stack_sizes[warp_in_block()], block_counters).run();
  } else {
    Thread(scene, launch, warp_memories[warp_in_block()]).run();
  }
}

}  // namespace gpumc

extern "C" __global__ void __launch_bounds__(gpumc::kBlockSize, gpumc::kFewestBlocks)
    transport(const gpumc::Scene scene, const gpumc::Launch launch) {
  using namespace gpumc;
  if (threadIdx.x < kCounters) block_counters[threadIdx.x] = 0;
  __syncthreads();

  run_thread<V>(scene, launch);

  __syncthreads();
  if (threadIdx.x < kCounters) {
    atomicAdd(launch.counters + threadIdx.x, (unsigned long long)block_counters[threadIdx.x]);
  }
}
