"""The small problem on which a GPU is checked. It uses much of what its kernel has compiled in."""

from typing import Literal

import numpy as np

from gpumc._kernel.abi import Feature
from gpumc._model.bias import Bias
from gpumc._model.geometry import Geometry
from gpumc._model.material import Material
from gpumc._model.physics import ElectronMode, Physics
from gpumc._model.problem import Problem
from gpumc._model.shapes import Box, Sphere
from gpumc._model.solids.forms import Polyhedron
from gpumc._model.solids.solid import Solid
from gpumc._model.source import Source
from gpumc._model.tally import Faces, Mesh, Points, Tally

BY_HISTORY = "deposits", "flux", "leakage", "detector"
# Each of these tallies adds up to the same total as one of those by history. Between them they take
# each way by which a GPU sums its scores.
TOTALS = {"all deposits": "deposits", "flux by cell": "flux", "flux by voxel": "flux"}
SMOOTH = "smooth dose"  # Its total is compared with that on the CPU.

_SIDE = 12  # voxels, and cm


def check_problem(features: Feature) -> Problem:
    photons, general = Feature.PHOTONS in features, Feature.GENERAL in features
    moves = Feature.ELECTRONS in features
    x, y, z = np.indices([_SIDE] * 3)
    lower, upper = (0, 0, 0), (_SIDE, _SIDE, _SIDE)
    media = _photon_media() if photons else _group_media()
    geometry = Geometry(
        labels=(x // 4 + y // 6 + z // 3) % 2,
        legend=media,
        density=0.5 + (x + 2 * y + 3 * z) % 5 / 4,
        interpolation="trilinear" if general and not moves else "constant",
        lower=lower,
        upper=upper,
        reflective=["x-"],
        solids=_solids(media[1]) if Feature.SOLIDS in features else (),
    )
    energy = {"bins": [[30, 140, 4], [3000, 3000, 1]]} if photons else {"groups": [2, 1]}
    deposit: Literal["energy", "absorption"] = "energy" if photons else "absorption"
    octants = Mesh((2, 2, 2), lower, upper)
    detector = Tally("flux", Mesh((1, 1, 1), (2, 2, 2), (9, 9, 9)))
    if general:
        detector = Tally("flux", Points([(3.3, 8.4, 9.5)]), time=[0, 3e-10, 1e-8], scatter=True)
    by_history = [
        Tally(deposit, octants, estimator="collision"),
        Tally("flux", octants),
        Tally("current", Faces(("x+", "y-", "y+", "z-", "z+"))),
        detector,
    ]
    totals = [
        Tally(deposit, estimator="collision"),
        Tally("flux", Mesh((6, 6, 6), lower, upper)),
        Tally("flux", "voxels"),
    ]
    tallies = dict(zip(TOTALS, totals, strict=True))
    for name, tally in zip(BY_HISTORY, by_history, strict=True):
        tallies[name] = tally.replace(statistics="history")
    if photons and Feature.SMOOTH in features and not moves:
        tallies[SMOOTH] = Tally("dose", "voxels", smooth=2.0)
    bias = Bias(stretch=0.8, implicit_capture=True, roulette=0.2, split=0.9)
    mode: ElectronMode = "bremsstrahlung" if photons and general else "local"
    mode = "transport" if moves else mode
    return Problem(
        geometry,
        Source(Box((4, 4, 4), (8, 8, 8)), energy=energy),
        tallies,
        bias=bias if Feature.BIASING in features else None,
        physics=Physics(mode, doppler=photons and general, electron_cutoff=1000 if moves else None),
        speeds=None if photons else [3e10, 1e10],
    )


def _solids(material: Material) -> list[Solid]:
    corners = [(1, 1, 1), (6, 1, 1), (1, 6, 1), (1, 1, 6)]
    tetrahedron = Polyhedron(corners, [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)])
    return [
        Solid(material, sphere=Sphere((8, 7, 6), 3), without=Box((7, 0, 0), (8, 9, 9))),
        Solid(material, mesh=tetrahedron, unit="cm"),
    ]


def _photon_media() -> list[Material]:
    return [Material(1.0, "H2O"), Material(1.0, {"H": 10, "O": 80, "Pb": 10})]


def _group_media() -> list[Material]:
    return [
        Material(total=[0.3, 0.5], scatter=[[0.15, 0.1], [0, 0.3]], henyey_greenstein=[0.5, 0]),
        Material(total=[0.2, 0.4], nu_fission=[0.05, 0.2], chi=[0.7, 0.3]),
    ]
