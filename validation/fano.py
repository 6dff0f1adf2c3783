"""Fano's theorem: in one composition, a source that is even in mass gives an even dose."""

import numpy as np

import gpumc

GRAY = 1.602176634e-13  # of 1 keV/g
_GAS = 1e-3  # g/cm³
_SIDE = 6  # voxels


def fano_problem(energy=500.0, voxel=0.02):
    """Water between mirrors, in which half of the voxels are gaps of gas. Also the exact dose."""
    is_gas = np.random.default_rng(1).random([_SIDE] * 3) < 0.5
    density = np.where(is_gas, _GAS, 1.0)
    geometry = gpumc.Geometry(
        lower=(0, 0, 0),
        upper=[_SIDE * voxel] * 3,
        fill=gpumc.Material(1.0, "H2O"),
        density=density,
        reflective=["x-", "x+", "y-", "y+", "z-", "z+"],
    )
    source = gpumc.Source(gpumc.ActivityMap(density), energy=energy, particle="electron")
    tally = gpumc.Tally("dose", gpumc.Regions(is_gas.astype(int), names=["water", "gas"]))
    return gpumc.Problem(geometry, source, tally), GRAY * energy / (density.sum() * voxel**3)
