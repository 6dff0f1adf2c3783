"""A checkpoint: the state part of a result file, with the run's origin and its open batch."""

import dataclasses
import json
from pathlib import Path

import h5py
from pydantic import TypeAdapter

from gpumc._base.errors import InputError
from gpumc._formats import hdf5
from gpumc._model.problem import Problem
from gpumc._result.provenance import Provenance
from gpumc._result.record import OpenBatch, Record, Scores, counters_by_name, counters_from_names
from gpumc._result.state import Origin, State
from gpumc._storage.chain_file import read_bank, write_bank
from gpumc._storage.result_file import opened, read_moments, read_state, write_moments, write_state


def save_checkpoint(path: Path, problem: Problem, state: State, provenance: Provenance) -> None:
    header = dataclasses.asdict(state.origin) | {
        "histories": state.batch.histories,
        "seconds": state.batch.seconds,
        "counters": counters_by_name(state.batch.counters),
    }
    with hdf5.new_file(path) as file:
        write_state(file, problem, state.record, provenance, compress=False)
        hdf5.write_text(file, "checkpoint/json", json.dumps(header))
        if state.bank is not None:
            write_bank(file.create_group("checkpoint/bank"), state.bank)
        tallies = file.create_group("checkpoint/tallies")
        scores = state.scores or Scores({}, {})
        for name, sums in scores.sums.items():
            group = tallies.create_group(hdf5.link_name(name))
            hdf5.write_array(group, "sums", sums)
            if name in scores.moments:
                write_moments(group.create_group("moments"), scores.moments[name])


def load_checkpoint(path: Path) -> tuple[Problem, State]:
    with opened(path, "checkpoint") as file:
        if "checkpoint" not in file:
            raise InputError(
                f"{path}: this is a result, not a checkpoint; --extend (extend=) adds to a result"
            )
        problem, record, provenance = read_state(file)
        group = hdf5.member(file, "checkpoint")
        header = json.loads(hdf5.read_text(group, "json"))
        origin = TypeAdapter(Origin).validate_python(header)
        counters = counters_from_names(header["counters"])
        batch = OpenBatch(int(header["histories"]), float(header["seconds"]), counters)
        if origin.ranges_of(record) != provenance.history_ranges or batch.histories < 0:
            raise ValueError("its origin and its history ranges disagree")
        scores = _read_scores(hdf5.member(group, "tallies"), record, batch.histories)
        bank = None
        if record.chains:
            bank = read_bank(hdf5.member(group, "bank"), problem, record.chains[-1])
    return problem, State(origin, record, provenance, batch, scores, bank)


def _read_scores(tallies: h5py.Group, record: Record, histories: int) -> Scores:
    scores = Scores({}, {})
    for name, tally in record.tallies.items():
        if hdf5.link_name(name) in tallies:
            group, size = hdf5.member(tallies, hdf5.link_name(name)), tally.batches.mean.size
            scores.sums[name] = hdf5.read_array(group, "sums", float, size)
            if tally.histories:
                scores.moments[name] = read_moments(hdf5.member(group, "moments"), histories, size)
    return scores
