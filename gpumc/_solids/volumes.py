"""The volume of each solid that shows: what is neither carved away, hidden, nor outside the world.

Two sets of rays measure it in the frame of the solid's smallest shape. Rays from the centre are
exact for a shape that is whole and for concentric shells, but can miss a sheet through the centre.
Winding rays miss nothing. The first are believed only where the second agree with them. Errors come
from independent shifts of the lattices (Cranley and Patterson, SIAM J. Numer. Anal. 13, 904).
"""

from typing import NamedTuple

import numpy as np

from gpumc._base.xp import masked_arithmetic
from gpumc._kernel.array.geometry.shapes import Shape, chord_of, into_unit_box
from gpumc._solids.assembly import Assembly, Segments
from gpumc._solids.bodies import Bodies, overlap
from gpumc._solids.primitive import Primitive
from gpumc._solids.quadrature import PIECES, Rays, lattice, on_sphere, winding_rays

_SHIFTS = 8
_FEWEST_RAYS = 8  # for each shift
_GROWTH = 4
_DISAGREEMENT = 5.0  # standard errors
_CHORDS_PER_RAY = 100  # to plan the first round by
_UNSEEN = 0.5  # of one ray's share
_THIRD_STEP = np.sqrt(2) - 1  # of the lattice, which picks the copy


class Effort(NamedTuple):
    error: float  # the relative standard error at which a solid is done
    first_rays: int  # for each solid, unless that would spend much of the work
    work: int  # in all, as the number of chords that are found; a million take about half a second


PRECISE, ROUGH = Effort(1e-4, 8192, 4_000_000), Effort(0.3, 128, 1_000_000)


class Volumes(NamedTuple):
    """By solid, in cm³."""

    visible: np.ndarray
    std_error: np.ndarray


