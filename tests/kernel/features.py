"""For each optional feature of the kernels, a small problem that needs it and little else."""

import numpy as np

from gpumc import (
    Bias,
    Geometry,
    Mesh,
    Points,
    Problem,
    Solid,
    Source,
    Sphere,
    SphericalShells,
    Tally,
)
from gpumc._kernel.abi import Feature
from tests.kernel.apparatus import Z, plane
from tests.problems import WATER, one_group

_INSIDE = Mesh((2, 1, 2), (0.3, 0.3, 0.3), (3, 3, 3))
_TALLIES = {
    Feature.TIME: Tally("flux", time=[0, 5e-11, 1e-9]),
    Feature.TALLY_AXES: Tally("flux", scatter=True),
    Feature.COLLISION_FLUX: Tally("flux", estimator="collision"),
    Feature.MESH_MEDIUM: Tally("absorption", _INSIDE, estimator="track"),
    Feature.OUTSIDE_PATHS: Tally("flux", Mesh((1, 1, 2), (-9, -9, -9), (9, 9, 9))),
    Feature.PLANES | Feature.OUTSIDE_PATHS: Tally("current", plane((2, 2, 5), Z, 20)),
    Feature.POINT_DETECTORS: Tally("flux", Points([(1, 3, 3)])),
    Feature.TRILINEAR: Tally("absorption", "voxels", estimator="track"),
    Feature.BIASING: Tally("flux"),
    Feature.SOLIDS: Tally("flux", "solids"),
    Feature.SHELLS: Tally(
        "absorption", SphericalShells((2, 2, 2), [0.5, 1, 1.8]), estimator="track"
    ),
    Feature(0): Tally("flux"),
}
NEEDS = [kind | needed for kind in (Feature.PHOTONS, Feature.GROUPS) for needed in _TALLIES]
_PHYSICS = {
    Feature.ELECTRONS | Feature.BREMSSTRAHLUNG: {"electrons": "transport"},
    Feature.BREMSSTRAHLUNG: {"electrons": "bremsstrahlung"},
    Feature.DOPPLER: {"doppler": True},
}
NEEDS += [Feature.PHOTONS | needed for needed in (*_PHYSICS, Feature.SMOOTH)]


def problem_that_needs(features):
    if Feature.SMOOTH in features:
        smooth = {"t": Tally("dose", "voxels", smooth=2.0)}
        return problem_that_needs(features & ~Feature.SMOOTH).replace(tallies=smooth)
    for needed, physics in _PHYSICS.items():
        if needed in features:
            return problem_that_needs(features & ~needed).replace(physics=physics)
    photons = Feature.PHOTONS in features
    medium = WATER if photons else one_group(0.5, 0.3)
    geometry = Geometry(
        lower=(0, 0, 0),
        upper=(4, 4, 4),
        fill=medium,
        solids=Solid(medium, sphere=Sphere((2, 2, 2), 1.2)) if Feature.SOLIDS in features else (),
        density=np.linspace(0.5, 2, 8).reshape(2, 2, 2),
        interpolation="trilinear" if Feature.TRILINEAR in features else "constant",
    )
    return Problem(
        geometry,
        Source((1.5, 1.5, 1), energy=40 if photons else None),
        {"t": _TALLIES[features & ~(Feature.PHOTONS | Feature.GROUPS)]},
        bias=Bias(implicit_capture=True) if Feature.BIASING in features else None,
        speeds=None if photons else [3e10],
    )
