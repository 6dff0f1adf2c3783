"""The tallies of a model. One that gpumc cannot score is left out, with a warning that names it."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.notes import FileNote
from gpumc._formats.openmc.boundary import ENDLESS, Boundary
from gpumc._formats.openmc.nodes import Node
from gpumc._formats.openmc.pieces import SLACK

Table = dict[str, Any]

_SCORES = {
    "flux": "flux",
    "absorption": "absorption",
    "fission": "fission",
    "nu-fission": "nu_fission",
}
_SAME_ENERGY = 1e-6


class Tallies:
    def __init__(
        self, root: Node, cells: dict[int, Node], boundary: Boundary, edges: np.ndarray
    ) -> None:
        self._root, self._cells, self._boundary, self._edges = root, cells, boundary, edges
        self._filters, self._meshes = root.by_id("filter"), root.by_id("mesh")

    def tables(self, notes: list[FileNote]) -> dict[str, Table]:
        """A tally with several scores becomes one for each, named NAME_SCORE."""
        tables: dict[str, Table] = {}
        for number, node in self._root.by_id("tally").items():
            try:
                axes = self._axes(node)
            except InputError as error:
                reason = str(error).removeprefix(f"{node}: ")
                notes.append(FileNote(f"{node} was left out: {reason}", warning=True))
                continue
            scores = node.word("scores").split()
            for score in scores:
                if score not in _SCORES:
                    text = f"the score {score!r:.30} of {node} was left out: it is not supported"
                    notes.append(FileNote(text, warning=True))
                    continue
                name = node.text("name", "") or f"tally_{number}"
                name += f"_{_SCORES[score]}" * (len(scores) > 1)
                while name in tables or name == "k":
                    name += f"_{number}"
                tables[name] = {"score": _SCORES[score], **axes}
        return tables

    def reaches_outside(self, table: Table) -> bool:
        if (over := table.get("over")) is None:
            return not self._boundary.is_box
        is_mesh = isinstance(over, dict)
        return is_mesh and not self._boundary.holds_box(np.array([over["lower"], over["upper"]]))

    def _axes(self, tally: Node) -> Table:
        if tally.word("nuclides", "total").split() != ["total"]:
            raise tally.unsupported("a tally by nuclide")
        if tally.has("derivative") or not tally.flag("multiply_density", True):
            raise tally.unsupported("a derivative, or a score without the density")
        axes: Table = {}
        for number in tally.integers("filters").tolist() if tally.has("filters") else ():
            if number not in self._filters:
                raise tally.error(f"there is no filter {number}")
            for key, value in self._bins(tally, self._filters[number]):
                if axes.setdefault(key, value) is not value:
                    raise tally.unsupported("a second filter in space")
        return axes

    def _bins(self, tally: Node, node: Node) -> Iterator[tuple[str, Any]]:
        kind = node.word("type")
        if kind == "mesh":
            yield "over", self._mesh(tally, node)
        elif kind == "material" or (kind == "cell" and self._are_materials(node.integers("bins"))):
            yield "over", "materials"
        elif kind == "cell":
            raise tally.unsupported("a filter of cells that lack materials of their own")
        elif kind == "energy":
            bins, edges = node.numbers("bins").clip(*self._edges[[0, -1]]), self._edges
            if len(bins) == len(edges) and np.allclose(bins, edges, _SAME_ENERGY, 0):
                yield "energy", "groups"
            elif bins.tolist() != [edges[0], edges[-1]]:
                raise tally.unsupported("an energy filter whose bins are not the groups")
        elif kind != "particle" or node.word("bins") != "neutron":
            raise tally.unsupported(f"a filter of the type {kind!r:.30}")

    def _are_materials(self, cells: np.ndarray) -> bool:
        fills = {number: cell.word("material", "void") for number, cell in self._cells.items()}
        uses = Counter([*fills.values(), "void"])
        return all(uses[fills.get(number, "")] == 1 for number in cells.tolist())

    def _mesh(self, tally: Node, node: Node) -> Table:
        if (mesh := self._meshes.get(node.integer("bins"))) is None:
            raise tally.error(f"there is no mesh {node.integer('bins')}")
        if (kind := mesh.word("type", "regular")) != "regular":
            raise tally.unsupported(f"a {kind:.30} mesh")
        if node.has("rotation"):
            raise tally.unsupported("a rotated mesh")
        lower = mesh.numbers("lower_left", 1, 2, 3)
        axes, world, extent = len(lower), self._boundary.world, self._boundary.extent
        shape, box = np.ones(3, int), extent.copy()
        shape[:axes] = mesh.integers("dimension", axes)
        if mesh.has("upper_right"):
            box[:, :axes] = lower, mesh.numbers("upper_right", axes)
        else:
            box[:, :axes] = lower, lower + shape[:axes] * mesh.numbers("width", axes)
        if node.has("translation"):
            box[:, :axes] += node.numbers("translation", 3)[:axes]
        # A bin that spans the geometry is cut to it, as is a face that rounding has moved.
        reach = np.where(self._boundary.is_endless, extent / ENDLESS**0.5, extent)
        spans = (shape == 1) & (box[0] <= reach[0]) & (box[1] >= reach[1])
        if (self._boundary.is_endless & ~spans).any():
            raise tally.unsupported("a mesh that covers only part of an axis with no boundary")
        box = np.where(spans | (abs(box - world) <= SLACK), world, box)
        return {"shape": shape.tolist(), "lower": box[0].tolist(), "upper": box[1].tolist()}
