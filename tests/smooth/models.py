"""Small problems with smooth dose."""

import numpy as np

import gpumc
from gpumc import Box, Geometry, Material, Paint, Problem, Source, Tally
from tests.problems import BONE, WATER

TITANIUM = Material(4.5, "Ti")
IODINATED = Material(1.02, {"H": 0.11, "O": 0.87, "I": 0.02})
FAT = Material(0.95, {"H": 0.114, "C": 0.598, "N": 0.007, "O": 0.281})
TUBE = {"bins": [[25, 50, 3], [50, 80, 4], [80, 120, 2]]}
SMOOTH, PLAIN = Tally("dose", "voxels", smooth=0.6), Tally("dose", "voxels")


def limb(tallies, shape=(20, 20, 12), **more):
    """A block of water with a bone, a vessel and a titanium pin, which a tube covers evenly."""
    inserts = [
        Paint(BONE.replace(density=1.3), Box((-2.4, -2.4, -9), (-1.2, -1.2, 9))),
        Paint(IODINATED, Box((-2.4, 1.2, -9), (-1.5, 2.1, 9))),
        Paint(TITANIUM, Box((1.2, -0.3, -0.6), (1.8, 0.3, 0.6))),
    ]
    corner = np.array([3, 3, 1.8])
    geometry = Geometry(shape, -corner, corner, WATER, paint=inserts)
    tube = Source(gpumc.Orbit((0, 0, 0), 60, length=4), gpumc.Fan(8.6, 0.4), TUBE)
    return Problem(geometry, tube, tallies, **more)


def organs(shape=(20, 20, 12)):
    """Two slabs that overlap, and the rest."""
    labels = np.zeros(shape, int)
    labels[:7], labels[7:11], labels[11:15] = 1, 3, 2
    return gpumc.Regions(labels, ["rest", "left", "middle"], overlaps=[(1, 2)])
