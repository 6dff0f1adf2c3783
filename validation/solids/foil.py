"""A pencil beam through a foil that is 5 m away, at an angle."""

import numpy as np

import gpumc

DISTANCE = 500.0  # cm
VOID = gpumc.Material(total=[0.0])
_QUADS = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]


def foil(degrees, thickness=0.005, *, as_mesh=False):
    """The foil absorbs, and is one mean free path thick along the beam. Lengths are in cm."""
    absorber = gpumc.Material(total=[np.cos(np.radians(degrees)) / thickness])
    lower, upper = (DISTANCE, -40, -40), (DISTANCE + thickness, 40, 40)
    shape = {"box": gpumc.Box(lower, upper)}
    if as_mesh:
        corners = np.where(list(np.ndindex(2, 2, 2)), upper, lower)
        triangles = np.array(_QUADS)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        shape = {"mesh": gpumc.Polyhedron(corners, triangles), "unit": "cm"}
    turn = gpumc.Rotation((0, 3, 4), degrees, about=(DISTANCE, 0, 0))
    solid = gpumc.Solid(absorber, rotate=turn, name="foil", **shape)
    hall = gpumc.Geometry((1, 1, 1), (-10, -60, -60), (600, 60, 60), VOID, solids=solid)
    behind = gpumc.Tally("current", gpumc.Faces(["x+"]))
    return gpumc.Problem(hall, gpumc.Source((0, 0, 0), (1, 0, 0)), {"behind": behind})
