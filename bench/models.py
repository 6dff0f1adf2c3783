"""The problems of the benchmarks: those that come with the package, and variations on them."""

import numpy as np

import gpumc
from gpumc._cli.benchmark_problems import (
    TISSUES,
    box,
    cube,
    cube_mixed,
    cube_water,
    exposure,
    kobayashi_3ii,
    phantom,
    voxel64,
)

__all__ = ["TISSUES", "cube_mixed", "cube_water", "exposure", "kobayashi_3ii", "voxel64"]

STEEL = gpumc.Material(8.0, {"Fe": 66, "Cr": 18, "Ni": 13, "Mo": 3})
TUNGSTEN = gpumc.Material(nist="W")


def cube_with_tungsten_voxel():
    return cube([box(TUNGSTEN, (7.5, 7.5, 10), (7.6, 7.6, 10.1))])


def scan(path):
    """A CT's geometry: the file's, or the built-in phantom's."""
    return gpumc.Geometry(ct=path) if path else phantom()


def with_hip_implant(geometry):
    """A steel head of 3.2 cm on a stem of 12 cm, 9 cm to the side of the middle."""
    x, y, z = np.add(geometry.lower, geometry.upper) / 2 + (9, 0, 0)
    head = gpumc.Paint(STEEL, sphere=gpumc.Sphere((x, y, z), 1.6))
    stem = gpumc.Paint(STEEL, cylinder=gpumc.Cylinder((x, y, z), (x + 3, y, z - 12), 0.7))
    return geometry.replace(paint=[head, stem])


def voxels_of(geometry):
    """The arrays from which ompmc builds the same voxels."""
    return {
        "labels": geometry.material_indices,
        "names": geometry.material_names,
        "density": geometry.density,
        "lower": geometry.lower,
        "upper": geometry.upper,
    }


def resampled(geometry, shape):
    """The same body in other voxels, by nearest neighbour."""
    index = np.ix_(
        *(
            (np.arange(n) * 2 + 1) * old // (2 * n)
            for n, old in zip(shape, geometry.shape, strict=True)
        )
    )
    return geometry.replace(
        shape=shape, labels=geometry.labels[index], density=geometry.density[index], frame=None
    )
