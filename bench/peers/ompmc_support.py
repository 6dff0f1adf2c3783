"""What the runs of ompmc share: its voxels, and the clock."""

import time

import numpy as np
import ompmc

MEDIA = {
    "water": "H2O700ICRU",
    "tissue": "ICRUTISSUE700ICRU",
    "bone": "ICRPBONE700ICRU",
    "lung": "LUNG700ICRU",
    "air": "AIR700ICRU",
}


def geometry_of(given):
    labels = given["labels"]
    return ompmc.Geometry(
        *map(np.linspace, given["lower"], given["upper"], np.add(labels.shape, 1)),
        materials=[MEDIA[name] for name in given["names"]],
        density=np.asfortranarray(given["density"], np.float64),
        material=np.asfortranarray(labels + 1, np.int32),
    )


class Clock:
    """Times a run between its reports of progress, which leaves out set-up and last reduction."""

    def __init__(self):
        self._ticks = []

    def __call__(self, fraction):
        if fraction < 1:
            self._ticks.append((fraction, time.process_time()))

    @property
    def seconds(self):
        (first, start), *_, (last, end) = self._ticks
        return (end - start) / (last - first)
