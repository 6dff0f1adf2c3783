"""The part of a fission bank that belongs to a range of histories."""

from typing import NamedTuple

import numpy as np

from gpumc._base.xp import Array, Namespace, namespace_of, to_host
from gpumc._kernel.array.physics.fission_bank import SITE_FLOATS


class Slots(NamedTuple):
    """Both arrays are [history][4], as in kernels/physics/fission_bank.h."""

    births: Array  # None if the histories start at the problem's sources
    sites: Array  # zeros, which the histories overwrite; None on the way to another device

    def part(self, start: int, count: int) -> "Slots":
        return Slots(*(None if each is None else each[start : start + count] for each in self))

    def to_send(self) -> "Slots":
        return Slots(None if self.births is None else to_host(self.births), None)

    def received(self, xp: Namespace, count: int) -> "Slots":
        births = None if self.births is None else xp.asarray(self.births)
        return Slots(births, xp.zeros((count, SITE_FLOATS), np.float32))

    def fill(self, sites: np.ndarray) -> None:
        """Take the sites that another device has sent back."""
        self.sites[...] = namespace_of(self.sites).asarray(sites)
