"""How the solids cover the cells of a rectilinear grid."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpumc._kernel.abi import NO_SOLID
from gpumc._solids.assembly import Assembly
from gpumc._solids.bodies import Bodies, hull
from gpumc._solids.lists import Lists
from gpumc._solids.quadrature import PIECES, lattice, winding_rays
from gpumc._solids.volumes import Volumes

CUT = -2  # in place of a solid, for a cell that a surface may cross

_ALL_ROWS = 200_000  # of winding rays, for all cut cells together
_FEWEST_ROWS, _MOST_ROWS = 2, 2048  # for each cut cell
_ROWS_AT_ONCE = 1 << 15


@dataclass(frozen=True, eq=False)
class Owners:
    """The solid that fills each cell, or NO_SOLID, or CUT. No solid lies outside `window`."""

    window: tuple[slice, ...]
    edges: list[np.ndarray]  # of the window's cells, by axis, in cm
    solid: np.ndarray  # [x, y, z] in the window

    @functools.cached_property
    def cut(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.solid == CUT)

    def boxes_of(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        ends = [
            [along[at + side] for along, at in zip(self.edges, cells, strict=True)]
            for side in (0, 1)
        ]
        return np.array(ends).transpose(2, 0, 1)

    @property
    def cell_volumes(self) -> np.ndarray:
        return functools.reduce(np.multiply, np.ix_(*map(np.diff, self.edges)))


@dataclass(frozen=True, eq=False)
class Cover:
    """The contents of the cut cells, which are numbered as in `Owners.cut`."""

    owners: Owners
    # These three list the volume in cm³ of each solid in each cut cell.
    cell: np.ndarray
    solid: np.ndarray
    volume: np.ndarray
    bare: np.ndarray  # By cut cell, the fraction of the voxels' mass there that no solid replaces.

    def bare_fractions(self) -> np.ndarray:
        """[x, y, z] in the window."""
        fractions = (self.owners.solid == NO_SOLID).astype(float)
        fractions[self.owners.cut] = self.bare
        return fractions

    def integral_of(self, by_solid: np.ndarray) -> np.ndarray:
        """[x, y, z] in the window: that of a value for each solid, such as its density."""
        sums = np.append(by_solid, [0, 0])[self.owners.solid] * self.owners.cell_volumes
        sums[self.owners.cut] = np.bincount(
            self.cell, self.volume * by_solid[self.solid], len(self.bare)
        )
        return sums


def rows_for(cut_cells: int, all_rows: int = _ALL_ROWS) -> int:
    return int(np.clip(all_rows // max(cut_cells, 1), _FEWEST_ROWS, _MOST_ROWS))


def owners_of(bodies: Bodies, edges: Sequence[np.ndarray], only: int | None = None) -> Owners:
    """The window is halved again and again, and only where surfaces cross it.

    With `only`, a cell counts as cut only if some of that solid may show in it.
    """
    around = hull(bodies.copy_box) if len(bodies.copy_box) else bodies.world[[0, 0]]
    window = tuple(
        slice(max(np.searchsorted(along, low, "right") - 1, 0), np.searchsorted(along[:-1], high))
        for along, (low, high) in zip(edges, around.T, strict=True)
    )
    edges = [along[span.start : span.stop + 1] for along, span in zip(edges, window, strict=True)]
    shape = np.array([max(len(along) - 1, 0) for along in edges])
    if not shape.all():
        return Owners(window, edges, np.full(shape, NO_SOLID, np.int32))
    solid = np.full((1, 1, 1), CUT, np.int32)
    solids_of = np.append(bodies.copy_solid, NO_SOLID)
    cells, lists = np.zeros((1, 3), int), Lists.of_everything(bodies)
    sizes = np.array([1 << int(count - 1).bit_length() for count in shape])
    while True:
        ends = np.minimum(np.stack([cells, cells + 1], axis=1) * sizes, shape)
        boxes = np.stack([along[ends[..., axis]] for axis, along in enumerate(edges)], axis=2)
        lists = lists.narrowed(bodies, boxes)
        in_world = (abs(boxes.clip(*bodies.world) - boxes) <= bodies.slack).all(axis=(1, 2))
        is_cut = (lists.lengths > 0) | (~in_world & (lists.beneath >= 0))
        if only is not None:
            is_listed = solids_of[bodies.entry_copy[lists.entry]] == only
            may_show = np.bincount(lists.box, is_listed, len(boxes)) > 0
            is_cut &= may_show | (solids_of[lists.beneath] == only)
        solid[tuple(cells.T)] = np.where(is_cut, CUT, solids_of[lists.beneath])
        if sizes.max() == 1:
            return Owners(window, edges, np.ascontiguousarray(solid))
        axis = int(sizes.argmax())
        sizes[axis] //= 2
        count = -(-shape[axis] // sizes[axis])
        solid = solid.take(np.arange(count) // 2, axis=axis)
        parents = np.repeat(np.flatnonzero(is_cut), 2)
        cells = cells[parents]
        cells[:, axis] = 2 * cells[:, axis] + np.arange(len(parents)) % 2
        exists = cells[:, axis] < count
        cells, lists = cells[exists], lists.picked(parents[exists])


def cover_of(
    assembly: Assembly,
    owners: Owners,
    totals: Volumes,
    density_at: Callable[[np.ndarray], np.ndarray] | None = None,
    all_rows: int = _ALL_ROWS,
) -> Cover:
    """`density_at` gives the voxels' density at points [axis][point], if it varies in a cell."""
    boxes = owners.boxes_of(owners.cut).clip(*assembly.bodies.world)
    sizes, count = np.ptp(boxes, axis=1).prod(axis=1), len(assembly.bodies.solids)
    rows, random = rows_for(len(boxes), all_rows), np.random.default_rng(0)
    keys: list[np.ndarray] = []
    fractions: list[np.ndarray] = []
    bare, bare_mass, all_mass = np.zeros((3, len(boxes)))
    filled = np.flatnonzero(sizes > 0)
    for cells in np.array_split(filled, len(filled) * rows // _ROWS_AT_ONCE + 1):
        cell = np.repeat(cells, rows)
        shifts = np.repeat(random.random((2, len(cells))), rows, axis=1)
        points = lattice(np.arange(len(cell)) % rows, rows, shifts)
        axes = np.ptp(boxes[cell], axis=1)[:, None] / 2 * np.eye(3)
        rays, whole = winding_rays(points, boxes[cell].mean(axis=1), axes)
        found = assembly.trace(*rays)
        row, is_bare = found.ray // PIECES, found.solid < 0
        part = (found.stop - found.start) / whole[row] / rows
        own, index = np.unique((cell[row] * count + found.solid)[~is_bare], return_inverse=True)
        keys.append(own)
        fractions.append(np.bincount(index, part[~is_bare]))
        bare += np.bincount(cell[row], part * is_bare, len(boxes))
        if density_at is not None:
            spot = found.start + random.random(len(part)) * (found.stop - found.start)
            part = part * density_at(rays.at(found.ray, spot))
        bare_mass += np.bincount(cell[row], part * is_bare, len(boxes))
        all_mass += np.bincount(cell[row], part, len(boxes))

    cell, solid = np.divmod(np.concatenate(keys), count)
    cell, solid, volume = _matched(
        assembly, owners, totals, cell, solid, np.concatenate(fractions) * sizes[cell]
    )
    left = 1 - np.divide(
        np.bincount(cell, volume, len(boxes)), sizes, out=0 * sizes, where=sizes > 0
    )
    # What is left takes the mean density that the rays met where no solid lies.
    left = np.where(bare > 1e-9, np.where(left > 0, left, bare), 0)
    relative = np.divide(
        bare_mass, bare * all_mass, out=np.ones_like(bare), where=bare * all_mass > 0
    )
    return Cover(owners, cell, solid, volume, left * relative)


def _matched(
    assembly: Assembly,
    owners: Owners,
    totals: Volumes,
    cell: np.ndarray,
    solid: np.ndarray,
    volume: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give a solid that is small beside the cells its known volume, which their rays can miss."""
    if not owners.solid.size:
        return cell, solid, volume
    bodies, count = assembly.bodies, len(totals.visible)
    window = np.array([along[[0, -1]] for along in owners.edges]).T
    is_beyond = (abs(bodies.copy_box.clip(*window) - bodies.copy_box) > bodies.slack).any(
        axis=(1, 2)
    )
    is_within = np.bincount(bodies.copy_solid, is_beyond, count) == 0
    is_whole = owners.solid >= 0
    wanted = totals.visible - np.bincount(
        owners.solid[is_whole], owners.cell_volumes[is_whole], count
    )
    is_small = (
        is_within & (wanted > totals.visible / 2) & (totals.std_error < 1e-3 * totals.visible)
    )
    found = np.bincount(solid, volume, count)
    volume = (
        volume * np.divide(wanted, found, out=np.ones(count), where=is_small & (found > 0))[solid]
    )

    copies = np.flatnonzero((is_small & (found == 0))[bodies.copy_solid])
    centres, missed = bodies.copy_box[copies].mean(axis=1).T, bodies.copy_solid[copies]
    places = [np.searchsorted(e[1:-1], c) for e, c in zip(owners.edges, centres, strict=True)]
    flat, cut = (np.ravel_multi_index(each, owners.solid.shape) for each in (places, owners.cut))
    is_cut = np.isin(flat, cut)
    shares = wanted[missed] / np.bincount(missed[is_cut], minlength=count).clip(1)[missed]
    return (
        np.append(cell, np.searchsorted(cut, flat[is_cut])),
        np.append(solid, missed[is_cut]),
        np.append(volume, shares[is_cut]),
    )
