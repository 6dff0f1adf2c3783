"""A command that runs a problem: its part in an MPI job, and its end after an interrupt."""

import contextlib
import sys
from collections.abc import Iterator

import typer

from gpumc._base.errors import BackendError, InputError, TransportError
from gpumc._prepare.build import release_tables
from gpumc._result.result import Result
from gpumc._run.api import Interrupted, result_of
from gpumc._run.parallel.communicator import Communicator, join
from gpumc._run.parallel.job_end import end_job
from gpumc._run.request import Request
from gpumc._run.session import run_session


@contextlib.contextmanager
def job(no_mpi: bool) -> Iterator[Communicator]:
    """Join the MPI job, if there is one, and yield its communicator.

    Put whatever may fail within `comm.collective()`, so that the lead reports it once.
    """
    try:
        comm = join(not no_mpi)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        end_job()
        raise typer.Exit(2) from None
    try:
        yield comm
    except (InputError, BackendError, TransportError) as error:
        if comm.is_lead:
            raise
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None


@contextlib.contextmanager
def carry_out(request: Request, comm: Communicator) -> Iterator[Result]:
    """Run the request, and yield its result for the lead to write. Other ranks exit.

    After an interrupt the result is the part that was done, and the command then exits as if the
    signal had ended it.
    """
    outcome = run_session(request, comm)
    if outcome is None:
        raise typer.Exit
    release_tables(request.problem)  # The outputs need the room.
    try:
        result = result_of(outcome, request.problem)
    except Interrupted as stop:
        advice = "; the same command resumes" if request.checkpoint else ""
        print(f"{stop}{advice}", file=sys.stderr)
        if stop.result is not None:
            yield stop.result
        raise typer.Exit(128 + stop.signal) from None
    yield result
