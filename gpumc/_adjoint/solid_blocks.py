"""Blocks that stand for a geometry with solids.

Boxes along the axes are matched exactly, however thin. A block that a curved or slanted surface
cuts keeps its mean cross section, so a foil is smeared but never lost. That costs speed, not bias.
Rays see the solids themselves, unless there are too many.
"""

import dataclasses

import numpy as np

from gpumc._adjoint.blocks import Blocks, TracedSolids, thinned
from gpumc._adjoint.mesh import bin_of, middles
from gpumc._model.solids.overlay import Overlay
from gpumc._solids.bodies import Bodies
from gpumc._solids.cover import cover_of, owners_of
from gpumc._tables.voxels import Voxels

_MOST_VOXEL_BLOCKS = 1 << 14
_MOST_BLOCKS = 1 << 17
_MOST_ENTRIES = 200  # The largest shapes get planes of their own.
_PLANES_ACROSS = 10, 24  # a curved shape: at least, and at most where it is long and slanted
_NEAREST = 0.4  # of their spacing: such a plane is left out if another lies nearer
_MOST_STEPS = 60  # of a typical ray through the solids
_ROWS = 20_000  # of rays, for all cut blocks


def with_solids(
    blocks: Blocks, overlay: Overlay, voxels: Voxels, typical: np.ndarray
) -> tuple[Blocks, Blocks]:
    """The blocks with mean contents, and with the thinnest medium that each holds.

    `typical` is each material's cross section at unit density.
    """
    beneath = blocks.coarsened(_MOST_VOXEL_BLOCKS)
    cuts = _cuts(overlay.bodies, beneath)
    under = np.ix_(
        *(bin_of(old, middles(new)) for old, new in zip(beneath.cuts, cuts, strict=True))
    )
    material, density = beneath.material[under], beneath.density[under]
    materials = voxels.material(voxels.solid_words).astype(np.int32)
    densities = voxels.density(voxels.solid_words)

    owners = owners_of(overlay.bodies, cuts)
    is_filled = owners.solid >= 0
    material[owners.window][is_filled] = materials[owners.solid[is_filled]]
    density[owners.window][is_filled] = densities[owners.solid[is_filled]]
    cover = cover_of(overlay.assembly, owners, overlay.rough_volumes, all_rows=_ROWS)
    cut = tuple(at + span.start for at, span in zip(owners.cut, owners.window, strict=True))

    # Each part of a cut block is a solid, or what is left of the voxels.
    block = np.append(cover.cell, np.arange(len(cover.bare)))
    shares = np.append(cover.volume / owners.cell_volumes[owners.cut][cover.cell], cover.bare)
    kinds = np.append(materials[cover.solid], material[cut])
    own = np.append(densities[cover.solid], density[cut])
    totals = own * typical[kinds]
    firsts = np.searchsorted(np.sort(block), np.arange(len(cover.bare)))
    chief = np.lexsort([-shares, -totals * shares, block])[firsts]
    thinnest = np.lexsort([totals, shares <= 0, block])[firsts]
    mean = np.bincount(block, totals * shares, len(chief))

    def filled(parts: np.ndarray, scale: np.ndarray | float) -> Blocks:
        new_material, new_density = material.copy(), density.copy()
        new_material[cut], new_density[cut] = kinds[parts], own[parts] * scale
        is_exact = beneath.is_exact and not len(parts)
        return Blocks(cuts, new_material, new_density, blocks.reflective, is_exact)

    scale = np.divide(mean, totals[chief], out=np.ones(len(chief)), where=totals[chief] > 0)
    is_plain = np.bincount(block, shares > 0, len(chief)) == 1
    unsure = tuple(at[is_plain] for at in cut)
    smeared, assembly = filled(chief, scale), overlay.assembly
    widths = np.ptp(assembly.tree.boxes[0], axis=0)
    steps = int(assembly.crossed_area / widths.prod() * np.median(widths)) + 4
    if len(chief) and steps <= _MOST_STEPS:
        traced = TracedSolids(beneath, assembly, materials, densities, steps)
        smeared = dataclasses.replace(smeared, is_exact=beneath.is_exact, solids=traced)
    return smeared, _opened(filled(thinnest, 1.0), unsure, typical)


def _opened(blocks: Blocks, unsure: tuple[np.ndarray, ...], typical: np.ndarray) -> Blocks:
    """Give cut blocks in which the rays met only one medium that of their thinnest neighbour.

    The rays can miss a corner of air. A smooth surface would then seem to be full of notches.
    """
    shape, total = blocks.material.shape, (typical[blocks.material] * blocks.density).ravel()
    steps = np.indices((3, 3, 3)).reshape(3, -1, 1) - 1
    around = np.ravel_multi_index(tuple(np.array(unsure)[:, None] + steps), shape, mode="clip")
    thinnest = np.take_along_axis(around, total[around].argmin(axis=0)[None], axis=0)[0]
    for field in blocks.material, blocks.density:
        field[unsure] = field.ravel()[thinnest]
    return blocks


def _cuts(bodies: Bodies, beneath: Blocks) -> list[np.ndarray]:
    """The planes of the blocks beneath and around each shape, and some across the curved shapes."""
    around = bodies.copy_box[bodies.entry_copy]
    boxes = np.clip(bodies.entry_box, around[:, :1], around[:, 1:])
    entries = np.argsort(-np.linalg.norm(np.ptp(boxes, axis=1), axis=1), kind="stable")
    entries = entries[:_MOST_ENTRIES]
    faces, across = [], []
    for axis, given in enumerate(beneath.cuts):
        faces.append(_distinct(np.append(given, boxes[entries, :, axis]), given, bodies.slack))
        planes = faces[-1]
        for entry in entries:
            shape, (low, high) = bodies.shapes[bodies.entry_shape[entry]], boxes[entry, :, axis]
            if not shape.is_prism_along(axis):
                widths = (high - low) / 2 / np.median(shape.half_sizes)
                count = int(np.clip(_PLANES_ACROSS[0] * widths, *_PLANES_ACROSS))
                new = np.linspace(low, high, count + 1)[1:-1]
                is_needed = abs(new[:, None] - planes).min(axis=1) > _NEAREST * (high - low) / count
                planes = np.append(planes, new[is_needed])
        across.append(np.sort(planes[len(faces[-1]) :]))
    kept = thinned([len(along) - 1 for along in faces], _MOST_BLOCKS)
    faces = [along[index] for along, index in zip(faces, kept, strict=True)]
    counts = np.array([len(along) for along in across])
    while counts.any() and (counts + [len(along) - 1 for along in faces]).prod() > _MOST_BLOCKS:
        counts[counts.argmax()] *= 0.9
    spread = (
        a[np.linspace(0, len(a) - 1, n).astype(int)] for a, n in zip(across, counts, strict=True)
    )
    return [
        _distinct(np.append(own, more), own, bodies.slack)
        for own, more in zip(faces, spread, strict=True)
    ]


def _distinct(planes: np.ndarray, kept: np.ndarray, slack: float) -> np.ndarray:
    """In order, with only one of any that differ by rounding, and the outer two of `kept`."""
    planes = np.sort(planes)
    planes = planes[np.diff(planes, prepend=-np.inf) > slack]
    planes[[0, -1]] = kept[[0, -1]]
    return planes
