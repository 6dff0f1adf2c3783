"""The result of an eigenvalue run."""

from typing import TYPE_CHECKING

import numpy as np

from gpumc._model.eigenvalue import K
from gpumc._result.record import Record
from gpumc.statistics import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class KEffective(Estimate):
    """The multiplication factor k, and the course of the generations that gave it.

    `Result.k` gives it; it is not meant to be constructed directly. It is an
    `~gpumc.statistics.Estimate`. A merged or extended result pools all its runs in the mean and the
    error, and has the other attributes from the longest of them.

    Attributes
    ----------
    mean, std_error : float
        k, and its standard error, which allows for the correlation between generations.
    dominance_ratio : float
        The second eigenvalue over the first, from the fission matrix.
    particles : int
        The number of histories in each generation.
    inactive : int
        The number of generations before the tallies began.
    by_generation : ndarray
        The estimate of k from each generation, the inactive ones first.
    entropy : ndarray
        The Shannon entropy of the source that each generation left, in bits.

    Examples
    --------
    >>> fuel = gpumc.Material(total=[0.33], scatter=[[0.23]], nu_fission=[0.26])
    >>> cube = gpumc.Geometry((1, 1, 1), (0, 0, 0), (8, 8, 8), fuel)
    >>> k = gpumc.run(gpumc.Problem(cube, eigenvalue={}), histories=1e5, seed=1).k
    >>> print(f"{k.mean:.1f}", k.particles, len(k.by_generation) - k.inactive)
    0.9 2000 50
    """

    def __init__(self, record: Record) -> None:
        state = record.tallies[K].batches
        super().__init__(
            state.mean[0],
            np.sqrt(state.m2[0] / (state.histories * (state.batches - 1))),
            degrees_of_freedom=state.batches - 1,
            seconds=sum(record.batch_seconds),
        )
        self._chain = chain = max(record.chains, key=lambda each: each.active * each.particles)
        self._runs = len(record.chains)
        self.dominance_ratio: float = chain.dominance_ratio
        self.particles: int = chain.particles
        self.inactive: int = chain.inactive
        self.by_generation: np.ndarray = np.array(chain.k[: chain.inactive + chain.active])
        self.entropy: np.ndarray = np.array(chain.entropy[: chain.inactive + chain.active])

    def plot(self) -> "Figure":
        """Draw the course of k, the entropy and the dominance ratio, and the fission source.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. No window is opened.

        Examples
        --------
        >>> figure = k.plot()
        """
        from gpumc._views.plots.generations import plot_generations

        return plot_generations(self)
