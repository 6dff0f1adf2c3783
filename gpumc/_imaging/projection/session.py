"""Carries out a study: first the scatter of some views, and then the images of all."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from gpumc._backends.interface import Backend, Poll
from gpumc._base.errors import InputError
from gpumc._base.version import __version__
from gpumc._imaging.projection.projector import Projector
from gpumc._imaging.projection.scatter import Scatter
from gpumc._imaging.projection.stores import Store
from gpumc._imaging.projection.study import Study
from gpumc._imaging.projection.workers import Workers
from gpumc._run.hardware import check_gpus
from gpumc._run.parallel.communicator import Communicator
from gpumc._views.summary.wording import percent


class Outcome(NamedTuple):
    study: Study  # with the seed that was used
    scatters: dict[int, Scatter]  # by simulated view
    resumed: int  # views and scatter images that an earlier run had made


def run_study(
    study: Study,
    store: Store,
    comm: Communicator,
    backends: Sequence[Backend],
    *,
    is_seed_given: bool,
    progress: bool,
) -> Outcome:
    if comm.size > 1:
        _require_agreement(comm, (__version__, study.fingerprint(), is_seed_given and study.seed))
    simulated = study.anchors.views if study.scatter_classes else []
    seed, scatters, missing = study.seed, {}, []
    with comm.collective():
        check_gpus(backends, study.tables)
        if comm.is_lead:
            seed = store.begin(study, is_seed_given)
            scatters = {view: kept for view in simulated if (kept := store.kept_scatter(view))}
            missing = [view for view in range(len(study.angles)) if not store.has_view(view)]
    seed, scatters, missing = comm.broadcast((seed, scatters, missing))
    if seed != study.seed:
        study = dataclasses.replace(study, seed=seed)
    resumed = len(scatters) + len(study.angles) - len(missing)

    def keep_scatter(view: int, scatter: Scatter) -> None:
        scatters[view] = scatter
        store.keep_scatter(view, scatter)

    def make_view(projector: Projector, view: int, _: Poll) -> object:
        return store.encode(projector.images(view, scatters))

    with contextlib.ExitStack() as stack:
        with comm.collective():
            projectors = [
                stack.enter_context(contextlib.closing(Projector(study, each))) for each in backends
            ]
        workers = Workers(comm, projectors, progress)
        left = [view for view in simulated if view not in scatters]
        workers.share("scatter", left, partial(Projector.scatter, tell=workers.tell), keep_scatter)
        scatters = comm.broadcast(scatters)
        workers.share("images", missing, make_view, store.keep_view)
    with comm.collective():
        if comm.is_lead:
            store.finish(study)
    return Outcome(study, scatters, resumed)


def scatter_warnings(study: Study, scatters: Mapping[int, Scatter]) -> Iterator[str]:
    if scatters and study.problem.replace(physics=None).electrons != "local":
        yield "the scatter leaves out bremsstrahlung from the patient, which these energies make"
    scored = [each.rel_error for each in scatters.values() if each.means.any()]
    if len(scored) < len(scatters):
        yield (
            f"no scatter reached the detector in {len(scatters) - len(scored)} of {len(scatters)} "
            "simulated views: the beam may miss the patient"
        )
    if study.precision and max(scored, default=0) > study.precision:
        yield (
            f"the scatter's error is up to {percent(max(scored))}, not {percent(study.precision)}, "
            f"after {study.histories:,} histories; allow more, or make the scatter's pixels larger"
        )


def _require_agreement(comm: Communicator, terms: object) -> None:
    all_terms = comm.allgather(terms)
    for rank, theirs in enumerate(all_terms):
        if theirs != all_terms[0]:
            raise InputError(
                f"ranks 0 and {rank} differ in their scan or their options, or in their version of "
                "gpumc, but all ranks share the views. If each is meant to run by itself, pass "
                "--no-mpi or mpi=False"
            )
