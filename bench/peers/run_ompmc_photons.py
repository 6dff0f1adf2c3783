"""Runs a list of kilovolt photons with ompmc: run_ompmc_photons.py INPUT.npz OUTPUT.npz

The photons reach it as an IAEA phase space, which is read before the clock starts. Each is split
`splitting` ways. Electrons are stopped where they start, which is the quickest for it.
"""

import sys
from pathlib import Path

import numpy as np
import ompmc
from ompmc_support import Clock, geometry_of

RECORD = np.dtype(
    [("kind", "i1"), ("mev", "<f4"), ("xyz", "<f4", 3), ("uv", "<f4", 2), ("weight", "<f4")]
)


def write_phase_space(name, kev, positions, directions):
    records = np.empty(len(kev), RECORD)
    # A photon is of kind 1, with the sign of its direction along z. A negative energy marks a new
    # history.
    records["kind"], records["mev"] = np.where(directions[:, 2] < 0, -1, 1), -kev / 1000
    records["xyz"], records["uv"], records["weight"] = positions, directions[:, :2], 1
    records.tofile(f"{name}.IAEAphsp")
    blocks = {
        "FILE_TYPE": 0,
        "CHECKSUM": records.nbytes,
        "RECORD_CONTENTS": "\n".join("111111100"),  # x, y, z, u, v, w, weight, and no extras
        "RECORD_CONSTANT": "",
        "RECORD_LENGTH": RECORD.itemsize,
        "BYTE_ORDER": 1234,
        "ORIG_HISTORIES": len(records),
        "PARTICLES": len(records),
        "PHOTONS": len(records),
    }
    header = "".join(f"${key}:\n{value}\n\n" for key, value in blocks.items())
    Path(f"{name}.IAEAheader").write_text(header)


given, clock = np.load(sys.argv[1]), Clock()
write_phase_space("photons", given["kev"], given["positions"], given["directions"])
gray, relative_error, _ = ompmc.calc_forward_phsp(
    geometry_of(given),
    ompmc.PhaseSpaceSource("photons"),
    ompmc.Physics(global_ecut=0.7, n_split=int(given["splitting"]), seeds=(97, int(given["seed"]))),
    n_histories=len(given["kev"]),
    n_batches=int(given["batches"]),
    progress=clock,
)
np.savez(sys.argv[2], mean=gray, error=gray * relative_error, seconds=clock.seconds)
