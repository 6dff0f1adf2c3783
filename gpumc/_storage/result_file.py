"""Results and checkpoints as HDF5. docs/result-format.md describes the layout."""

import contextlib
import dataclasses
import json
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pydantic import TypeAdapter

from gpumc._base.errors import GpumcWarning, InputError
from gpumc._formats import hdf5
from gpumc._formats.files import PathLike, existing_file, reading
from gpumc._model.axes import axes_of
from gpumc._model.document import from_document, to_document
from gpumc._model.eigenvalue import as_transported
from gpumc._model.problem import Problem
from gpumc._result.correlation import estimates_of
from gpumc._result.provenance import Provenance, first_overlap
from gpumc._result.record import Record, TallyRecord, counters_by_name, counters_from_names
from gpumc._result.result import Result
from gpumc._result.tally_result import TallyResult
from gpumc._storage.chain_file import read_chains, write_chains, write_k
from gpumc._storage.known_faults import fault_warnings
from gpumc._storage.problem_file import named_files
from gpumc._storage.smoothing_file import read_smoothing, write_smoothing
from gpumc.statistics import BatchAccumulator, HistoryAccumulator

# Each format only adds optional entries to the one before, so one reader serves them all.
FORMAT_VERSION = 3

_VERSION_KEY = "gpumc_format"
_MOMENTS = "mean", "m2", "m3", "m4", "largest"


def save_result(result: Result, path: PathLike) -> None:
    with hdf5.new_file(path) as file:
        write_state(file, result.problem, result._record, result._provenance, compress=True)
        for key in "histories", "batches", "seconds", "backend", "version", "stopped_by":
            file.attrs[key] = getattr(result, key)
        file["history_ranges"] = np.array(result.history_ranges, np.uint64)
        if result.problem.eigenvalue is not None:
            write_k(file.create_group("k"), result.k)
        tallies = file.create_group("tallies", track_order=True)
        for name in result:
            group = tallies.create_group(hdf5.link_name(name))
            if size := result.problem.tallies[name].smooth:  # Its voxels follow from its state.
                group.attrs.update(units="Gy", score="dose", smooth=size)
            else:
                _write_estimate(group, _estimate(result, name))


def load_result(path: PathLike) -> Result:
    """Read a result, with its problem, from an HDF5 file.

    Parameters
    ----------
    path : path
        A file that `Result.save` or the command line wrote. A checkpoint gives its finished
        batches.

    Returns
    -------
    Result
        The result, which can be plotted, merged or extended like a new one.

    Raises
    ------
    InputError
        If the file is missing, damaged or of a later format.

    Examples
    --------
    >>> cube = gpumc.Geometry((2, 2, 2), (-5, -5, -5), (5, 5, 5), gpumc.Material(1.0, "H2O"))
    >>> source = gpumc.Source((0, 0, 0), energy=60)
    >>> problem = gpumc.Problem(cube, source, gpumc.Tally("dose", "voxels"))
    >>> gpumc.run(problem, 1000, seed=1).save("cube.h5")
    >>> gpumc.load_result("cube.h5").histories
    1000
    """
    with opened(path, "result") as file:
        problem, record, provenance = read_state(file)
        is_checkpoint = "checkpoint" in file
    if len(record.batch_histories) < 2:
        raise InputError(f"{path}: this checkpoint has fewer than two finished batches so far")
    if record.chains and is_checkpoint:
        record = estimates_of(record).record
    return Result(problem, record, provenance)


@contextlib.contextmanager
def opened(path: PathLike, kind: str) -> Iterator[h5py.File]:
    """Whatever goes wrong within the block is reported as damage to the file."""
    path = existing_file(path)
    with reading(path, f"a gpumc {kind}"):
        if not h5py.is_hdf5(path):
            raise InputError(f"{path}: this is not a gpumc {kind}, nor any other HDF5 file")
        with hdf5.open_file(path) as file:
            _require_format(file, path, kind)
            yield file


def write_state(
    file: h5py.File, problem: Problem, record: Record, provenance: Provenance, *, compress: bool
) -> None:
    """Write the problem and the state, which gpumc reads back. The record may be on a GPU."""
    file.attrs[_VERSION_KEY] = FORMAT_VERSION
    text, arrays = to_document(problem)
    hdf5.write_text(file, "problem/json", text)
    for name, array in arrays.items():
        hdf5.write_array(file, f"problem/arrays/{name}", array, compress=compress)

    state = file.create_group("state")
    header = dataclasses.asdict(provenance) | {"counters": counters_by_name(record.counters)}
    hdf5.write_text(state, "json", json.dumps(header))
    hdf5.write_array(state, "batch_histories", np.array(record.batch_histories, np.int64))
    hdf5.write_array(state, "batch_seconds", np.array(record.batch_seconds, float))
    for name, tally in record.tallies.items():
        group = state.create_group(f"tallies/{hdf5.link_name(name)}")
        hdf5.write_array(group, "mean", tally.batches.mean)
        hdf5.write_array(group, "m2", tally.batches.m2)
        hdf5.write_array(group, "totals", np.array(tally.totals, float))
        write_smoothing(group, tally.smoothing)
        if tally.histories is not None:
            write_moments(group.create_group("moments"), tally.histories)
    write_chains(state, record, compress=compress)


