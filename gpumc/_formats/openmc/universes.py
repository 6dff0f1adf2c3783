"""Flattens cells, universes and lattices into pieces of one material each."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_SOLID_SHAPES, MAX_SOLIDS
from gpumc._formats.openmc.lattices import tiling_of
from gpumc._formats.openmc.nodes import MAX_NESTING, Node
from gpumc._formats.openmc.pieces import Piece, carve, carve_to_box, hull_of
from gpumc._formats.openmc.regions import Region, region_of

# Of the copies of all pieces, those of the commonest material need no solids.
_MOST_COPIES = 4 * MAX_SOLID_SHAPES
_MOST_VISITS = 5 * MAX_SOLIDS  # to a cell


class Universes:
    def __init__(self, geometry: Node) -> None:
        if dagmc := geometry.child("dagmc_universe"):
            raise dagmc.unsupported("DAGMC")
        self.surfaces = geometry.by_id("surface")
        self.cells = geometry.by_id("cell")
        if len(self.cells) > MAX_SOLIDS:
            raise InputError(f"it has {len(self.cells):,} cells; the limit is {MAX_SOLIDS:,}")
        self._lattices = geometry.by_id("lattice", "hex_lattice")
        self._members: dict[int, list[Node]] = defaultdict(list)
        for cell in self.cells.values():
            self._members[cell.integer("universe", 0)].append(cell)
        self._regions: dict[Node, Region] = {}
        self._flattened: dict[tuple[int, bytes], list[Piece]] = {}
        self._visits = 0
        self._material_of: Callable[[Node], str] = str

        inner = {cell.integer("fill") for cell in self.cells.values() if cell.has("fill")}
        for lattice in self._lattices.values():
            for key in filter(lattice.has, ("universes", "outer")):
                inner.update(lattice.integers(key).tolist())
        if len(roots := self._members.keys() - inner) != 1:
            raise InputError(f"the geometry must have one root universe, but it has {len(roots)}")
        self.root = roots.pop()

    def region(self, cell: Node) -> Region:
        if cell not in self._regions:
            self._regions[cell] = region_of(cell, self.surfaces)
        return self._regions[cell]

    def outermost_cells(self) -> list[Node]:
        """Those of the root, or of the universe that is all there is in it."""
        cells = self._members[self.root]
        for _ in range(MAX_NESTING):
            if len(cells) > 1 or any(
                cells[0].text(k, "") for k in ("region", "translation", "rotation")
            ):
                break
            if not cells[0].has("fill") or cells[0].integer("fill") not in self._members:
                break
            cells = self._members[cells[0].integer("fill")]
        return cells

    def pieces(self, box: np.ndarray, material_of: Callable[[Node], str]) -> list[Piece]:
        self._material_of = material_of
        return self._of_universe(self.root, box, 0)

    def _of_universe(self, number: int, box: np.ndarray, depth: int) -> list[Piece]:
        if (key := (number, box.tobytes())) not in self._flattened:
            pieces: list[Piece] = []
            for cell in self._members[number]:
                pieces += self._of_cell(cell, box, depth)
                _require_few(len(pieces), 0)
            self._flattened[key] = pieces
        return self._flattened[key]

    def _of_cell(self, cell: Node, box: np.ndarray, depth: int) -> list[Piece]:
        self._visits += 1
        if self._visits > _MOST_VISITS:
            raise InputError(f"its universes place more than {_MOST_VISITS:,} different cells")
        if not cell.has("fill"):
            return carve([Piece(self._material_of(cell), box)], self.region(cell))
        if depth > MAX_NESTING:
            raise cell.error(f"lies within itself, or deeper than {MAX_NESTING} universes")
        if not (outline := carve([Piece("", box)], self.region(cell))):
            return []
        box = hull_of(outline)
        shift = cell.numbers("translation", 3) if cell.has("translation") else np.zeros(3)
        if (turn := _turn_of(cell)) is None:
            pieces = self._of_fill(cell, box - shift, depth + 1)
        else:
            corners = (Piece("", box).corners - shift) @ turn
            loose = np.array([corners.min(axis=0), corners.max(axis=0)])
            pieces = [each.turned(turn, loose) for each in self._of_fill(cell, loose, depth + 1)]
        pieces = [piece.at(piece.offsets + shift) for piece in pieces if len(piece.corners)]
        return carve(pieces if turn is None else carve_to_box(pieces, box), self.region(cell))

    def _of_fill(self, cell: Node, box: np.ndarray, depth: int) -> list[Piece]:
        if (number := cell.integer("fill")) in self._members:
            return self._of_universe(number, box, depth)
        if number not in self._lattices:
            raise cell.error(f"there is no universe or lattice {number}")
        lattice = self._lattices[number]
        pieces: list[Piece] = []
        tiling, copies = tiling_of(lattice, box), 0
        for universe in np.unique(tiling.universes).tolist():
            if universe not in self._members:
                raise lattice.error(f"there is no universe {universe}")
            centres = tiling.centres[tiling.universes == universe]
            for piece in carve(self._of_universe(universe, tiling.box, depth), tiling.walls):
                copies += len(centres) * len(piece.offsets)
                _require_few(len(pieces), copies)
                pieces.append(piece.at((centres[:, None] + piece.offsets).reshape(-1, 3)))
        return carve_to_box(pieces, box)


def _turn_of(cell: Node) -> np.ndarray | None:
    """The matrix from the frame of a cell's fill to the cell's own."""
    if not cell.has("rotation"):
        return None
    if len(values := cell.numbers("rotation", 3, 9)) == 9:
        turn = values.reshape(3, 3).T
        if abs(turn @ turn.T - np.eye(3)).max() > 1e-6:
            raise cell.error("its rotation is not an orthogonal matrix")
    else:
        from scipy.spatial.transform import Rotation

        # OpenMC turns a position back about x, then y and then z, to find it in the fill.
        turn = Rotation.from_euler("xyz", -values, degrees=True).as_matrix().T
    return np.where(abs(turn - np.rint(turn)) < 1e-14, np.rint(turn), turn)


def _require_few(pieces: int, copies: int) -> None:
    if pieces > MAX_SOLIDS:
        raise InputError(f"its cells fall into more than {MAX_SOLIDS:,} pieces, which is the limit")
    if copies > _MOST_COPIES:
        raise InputError(f"its lattices hold more than {_MOST_COPIES:,} cells, which is the limit")
