"""Runs a megavolt beam on water with ompmc: run_ompmc_beam.py INPUT.npz OUTPUT.npz

The field is 5 × 5 cm at 100 cm. Photons are not split, and no electron ends above the cut-off.
"""

import sys

import numpy as np
import ompmc
from ompmc_support import Clock

ELECTRON_MASS = 0.51099895  # MeV; ompmc's cut-off is a total energy

given = np.load(sys.argv[1])
shape = tuple(given["shape"])
geometry = ompmc.Geometry(
    *map(np.linspace, given["lower"], given["upper"], np.add(shape, 1)),
    materials=["H2O521ICRU"],
    density=np.ones(shape, order="F"),
    material=np.ones(shape, np.int32, order="F"),
)
physics = ompmc.Physics(
    pegs_file=next(ompmc.data_path().rglob("521icru.pegs4dat")),
    global_ecut=ELECTRON_MASS + given["cutoff"] / 1000,
    global_pcut=0.01,
    n_split=1,
)
clock = Clock()
energy, relative_error = ompmc.calc_cube(
    geometry,
    ompmc.CollimatedSource(100, -2.5, 2.5, -2.5, 2.5),
    ompmc.Spectrum.monoenergetic(given["energy"] / 1000),
    physics,
    n_histories=int(given["histories"]),
    n_batches=int(given["batches"]),
    charge=int(given["charge"]),
    output_dose=False,
    progress=clock,
)
np.savez(sys.argv[2], mean=energy, rel_error=relative_error, seconds=clock.seconds)
