"""Materials: a composition for photons, or cross sections by group."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, model_validator

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_DENSITY, MAX_GROUPS, MAX_SCALE
from gpumc._base.types import ArrayLike, Table, VectorLike
from gpumc._formats.notes import FileNote
from gpumc._model.base import (
    Amounts,
    KeyedError,
    Model,
    NonNegative,
    amounts,
    at_key,
    constructor,
    nearest,
    numbers,
)
from gpumc._physics.compendium import entry_named, find_entry
from gpumc._physics.compounds import read_compound
from gpumc._physics.elements import atomic_numbers, symbol_named

_SUM_TOLERANCE = 0.01
# This relative error allows for cross sections that were printed to five digits.
_ROUNDING = 1e-4
_COMMON_NAMES = {
    "air": "Air, Dry (near sea level)",
    "concrete": "Concrete, Portland",
    "pmma": "Polymethyl Methacralate (Lucite, Perspex)",
    "polymethyl methacrylate": "Polymethyl Methacralate (Lucite, Perspex)",
    "polymethyl methacrylate (lucite, perspex)": "Polymethyl Methacralate (Lucite, Perspex)",
    "water": "Water, Liquid",
}
_PHOTON_KEYS = ("density", "composition", "nist", "pnnl")
_GROUP_KEYS = (
    "total",
    "scatter",
    "scatter_p1",
    "henyey_greenstein",
    "nu_fission",
    "chi",
    "fission",
)


def _as_composition(value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping) or not value:
        raise InputError('must be a formula, as "H2O", or mass fractions by element')
    symbols = atomic_numbers()
    for symbol in value.keys() - set(symbols):
        raise KeyedError(str(symbol), f"no element up to Cf; {nearest(str(symbol), symbols)}")
    fractions = amounts(list(value.values()), (1,))
    total = fractions.sum()
    if min(abs(total - 1), abs(total / 100 - 1)) > _SUM_TOLERANCE:
        raise InputError(
            f"mass fractions must sum to 1, or to 100 in percent, within 1 %; these sum to "
            f'{total:g}. For numbers of atoms give a formula, as "H2O"'
        )
    # Fractions that already sum to one are left alone, so a stored material is rebuilt exactly.
    if abs(total - 1) > 1e-12:
        fractions = fractions / total
    return {
        symbol: float(fraction)
        for symbol, fraction in zip(value, fractions, strict=True)
        if fraction
    }


def _by_symbol(elements: Iterable[int], fractions: Iterable[float]) -> dict[str, float]:
    import xraylib

    symbols = map(xraylib.AtomicNumberToSymbol, elements)
    return _as_composition(dict(zip(symbols, fractions, strict=True)))


def _nist_material(name: str) -> tuple[float, dict[str, float]]:
    import xraylib

    name = symbol_named(name) or _COMMON_NAMES.get(name.lower(), name)
    compounds = {known.lower(): known for known in xraylib.GetCompoundDataNISTList()}
    if name.lower() in compounds:
        compound = xraylib.GetCompoundDataNISTByName(compounds[name.lower()])
        return compound["density"], _by_symbol(compound["Elements"], compound["massFractions"])
    elements = atomic_numbers()
    if name in elements:
        return xraylib.ElementDensity(elements[name]), {name: 1.0}
    starts = [known for lower, known in compounds.items() if lower.startswith(name.lower())]
    hint = f"did you mean {starts[0]!r}?" if starts else nearest(name, compounds.values())
    if entry := find_entry(name):
        hint += f" PNNL's compendium has it, as pnnl = {entry.name!r}"
    raise KeyedError("nist", f"{name!r} is no NIST compound or element; {hint}")


class Material(Model):
    """A material for photon transport or for multigroup transport.

    For photons, give `density` and `composition`, or `nist`, or `pnnl`. For multigroup transport,
    give `total` and any of the five parameters after it, or `fission`. All materials of a
    problem must be of one kind.

    Parameters
    ----------
    density : float, optional
        The mass density, in g/cm³. Zero makes a void. It replaces that of a named material.
    composition : str or mapping of str to float, optional
        A chemical formula such as "H2O", "CaSO4.2H2O" or "NaI(Tl)", or mass fractions by element
        symbol. The fractions must sum to 1 or to 100 within 1 %, and are normalised. A dopant is
        left out unless its amount is stated, as in "LaBr3:Ce(5 mol%)".
    nist : str, optional
        The name of a NIST compound, an element's symbol or name, or a common name such as "water".
    total : array_like, optional
        The total macroscopic cross section of each group, in 1/cm.
    scatter : array_like, optional
        The scattering matrix [from][to], in 1/cm. The rest of `total` is absorption. The default is
        no scattering.
    scatter_p1 : array_like, optional
        The first Legendre moment of scattering [from][to], in 1/cm. Its magnitude may be at most a
        third of `scatter`. By default scattering is isotropic.
    henyey_greenstein : float or array_like, optional
        The mean cosine of Henyey-Greenstein scattering, in place of `scatter_p1`: one number, one
        for each group, or a matrix [from][to].
    nu_fission : array_like, optional
        The production cross section νΣf of each group, in 1/cm. With a fixed source, the system
        must be subcritical.
    chi : array_like, optional
        The fission spectrum by group. It is required with `nu_fission` and several groups.
    pnnl : str, optional
        The name of a material in PNNL's compendium, with its words in any order, or a trade name
        such as "steel", "gypsum" or "soil".
    fission : array_like, optional
        The fission cross section Σf of each group, in 1/cm. Only the score "fission" uses it.

    Other Parameters
    ----------------
    file_notes : sequence of FileNote or dict, optional
        What was taken for a formula's dopants, which summaries and reports repeat. Reading the
        formula sets this, and a stored problem restores it.

    Examples
    --------
    >>> water = gpumc.Material(1.0, "H2O")
    >>> bone = gpumc.Material(nist="Bone, Cortical (ICRP)")
    >>> gpumc.Material(nist="Pb").density
    11.35
    >>> gpumc.Material(pnnl="lead glass").density
    6.22
    >>> gpumc.Material(total=[0.3, 1.5], scatter=[[0.25, 0.049], [0.001, 1.48]]).groups
    2
    """

    density: NonNegative | None = None
    composition: Annotated[dict[str, float], BeforeValidator(_as_composition)] | None = None
    nist: str | None = None
    total: Amounts | None = None
    scatter: Annotated[np.ndarray, BeforeValidator(lambda v: amounts(v, (2,)))] | None = None
    scatter_p1: Annotated[np.ndarray, BeforeValidator(lambda v: numbers(v, (2,)))] | None = None
    henyey_greenstein: (
        Annotated[np.ndarray, BeforeValidator(lambda v: numbers(v, (0, 1, 2)))] | None
    ) = None
    nu_fission: Amounts | None = None
    chi: Amounts | None = None
    file_notes: tuple[FileNote, ...] = ()
    pnnl: str | None = None
    fission: Amounts | None = None

    @constructor
    def __init__(
        self,
        density: float | None = None,
        composition: str | Mapping[str, float] | None = None,
        nist: str | None = None,
        total: VectorLike | None = None,
        scatter: ArrayLike | None = None,
        scatter_p1: ArrayLike | None = None,
        henyey_greenstein: ArrayLike | None = None,
        nu_fission: VectorLike | None = None,
        chi: VectorLike | None = None,
        file_notes: Sequence[FileNote | Table] = (),
        pnnl: str | None = None,
        fission: VectorLike | None = None,
    ) -> None: ...

    @model_validator(mode="before")
    @classmethod
    def _read_formula(cls, fields: Any) -> Any:
        """Only mass fractions are stored, so a result opens however its formula is read later."""
        if not isinstance(fields, dict) or not isinstance(fields.get("composition"), str):
            return fields
        try:
            fractions, note = read_compound(fields["composition"])
        except InputError as error:
            raise KeyedError("composition", str(error)) from None
        return fields | {"composition": fractions, "file_notes": [FileNote(note)] if note else []}

    @property
    def groups(self) -> int:
        """The number of energy groups, which is 0 for a photon material."""
        return 0 if self.total is None else len(self.total)

    def _check(self) -> None:
        if self._one_of("composition", "nist", "pnnl", "total") == "total":
            self._refuse(_PHOTON_KEYS, "is for photons; multigroup cross sections are in 1/cm")
            self._check_groups()
            return
        self._refuse(_GROUP_KEYS, "is for multigroup materials, which have `total`")
        if self.nist is not None:
            density, composition = _nist_material(self.nist)
            density = density if self.density is None else self.density
            self._settle(density=density, composition=composition, nist=None)
        if self.pnnl is not None:
            self._take_from_compendium(self.pnnl)
        if self.density is None:
            raise KeyedError("density", "is required with a composition, in g/cm³")
        if self.density > MAX_DENSITY:
            raise KeyedError("density", f"is in g/cm³, not kg/m³; got {self.density:g}")

    def _take_from_compendium(self, name: str) -> None:
        with at_key("pnnl"):
            entry = entry_named(name)
        density = entry.density if self.density is None else self.density
        if name != entry.name:
            self._note(FileNote(f"{name!r} was taken as {entry.name!r}, at {density:g} g/cm³"))
        total = sum(entry.grams.values())
        if abs(total - 1) > _ROUNDING:
            density *= total
            text = f"natural isotopes at {density:.4g} g/cm³, which have the same atoms per cm³"
            self._note(FileNote(f"{entry.name!r} is enriched, and was replaced by {text}"))
        fractions = {symbol: grams / total for symbol, grams in entry.grams.items()}
        self._settle(density=density, composition=_as_composition(fractions), pnnl=None)

    def _check_groups(self) -> None:
        count = self.groups
        if count > MAX_GROUPS:
            raise KeyedError("total", f"has {count} groups; the limit is {MAX_GROUPS}")
        if self.scatter is None:
            self._settle(scatter=amounts(np.zeros((count, count)), (2,)))
        for key in _GROUP_KEYS:
            array = getattr(self, key)
            if array is not None and array.shape != (count,) * array.ndim:
                raise KeyedError(key, f"has shape {array.shape}, but total has {count} groups")
        assert self.total is not None
        assert self.scatter is not None
        if self.total.max() > MAX_SCALE:
            raise KeyedError("total", f"is too large: the limit is {MAX_SCALE:g} per cm")
        if (excess := self.scatter.sum(axis=1) > self.total * (1 + _ROUNDING)).any():
            raise KeyedError(
                "scatter",
                f"row {excess.argmax()} sums to more than total; the order is [from][to], "
                "and multiplication goes in nu_fission",
            )
        self._check_angles(self.scatter)
        self._check_fission()

    def _check_angles(self, scatter: np.ndarray) -> None:
        if self.scatter_p1 is not None:
            self._refuse(["henyey_greenstein"], "cannot be given with scatter_p1")
            if (3 * abs(self.scatter_p1) > scatter * (1 + _ROUNDING)).any():
                raise KeyedError(
                    "scatter_p1",
                    "exceeds a third of scatter, which makes the P1 density negative; "
                    "give henyey_greenstein = scatter_p1 / scatter instead",
                )
        if self.henyey_greenstein is not None and abs(self.henyey_greenstein).max() > 1:
            raise KeyedError("henyey_greenstein", "is a mean cosine, from -1 to 1")

    def _check_fission(self) -> None:
        if self.nu_fission is None:
            self._refuse(["chi", "fission"], "needs nu_fission")
            return
        if self.groups > 1 and (self.chi is None or not self.chi.any()):
            raise KeyedError("chi", "is required with nu_fission: the spectrum by group")
        if (barren := (self.nu_fission > 0) & (self._absorption() == 0)).any():
            raise KeyedError(
                "nu_fission",
                f"group {barren.argmax()} absorbs nothing; total must include fission",
            )

    def _absorption(self) -> np.ndarray:
        """Return each group's absorption in 1/cm. A difference within rounding counts as zero."""
        assert self.total is not None
        assert self.scatter is not None
        absorption = self.total - self.scatter.sum(axis=1)
        return np.where(absorption > 1e-14 * self.total, absorption, 0.0)

    def _mean_cosine(self) -> np.ndarray:
        """Return the mean cosine of scattering, indexed [from][to]."""
        assert self.scatter is not None
        cosine = np.zeros_like(self.scatter)
        if self.scatter_p1 is not None:
            np.divide(self.scatter_p1, self.scatter, out=cosine, where=self.scatter > 0)
            # Only rounding can have put a cosine outside this range.
            cosine.clip(-1 / 3, 1 / 3, out=cosine)
        elif (given := self.henyey_greenstein) is not None:
            cosine += given[:, None] if given.ndim == 1 else given
        return cosine


def _as_material(value: Any) -> Any:
    if isinstance(value, Mapping):
        return Material(**value)
    if not isinstance(value, str | Material):
        raise InputError(f"must be a material or its name, got {value!r:.60}")
    return value


MaterialOrName = Annotated[str | Material, BeforeValidator(_as_material)]
