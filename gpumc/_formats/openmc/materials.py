"""The materials of a model, mixed from its library at the temperatures of their cells."""

from collections import Counter
from typing import Any

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_MATERIALS
from gpumc._formats.notes import FileNote, first_few
from gpumc._formats.openmc.library import CrossSections, Library
from gpumc._formats.openmc.nodes import Node

VOID, OUTSIDE = "void", "outside"

_NEUTRON_MASS = 1.00866491595 / 0.602214076  # in g/cm³ for one in each barn-cm
_ATOM_UNITS = {"macro": 1.0, "atom/b-cm": 1.0, "atom/cm3": 1e-24, "atom/cc": 1e-24}
_MASS_UNITS = {"g/cm3": 1.0, "g/cc": 1.0, "kg/m3": 1e-3}
_ROUNDING = 1e-4  # of cross sections that were printed to five digits


class Materials:
    """Names each material that a cell asks for, and then gives the tables of those."""

    def __init__(self, root: Node, default_kelvin: float) -> None:
        self._nodes, self._default_kelvin = root.by_id("material"), default_kelvin
        self._used: dict[tuple[int, float], str] = {}
        names = {number: node.text("name", "") for number, node in self._nodes.items()}
        counts = Counter([*names.values(), "", VOID, OUTSIDE])
        self._names = {
            number: name if counts[name] == 1 else f"{name or 'material'} {number}"
            for number, name in names.items()
        }

    def name_in(self, cell: Node) -> str:
        for what in "material", "temperature":
            if len(cell.text(what, "").split()) > 1:
                raise cell.unsupported(f"a {what} for each instance")
        if cell.has("density"):
            raise cell.unsupported("a density of the cell's own")
        if cell.word("material") == VOID:
            return VOID
        if (number := cell.integer("material")) not in self._nodes:
            raise cell.error(f"there is no material {number}")
        own_kelvin = self._nodes[number].number("temperature", self._default_kelvin)
        if (key := (number, cell.number("temperature", own_kelvin))) not in self._used:
            if len(self._used) == MAX_MATERIALS:
                raise cell.error(f"is past the limit of {MAX_MATERIALS:,} materials")
            name = self._names[number] + (f" at {key[1]:g} K" if key[1] != own_kelvin else "")
            while name in self._used.values():
                name += "'"
            self._used[key] = name
        return self._used[key]

    def tables(self, library: Library, notes: list[FileNote]) -> dict[str, dict[str, Any]]:
        tables, unbalanced = {}, []
        for (number, kelvin), name in sorted(self._used.items()):
            node = self._nodes[number]
            try:
                parts = _densities(node, library).items()
                mixture = CrossSections.mixed(
                    [(density, library.at_temperature(each, kelvin)) for each, density in parts]
                )
                tables[name] = _scattering(mixture) | _fission(mixture)
            except InputError as error:
                raise node.error(str(error).removeprefix(f"{node}: ")) from None
            gap = mixture.total - mixture.absorption - mixture.scatter.sum(axis=1)
            if (abs(gap) > _ROUNDING * mixture.total).any():
                unbalanced.append(repr(name))
        if unbalanced:
            text = (
                f"in {first_few(unbalanced)}, absorption and scatter do not add up to the total. "
                "As in OpenMC, scattering was scaled to fit"
            )
            notes.append(FileNote(text, warning=True))
        return tables


def _densities(node: Node, library: Library) -> dict[str, float]:
    """The factor on each of the library's entries, in atoms per barn-cm for nuclides."""
    if (density := node.child("density")) is None:
        raise node.error("lacks a density")
    units = density.word("units")
    if macroscopic := node.child("macroscopic"):
        if units != "macro":
            raise node.unsupported(f"a macroscopic material with a density in {units!r:.20}")
        return {macroscopic.text("name"): density.number("value", 1.0)}
    if not (nuclides := node.children("nuclide")):
        raise node.error("has no nuclide, and no macroscopic data")
    atoms: dict[str, float] = {}
    for each in nuclides:
        name, by_mass = each.text("name"), each.has("wo")
        amount = each.number("wo" if by_mass else "ao")
        if by_mass and units == "sum":
            raise node.unsupported("the sum of fractions by weight")
        weight = library.atomic_weight_ratio(name) if by_mass else 1.0
        atoms[name] = atoms.get(name, 0.0) + amount / weight
    if min(atoms.values()) < 0 or not any(atoms.values()):
        raise node.error("its amounts must be positive")
    if units == "sum":
        return atoms
    if units in _MASS_UNITS:
        mass = sum(n * library.atomic_weight_ratio(name) for name, n in atoms.items())
        scale = _MASS_UNITS[units] / (mass * _NEUTRON_MASS)
    elif units in _ATOM_UNITS:
        scale = _ATOM_UNITS[units] / sum(atoms.values())
    else:
        raise node.unsupported(f"a density in {units!r:.20}")
    return {name: n * scale * density.number("value") for name, n in atoms.items()}


def _scattering(data: CrossSections) -> dict[str, Any]:
    """OpenMC scatters whatever it does not absorb, and reads only the shape of the matrix."""
    sums, wanted = data.scatter.sum(axis=1), np.maximum(data.total - data.absorption, 0)
    if min(data.scatter.min(), data.absorption.min(), data.total.min()) < 0:
        raise InputError(
            "a negative cross section, as from a transport correction, is not supported"
        )
    if (lost := (sums == 0) & (wanted > _ROUNDING * data.total)).any():
        raise InputError(
            f"group {lost.argmax() + 1} has more total than absorption, but no scatter"
        )
    if (3 * abs(data.scatter_p1) > data.scatter * (1 + _ROUNDING)).any():
        raise InputError(
            "a P1 term above a third of the P0 term is not supported: the density of the angle "
            "would be negative. To drop it, set max_order to 0 in the settings"
        )
    scale = np.divide(wanted, sums, out=np.zeros_like(sums), where=sums > 0)[:, None]
    table = {"total": data.total, "scatter": data.scatter * scale}
    return table | ({"scatter_p1": data.scatter_p1 * scale} if data.scatter_p1.any() else {})


def _fission(data: CrossSections) -> dict[str, Any]:
    if not data.production.any():
        return {}
    births, spectrum = data.production.sum(axis=1), data.production.sum(axis=0)
    spectrum = spectrum / spectrum.sum()
    if (abs(data.production - np.outer(births, spectrum)) > _ROUNDING * births[:, None]).any():
        raise InputError("a fission spectrum that depends on the incoming group is not supported")
    table = {"nu_fission": births, "chi": spectrum}
    return table | ({} if np.isnan(data.fission).any() else {"fission": data.fission})
