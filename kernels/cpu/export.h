#pragma once

// A function that Python calls through ctypes.
#define GPUMC_EXPORT extern "C" __attribute__((visibility("default")))
