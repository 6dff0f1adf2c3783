"""The fission bank on the lead's device: one generation's sites become the next's births."""

import numpy as np

from gpumc._base.errors import TransportError
from gpumc._base.philox import philox
from gpumc._base.xp import Array, Namespace, to_host
from gpumc._kernel.array.core.random import uniform
from gpumc._kernel.array.physics.fission_bank import SITE_FLOATS
from gpumc._model.eigenvalue import even_cells
from gpumc._model.fuel import Fuel
from gpumc._model.problem import Problem
from gpumc._prepare.build import tables_of
from gpumc._result.chain import LINEAGE_AGES, Chain, FissionCounts
from gpumc._run.slots import Slots

BYTES_PER_PARTICLE = 160  # The births, the sites, and the arrays of the comb.

_PARTICLES_PER_CELL, _FEWEST_CELLS, _MOST_CELLS, _MOST_ALONG_AN_AXIS = 50, 4, 400, 100
# The comb adds up whole numbers, whose sum does not depend on its order. The largest is this.
_COMB_UNIT = 2.0**32
# No history reaches the last step of its last stream, so the bank takes its numbers from there.
_LAST_WORD = 0xFFFFFFFF


def new_chain(problem: Problem, particles: int) -> Chain:
    """Its mesh has one cell along an axis on which nothing depends."""
    fuel = Fuel.of(problem.geometry)
    extent = (fuel.upper - fuel.lower) * np.not_equal(tables_of(problem).scene.grid.mobility, 0)
    cells = min(max(particles // _PARTICLES_PER_CELL, _FEWEST_CELLS), _MOST_CELLS)
    shape = even_cells(extent, cells, _MOST_ALONG_AN_AXIS)
    corners = tuple(fuel.lower.tolist()), tuple(fuel.upper.tolist())
    return Chain(particles, shape, *corners, FissionCounts.zeros(int(np.prod(shape))))


class FissionBank:
    """Each generation calls `slots`, then `collect`, then `comb`."""

    def __init__(self, problem: Problem, chain: Chain, seed: int, xp: Namespace) -> None:
        self._problem, self._seed, self._xp = problem, seed, xp
        self._size, self._shape, self._cells = (
            chain.particles,
            chain.shape,
            len(chain.counts.births),
        )
        lower, upper = problem.geometry._in_voxels([chain.lower, chain.upper])
        self._origin = lower.astype(np.float32)
        self._scale = (chain.shape / (upper - lower)).astype(np.float32)
        yields = tables_of(problem).scene.groups.fission_yield
        self._yields = xp.asarray(np.append(0.0, yields))  # by the last float of a site
        self._sites = xp.empty((self._size, SITE_FLOATS), np.float32)
        self._teeth = xp.arange(self._size, dtype=float)
        self._births_counted = np.zeros(self._cells)
        self._transfers = xp.zeros(self._cells**2)
        self._lineage = xp.zeros((len(LINEAGE_AGES), self._cells**2))
        # These four are None until the first sites exist.
        self._birth_cells: Array = None
        self.births: Array = None
        self.ancestors: Array = None
        self.source: Array = None  # the fraction of the births in each cell, on the host

    def start_from(self, births: Array, ancestors: Array = None) -> None:
        self._take(births := self._xp.asarray(births), self._cell_of(births))
        self.ancestors = self._birth_cells if ancestors is None else self._xp.asarray(ancestors)

    def spread(self, every: int, history: int) -> None:
        """Put one birth in `every` at a random place in the boxes around the fuel.

        Half of them go to the bodies by volume, and half to each body alike, so that a small one
        that rules k is found.
        """
        geometry, count = self._problem.geometry, len(range(0, self._size, every))
        bodies = Fuel.of(geometry).bodies
        volumes = np.array([body.volume for body in bodies])
        shares = volumes / volumes.sum() + 1 / len(bodies)
        boxes = [len(body.lower) for body in bodies]
        cumulative = np.cumsum(np.repeat(shares / boxes, boxes))
        u = np.array([uniform(word) for word in self._draw(history, count, stream=1)], float)
        box = np.searchsorted(cumulative, (np.arange(count) + u[3]) / count * cumulative[-1])
        lower = np.concatenate([body.lower for body in bodies])[box]
        upper = np.concatenate([body.upper for body in bodies])[box]
        materials = np.repeat([body.material for body in bodies], boxes)[box]
        places = geometry._in_voxels(lower + u[:3].T * (upper - lower))
        sites = np.column_stack([places, materials * self._problem.groups + 1]).astype(np.float32)
        births = self._xp.empty_like(self._sites) if self.births is None else self.births
        births[::every] = self._xp.asarray(sites)
        self.start_from(births)

    def slots(self) -> Slots:
        self._sites.fill(0)
        return Slots(self.births, self._sites)

    def collect(self) -> float:
        """Take up the sites that a generation has left, and return its estimate of k."""
        self._parents = (self._sites[:, 3] > 0).nonzero()[0]
        if not len(self._parents):
            hint = "check the geometry and nu_fission, or raise eigenvalue.particles"
            if self.births is None:
                hint = "move the sources into the fuel, or leave them out"
            raise TransportError(
                f"the fission bank has died out: none of the {self._size:,} particles of a "
                f"generation caused fission; {hint}"
            )
        self._left = self._sites.take(self._parents, axis=0)
        self._weights = self._yields.take(self._left[:, 3].astype(np.intp))
        self._site_cells = self._cell_of(self._left)
        if self.births is not None:
            pairs = self._site_cells * self._cells + self._birth_cells.take(self._parents)
            self._xp.add.at(self._transfers, pairs, self._weights)
            self._births_counted += self._size * self.source
        return float(self._weights.sum()) / self._size

    def produced(self) -> np.ndarray:
        """The fraction of the collected sites' particles in each cell."""
        by_cell = self._histogram(self._site_cells, self._weights)
        return by_cell / by_cell.sum()

    def comb(self, history: int, factors: np.ndarray | None = None) -> None:
        """Pick the next births by evenly spaced teeth with one random offset.

        A site is picked in proportion to its yield, times the factor of its cell if there is one.
        """
        xp, weights = self._xp, self._weights
        if factors is not None:
            weights = weights * xp.asarray(factors).take(self._site_cells)
        ends = xp.cumsum((weights * (_COMB_UNIT / float(weights.max()))).astype(np.int64))
        offset = float(uniform(self._draw(history, 1, stream=0)[0])[0])
        teeth = ((self._teeth + offset) * (int(ends[-1]) / self._size)).astype(np.int64)
        picked = xp.searchsorted(ends[:-1], teeth, side="right") if len(ends) > 1 else 0 * teeth
        self._take(self._left.take(picked, axis=0), self._site_cells.take(picked))
        if self.ancestors is None:
            self.ancestors = self._birth_cells
        else:
            self.ancestors = self.ancestors.take(self._parents.take(picked))

    def follow_lineages(self, generations: int) -> None:
        """Call this after each comb that had no factors, with the number of those so far."""
        age = (generations - 1) % LINEAGE_AGES[-1] + 1
        if generations and age in LINEAGE_AGES:
            pairs = self._birth_cells * self._cells + self.ancestors
            self._xp.add.at(self._lineage[LINEAGE_AGES.index(age)], pairs, 1.0)
        if age == LINEAGE_AGES[-1]:
            self.ancestors = self._birth_cells

    def add_counts_to(self, chain: Chain, kept: float = 1.0) -> None:
        """Move the counts into the chain, after multiplying its own by `kept`."""
        old = chain.counts
        chain.counts = FissionCounts(
            kept * old.births + self._births_counted,
            kept * old.transfers + to_host(self._transfers).reshape(old.transfers.shape),
            old.lineage + to_host(self._lineage).reshape(old.lineage.shape),
        )
        for counts in self._births_counted, self._transfers, self._lineage:
            counts.fill(0)

    def _take(self, births: Array, cells: Array) -> None:
        self.births, self._birth_cells = births, cells
        self.source = self._histogram(cells, 1.0) / self._size

    def _histogram(self, cells: Array, weights: Array) -> np.ndarray:
        sums = self._xp.zeros(self._cells)
        self._xp.add.at(sums, cells, weights)
        return to_host(sums)

    def _cell_of(self, sites: Array) -> Array:
        cells = self._xp.zeros(len(sites), np.intp)
        for axis, count in enumerate(self._shape):
            if count > 1:
                place = (sites[:, axis] - self._origin[axis]) * self._scale[axis]
                cells = cells * count + place.clip(0, count - 1).astype(np.intp)
        return cells

    def _draw(self, history: int, count: int, stream: int) -> tuple[np.ndarray, ...]:
        """Random words for `count` histories from this one on."""
        histories = np.uint64(history) + np.arange(count, dtype=np.uint64)
        last = np.full(count, _LAST_WORD, np.uint32)
        low, high = histories.astype(np.uint32), (histories >> np.uint64(32)).astype(np.uint32)
        return philox((low, high, last - np.uint32(stream), last), self._seed)
