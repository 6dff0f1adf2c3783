"""The generations of an eigenvalue run in HDF5. docs/result-format.md describes the layout."""

import json
import math

import h5py
import numpy as np
from pydantic import BaseModel, NonNegativeFloat, NonNegativeInt, PositiveInt

from gpumc._formats import hdf5
from gpumc._kernel.array.physics.fission_bank import SITE_FLOATS
from gpumc._model.problem import Problem
from gpumc._result.chain import LINEAGE_AGES, BankState, Batch, Chain, FissionCounts
from gpumc._result.k_effective import KEffective
from gpumc._result.record import Record

_SOURCES = "first_source", "next_source", "mean_source"
_POSITION_SLACK = 1e-5  # of the world's size in voxels, for rounding


class _Header(BaseModel):
    """The fields of a chain that are not arrays."""

    particles: PositiveInt
    shape: tuple[PositiveInt, PositiveInt, PositiveInt]
    lower: tuple[float, float, float]
    upper: tuple[float, float, float]
    inactive: NonNegativeInt
    inactive_seconds: NonNegativeFloat
    is_active: bool
    next_check: NonNegativeInt
    dominance_ratio: NonNegativeFloat
    ratio_course: tuple[tuple[PositiveInt, NonNegativeFloat], ...] = ()


def write_k(group: h5py.Group, k: KEffective) -> None:
    keys = "mean", "std_error", "degrees_of_freedom", "dominance_ratio", "particles", "inactive"
    group.attrs.update({key: getattr(k, key) for key in keys})
    hdf5.write_array(group, "by_generation", k.by_generation)
    hdf5.write_array(group, "entropy", k.entropy)


def write_chains(state: h5py.Group, record: Record, *, compress: bool) -> None:
    for number, chain in enumerate(record.chains):
        group, batches = state.create_group(f"chains/{number}"), chain.batches
        header = {key: getattr(chain, key) for key in _Header.model_fields}
        hdf5.write_text(group, "json", json.dumps(header))
        arrays = vars(chain.counts) | {"k": np.array(chain.k), "entropy": np.array(chain.entropy)}
        for key in "generations", "seconds", *_SOURCES:
            dtype = np.int64 if key == "generations" else float
            arrays[key] = np.array([getattr(batch, key) for batch in batches], dtype)
        for key, array in arrays.items():
            hdf5.write_array(group, key, array.reshape(-1), compress=compress)
        for name in record.tallies:
            scores = np.array([batch.scores[name] for batch in batches], np.float32)
            hdf5.write_array(group, f"scores/{hdf5.link_name(name)}", scores.reshape(-1))


def read_chains(state: h5py.Group, record: Record) -> list[Chain]:
    groups = hdf5.member(state, "chains")
    chains = [_read_chain(hdf5.member(groups, str(n)), record) for n in range(len(groups))]
    if sum(chain.active * chain.particles for chain in chains) != record.histories or not chains:
        raise ValueError("its generations and its batches disagree")
    return chains


def _read_chain(group: h5py.Group, record: Record) -> Chain:
    header = _Header.model_validate_json(hdf5.read_text(group, "json"))
    cells = math.prod(header.shape)

    def read(key: str, *shape: int) -> np.ndarray:
        return hdf5.read_array(group, key, float, math.prod(shape)).reshape(shape)

    lineage = read("lineage", len(LINEAGE_AGES), cells, cells)
    counts = FissionCounts(read("births", cells), read("transfers", cells, cells), lineage)
    chain = Chain(**dict(header), counts=counts, k=hdf5.read_array(group, "k", float).tolist())
    chain.entropy = read("entropy", len(chain.k)).tolist()
    lengths = hdf5.read_array(group, "generations", np.int64)
    if (lengths < 1).any() or chain.inactive + lengths.sum() > len(chain.k):
        raise ValueError("its generations and its batches disagree")
    seconds, sources = (
        read("seconds", len(lengths)),
        [read(k, len(lengths), cells) for k in _SOURCES],
    )
    scores = {}
    for name, tally in record.tallies.items():
        shape = len(lengths), tally.batches.mean.size
        stored = hdf5.member(group, "scores"), hdf5.link_name(name)
        scores[name] = hdf5.read_array(*stored, np.float32, math.prod(shape)).reshape(shape)
    for row, length in enumerate(lengths.tolist()):
        first, following, mean = (source[row] for source in sources)
        own = {name: values[row] for name, values in scores.items()}
        chain.batches.append(Batch(length, float(seconds[row]), first, following, mean, own))
    return chain


def write_bank(group: h5py.Group, bank: BankState) -> None:
    for key, array in vars(bank).items():
        hdf5.write_array(group, key, array.reshape(-1).astype(_bank_type(key)))


def read_bank(group: h5py.Group, problem: Problem, chain: Chain) -> BankState:
    """The kernels index tables by a site's fields, so those are checked."""
    particles, cells, geometry = chain.particles, len(chain.counts.births), problem.geometry
    sizes = {"births": SITE_FLOATS * particles, "ancestors": particles}
    sizes |= {"first_source": cells, "source_sum": cells}
    bank = BankState(*(hdf5.read_array(group, k, _bank_type(k), n) for k, n in sizes.items()))
    bank.births = bank.births.reshape(particles, SITE_FLOATS)
    lower, upper = geometry._in_voxels(geometry._world)
    slack = _POSITION_SLACK * (upper - lower)
    entries = len(geometry._media.names) * problem.groups
    least, most = (*(lower - slack), 1), (*(upper + slack), entries)
    is_sound = ((bank.births >= least) & (bank.births <= most)).all()
    if not is_sound or not 0 <= bank.ancestors.min() <= bank.ancestors.max() < cells:
        raise ValueError("its fission bank does not fit its problem")
    return bank


def _bank_type(key: str) -> type:
    return {"births": np.float32, "ancestors": np.int64}.get(key, float)
