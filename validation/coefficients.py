"""Attenuation and energy absorption, measured by transport and compared with NIST's tables."""

import numpy as np

from gpumc import Faces, Geometry, Source, Tally
from validation import nist
from validation.comparison import Comparison, run

GRAY = 1.602176634e-13  # of 1 keV/g


def _beam_through_rod(material, energy, length, tally, histories):
    rod = Geometry((1, 1, 1), (-5e-4, -5e-4, 0), (5e-4, 5e-4, length), material)
    return run(rod, Source((0, 0, 0), (0, 0, 1), energy), tally, histories)[tally.score]


def transmission(name, histories=4e6):
    material, table = nist.MATERIALS[name], nist.ATTENUATION[name]
    tally = Tally("current", Faces(["z+"]), scatter=True)
    passed = [
        _beam_through_rod(material, energy, 1 / (mu * material.density), tally, histories)
        for energy, mu in table.items()
    ]
    return Comparison(
        f"NIST, {name}",
        "uncollided share after one mean free path",
        [f"{energy:g} keV" for energy in table],
        np.exp(-1),
        [current.mean[0, 0] for current in passed],
        [current.std_error[0, 0] for current in passed],
        nist.ROUNDING,
    )


def energy_absorption(name):
    material, table = nist.MATERIALS[name].replace(density=1e-9), nist.ENERGY_ABSORPTION[name]
    doses = [_beam_through_rod(material, energy, 1, Tally("dose"), 100).mean for energy in table]
    return Comparison(
        f"NIST, {name}",
        "dose per energy fluence, cm²/g",
        [f"{energy:g} keV" for energy in table],
        list(table.values()),
        1e-6 * np.array(doses) / (GRAY * np.array(list(table))),
        0.0,
        nist.ROUNDING,
    )
