#!/bin/sh
# The container's `gpumc`. With a read-only home, as under Apptainer, caches go to a private
# temporary folder. It is kept for the next run, unless someone else has taken its name.
if [ ! -w "${HOME:-/nonexistent}" ]; then
    cache="${TMPDIR:-/tmp}/gpumc-$(id -u)"
    mkdir -m 700 "$cache" 2>/dev/null
    if [ -L "$cache" ] || [ "$(stat -c %u "$cache" 2>/dev/null)" != "$(id -u)" ]; then
        cache=$(mktemp -d)
    fi
    export CUPY_CACHE_DIR="${CUPY_CACHE_DIR:-$cache/cupy}"
    export CUDA_CACHE_PATH="${CUDA_CACHE_PATH:-$cache/cuda}"
    export MPLCONFIGDIR="${MPLCONFIGDIR:-$cache/matplotlib}"
fi
exec /opt/gpumc/bin/gpumc "$@"
