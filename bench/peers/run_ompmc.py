"""Runs a 20 cm cube under a 60 keV beam with ompmc: run_ompmc.py INPUT.npz OUTPUT.npz

Electrons are stopped where they start and photons are not split, as in gpumc.
"""

import sys

import numpy as np
import ompmc
from ompmc_support import Clock, geometry_of

given, clock = np.load(sys.argv[1]), Clock()
energy, _ = ompmc.calc_cube(
    geometry_of(given),
    ompmc.CollimatedSource(50, -5, 5, -5, 5),
    ompmc.Spectrum.monoenergetic(0.060),
    ompmc.Physics(global_ecut=0.7, n_split=1),
    n_histories=int(given["histories"]),
    n_batches=int(given["batches"]),
    output_dose=False,
    progress=clock,
)
np.savez(sys.argv[2], mean=energy, seconds=clock.seconds)
