"""CT numbers to tissue and mass density."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib import resources
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpumc._base.errors import InputError
from gpumc._base.limits import require_memory
from gpumc._formats.calibration_table import Composition, read_calibration_table
from gpumc._formats.files import PathLike
from gpumc._formats.hounsfield import AIR_HU
from gpumc._formats.notes import FileNote
from gpumc._formats.tables import table_note
from gpumc._physics.noisy_fat import relabel_fat

AIR_DENSITY = 0.00121

# Schneider, Bortfeld and Schlegel, Phys. Med. Biol. 45, 459 (2000): (from HU, a, b) of
# density = a + b HU. The last line was fitted up to 1600 HU. Carried on to 3000 HU it reaches
# 2.8 g/cm³, which is about that of tooth enamel.
_SCHNEIDER_LINES = (
    (-1000, 1.030911, 1.029701e-3),
    (-98, 1.018, 0.893e-3),
    (14, 1.03, 0.0),
    (23, 1.003, 1.169e-3),
    (100, 1.017, 0.592e-3),
)
_DENSEST_BONE_HU = 2000
_METAL_HU = 3000
# At an effective 70 to 100 keV, solid titanium reads 11,500 to 6,000 HU, and steel over 16,000.
_STEEL_HU = 14_000
# The highest CT number of 12-bit scans: 4000 or 4095 with an intercept of -1024 or -1000.
_CEILINGS = (2976, 3071, 3095)
# Noise takes air somewhat below -1000 HU in every scan. Lower numbers are padding or artefacts.
_LOWEST_NOISE_HU = -1250

_LUNG, _ADIPOSE = 1, 2  # among Schneider's tissues
_CHUNK_VOXELS = 2**18


class Tissue(NamedTuple):
    """What the CT numbers from `from_hu` up to those of the next tissue are made of."""

    name: str
    from_hu: float
    composition: Composition
    solid_density: float | None = None  # of a metal, for CT numbers past the density curve


class Tissues(NamedTuple):
    """A converted scan. Label i is the i-th of `materials`, which lists those that occur."""

    labels: np.ndarray  # uint8 [x, y, z]
    density: np.ndarray  # float32 [x, y, z], g/cm³
    materials: dict[str, tuple[float, Composition]]  # nominal density, mass fractions
    notes: list[str]  # assumptions that the user should know of
    clamped: dict[str, int]  # voxels "below" and "above" the density curve


@dataclass(frozen=True)
class Calibration:
    """A density curve, straight between its points, and tissues in order of CT number."""

    hu: tuple[float, ...]
    density: tuple[float, ...]
    tissues: tuple[Tissue, ...]
    file_notes: tuple[FileNote, ...] = ()

    @classmethod
    def schneider(cls) -> "Calibration":
        """Schneider's curve and 24 tissues, followed by titanium and steel."""
        ends = [line[0] for line in _SCHNEIDER_LINES[1:]] + [_METAL_HU]
        points = [
            (hu, a + b * hu)
            for (start, a, b), end in zip(_SCHNEIDER_LINES, ends, strict=True)
            for hu in (float(start), float(np.nextafter(end, -np.inf)))
        ]
        hu, density = zip(*points, strict=True)
        return cls(hu, density, (*_schneider_tissues(), *_metals()))

    @property
    def has_usual_tissues(self) -> bool:
        return self.tissues == Calibration.schneider().tissues

    def ct_numbers(
        self, legend: Sequence[object], labels: np.ndarray, density: np.ndarray
    ) -> np.ndarray:
        """Undo `convert`, whose `materials` are the legend. Metal and other materials give NaN."""
        hu = np.arange(AIR_HU, _METAL_HU, dtype=float)
        tissue_of, density_of = self._look_up(hu)
        numbers = np.full(labels.shape, np.nan, np.float32)
        for index, tissue in enumerate(self.tissues):
            if tissue.name in legend and (own := np.flatnonzero(tissue_of == index)).size:
                own = own[np.argsort(density_of[own])]
                inside = labels == legend.index(tissue.name)
                numbers[inside] = np.interp(density[inside], density_of[own], hu[own])
        return numbers

    def convert(self, hu: ArrayLike) -> Tissues:
        """Tissue and density of each voxel, with little memory beyond the result's."""
        numbers = np.asarray(hu)
        if numbers.dtype.kind not in "iuf" or not numbers.size:
            raise InputError(f"CT numbers must be an array of real numbers, not of {numbers.dtype}")
        lowest, highest = float(numbers.min()), float(numbers.max())
        if not np.isfinite([lowest, highest]).all():
            raise InputError("the CT numbers hold NaN or infinity")
        require_memory(5 * numbers.size, "converting the CT numbers")

        calibration = self._with_metal_from(highest) if highest in _CEILINGS else self
        labels, density, counts = calibration._convert_voxels(numbers)
        if numbers.ndim == 3 and self.has_usual_tissues:
            counts[[_LUNG, _ADIPOSE]] += np.array([-1, 1]) * relabel_fat(numbers, labels, _ADIPOSE)
        present = np.flatnonzero(counts).tolist()
        renumbered = (np.cumsum(counts > 0) - 1).astype(np.uint8)
        for part in _chunks(labels.size):
            labels.reshape(-1)[part] = renumbered.take(labels.reshape(-1)[part])
        materials = {
            self.tissues[index].name: (self._nominal(index), dict(self.tissues[index].composition))
            for index in present
        }
        clamped = {
            "below": _count_between(numbers, -np.inf, calibration.hu[0]),
            "above": _count_between(numbers, np.nextafter(calibration.hu[-1], np.inf), np.inf),
        }
        notes = list(calibration._notes(numbers, lowest, highest, counts))
        return Tissues(labels, density, materials, notes, clamped)

    def _with_metal_from(self, ceiling: float) -> "Calibration":
        """For a scan that saturates below the usual threshold of metal."""
        first = self._first_metal()
        if first is None or first.from_hu <= ceiling:
            return self
        tissues = tuple(t._replace(from_hu=ceiling) if t is first else t for t in self.tissues)
        if self.hu[-1] >= first.from_hu or self.hu[-1] < ceiling:
            return replace(self, tissues=tissues)
        end = float(np.nextafter(ceiling, -np.inf))
        hu = (*(point for point in self.hu if point < end), end)
        return Calibration(hu, tuple(np.interp(hu, self.hu, self.density)), tissues)

    def _first_metal(self) -> Tissue | None:
        return next((tissue for tissue in self.tissues if tissue.solid_density), None)

    def _look_up(self, hu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts = [tissue.from_hu for tissue in self.tissues[1:]]
        labels = np.searchsorted(starts, hu, side="right")
        past_curve = np.array([t.solid_density or self.density[-1] for t in self.tissues])
        on_curve = np.interp(hu, self.hu, self.density)
        density = np.where(hu > self.hu[-1], past_curve[labels], on_curve)
        return labels.astype(np.uint8), density.astype(np.float32)

    def _convert_voxels(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Labels that index `tissues`, densities, and the number of voxels of each tissue."""
        flat = numbers.reshape(-1)
        labels, density = np.empty(flat.size, np.uint8), np.empty(flat.size, np.float32)
        counts = np.zeros(len(self.tissues), np.int64)
        # CT numbers are nearly always whole, whatever their type: look each int16 up only once.
        label_of, density_of = self._look_up(np.arange(2**16, dtype=np.uint16).view(np.int16) * 1.0)
        for part in _chunks(flat.size):
            with np.errstate(invalid="ignore"):
                whole = flat[part].astype(np.int16)
            if np.array_equal(whole, flat[part]):
                index = whole.view(np.uint16).astype(np.intp)
                labels[part], density[part] = label_of.take(index), density_of.take(index)
            else:
                labels[part], density[part] = self._look_up(flat[part].astype(float))
            counts += np.bincount(labels[part], minlength=len(counts))
        return labels.reshape(numbers.shape), density.reshape(numbers.shape), counts

    def _nominal(self, index: int) -> float:
        """The density in the middle of a tissue's range, or at the start of an open range."""
        tissue = self.tissues[index]
        if tissue.solid_density:
            return tissue.solid_density
        following = self.tissues[min(index + 1, len(self.tissues) - 1)]
        end = tissue.from_hu if following.solid_density or index == 0 else following.from_hu
        return float(np.interp((tissue.from_hu + end) / 2, self.hu, self.density))

    def _notes(
        self, numbers: np.ndarray, lowest: float, highest: float, counts: np.ndarray
    ) -> Iterator[str]:
        floor = min(_LOWEST_NOISE_HU, self.hu[0])
        if lowest < floor:
            yield (
                f"{_voxels(_count_between(numbers, -np.inf, floor))} below {floor:g} HU (down to "
                f"{lowest:g}) clamped to {self.tissues[0].name} at {self.density[0]:.3g} g/cm³"
            )
        metal = self._first_metal()
        metal_hu = metal.from_hu if metal else np.inf
        past_curve = float(np.nextafter(self.hu[-1], np.inf))
        if highest >= past_curve and (count := _count_between(numbers, past_curve, metal_hu)):
            yield (
                f"{_voxels(count)} above {self.hu[-1]:g} HU, where the calibration ends, "
                f"clamped to {self.density[-1]:.3g} g/cm³"
            )
        if metal is None or highest < _DENSEST_BONE_HU:
            return
        if count := _count_between(numbers, _DENSEST_BONE_HU, metal_hu):
            yield (
                f"{_voxels(count)} from {_DENSEST_BONE_HU} to {metal_hu:g} HU taken as very dense "
                "bone; this suits teeth, but only roughly contrast agent or the rim of an implant"
            )
        for tissue, count in zip(self.tissues, counts, strict=True):
            if tissue.solid_density and count:
                density = f"{tissue.solid_density:g} g/cm³"
                if tissue.from_hu <= self.hu[-1]:
                    density = f"the calibration's density up to {self.hu[-1]:g} HU, then {density}"
                yield (
                    f"{_voxels(count)} of {tissue.from_hu:g} HU or more taken as {tissue.name} at "
                    f"{density}"
                ) + (
                    f"; the scan saturates at {highest:g} HU, so this may be enamel, contrast "
                    "agent or a denser metal"
                    if highest in _CEILINGS
                    else ""
                )


def read_calibration(path: PathLike) -> Calibration:
    """A scanner's own curve, with the table's tissues if it has any and Schneider's if not."""
    table = read_calibration_table(path)
    hu, density = table.hu.tolist(), [value or AIR_DENSITY for value in table.density.tolist()]
    tissues, notes = tuple(Tissue(*tissue) for tissue in table.tissues), list(table.notes)
    # Phantoms often have no insert lighter than lung, but air is -1000 HU by definition.
    if hu[0] > AIR_HU and density[0] > AIR_DENSITY and not tissues:
        hu, density = [AIR_HU, *hu], [AIR_DENSITY, *density]
        notes.append(f"a point for air was added at {AIR_HU:g} HU")
    tissues = tissues or Calibration.schneider().tissues
    return Calibration(tuple(hu), tuple(density), tissues, table_note("calibration", notes))


def _schneider_tissues() -> Iterator[Tissue]:
    text = (resources.files("gpumc") / "_data" / "schneider_tissues.csv").read_text("utf-8")
    header, *rows = (line.split(",") for line in text.splitlines() if not line.startswith("#"))
    for name, from_hu, *percents in rows:
        fractions = zip(header[2:], map(float, percents), strict=True)
        yield Tissue(
            name, float(from_hu), {symbol: round(p / 100, 5) for symbol, p in fractions if p}
        )


def _metals() -> tuple[Tissue, Tissue]:
    """Pure titanium, and stainless steel of the implant grade 316L."""
    steel = {"Fe": 0.655, "Cr": 0.17, "Ni": 0.12, "Mo": 0.025, "Mn": 0.02, "Si": 0.01}
    return Tissue("titanium", _METAL_HU, {"Ti": 1.0}, 4.51), Tissue("steel", _STEEL_HU, steel, 8.0)


def _chunks(size: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK_VOXELS) for start in range(0, size, _CHUNK_VOXELS))


def _count_between(numbers: np.ndarray, low: float, high: float) -> int:
    """How many lie in [low, high)."""
    flat = numbers.reshape(-1)
    # Whole bounds keep the comparison in integers; float64 ones are not rounded to float32.
    start, stop = (
        int(np.ceil(np.clip(bound, -1e18, 1e18))) if flat.dtype.kind != "f" else np.float64(bound)
        for bound in (low, high)
    )
    return sum(
        int(np.count_nonzero((flat[part] >= start) & (flat[part] < stop)))
        for part in _chunks(flat.size)
    )


def _voxels(count: int) -> str:
    return "1 voxel" if count == 1 else f"{count:,} voxels"
