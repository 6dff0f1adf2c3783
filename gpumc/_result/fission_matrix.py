"""The fission matrix of a chain, with its fundamental mode and the slowest of the others.

See Carney, Brown, Kiedrowski and Martin, Ann. Nucl. Energy 73, 423 (2014).
"""

from typing import NamedTuple

import numpy as np

from gpumc._result.chain import LINEAGE_AGES, Chain

# A cell with fewer births joins the nearest one that has enough. By chance alone it could seem to
# multiply better than the whole system.
_FEWEST_BIRTHS = 15
_HIGHEST_RATIO = 0.9999
# A mesh is coarse if more than this part of the particles stay in their cell along each axis.
_COARSE_ABOVE = 0.4
_SLOW_ABOVE = 0.85  # Lineages say too little of the modes that decay faster than this.


class Modes(NamedTuple):
    """The slowest harmonics. An amplitude is the product of a row of `weights` with a source."""

    ratios: np.ndarray  # [mode]: the factor on an amplitude in each generation, in falling order
    weights: np.ndarray  # [mode][cell]


class FissionMatrix:
    """The fission particles that a particle from one region makes in another."""

    def __init__(self, chain: Chain) -> None:
        self._chain, births = chain, chain.counts.births
        cell_size = np.subtract(chain.upper, chain.lower) / chain.shape
        centres = np.indices(chain.shape).reshape(3, -1) * cell_size[:, None]
        is_sampled = births >= min(_FEWEST_BIRTHS, births.max())
        self.size = int(is_sampled.sum())
        self.region_of = np.cumsum(is_sampled) - 1  # by cell
        apart = centres[:, ~is_sampled, None] - centres[:, None, is_sampled]
        self.region_of[~is_sampled] = (apart**2).sum(axis=0).argmin(axis=1)
        self._births = self.by_region(births)
        self._transfers = self._by_regions(chain.counts.transfers)
        self.matrix = self._transfers / np.maximum(self._births, np.finfo(float).tiny)

    def by_region(self, by_cell: np.ndarray) -> np.ndarray:
        return np.bincount(self.region_of, by_cell, self.size)

    def iterate(self, source: np.ndarray, generations: int) -> np.ndarray:
        """The source by region after so many more generations, were they free of noise."""
        for _ in range(generations):
            following = self.matrix @ source
            if not (total := following.sum()):
                break
            source = following / total
        return source

    def dominance_ratio(self) -> float:
        """A quick figure, which is too low on a coarse mesh."""
        values = np.sort(np.linalg.eigvals(self.matrix).real)
        if self.size < 2 or values[-1] <= 0:
            return 0.0
        return float(np.clip(values[-2] / values[-1], 0, _HIGHEST_RATIO))

    def modes(self, most: int) -> Modes:
        from scipy.linalg import eig

        values, left, right = eig(self.matrix, left=True)
        first, *others = np.argsort(-values.real, kind="stable")[: most + 1]
        others = [mode for mode in others if values[mode].real > 0]
        values, left, right = values[others] / values[first].real, left[:, others], right[:, others]
        ratios = np.maximum(values.real, self._ratios_by_lineage(values.real, left.conj(), right))
        # Noise can turn two modes that decay alike into a complex pair, which spans them both.
        weights = np.where(values.imag < 0, left.imag, left.real).T[:, self.region_of]
        order = np.argsort(-ratios, kind="stable")
        return Modes(np.minimum(ratios[order], _HIGHEST_RATIO), weights[order])

    def _ratios_by_lineage(
        self, ratios: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        """The decay of each mode from one age of the lineages to the next, or zero.

        A matrix forgets where in its cell a particle was born, as if it had diffused across it. So
        on a coarse mesh the modes decay too fast. A lineage suffers that loss only once, whatever
        its age, and it cancels between two ages.
        """
        chain = self._chain
        dimensions = np.count_nonzero(np.greater(chain.shape, 1))
        is_coarse = np.trace(self._transfers) > _COARSE_ABOVE**dimensions * self._transfers.sum()
        if not is_coarse or not chain.counts.lineage[-1].any():
            return np.zeros_like(ratios)
        source, remaining = self._births[:, None], []
        for counts in map(self._by_regions, chain.counts.lineage):
            ancestry = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
            remaining.append((left * source * (ancestry @ (right / source))).sum(axis=0))
        younger, older = remaining
        decay = np.divide(older, younger, out=np.zeros_like(older), where=younger != 0).real
        younger_age, older_age = LINEAGE_AGES
        return np.where(ratios > _SLOW_ABOVE, decay.clip(0) ** (1 / (older_age - younger_age)), 0)

    def _by_regions(self, by_cells: np.ndarray) -> np.ndarray:
        pairs = self.region_of[:, None] * self.size + self.region_of
        sums = np.bincount(pairs.ravel(), by_cells.ravel(), self.size**2)
        return sums.reshape(self.size, self.size)


def generations_to_settle(dominance_ratio: float) -> int:
    """How long the accelerated source takes to come as near the truth as its noise allows.

    The fundamental mode of a matrix from n generations is as noisy as their mean source. That is
    about as noisy as one generation of the plain iteration once n is 1 / (1 - ρ), and the matrix
    remembers a third of the generations.
    """
    return int(6 + 3 * dominance_ratio / (1 - dominance_ratio))
