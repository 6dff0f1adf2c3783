"""Finds out from the environment whether a launcher started this process as one of several.

It does not import MPI, since initialising MPI outside a job is slow and may hang.
"""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple


class Launch(NamedTuple):
    size: int | None  # None if only MPI can tell
    rank: int


# For each launcher, the variable that holds the size of the job, if any, and that of the rank.
_MPI_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),  # Open MPI and Spectrum MPI
    ("PMI_SIZE", "PMI_RANK"),  # MPICH, Intel MPI, Microsoft MPI, and srun --mpi=pmi2
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),  # MVAPICH
    ("MPIRUN_NPROCS", "MPIRUN_RANK"),  # mpirun_rsh
    ("MPI_NRANKS", "MPI_RANKID"),  # Platform MPI
    ("JSM_NAMESPACE_SIZE", "JSM_NAMESPACE_RANK"),  # jsrun
    ("", "PMI_ID"),  # Hydra with -pmi-port
    ("", "PALS_RANKID"),  # HPE Cray PALS
    ("", "ALPS_APP_PE"),  # aprun
    ("", "MP_CHILD"),  # IBM Parallel Environment
)
# These count the tasks of a job step. An mpiexec within the step starts its own number of ranks.
_SCHEDULERS = (
    ("FLUX_JOB_SIZE", "FLUX_TASK_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_COUNT_VARIABLES = frozenset({"PMIX_RANK"}).union(*_MPI_LAUNCHERS, *_SCHEDULERS)
_SLURM_STEP_VARIABLES = "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"


def current_launch() -> Launch:
    """The size of this process's job and its rank in it. A lone process is rank 0 of 1."""
    launch = launch_in(os.environ)
    mpi = sys.modules.get("mpi4py.MPI")
    if launch.size == 1 and mpi and mpi.Is_initialized() and not mpi.Is_finalized():
        return Launch(mpi.COMM_WORLD.size, mpi.COMM_WORLD.rank)
    return launch


def launch_in(environment: Mapping[str, str], proc: Path = Path("/proc")) -> Launch:
    """The launch that these variables describe. `proc` is where Linux describes its processes."""
    if _is_slurm_shell(environment, proc):
        environment = _without_slurm_step(environment)
    texts = ((name, environment[name]) for name in _COUNT_VARIABLES.intersection(environment))
    numbers = {name: int(text) for name, text in texts if _is_count(text)}
    rank_names = [rank for _, rank in (*_MPI_LAUNCHERS, ("", "PMIX_RANK"), *_SCHEDULERS)]
    rank = next(filter(None, map(numbers.get, rank_names)), 0)

    sizes = [numbers[size] for size, _ in _MPI_LAUNCHERS if size in numbers]
    if max(sizes, default=0) > 1:
        return Launch(max(sizes), rank)
    # A size of 1 may be left over from the step in which a launcher without a size was started.
    has_unsized_launcher = (
        "PMI_ID" in numbers
        or (not sizes and any(name in numbers for _, name in _MPI_LAUNCHERS))
        or (not sizes and "PMIX_RANK" in numbers and not _is_schedulers_pmix(environment))
    )
    if has_unsized_launcher:
        return Launch(None, rank)
    size = next(iter(sizes + [numbers[size] for size, _ in _SCHEDULERS if size in numbers]), 1)
    return Launch(size if size > rank else None, rank)


def _is_count(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 10


def _is_schedulers_pmix(environment: Mapping[str, str]) -> bool:
    """Whether the PMIx server is that of a job step whose size the environment gives."""
    if "SLURM_STEP_NUM_TASKS" in environment:
        return environment.get("PMIX_NAMESPACE", "slurm").startswith("slurm")
    return "FLUX_JOB_SIZE" in environment


def _is_slurm_shell(environment: Mapping[str, str], proc: Path) -> bool:
    """Whether this process was started from the shell of `srun --pty`, or from a batch script.

    Either one runs its commands once, whatever the size of the step in its environment. The steps
    that it starts inherit SLURM_PTY_PORT, but their tasks have no terminal.
    """
    task = environment.get("SLURM_TASK_PID", "")
    if environment.get("SLURM_PROCID", "0") != "0":
        return False
    has_terminal = "SLURM_PTY_PORT" in environment
    try:
        # In a container, the task's number may belong to some other process.
        if _is_count(task) and b"SLURM_PROCID=" in (proc / task / "environ").read_bytes():
            if b"/slurm_script\0" in (proc / task / "cmdline").read_bytes():
                return True
            has_terminal &= (proc / task / "fd/0").readlink().is_relative_to("/dev/pts")
    except OSError:
        pass  # The task cannot be inspected, so the variables alone decide.
    return has_terminal and task != str(os.getpid())


def _without_slurm_step(environment: Mapping[str, str]) -> dict[str, str]:
    """Leave out what Slurm set for the shell's step, but keep what an mpiexec in it has set."""
    stale = list(_SLURM_STEP_VARIABLES)
    is_hydra = "MPI_LOCALNRANKS" in environment
    has_step_size = environment.get("PMI_SIZE") == environment.get("SLURM_STEP_NUM_TASKS")
    if has_step_size and environment.get("PMI_RANK", "0") == "0" and not is_hydra:
        stale += ["PMI_SIZE", "PMI_RANK"]
    if _is_schedulers_pmix(environment) and environment.get("PMIX_RANK") == "0":
        stale += ["PMIX_RANK"]
    return {name: text for name, text in environment.items() if name not in stale}
