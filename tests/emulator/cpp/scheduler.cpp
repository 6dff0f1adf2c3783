// Runs a grid on one CPU thread, in a fixed order.
#include <sys/mman.h>

#include <algorithm>
#include <cstdio>
#include <cstring>

#include "arithmetic.h"
#include "machine.h"

// Leaves the present stack, noting its place in `paused_at`, and resumes another. A new stack
// begins in a function that receives these same arguments. (swapcontext would do, but it makes a
// system call at each switch.)
extern "C" void emulator_switch_stack(void** paused_at, void* resume_at, emulator::Fiber* fiber);
asm(R"(
  .pushsection .text
  .globl emulator_switch_stack
  .hidden emulator_switch_stack
emulator_switch_stack:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  ret
  .popsection
)");

namespace emulator {
namespace {

constexpr int kSavedRegisters = 6;

// Zeroed address space, which costs memory only where it is touched. Huge pages are a hint.
template <class T>
T* reserve(u64 count, int page_size = MADV_HUGEPAGE) {
  void* memory = mmap(nullptr, count * sizeof(T), PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (memory == MAP_FAILED) return nullptr;
  madvise(memory, count * sizeof(T), page_size);
  return static_cast<T*>(memory);
}

u32 volume(const u32 (&extents)[3]) { return extents[0] * extents[1] * extents[2]; }

u32 in_order(const Launch& launch, u32 turn, u32 count) {
  return launch.reversed ? count - 1 - turn : turn;
}

void unflatten(u32 rank, const u32 (&extents)[3], u32 (&index)[3]) {
  if (rank < extents[0]) {
    index[0] = rank, index[1] = index[2] = 0;
  } else {
    index[0] = rank % extents[0];
    index[1] = rank / extents[0] % extents[1];
    index[2] = rank / extents[0] / extents[1];
  }
}

void start_block(Machine& machine, Block& block, const Launch& launch) {
  block.started_at = ++machine.clock;
  std::memset(block.shared, kPoison, launch.shared_bytes);
}

void join_block(Fiber& fiber, Launch& launch, u32 block_rank) {
  fiber.launch = &launch;
  fiber.block_rank = block_rank;
  unflatten(block_rank, launch.grid, fiber.block_index);
  fiber.counts = {};
}

void become_thread(Fiber& fiber, u32 rank) {
  fiber.rank = rank;
  unflatten(rank, fiber.launch->block, fiber.index);
  fiber.local_bytes = 0;
}

void add_counts(Counts& total, const Counts& part) {
  total.instructions += part.instructions;
  total.global_reads += part.global_reads;
  total.global_writes += part.global_writes;
  total.global_atomics += part.global_atomics;
  total.shared_atomics += part.shared_atomics;
}

// Threads that never pause need no stacks: each is a plain call.
void run_straight(Machine& machine, Launch& launch) {
  const u32 blocks = volume(launch.grid), threads = volume(launch.block);
  Block& block = machine.blocks[0];
  Fiber& fiber = block.fibers[0];
  for (u32 block_turn = 0; block_turn < blocks; ++block_turn) {
    start_block(machine, block, launch);
    join_block(fiber, launch, in_order(launch, block_turn, blocks));
    for (u32 turn = 0; turn < threads; ++turn) {
      become_thread(fiber, in_order(launch, turn, threads));
      launch.kernel(fiber);
    }
    add_counts(launch.counts, fiber.counts);
  }
}

void fiber_main(void**, void*, Fiber* fiber) {
  fiber->launch->kernel(*fiber);
  add_counts(fiber->launch->counts, fiber->counts);
  --fiber->block->running;
  pause(*fiber, kDone, 0);
}

void start_fibers(Machine& machine, Block& block, Launch& launch, u32 block_rank) {
  start_block(machine, block, launch);
  block.running = volume(launch.block);
  for (u32 rank = 0; rank < block.running; ++rank) {
    Fiber& fiber = block.fibers[rank];
    join_block(fiber, launch, block_rank);
    become_thread(fiber, rank);
    void** entry = static_cast<void**>(fiber.stack_top) - 2;  // aligned as after a call
    *entry = reinterpret_cast<void*>(fiber_main);
    fiber.paused_at = entry - kSavedRegisters;
    fiber.state = kReady;
    const u32 next = launch.reversed ? rank - 1 : rank + 1;
    const bool is_in_warp = next < block.running && next / kWarpSize == rank / kWarpSize;
    fiber.next_in_warp = is_in_warp ? &block.fibers[next] : nullptr;
  }
}

Fiber* first_ready(Fiber* fiber) {
  while (fiber && fiber->state != kReady) fiber = fiber->next_in_warp;
  return fiber;
}

// Run a warp for as long as it needs no other. Tells whether any thread ran.
bool advance_warp(Machine& machine, Fiber* warp, u32 lanes) {
  bool moved = false;
  do {
    if (Fiber* fiber = first_ready(warp + in_order(*warp->launch, 0, lanes))) {
      emulator_switch_stack(&machine.scheduler_paused_at, fiber->paused_at, fiber);
      moved = true;
    }
  } while (release_warp(warp, lanes));
  return moved;
}

void advance_block(Machine& machine, Block& block, const Launch& launch) {
  const u32 threads = volume(launch.block), warps = (threads + kWarpSize - 1) / kWarpSize;
  bool moved = false;
  for (u32 turn = 0; turn < warps; ++turn) {
    const u32 first = in_order(launch, turn, warps) * kWarpSize;
    moved |= advance_warp(machine, block.fibers + first, std::min(kWarpSize, threads - first));
  }
  if (release_barrier(block, threads) || moved) return;
  for (Fiber& fiber : block.fibers) {
    if (fiber.state == kDone) continue;
    fault(fiber, "deadlock: threads wait at different barriers or warp operations", fiber.line);
  }
}

// Several blocks are resident at once, so that they too share the work of a queue.
void run_interleaved(Machine& machine, Launch& launch) {
  const u32 blocks = volume(launch.grid);
  for (Block& block : machine.blocks) block.running = 0;
  u32 started = 0;
  for (bool busy = true; busy;) {
    busy = false;
    for (Block& block : machine.blocks) {
      if (!block.running && started < blocks) {
        start_fibers(machine, block, launch, in_order(launch, started++, blocks));
      }
      if (!block.running) continue;
      advance_block(machine, block, launch);
      busy = true;
    }
  }
}

}  // namespace

void pause(Fiber& fiber, State state, u32 line) {
  fiber.state = state;
  fiber.line = line;
  // Going straight to the next lane is quicker: the CPU predicts that it returns to the same code.
  Fiber* next = first_ready(fiber.next_in_warp);
  void* resume_at = next ? next->paused_at : fiber.machine->scheduler_paused_at;
  emulator_switch_stack(&fiber.paused_at, resume_at, next);
}

void fault(Thread& t, const char* what, u32 line, u64 address) {
  Fault& fault = t.launch->fault;
  fault = {"", address, line, t.block_rank, t.rank};
  std::snprintf(fault.what, sizeof fault.what, "%s", what);
  std::longjmp(fiber_of(t).machine->on_fault, 1);
}

// A machine lasts as long as the process. Null if there is no address space for it.
extern "C" Machine* emulator_create_machine(u64 arena_bytes) {
  constexpr u64 kFibers = kResidentBlocks * kMaxThreads;
  constexpr u64 kStagger = 5 * 64;  // spreads the fibers over the sets of the CPU's caches
  Machine* machine = reserve<Machine>(1);
  History* history = reserve<History>(arena_bytes / 4);
  u32* written_by = reserve<u32>(arena_bytes / kGranule);
  u8* stacks = reserve<u8>(kFibers * (kStackBytes + kStagger));
  u8* locals = reserve<u8>(kFibers * (kLocalBytes + kStagger), MADV_NOHUGEPAGE);
  if (!machine || !history || !written_by || !stacks || !locals) return nullptr;
  machine->global_history = history;
  machine->written_by = written_by;
  for (Block& block : machine->blocks) {
    for (Fiber& fiber : block.fibers) {
      fiber.machine = machine;
      fiber.block = &block;
      fiber.shared = block.shared;
      fiber.local = locals;
      locals += kLocalBytes + kStagger;
      stacks += kStackBytes + kStagger;
      fiber.stack_top = stacks;
    }
  }
  return machine;
}

// Leaves the counts, and any fault, in `launch`.
extern "C" void emulator_run(Machine* machine, Launch* launch) {
  const u32 host_mode = __builtin_ia32_stmxcsr();
  launch->started_at = ++machine->clock;
  launch->written_by = machine->written_by;
  if (setjmp(machine->on_fault) == 0) {
    set_mode(launch->flushes ? kFlush : kNearest);
    (launch->pauses ? run_interleaved : run_straight)(*machine, *launch);
  }
  __builtin_ia32_ldmxcsr(host_mode);
}

}  // namespace emulator
