// The parts of memory access that are too rare to inline.
#include <cstdio>
#include <cstring>

#include "machine.h"

namespace emulator {

void bad_address(Thread& t, Space space, u64 address, u32 bytes, u32 line) {
  constexpr const char* kNames[] = {"global", "shared", "local", "parameter", "generic"};
  char what[sizeof(Fault::what)];
  std::snprintf(what, sizeof what, "%s %s access of %u bytes at 0x%llx",
                address % bytes ? "misaligned" : "out-of-bounds", kNames[space], bytes, address);
  fault(t, what, line, address);
}

u8* locate_generic(Thread& t, Access access, u64 address, u32 bytes, u32 line) {
  const Space space = space_of(address);
  const u64 offset = address - window(space);
  if (space == kGlobal) return locate_global(t, access, address, bytes, line);
  if (space >= kGeneric || offset >> 32) bad_address(t, kGeneric, address, bytes, line);
  if (space == kShared) return locate_shared(t, access, offset, bytes, line);
  return locate_private(t, space, offset, bytes, line);
}

u32 push_frame(Thread& t, u32 bytes) {
  const u32 frame = (t.local_bytes + 15) / 16 * 16;
  if (frame + bytes > kLocalBytes) fault(t, "out of local memory", 0);
  std::memset(t.local + frame, kPoison, bytes);
  t.local_bytes = frame + bytes;
  return frame;
}

}  // namespace emulator
