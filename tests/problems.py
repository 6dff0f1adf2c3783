"""Small problems and assertions that many tests share."""

import numpy as np

import gpumc

ALL_FACES = ["x-", "x+", "y-", "y+", "z-", "z+"]
SIDES = ["y-", "y+", "z-", "z+"]

WATER = gpumc.Material(1.0, {"H": 0.111898, "O": 0.888102})
LEAD = gpumc.Material(11.35, "Pb")
AIR = gpumc.Material(0.001205, {"C": 0.000124, "N": 0.755268, "O": 0.231781, "Ar": 0.012827})
# ICRU Report 44, cortical bone
BONE = gpumc.Material(
    1.92,
    {
        "H": 3.4,
        "C": 15.5,
        "N": 4.2,
        "O": 43.5,
        "Na": 0.1,
        "Mg": 0.2,
        "P": 10.3,
        "S": 0.3,
        "Ca": 22.5,
    },
)


def one_group(total, scatter=0.0, **more):
    return gpumc.Material(total=[total], scatter=[[scatter]], **more)


def assert_agrees(estimate, expected, *, sharper_than=0.01, reference_error=0.0, sigmas=4.5):
    """Within 4.5σ in every bin, where that band is narrower than `sharper_than` of the answer.

    `reference_error` is the relative uncertainty of `expected`, such as a table's rounding.
    """
    expected = np.broadcast_to(expected, np.shape(estimate.mean))
    band = sigmas * estimate.std_error + (reference_error + 2e-6) * abs(expected)
    assert np.all(band <= sharper_than * abs(expected)), f"too noisy to tell: {estimate}"
    assert np.all(abs(estimate.mean - expected) <= band), f"{estimate}\nexpected {expected}"
