// Which of the libraries this CPU can run. Python asks the narrowest one.
#include "cpu/export.h"

// The flags here are those of add_width() in CMakeLists.txt.
GPUMC_EXPORT int gpumc_widest_lanes() {
#ifdef __x86_64__
  if (!__builtin_cpu_supports("sse4.2") || !__builtin_cpu_supports("popcnt")) return 0;
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
      !__builtin_cpu_supports("bmi2")) {
    return 4;
  }
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
  return avx512 ? 16 : 8;
#else
  return 4;
#endif
}
