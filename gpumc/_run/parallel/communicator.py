"""The processes that share a run: this one alone, or the ranks of an MPI job.

Outside transport the ranks meet only in `allgather`, and a rank that exits goes there too. So none
can wait for ever for another that has failed or left.
"""

import atexit
import contextlib
import functools
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from gpumc._base.errors import BackendError, InputError, TransportError
from gpumc._run.parallel.job_end import end_job_on_failure
from gpumc._run.parallel.mpi_env import current_launch

Value = TypeVar("Value")

_LONGEST_NAP = 1e-3
_ALONE_HINT = "If each process is meant to run by itself, pass --no-mpi or mpi=False"


@dataclass(frozen=True)
class Place:
    """Where a rank stands among those of its node."""

    index: int
    cores: int  # The rank's part of the cores that it may run on.


@dataclass(frozen=True)
class _Departure:
    pass


class SerialComm:
    is_lead = True
    size = 1

    def place(self) -> Place | None:
        return None

    def allgather(self, value: Value) -> list[Value]:
        return [value]

    def broadcast(self, value: Value) -> Value:
        return value

    def collective(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()


class MpiComm:
    def __init__(self, mpi: Any) -> None:
        self.mpi = mpi
        # A duplicate keeps gpumc's messages apart from the program's own.
        self.comm = mpi.COMM_WORLD.Dup()
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        self.is_lead = self.rank == 0
        self._departed: int | None = None

    def place(self) -> Place:
        has_affinity = hasattr(os, "sched_getaffinity")
        cores = os.sched_getaffinity(0) if has_affinity else set(range(os.cpu_count() or 1))
        places = self.allgather((self.mpi.Get_processor_name(), cores))
        here = [rank for rank, (node, _) in enumerate(places) if node == places[self.rank][0]]
        rivals = [rank for rank in here if places[rank][1] & cores]
        each_rank, spare = divmod(len(cores), len(rivals))
        return Place(here.index(self.rank), max(each_rank + (rivals.index(self.rank) < spare), 1))

    def allgather(self, value: Value) -> list[Value]:
        """Each rank's value, on each rank."""
        if self._departed is None:
            with self.or_abort():
                wait_until(self.comm.Ibarrier().Test)
                values = self.comm.allgather(value)
            gone = (rank for rank, each in enumerate(values) if isinstance(each, _Departure))
            self._departed = next(gone, None)
            if self._departed is None:
                return values
        raise TransportError(
            f"rank {self._departed} has ended, but every rank must take part in a run. "
            + _ALONE_HINT
        )

    def broadcast(self, value: Value) -> Value:
        """The lead's value, on every rank. It may hold arrays of any size."""
        from mpi4py.util.pkl5 import Intracomm

        self.allgather(None)
        with self.or_abort():
            received = Intracomm(self.comm).bcast(value)
        return value if self.is_lead else received

    @contextlib.contextmanager
    def collective(self) -> Iterator[None]:
        """An exception that any rank raises within this block is raised on all of them."""
        try:
            yield
        except BaseException as error:
            with contextlib.suppress(TransportError):
                self.allgather(self.portable(error))
            raise
        failures: list[BaseException | None] = self.allgather(None)
        for failure in filter(None, failures):
            raise failure

    def portable(self, error: BaseException) -> BaseException:
        """The error as other ranks are to raise it."""
        where = "" if self.is_lead else f"rank {self.rank}: "
        for kind in InputError, BackendError, TransportError, KeyboardInterrupt:
            if isinstance(error, kind):
                return kind(f"{where}{error}")
        return TransportError(f"{where}{type(error).__name__}: {error}")

    @contextlib.contextmanager
    def or_abort(self) -> Iterator[None]:
        """Abort the job on an error during an exchange, when the others cannot be told."""
        try:
            yield
        except BaseException as error:
            reason = "".join(traceback.format_exception_only(error)).strip()
            print(f"error: rank {self.rank}: {reason}", file=sys.stderr, flush=True)
            self.comm.Abort(1)

    def leave(self) -> None:
        if not self.mpi.Is_finalized():
            with contextlib.suppress(TransportError):
                self.allgather(_Departure())


Communicator = SerialComm | MpiComm


def join(mpi: bool = True) -> Communicator:
    """MPI is imported only under a launcher, or if the program has started it."""
    return _join_job() if mpi and current_launch().size != 1 else SerialComm()


def wait_until(is_ready: Callable[[], object]) -> None:
    """Poll with short sleeps. MPI's own waiting spins, and would take a core from a busy rank."""
    start = time.perf_counter()
    while not is_ready():
        time.sleep(min((time.perf_counter() - start) / 4, _LONGEST_NAP))


@functools.cache
def _join_job() -> Communicator:
    expected, rank = current_launch()
    started = f"gpumc was started as one of {expected or 'several'} processes"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{started}, but mpi4py does not load ({cause}), so each would repeat the whole run: "
            f"install it with `pip install 'gpumc[mpi]'`. {_ALONE_HINT}"
        ) from error
    if not MPI.Is_initialized() or MPI.Is_finalized():
        raise InputError(f"{started}, but MPI is not running. {_ALONE_HINT}")
    if MPI.COMM_WORLD.size == 1:
        if expected is None and rank == 0:
            return SerialComm()
        raise InputError(
            f"{started}, but MPI sees only one, so each would repeat the whole run: use the "
            "mpiexec of the MPI that mpi4py loads, or srun with the right --mpi. " + _ALONE_HINT
        )
    ranks = MpiComm(MPI)
    atexit.unregister(end_job_on_failure)
    atexit.register(ranks.leave)
    return ranks
