# The native backend: one shared library per vector width, picked at run time.
cmake_minimum_required(VERSION 3.20)
project(gpumc NONE)

if(SKBUILD)
  # NVRTC compiles these on the user's machine.
  install(DIRECTORY kernels/ DESTINATION gpumc/_kernels PATTERN cpu EXCLUDE)
endif()

option(GPUMC_NATIVE "Compile the native backend" ON)
option(GPUMC_FOR_THIS_CPU "Leave out the library for AVX-512 if this CPU lacks it" OFF)
if(NOT GPUMC_NATIVE)
  return()
endif()

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(WARNING "No C++ compiler: gpumc is installed without its native backend.")
  return()
endif()
enable_language(CXX)
if(MSVC OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(WARNING "The native backend needs GCC or Clang: gpumc is installed without it.")
  return()
endif()

file(GLOB sources CONFIGURE_DEPENDS kernels/cpu/*.cpp)

function(add_width name lanes)
  add_library(${name} MODULE ${sources})
  target_include_directories(${name} PRIVATE kernels)
  target_compile_features(${name} PRIVATE cxx_std_17)
  target_compile_definitions(${name} PRIVATE GPUMC_LANES=${lanes})
  target_compile_options(${name} PRIVATE -O3 -fno-math-errno -fno-trapping-math
                                         -ffp-contract=fast ${ARGN})
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")  # This pass is slow on large functions.
    target_compile_options(${name} PRIVATE -fno-gcse-after-reload)
  endif()
  # GCC would copy a struct of vectors in halves, and loading a whole vector from those stalls.
  if(lanes GREATER 4 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU"
     AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 12)
    math(EXPR bits "32 * ${lanes}")
    target_compile_options(${name} PRIVATE -mmove-max=${bits} -mstore-max=${bits}
                                           -mstringop-strategy=vector_loop)
  endif()
  set_target_properties(${name} PROPERTIES PREFIX "gpumc_" SUFFIX ".so"
                                           CXX_VISIBILITY_PRESET hidden)
  install(TARGETS ${name} DESTINATION gpumc/_lib)
endfunction()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_width(vector128 4 -msse4.2 -mpopcnt)
  add_width(avx2 8 -mavx2 -mfma -mbmi2 -mpopcnt)
  set(has_avx512 ON)
  if(GPUMC_FOR_THIS_CPU)
    include(CheckCXXSourceRuns)
    check_cxx_source_runs("int main() { return !__builtin_cpu_supports(\"avx512f\"); }" runs_avx512)
    set(has_avx512 ${runs_avx512})
  endif()
  if(has_avx512)
    add_width(avx512 16 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -mbmi2 -mpopcnt)
  endif()
else()
  add_width(vector128 4)
endif()
