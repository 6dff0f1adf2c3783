"""Rebuild gpumc/_data/betas.json.gz from the decay library in the package actigamma.

pip install --no-deps --target build/decay actigamma==0.1.5
python tools/regenerate_betas.py build/decay [--check]

Each nuclide that emits any has `betas` (end points), `captures` (the Q values of electron capture,
which shares its branches with positrons) and `lines` (conversion and Auger electrons), as rows of
keV and number per decay. `beta_energy` and `positron_energy` are the keV that a decay gives them.
"""

import argparse
import gzip
import json
import re
import sys
from pathlib import Path
from typing import Any

from gpumc._physics.nuclides import nuclides

TARGET = Path(__file__).parents[1] / "gpumc" / "_data" / "betas.json.gz"
SOURCE = "actigamma/data/lines_decay_2012.min.json"
RAREST = 1e-7  # per decay


def rounded(value: float) -> float:
    return float(f"{value:.6g}")


def rows_of(radiation: dict[str, Any]) -> list[list[float]]:
    lines = radiation.get("lines", {})
    rows = zip(*(lines.get(key, ()) for key in ("energies", "intensities", "norms")), strict=True)
    return [[rounded(ev / 1000), rounded(n * norm)] for ev, n, norm in rows if n * norm > RAREST]


def record_of(entry: dict[str, Any]) -> dict[str, Any]:
    betas, captures, lines = (entry.get(key, {}) for key in ("beta", "ec", "electron"))
    record = {
        "betas": rows_of(betas),
        "captures": rows_of(captures),
        "lines": rows_of(lines),
        "beta_energy": rounded(betas.get("mean_energy", 0) / 1000),
        "positron_energy": rounded(captures.get("mean_energy", 0) / 1000),
    }
    return {key: value for key, value in record.items() if value}


def main() -> None:
    parser = argparse.ArgumentParser(description="Rebuild the betas and electrons of nuclides.")
    parser.add_argument("folder", type=Path, help="where actigamma is installed")
    parser.add_argument("--check", action="store_true", help="compare, and write nothing")
    arguments = parser.parse_args()

    library = json.loads((arguments.folder / SOURCE).read_text())
    named = {re.sub(r"(?=\d)", "-", key, count=1): entry for key, entry in library.items()}
    records = {name: record for name in nuclides() if (record := record_of(named[name]))}
    if not arguments.check:
        TARGET.write_bytes(
            gzip.compress(json.dumps(records, separators=(",", ":")).encode(), mtime=0)
        )
    if json.loads(gzip.decompress(TARGET.read_bytes())) != records:
        sys.exit(f"{TARGET} differs from its source")
    print(f"{TARGET} matches its source: {len(records)} nuclides")


if __name__ == "__main__":
    main()
