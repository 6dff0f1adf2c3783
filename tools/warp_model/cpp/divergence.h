// Which lanes of a warp run together. They part at branches, and meet again only where the code
// says so: at a convergence barrier (BSYNC), at WARPSYNC, or at the block's barrier (BAR).
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "warp.h"

namespace warp_model {

// What a path waits for. The values from zero up are the numbers of convergence barriers.
enum Wait { kNothing = -3, kBlockBarrier = -2, kWarpSync = -1 };

// Lanes that are at the same instruction, and issue it together.
struct Path {
  u32 lanes;
  u32 next;
  int wait = kNothing;
  u32 partners = 0;  // at a WARPSYNC
};

class Divergence {
 public:
  // The path that runs next, or null if all wait. It is the one that parted last.
  Path* running() {
    const auto is_free = [](const Path& path) { return path.wait == kNothing; };
    const auto found = std::find_if(paths_.rbegin(), paths_.rend(), is_free);
    return found == paths_.rend() ? nullptr : &*found;
  }

  u32 alive() const { return alive_; }
  bool is_at_block_barrier() const { return waiting_for(kBlockBarrier) == alive_; }
  void pass_block_barrier() { release(kBlockBarrier, alive_); }

  // Move some lanes to a path of their own.
  void send(Path path) {
    remove(path.lanes);
    paths_.push_back(path);
    if (path.wait >= kWarpSync) release_complete();
  }

  void enrol(int barrier, u32 lanes) { members_[barrier] |= lanes; }

  // A kernel that nests more branches than there are barriers keeps their members in registers.
  u32 exchange(int barrier, u32 lanes) { return std::exchange(members_[barrier], lanes); }

  void withdraw(int barrier, u32 lanes) {
    members_[barrier] &= ~lanes;
    release_complete();
  }

  void end(u32 lanes) {
    alive_ &= ~lanes;
    remove(lanes);
    release_complete();
  }

 private:
  void remove(u32 lanes) {
    for (Path& path : paths_) path.lanes &= ~lanes;
    std::erase_if(paths_, [](const Path& path) { return !path.lanes; });
  }

  u32 waiting_for(int wait) const {
    u32 lanes = 0;
    for (const Path& path : paths_) lanes |= path.wait == wait ? path.lanes : 0;
    return lanes;
  }

  void release_complete() {
    const auto is_complete = [&](const Path& path) {
      if (path.wait < kWarpSync) return false;
      const u32 awaited = path.wait == kWarpSync ? path.partners : members_[path.wait];
      return !(awaited & alive_ & ~waiting_for(path.wait));
    };
    for (;;) {
      const auto found = std::find_if(paths_.begin(), paths_.end(), is_complete);
      if (found == paths_.end()) return;
      if (found->wait != kWarpSync) members_[found->wait] = 0;
      release(found->wait, found->wait == kWarpSync ? found->partners : kAllLanes);
    }
  }

  // Free the paths of these lanes that wait for one thing, and join those at one instruction.
  void release(int wait, u32 lanes) {
    const auto is_held = [&](const Path& path) { return path.wait == wait && path.lanes & lanes; };
    for (;;) {
      const auto found = std::find_if(paths_.begin(), paths_.end(), is_held);
      if (found == paths_.end()) return;
      Path joined = {0, found->next};
      for (const Path& path : paths_) {
        if (is_held(path) && path.next == joined.next) joined.lanes |= path.lanes;
      }
      send(joined);
    }
  }

  std::vector<Path> paths_ = {{kAllLanes, 0}};
  u32 alive_ = kAllLanes;
  u32 members_[16] = {};  // of each convergence barrier
};

// The issue has moved its path on to the next instruction already.
using Control = void (*)(const Issue&, Divergence&, Path);

inline void jump(const Issue& issue, Divergence& warp, Path) {
  const int place = issue.operand(1).kind == kImmediate ? 1 : 0;
  const u32 lanes = issue.enabled & issue.condition(0);
  if (lanes) warp.send({lanes, u32(issue.operand(place).value / kInstructionBytes)});
}

// A branch on whether all the lanes of a mask are on this path. With no mask it is the whole warp.
template <bool kIfDiverged>
void jump_on_convergence(const Issue& issue, Divergence& warp, Path path) {
  const bool has_mask = issue.operand(1).kind == kImmediate;
  const u32 members = has_mask ? issue.integers(0)[issue.first_lane()] : kAllLanes;
  if (bool(members & warp.alive() & ~path.lanes) == kIfDiverged) jump(issue, warp, path);
}

// The target is a register plus an offset, from the kernel's start or from the next instruction.
template <bool kIsRelative>
void jump_by_register(const Issue& issue, Divergence& warp, Path path) {
  const auto targets = issue.bits(0);
  for (u32 left = issue.enabled; left;) {
    const u32 target = targets[std::countr_zero(left)];
    const u32 lanes = left & lanes_where([&](int lane) { return targets[lane] == target; });
    const i32 offset = i32(target + issue.operand(1).value) / kInstructionBytes;
    warp.send({lanes, (kIsRelative ? path.next : 0) + offset});
    left &= ~lanes;
  }
}

inline std::map<std::string, Control> control_operations() {
  using In = const Issue&;
  using Of = Divergence&;
  const Control nothing = [](In, Of, Path) {};
  return {
      {"BAR",
       [](In issue, Of warp, Path at) { warp.send({issue.enabled, at.next, kBlockBarrier}); }},
      {"BMOV",
       [](In issue, Of warp, Path) {
         warp.exchange(issue.operand(0).value, issue.integers(1)[issue.first_lane()]);
       }},
      {"BMOV.CLEAR",
       [](In issue, Of warp, Path) {
         const u32 members = warp.exchange(issue.operand(1).value, 0);
         issue.write(by_lane([&](int) { return members; }));
       }},
      {"BRA", jump},
      {"BRA.CONV", jump_on_convergence<false>},
      {"BRA.DIV", jump_on_convergence<true>},
      {"BREAK",
       [](In issue, Of warp, Path) {
         warp.withdraw(issue.operand(0).value, issue.enabled & issue.condition(0));
       }},
      {"BRX", jump_by_register<true>},
      {"BSSY", [](In issue, Of warp, Path) { warp.enrol(issue.operand(0).value, issue.enabled); }},
      {"BSYNC", [](In issue, Of warp,
                   Path at) { warp.send({issue.enabled, at.next, int(issue.operand(0).value)}); }},
      {"CALL", jump},
      {"EXIT", [](In issue, Of warp, Path) { warp.end(issue.enabled & issue.condition(0)); }},
      {"NOP", nothing},
      {"RET", jump_by_register<false>},
      {"WARPSYNC",
       [](In issue, Of warp, Path at) {
         warp.send({issue.enabled, at.next, kWarpSync, issue.integers(0)[issue.first_lane()]});
       }},
      {"YIELD", nothing}};
}

}  // namespace warp_model
