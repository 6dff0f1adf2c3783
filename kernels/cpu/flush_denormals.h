// Denormal floats become zero, as under CuPy: they cost a hundred cycles each.
#pragma once

#ifdef __SSE__
#include <xmmintrin.h>
#endif

namespace gpumc {

class FlushDenormals {
#ifdef __SSE__
 public:
  FlushDenormals() { _mm_setcsr(before_ | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(before_); }

 private:
  const unsigned before_ = _mm_getcsr();
#endif
};

}  // namespace gpumc
