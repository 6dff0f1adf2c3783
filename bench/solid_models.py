"""Problems of many solids and of large meshes."""

import numpy as np

import gpumc

MODERATOR = gpumc.Material(total=[0.3], scatter=[[0.27]])
ABSORBER = gpumc.Material(total=[1.0], scatter=[[0.6]])
FACES = ["x-", "x+", "y-", "y+", "z-", "z+"]


def _with_source(upper, solid, lower=(0, 0, 0), **more):
    geometry = gpumc.Geometry((1, 1, 1), lower, upper, MODERATOR, solids=solid, **more)
    source = gpumc.Source(gpumc.Box(lower, upper))
    return gpumc.Problem(geometry, source, {"result": gpumc.Tally("flux", "materials")})


def pebbles(count, pitch=(2.0, 2.0, 2.0)):
    """A lattice of balls between mirrors. At one pitch, histories are alike for any count."""
    ball = gpumc.Sphere(np.divide(pitch, 2), 0.35 * np.prod(pitch) ** (1 / 3))
    solid = gpumc.Solid(ABSORBER, sphere=ball, repeat=gpumc.Repeat(count, pitch))
    return _with_source(np.multiply(count, pitch), solid, reflective=FACES)


def scattered_pebbles(count):
    """Balls at random places between mirrors, with as many in a litre for any count."""
    side = 2 * count ** (1 / 3)
    places = np.random.default_rng(1).uniform(0, side, (count, 3))
    solid = gpumc.Solid(ABSORBER, sphere=gpumc.Sphere((0, 0, 0), 0.7), at=places)
    return _with_source((side,) * 3, solid, reflective=FACES)


def ring(path):
    """The ring of `tests.meshes.bodies.torus`, from a file."""
    return _with_source((5, 5, 2), gpumc.Solid(ABSORBER, mesh=path, unit="cm"), (-5, -5, -2))