def read_state(file: h5py.File) -> tuple[Problem, Record, Provenance]:
    problem = _read_problem(hdf5.member(file, "problem"))
    state = hdf5.member(file, "state")
    header = json.loads(hdf5.read_text(state, "json"))
    provenance = TypeAdapter(Provenance).validate_python(header)
    sizes = hdf5.read_array(state, "batch_histories", np.int64)
    seconds = hdf5.read_array(state, "batch_seconds", float, len(sizes))
    record = Record({}, counters_from_names(header["counters"]), sizes.tolist(), seconds.tolist())
    ranges = provenance.history_ranges
    if (
        (sizes < 1).any()
        or not all(0 <= span.start < span.stop for span in ranges)
        or sum(span.stop - span.start for span in ranges) != sum(record.batch_histories)
        or any(first_overlap([span], ranges[:index]) for index, span in enumerate(ranges))
    ):
        raise ValueError("its batches and its history ranges disagree")
    transported = as_transported(problem)
    for name in transported.tallies:
        group = hdf5.member(state, "tallies", hdf5.link_name(name))
        record.tallies[name] = _read_tally(group, name, transported, record)
    if problem.eigenvalue is not None:
        record.chains = read_chains(state, record)
    faults = fault_warnings(int(file.attrs[_VERSION_KEY]), problem, provenance)
    for message in faults:
        warnings.warn(message, GpumcWarning, stacklevel=3)
    return problem, record, provenance.with_warnings(faults)


def write_moments(group: h5py.Group, moments: HistoryAccumulator) -> None:
    group.attrs["analog"] = int(moments.analog)
    if moments.histories:
        for key in _MOMENTS:
            hdf5.write_array(group, key, getattr(moments, key))


def read_moments(group: h5py.Group, histories: int, size: int) -> HistoryAccumulator:
    keys = _MOMENTS if histories else ()
    arrays = {key: hdf5.read_array(group, key, float, size) for key in keys}
    return HistoryAccumulator(histories, **arrays, analog=bool(group.attrs["analog"]))


def _require_format(file: h5py.File, path: Path, kind: str) -> None:
    if _VERSION_KEY not in file.attrs:
        raise InputError(f"{path}: this HDF5 file is not a gpumc {kind}")
    version = int(file.attrs[_VERSION_KEY])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: this {kind} has format {version}, and this gpumc reads formats up to "
            f"{FORMAT_VERSION}: upgrade gpumc"
        )
    if version < 1:
        raise ValueError(f"there is no format {version}")


def _read_problem(group: h5py.Group) -> Problem:
    text = hdf5.read_text(group, "json")
    if named_files(json.loads(text)):
        raise ValueError("its problem refers to another file")
    stored = hdf5.member(group, "arrays") if "arrays" in group else {}
    arrays = {name: hdf5.read_array(stored, name) for name in stored}
    try:
        return from_document(text, arrays)
    except InputError as error:
        raise InputError(f"{group.file.filename}: the problem in it is refused: {error}") from None


def _read_tally(group: h5py.Group, name: str, problem: Problem, record: Record) -> TallyRecord:
    tally = problem.tallies[name]
    histories, batches = sum(record.batch_histories), len(record.batch_histories)
    size = math.prod(axis.size for axis in axes_of(tally, problem.geometry))
    if smoothing := read_smoothing(group, tally, problem.geometry):
        size = smoothing.recorded_bins
    mean, m2 = (hdf5.read_array(group, key, float, size) for key in ("mean", "m2"))
    if m2.min() < 0:
        raise ValueError(f"tally {name!r} has a negative variance")
    moments = None
    if "moments" in group or (tally.statistics == "history" and tally.score != "pulse_height"):
        moments = read_moments(hdf5.member(group, "moments"), histories, size)
    totals = hdf5.read_array(group, "totals", float, batches).tolist()
    return TallyRecord(BatchAccumulator(histories, batches, mean, m2), moments, totals, smoothing)


def _estimate(result: Result, name: str) -> TallyResult:
    """A tally that the result does not cache, so that only one large one is in memory at a time."""
    if name in result._tallies:
        return result[name]
    return TallyResult(name, result.problem, result._record)


def _write_estimate(group: h5py.Group, tally: TallyResult) -> None:
    attributes: dict[str, Any] = {
        "units": tally.units,
        "score": tally.tally.score,
        "axes": [axis.name for axis in tally.axes],
        "degrees_of_freedom": tally.degrees_of_freedom,
    }
    group.attrs.update(attributes)
    hdf5.write_array(group, "mean", np.asarray(tally.mean))
    hdf5.write_array(group, "std_error", np.asarray(tally.std_error))
