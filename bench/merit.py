"""Variances of tallies, compared bin by bin. A figure of merit is 1 / (variance × time)."""

import numpy as np

BLOCKS = 16  # along each axis of a large grid


def by_block(values):
    """Sums over blocks of neighbouring bins. A grid of under 32 bins a side is left as it is.

    A bin with few scores has a variance that is mostly noise, and more often too low than too high.
    That of a block is sharp, so a median of ratios favours neither side.
    """
    for axis, length in enumerate(values.shape):
        values = np.add.reduceat(values, np.arange(0, length, max(length // BLOCKS, 1)), axis)
    return values


def median_ratio(first, second):
    """The ratio of two variances in the median block, among those in which both have one."""
    first, second = by_block(first), by_block(second)
    scored = (first > 0) & (second > 0)
    return np.median(first[scored] / second[scored])


class Runs:
    """Runs of one size with different seeds, each with its `seconds`, `mean` and `error`."""

    def __init__(self, runs):
        self.seconds = np.array([run["seconds"] for run in runs])
        self.mean = sum(run["mean"] for run in runs) / len(runs)
        self.variance = sum(run["error"] ** 2 for run in runs) / len(runs)  # of one run
        self._means = [run["mean"] for run in runs]

    def understatement(self):
        """The variance between seeds over that from the batches, which is 1 if those are honest."""
        spread = sum((mean - self.mean) ** 2 for mean in self._means) / (len(self._means) - 1)
        observed, stated = by_block(spread), by_block(self.variance)
        return np.mean(observed[stated > 0] / stated[stated > 0])


def squared_bias(biased, unbiased):
    """The mean square of a bias in %, its standard error, and the mean bias.

    Each argument has the bins of two independent runs. The product of the two runs' differences
    leaves out their noise.
    """
    gaps = 100 * (biased - unbiased) / biased.mean(axis=0)
    products = gaps.prod(axis=0)
    return max(products.mean(), 0), products.std() / np.sqrt(products.size), gaps.mean()