def visible_volumes(assembly: Assembly, effort: Effort = PRECISE) -> Volumes:
    bodies = assembly.bodies
    volumes, errors = np.zeros((2, len(bodies.solids)))
    solids = np.unique(bodies.copy_solid)
    if not len(solids):
        return Volumes(volumes, errors)
    gauge = _Gauge(assembly)
    count = max(
        min(effort.first_rays, effort.work // _CHORDS_PER_RAY // len(solids)) // _SHIFTS,
        _FEWEST_RAYS,
    )
    central = gauge.from_centres(solids, count)
    winding = gauge.by_winding(solids, max(count // PIECES, _FEWEST_RAYS))
    agree = abs(central.volume - winding.volume) <= _DISAGREEMENT * (central.doubt + winding.doubt)
    is_central = (central.volume > 0) & agree & (central.doubt <= winding.doubt)
    best = _Estimate(*np.where(is_central, central, winding))

    while True:
        affordable = (effort.work - gauge.chords) * gauge.rays // gauge.chords
        count *= _GROWTH
        doubts = best.doubt / np.maximum(best.volume, best.doubt)
        worst = np.argsort(-doubts, kind="stable")[: max(affordable // (_SHIFTS * count), 0)]
        if not len(worst := worst[doubts[worst] > effort.error]):
            volumes[solids], errors[solids] = best.volume, best.error
            return _with_whole_meshes(bodies, Volumes(volumes, errors))
        for measure, own, rays in (
            (gauge.from_centres, worst[is_central[worst]], count),
            (gauge.by_winding, worst[~is_central[worst]], count // PIECES + 1),
        ):
            for field, values in zip(
                best, measure(solids[own], rays) if len(own) else (), strict=False
            ):
                field[own] = values


class _Estimate(NamedTuple):
    """By solid, in cm³."""

    volume: np.ndarray
    error: np.ndarray
    doubt: np.ndarray  # The error, or what could lie between the rays, if that is more.

    @classmethod
    def of(cls, fractions: np.ndarray, sizes: np.ndarray, rays: int) -> "_Estimate":
        """`fractions` [solid][shift] are of the `sizes`, each from so many rays."""
        volume = fractions.mean(axis=1) * sizes
        error = fractions.std(axis=1, ddof=1) * sizes / np.sqrt(_SHIFTS)
        unseen = _UNSEEN * np.where(volume > 0, volume, sizes) / (_SHIFTS * rays)
        return cls(volume, error, np.maximum(error, unseen))


class _Gauge:
    """Sends `count` rays for each shift through each of some solids, spread over their copies."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly, bodies = assembly, assembly.bodies
        self.rays = self.chords = 0  # so far
        self._random = np.random.default_rng(0)
        self._copies = np.bincount(bodies.copy_solid, minlength=len(bodies.solids))
        self._first_copy = len(bodies.copy_solid) - np.cumsum(self._copies)
        self._frames = [
            _frame_of(bodies, solid, first, count)
            for solid, (first, count) in enumerate(zip(self._first_copy, self._copies, strict=True))
        ]

    def _trace(self, rays: Rays) -> Segments:
        found = self._assembly.trace(*rays)
        self.rays += len(rays.length)
        self.chords += int(max(len(found.ray), 1) * self._assembly.chords_per_segment)
        return found

    def _spread(self, solids: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
        """For each ray: its place in the square, its copy, and its frame's centre and axes."""
        solid, shift, number = np.indices((len(solids), _SHIFTS, count)).reshape(3, -1)
        shifts = self._random.random((3, len(solids), _SHIFTS))[:, solid, shift]
        share = (number * _THIRD_STEP + shifts[2]) % 1
        copy = self._first_copy[solids][solid] + (share * self._copies[solids][solid]).astype(int)
        frames = [self._frames[each] for each in solids]
        centres = np.array([frame.origin for frame in frames])[solid]
        centres += self._assembly.bodies.copy_offset[copy]
        axes = np.array([frame.axes for frame in frames])[solid]
        return lattice(number, count, shifts[:2]), copy, centres, axes

    def from_centres(self, solids: np.ndarray, count: int) -> _Estimate:
        points, copy, centres, axes = self._spread(solids, count)
        own = on_sphere(points)
        quadrics = np.repeat([self._frames[each].quadric for each in solids], _SHIFTS * count, 0)
        unit_shape = Shape(np.eye(3)[..., None], *quadrics.T)
        with masked_arithmetic():
            radius = chord_of(unit_shape, into_unit_box(unit_shape, 0 * own, own))[1]
        spans = np.einsum("nij,jn->in", axes, own * radius)
        length = np.linalg.norm(spans, axis=0)
        found = self._trace(Rays(centres.T, spans / length, length))
        cubes = (found.stop**3 - found.start**3) * (found.copy == copy[found.ray])
        filled = np.bincount(found.ray, cubes, len(copy)) / length**3
        filled[filled > 1 - 1e-9] = 1
        weights = (radius**3).reshape(len(solids), _SHIFTS, count)
        fractions = (filled.reshape(weights.shape) * weights).sum(axis=2) / weights.sum(axis=2)
        sizes = [self._frames[each].volume for each in solids] * self._copies[solids]
        return _Estimate.of(fractions, sizes, count)

    def by_winding(self, solids: np.ndarray, count: int) -> _Estimate:
        points, copy, centres, axes = self._spread(solids, count)
        rays, whole = winding_rays(points, centres, axes)
        found = self._trace(rays)
        row = found.ray // PIECES
        inside = (found.stop - found.start) * (found.copy == copy[row])
        filled = (np.bincount(row, inside, len(copy)) / whole).reshape(len(solids), _SHIFTS, count)
        sizes = [8 * self._frames[each].half_sizes.prod() for each in solids] * self._copies[solids]
        return _Estimate.of(filled.mean(axis=2), sizes, count)


def _frame_of(bodies: Bodies, solid: int, first_copy: int, copies: int) -> Primitive:
    """The smallest simple shape that holds the solid at the offset zero."""
    box = bodies.own_boxes[solid]
    if copies == 1:
        box = bodies.copy_box[first_copy] - bodies.copy_offset[first_copy]
    shapes = (
        Primitive(each.origin, each.axes, each.quadric) for each in bodies.solids[solid].shapes
    )
    return min([*shapes, Primitive.box(*box)], key=lambda shape: shape.volume)


def _with_whole_meshes(bodies: Bodies, volumes: Volumes) -> Volumes:
    """A mesh that nothing cuts has the volume that its facets enclose, unless its parts overlap."""
    for number, solid in enumerate(bodies.solids):
        shape, *others = *solid.shapes, *solid.holes
        if shape.surface is None or others or len(solid.offsets) > 1:
            continue
        box = bodies.own_boxes[number] + solid.offsets[0]
        later = bodies.copy_box[bodies.copy_solid > number]
        is_clear = not ((later[:, 0] < box[1]) & (later[:, 1] > box[0])).all(axis=1).any()
        is_within = np.array_equal(overlap(np.array([box, bodies.world])), box)
        agrees = (
            abs(shape.volume - volumes.visible[number]) <= _DISAGREEMENT * volumes.std_error[number]
        )
        if is_clear and is_within and agrees:
            volumes.visible[number], volumes.std_error[number] = shape.volume, 0
    return volumes
