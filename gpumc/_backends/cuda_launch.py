"""The constants and the struct of kernels/cuda/launch.h. A test holds them to the C++."""

import numpy as np

TRANSPORT_BLOCK, REDUCTION_BLOCK = 128, 256
WARPS_PER_BLOCK = TRANSPORT_BLOCK // 32
SAVED_WORDS, STACK_WORDS = 48, 32
# Of a warp's TrackQueue, in shared memory: without solids, and with them.
TRACK_BYTES = 4256, 4384

LAUNCH = np.dtype(
    [
        ("sums", np.uint64),
        ("copies", np.uint64),
        ("counters", np.uint64),
        ("next_history", np.uint64),
        ("saved", np.uint64),
        ("stacks", np.uint64),
        ("stack_depth", np.int32),
        ("copied_bins", np.int32),
        ("copy_mask", np.int32),
        ("rounds", np.int32),
        ("resumes", np.int32),
    ],
    align=True,
)
