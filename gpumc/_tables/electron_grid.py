"""The cells of kinetic energy in the tables of electrons: see kernels/electron/tables.h."""

import numpy as np

from gpumc._tables.angle_tables import envelope_energies, octave_grid

CHARGES = -1, 1  # of a material's two rows
_FINE_CELLS = 16  # in each cell of a distribution


def distribution_energies(highest: float) -> np.ndarray:
    """The middle of each coarse cell, in keV, up to the one that holds `highest`."""
    edges = envelope_energies(highest)
    return (edges[1:] + edges[:-1]) / 2


def cell_energies(highest: float) -> np.ndarray:
    """The middle of each fine cell."""
    edges = octave_grid(1.0, 128, _FINE_CELLS * len(distribution_energies(highest)) + 1)
    return (edges[1:] + edges[:-1]) / 2
