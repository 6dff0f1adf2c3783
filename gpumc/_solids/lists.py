"""The shapes that matter in each of some boxes."""

from typing import NamedTuple, Self

import numpy as np

from gpumc._kernel.abi import NO_SOLID
from gpumc._solids.bodies import Bodies


class Lists(NamedTuple):
    """Pairs of a box and an entry, in order; and by box, the copy that fills it beneath those."""

    box: np.ndarray
    entry: np.ndarray
    beneath: np.ndarray

    @classmethod
    def of_everything(cls, bodies: Bodies) -> Self:
        count = len(bodies.entry_copy)
        return cls(np.zeros(count, int), np.arange(count), np.array([NO_SOLID]))

    @property
    def lengths(self) -> np.ndarray:
        return np.bincount(self.box, minlength=len(self.beneath))

    def picked(self, boxes: np.ndarray) -> "Lists":
        """The lists of these boxes, which may repeat."""
        lengths = self.lengths
        counts, firsts = lengths[boxes], (np.cumsum(lengths) - lengths)[boxes]
        pairs = np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)
        return Lists(
            np.repeat(np.arange(len(boxes)), counts), self.entry[pairs], self.beneath[boxes]
        )

    def ends_of_copies(self, bodies: Bodies) -> np.ndarray:
        """Whether each pair is the last of its copy in its box."""
        copy = bodies.entry_copy[self.entry]
        return (np.diff(self.box, append=-1) != 0) | (np.diff(copy, append=-1) != 0)

    def narrowed(self, bodies: Bodies, boxes: np.ndarray) -> "Lists":
        """Keep only the shapes whose surfaces may show in the boxes [box][lower, upper][axis]."""
        if not len(self.entry):
            return self
        sides = bodies.sides_of(self.entry, boxes[self.box])
        holds = np.where(bodies.entry_is_hole[self.entry], -sides, sides)
        stops = np.flatnonzero(self.ends_of_copies(bodies)) + 1
        starts = np.append(0, stops[:-1])
        whole = np.minimum.reduceat(holds, starts)  # of each copy in each box, as `sides`
        filling = starts[whole > 0]
        filled, firsts = np.unique(self.box[filling], return_index=True)
        beneath, hidden_from = self.beneath.copy(), np.full(len(self.beneath), len(self.entry))
        beneath[filled] = bodies.entry_copy[self.entry[filling[firsts]]]
        hidden_from[filled] = filling[firsts]
        kept = (holds == 0) & np.repeat(whole == 0, stops - starts)
        kept &= np.arange(len(kept)) < hidden_from[self.box]
        return Lists(self.box[kept], self.entry[kept], beneath)
