"""Cases 3 and 4 of AAPM Task Group 195, mammography and a CT phantom, built of exact solids.

Each figure is the mean of the task group's codes in eV per photon, with the largest departure of
any from it.
"""

import numpy as np

from gpumc import (
    Box,
    Cylinder,
    CylindricalShells,
    Fan,
    Field,
    Geometry,
    Material,
    Mesh,
    Orbit,
    Solid,
    Source,
    Tally,
)
from validation.comparison import Comparison, run
from validation.tg195 import AIR, _energy, needs_files

PMMA = Material(1.19, {"H": 0.080541, "C": 0.599846, "O": 0.319613})
WATER = Material(1.0, {"H": 0.111898, "O": 0.888102})


def _breast_tissue(density, percents, trace):
    main = dict(zip(["H", "C", "N", "O"], percents, strict=True))
    return Material(density, main | dict.fromkeys(["P", "S", "K", "Ca"], trace))


BREAST = _breast_tissue(0.952, [11.0, 53.2, 2.0, 33.62], 0.045)
SKIN = _breast_tissue(1.09, [9.8, 17.8, 5.0, 66.7], 0.175)

# These are the centres of blocks of 2 × 2 × 1 cm.
BLOCKS = [(5, 5, 0), (2, 0, 0), (5, 0, 0), (8, 0, 0), (5, -5, 0), (5, 0, -1.5), (5, 0, 1.5)]
MAMMOGRAM = {
    "16.8 keV": (
        [4697.33, 17.6916, 18.0704, 17.8653, 17.2621, 17.7676, 5.4171, 56.0168],
        [0.0013, 0.013, 0.014, 0.032, 0.046, 0.0023, 0.083, 0.014],
    ),
    "30 kVp": (
        [4293.43, 16.5022, 16.6582, 16.8136, 16.2489, 16.5215, 6.04116, 50.0406],
        [0.0014, 0.0019, 0.002, 0.002, 0.0013, 0.0028, 0.003, 0.0012],
    ),
}


def _rod(material, radius, half_length, y=0):
    return Solid(material, cylinder=Cylinder((0, y, -half_length), (0, y, half_length), radius))


def mammogram(beam, folder=None, histories=2e7):
    """Case 3, head-on: the breast without its skin, and seven blocks in it."""
    solids = [
        _rod(SKIN, 10, 2.5),
        _rod(BREAST, 9.8, 2.3),
        Solid(WATER, box=Box((-17, -15, -15), (0, 15, 15))),
        *(Solid(PMMA, box=Box((0, -13, z), (14, 13, z + 0.2))) for z in (2.5, -2.7)),
    ]
    room = Geometry((1, 1, 1), (-30, -30, -20), (30, 30, 63), AIR, solids=solids)
    field = Field((7, 0, -4), 14, 26, up=(0, 1, 0), normal=(0, 0, 1))
    half = np.array([1, 1, 0.5])
    tallies = {"breast": Tally("energy", "solids")} | {
        f"block at {at}": Tally("energy", Mesh((1, 1, 1), at - half, at + half), estimator="track")
        for at in BLOCKS
    }
    result = run(room, Source((0, 0, 62), field, _energy(beam, folder)), tallies, histories)
    bins = [(tally, 1 if name == "breast" else 0) for name, tally in result.items()]
    return _compared(f"TG-195 case 3, {beam}", list(tallies), MAMMOGRAM[beam], bins)


CYLINDER_FIGURES = [*(f"slab at {z} cm" for z in range(4)), "central rod", "peripheral rod"]
# By the beam and its collimation in cm. The rods' figures are the means over 36 angles.
CYLINDER = {
    ("56.4 keV", 1): (
        [11592.3, 2576.72, 1766.85, 1330.53, 12.1408, 35.2422],
        [0.0022, 0.0046, 0.0045, 0.00055, 0.0023, 0.001],
    ),
    ("56.4 keV", 8): (
        [3380.39, 3332.64, 3176.44, 2559.58, 11.6207, 34.5888],
        [0.0029, 0.0018, 0.0054, 0.011, 0.0022, 0.00039],
    ),
    ("120 kVp", 1): (
        [13137.0, 2585.47, 1706.86, 1250.61, 11.3821, 39.7614],
        [0.0017, 0.0064, 0.0031, 0.0051, 0.0058, 0.001],
    ),
    ("120 kVp", 8): (
        [3586.59, 3537.84, 3378.99, 2672.21, 10.8904, 39.1136],
        [0.0032, 0.0054, 0.0058, 0.012, 0.0055, 0.00081],
    ),
}


def cylinder(beam, collimation, folder=None, histories=5e6):
    """Case 4, in a full rotation: four slabs of a PMMA cylinder, and two rods in it."""
    solids = [_rod(PMMA, 16, 150), _rod(PMMA, 0.5, 5), _rod(PMMA, 0.5, 5, -15)]
    room = Geometry((1, 1, 1), (-61, -61, -151), (61, 61, 151), AIR, solids=solids)
    tube = Source(Orbit((0, 0, 0), 60), Fan(32, collimation), _energy(beam, folder))
    tallies = {
        "slabs": Tally("energy", CylindricalShells((0, 0, -0.5), (0, 0, 3.5), [0, 16], 4)),
        "rods": Tally("energy", "solids", estimator="track"),
    }
    result = run(room, tube, tallies, histories)
    bins = [*((result["slabs"], n) for n in range(4)), (result["rods"], 1), (result["rods"], 2)]
    problem = f"TG-195 case 4, {beam}, {collimation} cm"
    return _compared(problem, CYLINDER_FIGURES, CYLINDER[beam, collimation], bins)


def comparisons(folder):
    """Without the folder of spectra, those that need none."""
    yield from (mammogram(beam, folder) for beam in MAMMOGRAM if folder or not needs_files(beam))
    yield from (cylinder(*case, folder) for case in CYLINDER if folder or not needs_files(case[0]))


def _compared(problem, places, published, bins):
    means, errors = 1000 * np.array([(t.mean.flat[n], t.std_error.flat[n]) for t, n in bins]).T
    return Comparison(problem, "energy, eV", places, published[0], means, errors, published[1])
