"""Exact solids: problems with OpenMC's answers, and a foil.

Each NAME.json holds the answers to NAME.toml from an analog multigroup run of OpenMC 0.16.0, of 1.2
to 1.5 million histories. Its fluxes by material were divided by volumes from a converter's own
quadrature, which is good to about 0.1 %.
"""

from pathlib import Path

PROBLEMS = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
