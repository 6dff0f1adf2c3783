"""What the environment says of mpiexec or srun. It needs no MPI."""

import os
import sys

# Open MPI; MPICH and Intel MPI; MVAPICH; srun, but not a batch script by itself.
_SIZES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"
_RANKS_WITHOUT_SIZE = "PMIX_RANK", "PALS_RANKID"


def launched_ranks() -> int | None:
    """How many processes were started together with this one; None if only MPI can tell."""
    for name in _SIZES:
        if (size := os.environ.get(name, "")).isdigit():
            return int(size)
    if any(name in os.environ for name in _RANKS_WITHOUT_SIZE):
        return None
    mpi = sys.modules.get("mpi4py.MPI")
    is_running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD.size if mpi and is_running else 1
