"""The energies that a source emits."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field

from gpumc._base.errors import InputError
from gpumc._base.types import ArrayLike, Table, VectorLike
from gpumc._formats.files import PathLike
from gpumc._formats.notes import FileNote
from gpumc._formats.spectrum import read_spectrum
from gpumc._formats.spectrum_bins import KEV_PER_UNIT, LOWEST_ENERGY, spectrum_table
from gpumc._model.base import (
    Amounts,
    Edges,
    KeyedError,
    Model,
    NonNegative,
    Positive,
    amounts,
    at_key,
    choice,
    constructor,
    is_path,
)
from gpumc._model.energy_range import bins_of, within_range
from gpumc._model.particles import Particle, ParticleName
from gpumc._physics.decay import emission_of
from gpumc._physics.decay_electrons import electrons_of
from gpumc._physics.nuclides import nuclide_name
from gpumc._physics.tube import tube_spectrum

SpectrumKind: TypeAlias = Literal["bins", "lines"]
EnergyUnit: TypeAlias = Literal["eV", "keV", "MeV"]

_DECAY_OPTIONS = "daughters", "cutoff", "particle", "annihilation"
_TYPED_ENERGY = r"(\d+\.?\d*)\s*([kM]?eV)?"
_TYPED_NUCLIDE = r"[A-Za-z]{1,2}-?\d{1,3}m?|\d{1,3}m?[A-Za-z]{1,2}"


class Spectrum(Model):
    """The energy distribution of a source.

    Give exactly one of `nuclide`, `spectrum`, `kvp`, `lines`, `edges`, `bins` and `groups`. Weights
    need not sum to one. Photon energies lie between 1 and 20,000 keV; softer photons are emitted at
    1 keV, with a warning. Every photon form is stored as `bins`.

    Parameters
    ----------
    spectrum : path or array_like, optional
        A table of a spectrum; a spectrum file of GATE, EGSnrc, MC-GPU, PENELOPE, SpekCalc or
        SpekPy; or rows of energy and weight.
    kind : {"bins", "lines"}, optional
        Whether the rows of `spectrum` are a histogram or discrete lines. By default this is
        inferred, and an ambiguous table is refused.
    unit : {"eV", "keV", "MeV"}, optional
        The unit of the energies in `spectrum`. The default is the unit that the file names, or else
        keV if the values make that clear.
    kvp : float, optional
        The voltage of an X-ray tube with a tungsten anode, in kV.
    anode_angle : float, optional
        The tube's anode angle, in degrees. The default is 12.
    filters : mapping of str to float, optional
        The thickness of each of the tube's filters in mm, by material. The default is 6 mm of
        aluminium and 0.1 mm of copper.
    lines : array_like, optional
        The energies of discrete lines, in keV.
    edges : array_like, optional
        The rising bin edges of a histogram, in keV.
    weights : array_like, optional
        The relative number of photons in each line or bin. It may be left out if there is only one.
    bins : array_like, optional
        Rows of lower edge in keV, upper edge in keV and weight. A line has equal edges.
    groups : array_like, optional
        The relative emission in each group of a multigroup problem.
    nuclide : str, optional
        A radionuclide, such as "Cs-137", "137Cs" or "tc99m". Its gamma rays, X-rays and
        annihilation photons become `bins`, whose weights are photons per decay. A
        stored problem gives both, and then `bins` is used as it stands.
    daughters : bool, default True
        Whether the nuclide is in equilibrium with each daughter whose half-life is below a year and
        below half of its own.
    cutoff : float, default 1
        The energy in keV below which a nuclide's lines are left out, as a capsule would stop them.
    particle : {"photon", "electron", "positron"}, default "photon"
        Which of the nuclide's particles the bins hold. A source of electrons or positrons sets it.
    annihilation : bool, default True
        Whether the nuclide's photons include those of its positrons. Leave them out if another
        source emits those positrons.

    Other Parameters
    ----------------
    file_notes : sequence of FileNote or dict, optional
        What was done to a file to read it, which summaries and reports repeat. Reading sets this,
        and a stored problem restores it.

    Examples
    --------
    >>> cobalt = gpumc.Spectrum(lines=[1173.2, 1332.5], weights=[1, 1])
    >>> np.asarray(cobalt.bins).tolist()
    [[1173.2, 1173.2, 1.0], [1332.5, 1332.5, 1.0]]
    >>> tube = gpumc.Spectrum(kvp=120)
    >>> technetium = gpumc.Spectrum(nuclide="99mTc")
    >>> technetium.nuclide, np.asarray(technetium.bins)[:, 2].max().round(2).item()
    ('Tc-99m', 0.89)
    """

    spectrum: Any = None
    kind: Annotated[SpectrumKind, choice(SpectrumKind)] | None = None
    unit: Annotated[EnergyUnit, choice(EnergyUnit)] | None = None
    kvp: Positive | None = None
    anode_angle: Positive | None = None
    filters: dict[str, NonNegative] | None = None
    lines: Amounts | None = None
    edges: Edges | None = None
    weights: Amounts | None = None
    bins: Annotated[np.ndarray, BeforeValidator(lambda value: amounts(value, (2,)))] | None = None
    groups: Amounts | None = None
    file_notes: tuple[FileNote, ...] = ()
    nuclide: str | None = None
    daughters: bool = True
    cutoff: Annotated[Positive, Field(ge=LOWEST_ENERGY)] = 1.0
    particle: Particle = "photon"
    annihilation: bool = True

    @constructor
    def __init__(
        self,
        spectrum: PathLike | ArrayLike | None = None,
        kind: SpectrumKind | None = None,
        unit: EnergyUnit | None = None,
        kvp: float | None = None,
        anode_angle: float | None = None,
        filters: Mapping[str, float] | None = None,
        lines: VectorLike | None = None,
        edges: VectorLike | None = None,
        weights: VectorLike | None = None,
        bins: ArrayLike | None = None,
        groups: VectorLike | None = None,
        file_notes: Sequence[FileNote | Table] = (),
        nuclide: str | None = None,
        daughters: bool = True,
        cutoff: float = 1.0,
        particle: ParticleName = "photon",
        annihilation: bool = True,
    ) -> None: ...

    def replace(self, **fields: object) -> Self:
        """Return a copy with some fields changed, and validate it again.

        Parameters
        ----------
        **fields
            New values, under the names that the constructor uses.

        Returns
        -------
        Self
            A new spectrum. A change of the nuclide or of its options reads the lines anew.

        Examples
        --------
        >>> technetium.replace(nuclide="F-18").nuclide
        'F-18'
        """
        is_other_decay = fields.get("nuclide") or fields.keys() & set(_DECAY_OPTIONS)
        return super().replace(
            **({"bins": None, "file_notes": ()} if is_other_decay else {}) | fields
        )

    def _check(self) -> None:
        if self.nuclide is None:
            self._refuse(_DECAY_OPTIONS, "goes with nuclide")
        else:
            self._look_up(self.nuclide)
        form = self._one_of("spectrum", "kvp", "lines", "edges", "bins", "groups")
        if form != "spectrum":
            self._refuse(["kind", "unit"], "goes with spectrum")
        if form != "kvp":
            self._refuse(["anode_angle", "filters"], "goes with kvp")
        if form not in ("lines", "edges"):
            self._refuse(["weights"], "goes with lines or edges")
        if self.groups is not None:
            if not self.groups.any():
                raise KeyedError("groups", "is a weight for each group, and all are zero")
            return
        bins = self._as_bins()
        if bins.shape[1] != 3 or (bins[:, 1] < bins[:, 0]).any():
            raise KeyedError("bins", "must be rows of lower edge, upper edge and weight")
        if not bins[:, 2].any():
            raise InputError("all weights are zero")
        is_unit_known = self.unit is not None or is_path(self.spectrum)
        bins, notes = within_range(bins[bins[:, 2] > 0], is_unit_known=is_unit_known)
        self._note(*notes)
        kept = {"bins": amounts(bins, (2,)), "file_notes": self.file_notes}
        kept |= {key: getattr(self, key) for key in ("nuclide", *_DECAY_OPTIONS)}
        self._settle(**dict.fromkeys(type(self).model_fields) | kept)

    def _look_up(self, nuclide: str) -> None:
        self._refuse(["spectrum", "kvp", "lines", "edges", "groups"], "cannot go with a nuclide")
        if self.particle != "photon":
            self._refuse(["annihilation"], "goes with the photons of a nuclide")
        with at_key("nuclide"):
            self._settle(nuclide=(name := nuclide_name(nuclide)))
            if self.bins is not None:
                return
            options: dict[str, Any] = {"daughters": self.daughters, "cutoff": self.cutoff}
            if self.particle == "photon":
                lines, notes = emission_of(name, **options, annihilation=self.annihilation)
                bins = lines[:, [0, 0, 1]]
            else:
                bins, notes = electrons_of(name, self.particle, **options)
            self._settle(bins=bins)
            self._note(*notes)

    def _as_bins(self) -> np.ndarray:
        if self.bins is not None:
            return self.bins
        if self.lines is not None:
            return self._weighted(self.lines, self.lines)
        if self.edges is not None:
            return self._weighted(self.edges[:-1], self.edges[1:])
        if self.kvp is not None:
            table = tube_spectrum(**self._essence())
        elif is_path(self.spectrum):
            table, notes = read_spectrum(self.spectrum, self.kind, self.unit)
            self._note(*notes)
        else:
            rows = amounts(self.spectrum, (2,))
            if rows.shape[1] != 2:
                raise KeyedError("spectrum", "must be a file, or rows of energy and weight")
            in_kev = KEV_PER_UNIT[self.unit or "keV"]
            table = spectrum_table(rows[:, 0] * in_kev, rows[:, 1], self.kind)
        bins, notes = bins_of(table)
        self._note(*notes)
        return bins

    def _weighted(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        weights = np.ones(1) if self.weights is None else self.weights
        if len(weights) != len(lower):
            raise KeyedError("weights", f"needs {len(lower)} values, one for each line or bin")
        return np.column_stack([lower, upper, weights])


def emitting(energy: Any, particle: str) -> Any:
    """A source's `energy`, in which a nuclide gives that source's kind of particle."""
    if isinstance(energy, Spectrum) and energy.nuclide and energy.particle != particle:
        return energy.replace(particle=particle)
    if isinstance(energy, Mapping) and "nuclide" in energy and "bins" not in energy:
        return {"particle": particle, **energy}
    return energy


def as_spectrum(value: Any) -> Spectrum:
    if isinstance(value, Spectrum):
        return value
    if isinstance(value, Mapping):
        return Spectrum(**value)
    if isinstance(value, str) and (typed := re.fullmatch(_TYPED_ENERGY, value.strip())):
        kev = float(typed[1]) * KEV_PER_UNIT[typed[2] or "keV"]
        raise InputError(f"must be a number in keV, without quotes: write {kev:.10g}")
    if isinstance(value, str) and re.fullmatch(_TYPED_NUCLIDE, value):
        raise InputError(f"must be a number in keV or a table, as {{ nuclide = '{value}' }}")
    if is_path(value):
        raise InputError(f"must be a number in keV or a table, as {{ spectrum = '{value}' }}")
    return Spectrum(lines=amounts(value, (0,)).reshape(1))
