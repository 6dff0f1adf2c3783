"""The parts of a tally over solids or shells that lie in each cell of the solver's mesh."""

from typing import NamedTuple

import numpy as np

from gpumc._adjoint.mesh import Mesh, bin_of
from gpumc._adjoint.pieces import Pieces
from gpumc._adjoint.setting import Setting
from gpumc._model.shell_measures import pieces_of, spokes_of
from gpumc._model.shells import Shells
from gpumc._solids.cover import cover_of, owners_of

_SPOKES, _ROWS = 2048, 20_000


class Parts(NamedTuple):
    """Each lies in one bin and one cell, and has one medium."""

    bins: np.ndarray
    cells: np.ndarray
    volumes: np.ndarray
    material: np.ndarray
    density: np.ndarray


def parts_of_solids(setting: Setting, mesh: Mesh) -> Parts:
    overlay, voxels = setting.problem.geometry._overlay, setting.voxels
    owners = owners_of(overlay.bodies, mesh.edges)
    cover = cover_of(overlay.assembly, owners, overlay.rough_volumes, all_rows=_ROWS)
    cells, is_filled = np.arange(mesh.count).reshape(mesh.shape)[owners.window], owners.solid >= 0
    solids = np.append(owners.solid[is_filled], cover.solid)
    words = voxels.solid_words[solids]
    return Parts(
        solids,
        np.append(cells[is_filled], cells[owners.cut][cover.cell]),
        np.append(owners.cell_volumes[is_filled], cover.volume),
        voxels.material(words).astype(int),
        voxels.density(words),
    )


def parts_of_shells(shells: Shells, mesh: Mesh, pieces: Pieces) -> Parts:
    spokes = spokes_of(shells, _SPOKES)
    length = spokes.rays.length
    found = pieces_of(shells, spokes, np.arange(len(length)), 0 * length, length)
    inside = np.all(
        [(x >= e[0]) & (x <= e[-1]) for e, x in zip(mesh.edges, found.spot, strict=True)], axis=0
    )
    spots = found.spot[:, inside]
    piece = tuple(map(bin_of, pieces.cuts, spots))
    medium = pieces.material[piece], pieces.density[piece]
    return Parts(found.bin[inside], mesh.cell_of(spots), found.volume[inside], *medium)
