"""From scatter on coarse cells and at a few angles, to every pixel of every view."""

from typing import NamedTuple

import numpy as np

from gpumc._imaging.projection.gantry import Gantry

_PROBES_PER_CELL = 3
# Beside a sharp peak a spline may swing below zero. It is held to this part of the straight line.
_LEAST_OF_LINEAR = 0.25


class _Side(NamedTuple):
    """The matrices along one side of the detector."""

    spline: np.ndarray  # [pixel, cell]
    linear: np.ndarray  # [pixel, cell]
    probes: np.ndarray  # the pixels at which errors are estimated
    between_probes: np.ndarray  # [pixel, probe]

    @classmethod
    def of(cls, pixels: int, cells: int) -> "_Side":
        from scipy.interpolate import CubicSpline

        # Places are in cells from the detector's edge. One more cell lies beyond each edge.
        edges, pixel_edges = np.arange(-1, cells + 2), np.linspace(0, cells, pixels + 1)
        integrals = CubicSpline(edges, np.tri(cells + 3, cells + 2, -1))(pixel_edges)
        middles = (pixel_edges[1:] + pixel_edges[:-1]) / 2
        probes = np.unique(np.linspace(0, pixels - 1, _PROBES_PER_CELL * cells + 1).round())
        return cls(
            np.diff(integrals, axis=0) * (pixels / cells),
            _linear(middles, edges[:-1] + 0.5),
            probes.astype(int),
            _linear(np.arange(pixels), probes),
        )


def _linear(places: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return np.transpose([np.interp(places, nodes, unit) for unit in np.eye(len(nodes))])


class Cells:
    """The cells on which scatter is scored, which cover the detector and a rim around it.

    A cubic spline through their running sums gives the pixels, so each cell keeps its mean. The rim
    spares the spline from extrapolating.
    """

    def __init__(self, gantry: Gantry, counts: tuple[int, ...]) -> None:
        self.shape = tuple(count + 2 for count in counts)
        self.sides = gantry.sides * self.shape / counts
        self.area = float(np.prod(gantry.sides / counts))  # of one cell
        self._u, self._v = map(_Side.of, gantry.pixels, counts)

    def to_pixels(self, means: np.ndarray) -> np.ndarray:
        """The last two axes are those of the cells."""
        u, v = self._u, self._v
        least = u.linear @ (_LEAST_OF_LINEAR * means) @ v.linear.T
        return np.maximum(u.spline @ means @ v.spline.T, least)

    def to_probes(self, means: np.ndarray) -> np.ndarray:
        u, v = self._u, self._v
        return u.spline[u.probes] @ means @ v.spline[v.probes].T

    def from_probes(self, values: np.ndarray) -> np.ndarray:
        return self._u.between_probes @ values @ self._v.between_probes.T


class Anchors:
    """The views whose scatter is simulated. Others lie between two, at most `step`° apart."""

    def __init__(self, angles: np.ndarray, step: float) -> None:
        self._angles = np.round(angles % 360, 9) % 360
        distinct, first_views = np.unique(self._angles, return_index=True)
        chosen = [0]
        for index in range(1, len(distinct)):
            is_last = index == len(distinct) - 1
            if is_last or distinct[index + 1] - distinct[chosen[-1]] > step + 1e-6:
                chosen.append(index)
        self.views: list[int] = first_views[chosen].tolist()

    def around(self, view: int) -> dict[int, float]:
        """The weight of each simulated view in this one."""
        anchors = self._angles[self.views]
        place = float(np.interp(self._angles[view], anchors, np.arange(len(anchors))))
        before, fraction = int(place), place % 1
        if not fraction:
            return {self.views[before]: 1.0}
        return {self.views[before]: 1 - fraction, self.views[before + 1]: fraction}
