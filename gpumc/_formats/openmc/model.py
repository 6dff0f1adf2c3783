"""A whole model: model.xml or its four separate files, and the library that it names."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats import hdf5
from gpumc._formats.files import existing_file, reading
from gpumc._formats.notes import FileNote
from gpumc._formats.openmc.boundary import Boundary, boundary_of
from gpumc._formats.openmc.library import Library, Options
from gpumc._formats.openmc.materials import OUTSIDE, VOID, Materials
from gpumc._formats.openmc.nodes import Node, read_xml
from gpumc._formats.openmc.solids import geometry_table
from gpumc._formats.openmc.sources import first_guess, fixed_sources
from gpumc._formats.openmc.tallies import Tallies
from gpumc._formats.openmc.universes import Universes

_PARTS = "geometry", "materials", "settings", "tallies"
_ROOM_TEMPERATURE, _TOLERANCE = 293.6, 10.0  # K: OpenMC's defaults
_BLACK = 1e7  # The optical thickness of the world, were it all made of what lies outside.
# These settings would change the answer. All others are about output, or only about efficiency.
_FLAGS = {
    "photon_transport": False,
    "create_fission_neutrons": True,
    "create_delayed_neutrons": True,
}
_MODES = "random_ray", "surf_source_read"
_CUTOFFS = "energy_neutron", "time_neutron"


class Model:
    """Reading it opens only the XML. `tables` reads the library too."""

    def __init__(self, path: Path) -> None:
        self._path, self.files = path, [path]
        root = read_xml(path)
        if root.tag not in ("model", *_PARTS):
            raise InputError(
                f"{path}: this is not a model of OpenMC: it begins with <{root.tag:.30}>"
            )
        self._geometry, self._materials, self._settings, self._tallies = (
            self._part(root, tag) for tag in _PARTS
        )
        with self._named():
            self._is_eigenvalue = self._check_settings()
            self._library_path = self._find_library()
        self.files.append(self._library_path)

    @property
    def histories(self) -> int | None:
        """The active histories that the settings ask for."""
        settings = self._settings
        with self._named():
            batches = settings.integer("batches", 0)
            if self._is_eigenvalue:
                batches -= settings.integer("inactive", 0)
                batches *= settings.integer("generations_per_batch", 1)
            return max(batches * settings.integer("particles", 0), 0) or None

    def tables(self) -> dict[str, Any]:
        """The tables of a problem file."""
        with self._named():
            universes = Universes(self._geometry)
            boundary = boundary_of(universes)
            kelvin = self._settings.number("temperature_default", _ROOM_TEMPERATURE)
            materials = Materials(self._materials, kelvin)
            pieces = universes.pieces(boundary.extent, materials.name_in)
            notes: list[FileNote] = []
            with self._library() as library:
                media = materials.tables(library, notes)
            tallies, absorbs = self._tally_tables(universes, boundary, library.edges, notes)
            geometry = geometry_table(pieces, boundary, absorbs_outside=absorbs)
            read_sources = first_guess if self._is_eigenvalue else fixed_sources
            sources = read_sources(self._settings, boundary, library.edges, notes)
            eigenvalue = self._eigenvalue()
        media[VOID] = {"total": np.zeros(library.groups)}
        media[OUTSIDE] = {
            "total": np.full(library.groups, _BLACK / np.ptp(boundary.world, axis=0).max())
        }
        shown = {geometry["fill"], *(solid["material"] for solid in geometry["solids"])}
        media = {name: table for name, table in media.items() if name in shown}
        if endless := " and ".join(np.array(list("xyz"))[boundary.is_endless]):
            notes.append(
                FileNote(
                    f"the model is endless along {endless}: it is 1 cm between reflective faces"
                )
            )
        if not (tallies or self._is_eigenvalue):
            tallies = {"flux": {"score": "flux", "over": "materials"}}
        return {
            "geometry": geometry | {"file_notes": notes},
            "materials": media,
            "sources": sources,
            "tallies": tallies,
            "eigenvalue": eigenvalue,
        }

    def _part(self, root: Node, tag: str) -> Node:
        if root.tag == tag:
            return root
        beside = self._path.with_name(f"{tag}.xml")
        if root.tag != "model" and (tag != "tallies" or beside.exists()):
            self.files.append(beside)
            return read_xml(beside)
        if (node := root.child(tag)) is None and tag != "tallies":
            raise InputError(f"{self._path}: the model has no <{tag}>")
        return node or Node(Element(tag))

    def _check_settings(self) -> bool:
        """Refuse what gpumc would answer differently. Returns whether k is asked for."""
        settings = self._settings
        if settings.word("energy_mode", "continuous-energy") not in ("multi-group", "mg"):
            raise settings.error(
                'only energy_mode = "multi-group" is supported, not continuous energy'
            )
        for key, expected in _FLAGS.items():
            if settings.flag(key, expected) != expected:
                raise settings.unsupported(f"{key} = {str(not expected).lower()}")
        for key in filter(settings.has, _MODES):
            raise settings.unsupported(key)
        for cutoff in settings.children("cutoff"):
            for key in filter(cutoff.has, _CUTOFFS):
                raise settings.unsupported(f"the cutoff {key}")
        if (mode := settings.word("run_mode", "eigenvalue")) not in ("eigenvalue", "fixed source"):
            raise settings.unsupported(f"the run mode {mode!r:.30}")
        return mode == "eigenvalue"

    def _eigenvalue(self) -> dict[str, int] | None:
        if not self._is_eigenvalue:
            return None
        settings = self._settings
        factors = {"particles": 1, "inactive": settings.integer("generations_per_batch", 1)}
        return {key: n * settings.integer(key) for key, n in factors.items() if settings.has(key)}

    def _find_library(self) -> Path:
        """A path from another machine, or from Windows, is tried by its last name too."""
        folder = self._path.parent
        named = self._materials.text("cross_sections", "")
        if not named and (named := os.environ.get("OPENMC_MG_CROSS_SECTIONS", "")):
            return Path(named)
        portable = PureWindowsPath(named or "mgxs.h5")
        for path in folder / named, folder / portable.as_posix(), folder / portable.name:
            if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises for a name that is too long
                return path
        raise InputError(
            f"its library {named or 'mgxs.h5'!r:.200} is not found: put it beside the model, "
            "or name it in <cross_sections>"
        )

    @contextlib.contextmanager
    def _library(self) -> Iterator[Library]:
        settings, path = self._settings, existing_file(self._library_path)
        options = Options(
            settings.number("max_order", math.inf),
            settings.word("temperature_method", "nearest") == "interpolation",
            settings.number("temperature_tolerance", _TOLERANCE),
        )
        with reading(path, "a library of multigroup cross sections"):
            if not h5py.is_hdf5(path):
                raise InputError(f"{path}: this is not an HDF5 file of multigroup cross sections")
            with hdf5.open_file(path) as file:
                yield Library(file, options)

    def _tally_tables(
        self, universes: Universes, boundary: Boundary, edges: np.ndarray, notes: list[FileNote]
    ) -> tuple[dict[str, Any], bool]:
        """The tallies, and whether the space outside the boundary must be a perfect absorber.

        OpenMC ends a particle at a vacuum boundary. In a void it would fly on, and might score.
        """
        tallies = Tallies(self._tallies, universes.cells, boundary, edges)
        tables = tallies.tables(notes)
        outside = {
            name: each["score"] for name, each in tables.items() if tallies.reaches_outside(each)
        }
        absorbs = boundary.allows_return or "flux" in outside.values()
        for name, table in list(tables.items()):
            if (
                absorbs
                and table["score"] == "absorption"
                and (name in outside or "over" not in table)
            ):
                del tables[name]
                text = f"the tally {name!r} was left out: it would count what leaks as absorbed"
                notes.append(FileNote(text, warning=True))
        return tables, absorbs

    @contextlib.contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None
