"""Gives the enhanced soft organs of a scan iodine, where their CT numbers alone would give bone."""

import re
from collections.abc import Iterator

import numpy as np

from gpumc._formats.notes import FileNote, first_few
from gpumc._model.ct_numbers import relative_to_water
from gpumc._model.geometry import Geometry
from gpumc._model.material import Material
from gpumc._model.regions import Regions
from gpumc._physics.calibration import Calibration

# Organs that may hold contrast agent undiluted, and those that only take it up from the blood.
_HOLLOW = (
    r"heart|herz|atri(um|al)|ventric|aort|arter|vein|vena|venous|vessel|blood|carotid|brachioceph"
    r"|jugular|\b[is]vc|kidney|niere|\brenal|bladder|blase|ureter|stomach|magen|bowel|colon|duoden"
    r"|intestin|rectum|esophag"
)
_SOLID = r"myocard|liver|leber|spleen|milz|pan[ck]rea|adrenal|thyroid|uterus|prostat"
_SOFT = re.compile(f"{_HOLLOW}|{_SOLID}", re.IGNORECASE)
_HARD = re.compile(r"bone|cartilage|calc|stone|stent|plaque|valve", re.IGNORECASE)
_UNNAMED = re.compile(r"(label|region|segment)[ _]?\d+", re.IGNORECASE)

# The CT numbers of organs without contrast agent.
_NATIVE_HU, _NATIVE_LIVER_HU = 45.0, 60.0
_BRIGHTEST_SOLID_HU = 400.0  # A brighter voxel of a solid organ is calcified.
# An organ is enhanced if this fraction of it, once smoothed, lies this many HU above that.
_ENHANCED_FRACTION, _ENHANCED_HU = 0.2, 45.0
# Each voxel takes the nearest of these concentrations of iodine, in mg/ml.
_LEVELS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 29, 35, 42, 50, 60, 75, 95])
_GRAMS_PER_MILLIGRAM = 1e-3
_HU_OF_WATER = 1000.0  # above vacuum


def with_iodine(
    geometry: Geometry, organs: Regions, calibration: Calibration, spectrum: np.ndarray
) -> Geometry:
    """`organs` lie on the grid of a scan, which `calibration` converted. `spectrum` is its bins."""
    from scipy import ndimage

    assert geometry.labels is not None
    assert geometry.density_map is not None
    iodine = relative_to_water([{"I": 1.0}], spectrum)[0]
    hu_per_level = _HU_OF_WATER * _GRAMS_PER_MILLIGRAM * iodine
    found = []
    for name, box, inside in _soft_organs(organs):
        hu = calibration.ct_numbers(
            geometry.legend, geometry.labels[box], geometry.density_map[box]
        )
        native = _NATIVE_LIVER_HU if re.search("(?i)liver|leber", name) else _NATIVE_HU
        inside &= hu < (np.inf if re.search(_HOLLOW, name, re.IGNORECASE) else _BRIGHTEST_SOLID_HU)
        # Only the organ's own voxels are smoothed, so that a bone beside it does not count.
        excess = np.where(inside, hu - np.float32(native + _ENHANCED_HU), np.float32(0))
        is_high = ndimage.uniform_filter(excess, 3)[inside] > 0
        if is_high.sum() > _ENHANCED_FRACTION * len(is_high):
            levels = np.digitize(
                (hu[inside] - native) / hu_per_level, (_LEVELS[1:] + _LEVELS[:-1]) / 2
            )
            found.append((name, box, inside, levels.astype(np.uint8)))
    if not found:
        return _noted_if_unnamed(geometry, organs)

    used = sorted({level for *_, levels in found for level in np.unique(levels).tolist()} - {0})
    materials = {
        f"iodine_{_LEVELS[level]}": _enhanced(calibration, _LEVELS[level]) for level in used
    }
    label_of, density_of = np.zeros(len(_LEVELS), np.uint16), np.zeros(len(_LEVELS), np.float32)
    label_of[used] = len(geometry.legend) + np.arange(len(used))
    density_of[used] = [material.density for material in materials.values()]
    labels = geometry.labels.astype(np.min_scalar_type(label_of.max()))
    density = geometry.density_map.copy()
    for _, box, inside, levels in found:
        for array, new in (labels, label_of), (density, density_of):
            array[box][inside] = np.where(levels, new[levels], array[box][inside])
    means = [f"{name} ({_LEVELS[levels].mean():.2g} mg/ml)" for name, *_, levels in found]
    text = (
        f"contrast agent was taken as iodine in soft tissue, at {hu_per_level:.3g} HU per mg/ml, "
        f"in {first_few(means)}; outside the organ map it counts as bone"
    )
    return geometry.replace(
        labels=labels,
        density=density,
        legend=[*geometry.legend, *materials],
        materials={**geometry.materials, **materials},
        file_notes=[*geometry.file_notes, FileNote(text)],
    )


def _soft_organs(organs: Regions) -> Iterator[tuple[str, tuple[slice, ...], np.ndarray]]:
    """Each one's name, the box around it, and its voxels in that box."""
    from scipy import ndimage

    soft = [
        n for n, name in enumerate(organs.names) if _SOFT.search(name) and not _HARD.search(name)
    ]
    boxes = [None, *ndimage.find_objects(organs.regions)] if soft else []
    members, shared = organs._members
    for region in soft:
        labels = [region, *shared[members == region].tolist()]
        own = [box for label in labels if label < len(boxes) and (box := boxes[label])]
        if own:
            box = tuple(
                slice(min(span.start for span in spans), max(span.stop for span in spans))
                for spans in zip(*own, strict=True)
            )
            yield organs.names[region], box, np.isin(organs.regions[box], labels)


def _enhanced(calibration: Calibration, concentration: float) -> Material:
    """Soft tissue with this many mg of iodine added to each ml."""
    ((_, composition),) = (native := calibration.convert([_NATIVE_HU])).materials.values()
    tissue, iodine = float(native.density[0]), _GRAMS_PER_MILLIGRAM * concentration
    total = tissue + iodine
    fractions = {symbol: part * tissue / total for symbol, part in composition.items()}
    return Material(total, fractions | {"I": iodine / total})


def _noted_if_unnamed(geometry: Geometry, organs: Regions) -> Geometry:
    if not any(map(_UNNAMED.fullmatch, organs.names)) or any(map(_SOFT.search, organs.names)):
        return geometry
    text = "no name shows which organs are soft, so any contrast agent in them counts as bone"
    return geometry._with(file_notes=(*geometry.file_notes, FileNote(text)))
