"""`run`: from a problem to its result."""

import signal
from collections.abc import Iterable
from typing import Literal

from gpumc._base.types import BackendName
from gpumc._formats.files import PathLike
from gpumc._model.problem import Problem
from gpumc._result.result import Result
from gpumc._run.device import MAX_STEPS
from gpumc._run.parallel.communicator import join
from gpumc._run.precision import Precision
from gpumc._run.request import Request
from gpumc._run.session import Outcome, run_session


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM has stopped a run, and any checkpoint has been saved.

    It is a `KeyboardInterrupt`.

    Parameters
    ----------
    number : int
        The number of the signal.
    result : Result or None
        The finished batches, or None if there were fewer than two.

    Attributes
    ----------
    signal : signal.Signals
        The signal that stopped the run.
    result : Result or None
        The finished batches.

    Examples
    --------
    >>> cube = gpumc.Geometry((2, 2, 2), (-5, -5, -5), (5, 5, 5), gpumc.Material(1.0, "H2O"))
    >>> source = gpumc.Source((0, 0, 0), energy=60)
    >>> problem = gpumc.Problem(cube, source, gpumc.Tally("dose", "voxels"))
    >>> try:
    ...     result = gpumc.run(problem, 1000)
    ... except gpumc.Interrupted as stop:
    ...     result = stop.result
    """

    def __init__(self, number: int, result: Result | None) -> None:
        super().__init__(number, result)
        self.signal, self.result = signal.Signals(number), result

    def __str__(self) -> str:
        if self.result is None:
            return f"stopped by {self.signal.name} before two batches were done"
        return f"stopped by {self.signal.name} after {self.result.histories:,} histories"


def run(
    problem: Problem,
    histories: int | float | None = None,
    batches: int | None = None,
    seed: int | None = None,
    backend: BackendName = "auto",
    threads: int | None = None,
    *,
    time_limit: float | None = None,
    precision: float | Precision | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_interval: float | None = None,
    extend: Result | None = None,
    first_history: int | None = None,
    devices: Literal["all"] | int | Iterable[int] | None = None,
    mpi: bool = True,
    progress: bool | None = None,
    max_steps: int = MAX_STEPS,
) -> Result:
    """Simulate a problem.

    The run stops at `histories`, `time_limit` or `precision`, whichever comes first. With none of
    them it simulates 1e6 histories, or on a GPU and with no checkpoint as many more as fill the
    GPU in each batch.

    Parameters
    ----------
    problem : Problem
        The problem to simulate.
    histories : int, optional
        The number of source particles. A whole float such as 1e8 is accepted. An eigenvalue run
        rounds it up to whole generations, and adds the inactive ones.
    batches : int, optional
        The number of batches, whose spread gives the errors. The default is 20, or as many as a
        goal of time or precision takes. An eigenvalue run has 50, and may join some.
    seed : int, optional
        The seed, from 0 to 2⁶⁴ − 1. By default one is drawn, and recorded in the result.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute. "auto" takes the first of the others that works. A backend that is asked
        for by name is never replaced.
    threads : int, optional
        The number of threads of the native backend. The default is one for each available core.
    time_limit : float, optional
        The wall time after which to stop, in seconds, including the set-up.
    precision : float or Precision, optional
        The relative error at which to stop, such as 0.01. For an eigenvalue run it is that of k.
    checkpoint : path, optional
        A file in which the state is saved. If it exists, the run resumes from it.
    checkpoint_interval : float, optional
        The time between checkpoints, in seconds. The default is 60, or more if saving is slow.
    extend : Result, optional
        An earlier result of this problem, to which `histories` more are added.
    first_history : int, optional
        The index of the first history, 0 by default. Jobs that share a seed and take separate
        ranges of histories can be pooled with `merge`.
    devices : "all", int or iterable of ints, optional
        The GPUs to use. By default the run uses one.
    mpi : bool, default True
        Whether all ranks under mpiexec or srun share the run, and each gets its result.
    progress : bool, optional
        Whether to show progress. By default it appears on a terminal, after a second.
    max_steps : int, default 2,000,000
        The number of steps after which a particle is cut off.

    Returns
    -------
    Result
        The tallies, per source particle, and the record of the run.

    Raises
    ------
    InputError
        If an argument is invalid. This is found before any transport.
    BackendError
        If the backend cannot run here, or lacks the memory, or if a GPU fails its first check.
    TransportError
        If histories do not end, or the population or the weights diverge, or a fission bank
        dies out.
    Interrupted
        On Ctrl-C or SIGTERM.

    Examples
    --------
    Transmission through one mean free path of a pure absorber:

    >>> slab = gpumc.Geometry((1, 1, 1), (0, 0, 0), (1, 1, 1), gpumc.Material(total=[1.0]))
    >>> beam = gpumc.Source((0, 0.5, 0.5), direction=(1, 0, 0))
    >>> problem = gpumc.Problem(slab, beam, gpumc.Tally("current", gpumc.Faces("x+")))
    >>> current = gpumc.run(problem, histories=1e5, seed=1)["current"]
    >>> np.allclose(current.mean, np.exp(-1), rtol=0, atol=4 * current.std_error)
    True
    """
    request = Request(
        problem,
        histories,
        batches,
        seed,
        backend,
        threads,
        devices=devices,
        time_limit=time_limit,
        precision=precision,
        checkpoint=checkpoint,
        checkpoint_interval=checkpoint_interval,
        extend=extend,
        first_history=first_history,
        progress=progress,
        max_steps=max_steps,
    )
    comm = join(mpi)
    outcome = comm.broadcast(run_session(request, comm))
    assert outcome is not None
    return result_of(outcome, problem, writes=comm.is_lead)


def result_of(outcome: Outcome, problem: Problem, *, writes: bool = True) -> Result:
    """Raises `Interrupted` if the run was."""
    if outcome.record is None:
        raise Interrupted(outcome.signal, None)
    problem = outcome.kept.applied_to(problem)
    result = Result(problem, outcome.record, outcome.provenance, writes=writes)
    if outcome.signal:
        raise Interrupted(outcome.signal, result)
    return result
