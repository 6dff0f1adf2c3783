"""Ends an MPI job when one of its ranks fails before it has joined.

`import gpumc` imports this module, which must therefore import little itself.
"""

import atexit
import os
import signal
import sys


def _is_mpich_rank() -> bool:
    if "PMI_FD" not in os.environ and "PMI_PORT" not in os.environ:
        return False
    from gpumc._run.parallel.mpi_env import current_launch

    return current_launch().size != 1


def end_job() -> None:
    """End all ranks under MPICH's mpiexec, by dying of a signal.

    A rank that merely exits before it has joined the job leaves the others waiting for ever.
    """
    if _is_mpich_rank():
        sys.stdout.flush()
        sys.stderr.flush()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)


def end_job_on_failure() -> None:
    """End the job at exit if an exception ended the program, which sets `sys.last_value`."""
    if hasattr(sys, "last_value"):
        end_job()


def watch_for_failure() -> None:
    if _is_mpich_rank():
        atexit.register(end_job_on_failure)
