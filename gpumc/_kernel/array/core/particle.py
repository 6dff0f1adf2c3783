"""A set of particles, and the sink that physics reports to."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpumc._base.philox import Words, philox
from gpumc._base.xp import Array, Namespace, namespace_of
from gpumc._kernel.abi import Counter, Job
from gpumc._kernel.array.core.random import mix
from gpumc._kernel.array.core.vec3 import indices, pick

_WORDS, _WORDS_WITH_EXTRAS, _WORDS_WITH_SOLIDS = 17, 22, 27
_WORDS_WITH_ELECTRONS = 34
_ROW_BY_ROW_FROM = 2000  # particles
_CROWD = 1 << 21
_SPAWNED_AT_ONCE = 1 << 14


class Event(enum.IntEnum):
    DEAD, FLY, STEP, STRIKE, COLLIDE, COMPTON, RAYLEIGH, FISSION, EMIT, ANNIHILATE = range(10)


class ScatterClass(enum.IntEnum):
    UNSCATTERED, ONE_COMPTON, ONE_RAYLEIGH, OTHER = range(4)


class Role(enum.IntEnum):
    ORDINARY, AIMED, PROBE = range(3)


class _Field:
    """Some rows of `Particles.words`, seen as their own type. Assigning writes in place."""

    def __init__(self, rows: int | slice, dtype: type) -> None:
        self.rows, self.dtype = rows, dtype

    def __get__(self, particles: "Particles", owner: type) -> Array:
        if (view := particles.views.get(self)) is None:
            view = particles.views[self] = particles.words[self.rows].view(self.dtype)
        return view

    def __set__(self, particles: "Particles", value: Array) -> None:
        self.__get__(particles, Particles)[...] = value


class Particles:
    """All fields lie in one array, so that picking a subset is one operation."""

    position = _Field(slice(0, 3), np.float32)
    direction = _Field(slice(3, 6), np.float32)
    energy = _Field(6, np.float32)
    energy_index = _Field(7, np.int32)
    history = _Field(8, np.uint32)
    stream = _Field(9, np.uint32)
    step = _Field(10, np.uint32)
    event = _Field(11, np.int32)
    voxel = _Field(12, np.int32)
    material = _Field(13, np.int32)
    scatters = _Field(14, np.int32)
    weight = _Field(15, np.float32)
    window_scale = _Field(16, np.float32)
    # Only a scene with times, an importance map or point detectors carries these extras along.
    role = _Field(17, np.int32)
    point_fraction = _Field(18, np.float32)
    birth = _Field(19, np.float32)
    birth_remainder = _Field(20, np.float32)
    age = _Field(21, np.float32)
    # Only a scene with solids carries these, and the extras too.
    anchor = _Field(slice(22, 25), np.float32)
    along = _Field(25, np.float32)
    solid = _Field(26, np.int32)
    # Only a scene whose electrons are not local carries these, and all of the above.
    boost = _Field(27, np.float32)
    charge = _Field(28, np.int32)
    to_hinge = _Field(29, np.float32)
    rest = _Field(30, np.float32)
    depth = _Field(31, np.float32)
    loss_factor = _Field(32, np.float32)
    law = _Field(33, np.int32)

    def __init__(self, words: Array) -> None:
        self.words = words
        self.views: dict[_Field, Array] = {}
        self.xp: Namespace = namespace_of(words)

    @classmethod
    def blank(
        cls,
        xp: Namespace,
        count: int,
        extras: bool = False,
        solids: bool = False,
        electrons: bool = False,
    ) -> "Particles":
        words = _WORDS_WITH_SOLIDS if solids else _WORDS_WITH_EXTRAS if extras else _WORDS
        particles = cls(xp.zeros((_WORDS_WITH_ELECTRONS if electrons else words, count), np.uint32))
        if particles.has_extras:
            particles.point_fraction = 1
        particles.event, particles.weight, particles.window_scale = int(Event.FLY), 1, 1
        return particles

    @classmethod
    def join(cls, parts: Sequence["Particles"]) -> "Particles":
        return cls.gather([Selection(part) for part in parts])

    @classmethod
    def gather(cls, parts: Sequence["Selection"]) -> "Particles":
        """The selected particles of several sets as one set, each copied only once."""
        xp, rows = parts[0].among.xp, len(parts[0].among.words)
        words, start = xp.empty((rows, sum(map(len, parts))), np.uint32), 0
        for part in filter(len, parts):
            target = words[:, start : start + len(part)]
            if part.index is None:
                target[...] = part.among.words
            elif xp is np and len(part) >= _ROW_BY_ROW_FROM:
                # NumPy fills a target through a copy, unless it is contiguous as a row is.
                for row, target_row in zip(part.among.words, target, strict=True):
                    row.take(part.index, out=target_row, mode="wrap")
            else:
                target[...] = pick(part.among.words, part.index)
            start += len(part)
        return cls(words)

    def __len__(self) -> int:
        return int(self.words.shape[1])

    @property
    def has_extras(self) -> bool:
        return len(self.words) > _WORDS

    def take(self, index: Array) -> "Particles":
        return Particles(pick(self.words, index))

    def subset(self, mask: Array) -> "Particles":
        return self.take(indices(mask))

    def copy(self) -> "Particles":
        return Particles(self.words.copy())

    def awaits(self, event: Event) -> Array:
        return self.event == int(event)

    def schedule(self, event: Event, mask: Array) -> None:
        events = self.event
        if event == Event.DEAD:  # which is zero
            events *= ~mask
        else:
            events += (int(event) - events) * mask

    def next_draw(self, job: Job, index: Array = slice(None)) -> Words:
        """For all particles, or for those at `index`."""
        step = self.step[index]
        high = self.xp.full(len(step), job.history_high, np.uint32)
        draw = philox((self.history[index], high, self.stream[index], step), job.seed)
        self.step[index] = step + 1
        return draw

    def skip_draw(self) -> Words:
        """Pass over a draw that would decide nothing, and give zeros in its place."""
        self.step += 1
        zeros = self.xp.zeros(len(self), np.uint32)
        return zeros, zeros, zeros, zeros


@dataclass(frozen=True)
class Selection:
    """Some particles of a set, or all of them, which are not yet copied out of it."""

    among: Particles
    index: Array = None

    def __len__(self) -> int:
        return len(self.among if self.index is None else self.index)


def stream_of_copy(parents: Particles, copy: Array) -> Array:
    return mix(mix(parents.stream ^ parents.step * np.uint32(0x9E3779B9)) + copy)


class Sink:
    """Takes scores, counts and secondaries."""

    def __init__(self, sums: Array) -> None:
        self.sums = sums
        self.xp: Namespace = namespace_of(sums)
        self.counters = np.zeros(len(Counter), np.int64)
        self.secondaries: list[Particles] = []

    def score(self, bins: Array, values: Array, mask: Array = None) -> None:
        if mask is not None:
            kept = indices(mask)
            bins, values = pick(bins, kept), pick(values, kept)
        if len(bins):
            self.xp.add.at(self.sums, bins, values.astype(np.float64))

    def count(self, counter: Counter, mask: Array) -> None:
        self.counters[counter] += int(self.xp.count_nonzero(mask))

    def is_crowded(self) -> bool:
        return sum(map(len, self.secondaries)) > _CROWD

    def spawn(self, parents: Particles, copies: Array) -> None:
        ends = self.xp.cumsum(copies)
        total = int(ends[-1]) if len(ends) else 0
        for start in range(0, total, _SPAWNED_AT_ONCE):
            serial = self.xp.arange(start, min(start + _SPAWNED_AT_ONCE, total))
            parent = self.xp.searchsorted(ends, serial, side="right")
            chosen = parents.take(parent)
            chosen.stream = stream_of_copy(chosen, (ends.take(parent) - serial).astype(np.uint32))
            self.secondaries.append(chosen)

    def spawn_each(self, parents: Particles) -> None:
        self.spawn(parents, self.xp.ones(len(parents), np.int32))
