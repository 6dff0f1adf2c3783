"""OpenMC's library of multigroup cross sections, mgxs.h5. Its first group is the fastest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import MAX_GROUPS
from gpumc._formats import hdf5

MAX_VALUES = 1 << 25  # in one dataset

_EV_PER_KELVIN = 8.617333262e-5
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class CrossSections:
    """Matrices are [from][to]. All fields are linear in the density, so mixtures add them."""

    total: np.ndarray
    absorption: np.ndarray
    scatter: np.ndarray
    scatter_p1: np.ndarray
    production: np.ndarray  # of fission particles, prompt and delayed
    fission: np.ndarray  # NaN if the library has production but no fission

    @classmethod
    def mixed(cls, parts: Sequence[tuple[float, "CrossSections"]]) -> "CrossSections":
        keys = vars(parts[0][1])
        return cls(*(np.sum([n * vars(each)[key] for n, each in parts], axis=0) for key in keys))


@dataclass(frozen=True)
class Options:
    """What a model's settings say of the library."""

    max_order: float
    interpolates: bool
    tolerance: float  # K


class Library:
    def __init__(self, file: h5py.File, options: Options) -> None:
        if "energy_groups" not in file.attrs or "group structure" not in file.attrs:
            raise InputError("this is not a library of multigroup cross sections")
        self._file, self._options = file, options
        self.groups = int(np.ravel(file.attrs["energy_groups"])[0])
        if not 1 <= self.groups <= MAX_GROUPS:
            raise InputError(f"has {self.groups:,} groups; the limit is {MAX_GROUPS:,}")
        self.edges = np.sort(file.attrs["group structure"]).reshape(self.groups + 1)  # eV, rising

    def atomic_weight_ratio(self, name: str) -> float:
        if (
            ratio := float(np.ravel(self._entry(name).attrs.get("atomic_weight_ratio", 0))[0])
        ) <= 0:
            raise InputError(f"{name!r} has no atomic weight ratio, which a mass density needs")
        return ratio

    def at_temperature(self, name: str, kelvin: float) -> CrossSections:
        entry = self._entry(name)
        stored = hdf5.member(entry, "kTs")
        keys = sorted(stored, key=lambda key: _array(stored, key).item())
        known = np.rint([_array(stored, key).item() / _EV_PER_KELVIN for key in keys])
        if self._options.interpolates and known[0] <= kelvin <= known[-1]:
            shares = [np.interp(kelvin, known, row) for row in np.eye(len(keys))]
        elif len(keys) == 1 or abs(known - kelvin).min() <= self._options.tolerance:
            shares = list(np.eye(len(keys))[abs(known - kelvin).argmin()])
        else:
            listed = ", ".join(f"{each:g}" for each in known[:10])
            raise InputError(f"{name!r} has no data near {kelvin:g} K, but only at {listed} K")
        used = ((share, key) for share, key in zip(shares, keys, strict=True) if share)
        return CrossSections.mixed([(share, self._read(name, key)) for share, key in used])

    def _entry(self, name: str) -> h5py.Group:
        if name not in list(self._file):
            raise InputError(f"the library has no cross sections for {name!r:.60}")
        return hdf5.member(self._file, name)

    def _read(self, name: str, temperature: str) -> CrossSections:
        entry, groups = self._entry(name), self.groups
        if _word(entry, "representation", "isotropic") != "isotropic":
            raise InputError(f"{name!r} has cross sections by angle, which are not supported")
        data = hdf5.member(entry, temperature)
        scatter, scatter_p1 = self._scattering(name, hdf5.member(data, "scatter_data"))
        absorption = _array(data, "absorption").reshape(groups)
        total = _array(data, "total") if "total" in data else absorption + scatter.sum(axis=1)
        production, fission = np.zeros((groups, groups)), np.zeros(groups)
        if np.any(entry.attrs.get("fissionable", False)):
            production = self._production(data)
            fission += _array(data, "fission") if "fission" in data else np.nan
        return CrossSections(
            total.reshape(groups), absorption, scatter, scatter_p1, production, fission
        )

    def _scattering(self, name: str, data: h5py.Group) -> tuple[np.ndarray, np.ndarray]:
        entry, outgoing = self._entry(name), np.arange(1, self.groups + 1)
        law, order = (
            _word(entry, "scatter_format", "legendre"),
            int(np.ravel(entry.attrs["order"])[0]),
        )
        first, last = (_array(data, key).reshape(self.groups, 1) for key in ("g_min", "g_max"))
        is_stored = (outgoing >= first) & (outgoing <= last)
        terms = _array(data, "scatter_matrix").reshape(is_stored.sum(), order + (law == "legendre"))
        if "multiplicity_matrix" in data:
            multiplicity = _array(data, "multiplicity_matrix").reshape(len(terms))
            if (abs(multiplicity - 1)[terms.any(axis=1)] > _ROUNDING).any():
                raise InputError(f"{name!r} has a scattering multiplicity, which is not supported")
        if law == "legendre":
            terms = terms[:, : int(min(self._options.max_order, order)) + 1]
            if terms[:, 2:].any():
                raise InputError(
                    f"{name!r} scatters with Legendre order {order}, which is not supported beyond "
                    "1. To drop the higher terms, set max_order to 1 in the settings"
                )
        elif (np.ptp(terms, axis=1) > _ROUNDING * terms.max(axis=1)).any():
            raise InputError(f"{name!r} has {law} scattering, which is supported only if isotropic")
        else:  # Histograms hold the integrals over their bins, and tables the density in cos θ.
            terms = terms[:, :1] * (order if law == "histogram" else 2)
        moments = np.zeros((self.groups, self.groups, 2))
        moments[is_stored, : min(terms.shape[1], 2)] = terms[:, :2]
        return moments[..., 0], moments[..., 1]

    def _production(self, data: h5py.Group) -> np.ndarray:
        """Delayed particles count as prompt ones, which changes nothing in a steady problem."""
        groups = self.groups

        def matrix(yield_key: str, spectrum_key: str, *, is_delayed: bool = False) -> np.ndarray:
            yields = _array(data, yield_key)
            if yields.ndim == 2 + is_delayed:
                return yields.reshape(-1, groups, groups).sum(axis=0)
            spectra = _array(data, spectrum_key).reshape(-1, groups)
            sums = spectra.sum(axis=1, keepdims=True)
            return yields.reshape(-1, groups).T @ (spectra / np.where(sums > 0, sums, 1))

        has_families = np.any(self._file.attrs.get("delayed_groups", 0)) and "beta" not in data
        if has_families and "prompt-nu-fission" in data:
            delayed = matrix("delayed-nu-fission", "chi-delayed", is_delayed=True)
            return matrix("prompt-nu-fission", "chi-prompt") + delayed
        return matrix("nu-fission", "chi")


def _word(group: h5py.Group, key: str, default: str) -> str:
    value: Any = group.attrs.get(key, default)
    return (value.decode() if isinstance(value, bytes) else str(value)).strip().lower()


def _array(group: h5py.Group, key: str) -> np.ndarray:
    dataset = hdf5.member(group, key)
    if dataset.is_virtual or dataset.external:
        raise InputError(f"{dataset.name} refers to another file")
    if dataset.dtype.kind not in "fiu":
        raise InputError(f"{dataset.name} does not hold numbers")
    if (count := math.prod(dataset.shape)) > MAX_VALUES:
        raise InputError(f"{dataset.name} has {count:,} values; the limit is {MAX_VALUES:,}")
    if not np.isfinite(values := np.asarray(dataset[()], float)).all():
        raise InputError(f"{dataset.name} holds NaN or infinity")
    return values
