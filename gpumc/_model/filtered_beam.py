"""A field behind its bow-tie and heel: what leaves the source, by energy and direction.

Per steradian, a source emits S(E) exp(-μ(E) [t - t(0)]), where S is the spectrum on the central
ray and t the thickness that a ray crosses. Each filter is tabulated along one side of the field's
rectangle, and μ is constant within an energy bin.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.frame import MM_PER_CM
from gpumc._kernel.abi import FILTER_STEPS
from gpumc._model.base import at_key
from gpumc._model.beam_filter import BeamFilter, BowtieName, Heel
from gpumc._model.material import Material
from gpumc._model.rectangle import Rectangle
from gpumc._physics.air import air_muen
from gpumc._physics.bowties import BOWTIES, HIGHEST_HEEL_KVP, heel_attenuation, heel_path
from gpumc._physics.elements import atomic_numbers, cross_sections

# A wider bin is divided, so that it hardens within itself: in keV, and over its lower edge.
_WIDEST_BIN, _WIDEST_RATIO = 0.51, 0.01
_MOST_BINS = 20_000
_LEAST_COVERED = 0.5  # of the field's angle on each side, by a user's table
_NEWTON_STEPS = 40
# Photons that would be this many times as many on another ray cannot have passed the central ray's
# filter. They are the noise of a measured spectrum, and must not come to matter.
_IMPOSSIBLE_GAIN, _NEGLIGIBLE_FRACTION = 1e3, 0.01


class Profile(NamedTuple):
    """One filter along one side of the rectangle."""

    thickness: np.ndarray  # cm beyond the thinnest place's, at FILTER_STEPS + 1 even places
    central: float  # the same on the central ray
    attenuation: np.ndarray  # 1/cm, by energy bin

    def mean_transmissions(self) -> np.ndarray:
        """[bin][step]: the mean of exp(-μ t) within each step, along which t is straight."""
        thinner = np.minimum(self.thickness[1:], self.thickness[:-1])
        rise = np.outer(self.attenuation, abs(np.diff(self.thickness))).clip(1e-12)
        return np.exp(-np.outer(self.attenuation, thinner)) * -np.expm1(-rise) / rise


@dataclass(frozen=True, eq=False)
class FilteredBeam:
    bins: np.ndarray  # as `Spectrum.bins`, of all the photons that leave; the weights sum to one
    gains: np.ndarray  # by bin: one over the transmission's mean across the field
    profiles: tuple[Profile | None, Profile | None]  # across and up

    @classmethod
    def of(
        cls,
        spectrum: np.ndarray,
        field: Rectangle,
        bowtie: BeamFilter | BowtieName | None,
        heel: BeamFilter | Heel | None,
    ) -> "FilteredBeam":
        """`spectrum` is the `Spectrum.bins` of the central ray."""
        bins = _narrow_bins(spectrum)
        with at_key("bowtie"):
            across = None if bowtie is None else _profile(bowtie, field, 0, bins)
        with at_key("heel"):
            up = None if heel is None else _profile(heel, field, 1, bins)
        x, y = (
            np.ones((1, FILTER_STEPS)) if each is None else each.mean_transmissions()
            for each in (across, up)
        )
        cells = field.solid_angles(FILTER_STEPS, FILTER_STEPS)
        means = ((x @ cells) * y).sum(axis=1) / cells.sum()
        depths = sum(each.attenuation * each.central for each in (across, up) if each)
        logs = np.log(bins[:, 2]) + depths + np.log(means)
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        if weights[depths > np.log(_IMPOSSIBLE_GAIN)].sum() > _NEGLIGIBLE_FRACTION:
            raise InputError(
                "the spectrum has photons too soft to have passed the filter on the central ray, "
                "and they would flood its thinner parts; give the central ray's spectrum behind "
                "all filters"
            )
        return cls(np.column_stack([bins[:, :2], weights]), 1 / means, (across, up))

    def transmission(self, side: int, places: np.ndarray) -> np.ndarray:
        """[bin][place] of one filter, at places from 0 to 1 across (side 0) or up the rectangle.

        A bin's photons per steradian are its weight, times its gain and both transmissions, over
        the field's solid angle.
        """
        if (profile := self.profiles[side]) is None:
            return np.ones((len(self.bins), len(places)))
        thickness = np.interp(places, np.linspace(0, 1, FILTER_STEPS + 1), profile.thickness)
        return np.exp(-np.outer(profile.attenuation, thickness))


def _narrow_bins(bins: np.ndarray) -> np.ndarray:
    lower, upper, _ = bins.T
    # Each part is one unit wide on a scale that is linear at low energies, and logarithmic above.
    knee = _WIDEST_BIN / _WIDEST_RATIO
    start, end = np.arcsinh(lower / knee), np.arcsinh(upper / knee)
    counts = np.ceil((end - start) / _WIDEST_RATIO).clip(1).astype(int)
    if counts.sum() > _MOST_BINS:
        raise InputError(f"a spectrum behind a bow-tie or a heel is limited to {_MOST_BINS:,} bins")
    rows = []
    for row, first, last, count in zip(bins, start, end, counts, strict=True):
        if count == 1:
            rows.append(row[None])
            continue
        edges = knee * np.sinh(np.linspace(first, last, count + 1))
        edges[[0, -1]] = row[:2]
        parts = row[2] * np.diff(edges) / (row[1] - row[0])
        rows.append(np.column_stack([edges[:-1], edges[1:], parts]))
    return np.concatenate(rows)


def _profile(
    given: BeamFilter | Heel | BowtieName, field: Rectangle, side: int, bins: np.ndarray
) -> Profile:
    span = (field.width, field.height)[side] * np.linspace(-0.5, 0.5, FILTER_STEPS + 1)
    # A field's `across` points to the left. The last angle is that of the central ray.
    aside = (field.offset[side] + span) * (-1, 1)[side]
    angles = np.append(np.degrees(np.arctan2(aside, field.distance)), 0)
    if isinstance(given, str):
        given = BeamFilter([*range(len(mm := BOWTIES[given])), 90], [*mm, mm[-1]])
    symbol = "W" if isinstance(given, Heel) else "Al"
    material = getattr(given, "material", None) or Material(nist=symbol)
    attenuation = _attenuation(material, bins[:, :2].mean(axis=1))
    if isinstance(given, Heel):
        kvp = bins[:, 1].max()
        thickness = _through_anode(given, angles, kvp) / MM_PER_CM
        attenuation = heel_attenuation(kvp, given.anode_angle, attenuation)
    else:
        assert given.angles is not None
        if side == 0 and given.angles[0] >= 0:
            angles = abs(angles)
        _require_cover(given.angles, angles)
        if given.kerma is None:
            assert given.thickness is not None
            thickness = np.interp(angles, given.angles, given.thickness) / MM_PER_CM
        else:
            kerma = np.interp(angles, given.angles, given.kerma)
            thickness = _thickness_for(kerma / kerma[-1], attenuation, bins)
    thickness = thickness - thickness[:-1].min()
    return Profile(thickness[:-1], float(thickness[-1]), attenuation)


def _attenuation(material: Material, energies: np.ndarray) -> np.ndarray:
    """The total cross section in 1/cm. What a filter scatters is taken to leave the beam."""
    assert material.composition is not None
    per_gram = sum(
        fraction * np.sum(cross_sections(atomic_numbers()[symbol], energies), axis=0)
        for symbol, fraction in material.composition.items()
    )
    if not material.density:
        raise InputError("its material has no density")
    return material.density * np.asarray(per_gram)


def _through_anode(heel: Heel, angles: np.ndarray, kvp: float) -> np.ndarray:
    toward_anode = angles if heel.anode == "up" else -angles
    if kvp > HIGHEST_HEEL_KVP:
        raise InputError(
            f"is modelled up to {HIGHEST_HEEL_KVP:g} kV, but the spectrum reaches {kvp:g} keV; "
            "give a table of kerma by angle"
        )
    if toward_anode.max() >= heel.anode_angle:
        raise InputError(
            f"the field reaches {toward_anode.max():.3g}° toward the anode, whose face cuts the "
            f"beam off at {heel.anode_angle:g}°; make the field smaller or the anode angle larger"
        )
    return heel_path(kvp, heel.anode_angle, toward_anode)


def _require_cover(table: np.ndarray, angles: np.ndarray) -> None:
    """A table that ends far short of the field's edge is probably in another unit."""
    low, high = angles.min(), angles.max()
    slack = (1 - _LEAST_COVERED) * max(-low, high)
    if table[0] > low + slack or table[-1] < high - slack:
        raise InputError(
            f"its angles run from {table[0]:.3g}° to {table[-1]:.3g}°, but the field's from "
            f"{low:.3g}° to {high:.3g}°; give them in degrees, out to the field's edges"
        )


def _thickness_for(ratios: np.ndarray, attenuation: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The cm that change the air kerma by these ratios. Its logarithm is convex in the thickness,
    so Newton's method converges from any start."""
    energies = bins[:, :2].mean(axis=1)
    kerma = bins[:, 2] * energies * air_muen(energies)
    at_zero = np.log(kerma) - np.log(kerma.sum())
    thickness = np.zeros(len(ratios))
    for _ in range(_NEWTON_STEPS):
        logs = at_zero - np.outer(thickness, attenuation)
        peaks = logs.max(axis=1)
        parts = np.exp(logs - peaks[:, None])
        misses = peaks + np.log(parts.sum(axis=1) / ratios)
        if abs(misses).max() < 1e-9:
            return thickness
        thickness += misses * parts.sum(axis=1) / (parts @ attenuation)
    raise InputError("no thickness of its material gives this kerma with the source's spectrum")
