"""Small patients and gantries, and the plane tally that a projection is held to."""

import numpy as np

import gpumc
from gpumc.statistics import Estimate
from tests.problems import BONE, WATER

WATER_AT_60_KEV = 0.2059  # 1/cm, from NIST's table
VACUUM = gpumc.Material(0.0, "H")
SMALL = {"pixels": (8, 6), "pixel_size": 2.0, "source_distance": 40, "detector_distance": 60}


def slab(thickness=10.0, material=WATER, **more):
    return gpumc.Geometry(
        (1, 1, 1), (-30, -thickness / 2, -30), (30, thickness / 2, 30), material, **more
    )


def lumpy(shape=(6, 5, 4), **more):
    """Water and bone of random densities, with no symmetry and with unequal voxels."""
    rng = np.random.default_rng(5)
    return gpumc.Geometry(
        labels=(rng.random(shape) < 0.2).astype(np.uint8),
        legend=[WATER, BONE],
        density=rng.uniform(0.1, 1.3, shape),
        lower=(-3, -4, 1),
        upper=(6, 3, 7),
        **more,
    )


def trace(geometry, backend="native", **options):
    """The primaries alone, at 60 keV unless there is a tube."""
    energy = {} if "kvp" in options else {"spectrum": 60}
    options = SMALL | energy | {"scatter": "none", "dose_histories": 0} | options
    return gpumc.project(geometry, backend=backend, **options)


def pixel_places(views, view=0):
    """The focal spot, and the middle of each pixel [u, v, axis]."""
    study = views._record.study
    pose, gantry = study.pose_of(view), study.gantry
    u, v = (
        (np.arange(count) - (count - 1) / 2) * size
        for count, size in zip(gantry.pixels, gantry.pixel_size, strict=True)
    )
    return pose.focus, pose.middle + u[:, None, None] * pose.u + v[:, None] * pose.v


def plane_tally(views, shape, histories, score="energy_current", view=0, **axes):
    """An analog run of the same beam: per cm² by [u, v, any energy bin, scatter class]."""
    study = views._record.study
    pose, sides = study.pose_of(view), study.gantry.sides
    plane = gpumc.Plane(shape, pose.middle, pose.normal, pose.v, *sides)
    problem = study.problem_of(view).replace(
        tallies=gpumc.Tally(score, plane, scatter=True, **axes)
    )
    tally = gpumc.run(problem, histories, 50, seed=2)[score]
    per_area = np.prod(shape) / sides.prod()
    # A plane's first axis is up × normal, which is -u.
    return Estimate(tally.mean[::-1] * per_area, tally.std_error[::-1] * per_area)


def binned(image, shape):
    """The means of an image [u, v, ...] over a coarser grid."""
    (columns, rows), rest = shape, image.shape[2:]
    return image.reshape(columns, -1, rows, image.shape[1] // rows, *rest).mean(axis=(1, 3))
