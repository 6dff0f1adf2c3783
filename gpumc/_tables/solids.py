"""The solids as the tables of kernels/geometry/solids.h."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gpumc._kernel.abi import Solids, Space, Tally
from gpumc._model.geometry import Geometry
from gpumc._model.solids.overlay import Overlay
from gpumc._solids.rings import ring_tables
from gpumc._solids.table import Frame
from gpumc._tables.majorants import Majorants
from gpumc._tables.voxels import Voxels

# From this many thicknesses away, a float still resolves a wall to 1e-4 of its thickness.
_REACH = 512
_LEAST_REACH = 2.0**-14  # of the world, which is far more than rounding moves a particle
# Sampling sees a wall at rounded positions, so it must be this many roundings thick.
_SAMPLED_ROUNDINGS = 3000
_TRACED_COST = 1.5  # of a step that traces, over one that samples


def build_solids(geometry: Geometry, voxels: Voxels) -> Solids:
    """All that depends on the geometry alone."""
    if not geometry.solids or (overlay := geometry._overlay).assembly.is_empty:
        return Solids()
    copy_solid = overlay.bodies.copy_solid
    frame = Frame(np.array(geometry.lower), geometry.voxel_size, np.float32)
    fields = overlay.assembly.fields(frame, copy_solid, _reaches(overlay)[copy_solid])
    return Solids(**fields, words=voxels.solid_words, count=len(geometry.solids))


def _reaches(overlay: Overlay) -> np.ndarray:
    """By solid, in cm. A wall between two shapes is no better known than they are."""
    bodies = overlay.bodies
    widths = [2 * min(s.thickness for s in (*each.shapes, *each.holes)) for each in bodies.solids]
    thinnest = np.minimum(overlay.thicknesses, widths)
    least = _LEAST_REACH * np.linalg.norm(np.ptp(bodies.world, axis=0))
    return np.maximum(np.maximum(_REACH * thinnest, 2 * np.array(widths)), least)


def with_majorants(
    solids: Solids, geometry: Geometry, majorants: Majorants, sampling: np.ndarray, may_sample: bool
) -> Solids:
    """`sampling` is the table of cross sections at which flights are sampled."""
    if not solids.count:
        return solids
    sampled = None
    overlay = geometry._overlay
    is_resolved = (overlay.thicknesses > _SAMPLED_ROUNDINGS * overlay.roundings).all()
    if may_sample and is_resolved and solids.facets is None:
        sampled = _sampled_majorants(overlay, majorants, sampling)
    if sampled is not None:
        frame = overlay.assembly.tree.boxes[0], geometry.lower, geometry.voxel_size
        rings = geometry._derived(dict, lambda: ring_tables(overlay.bodies, *frame))
        solids = dataclasses.replace(solids, **rings)
    return dataclasses.replace(
        solids,
        words=np.append(solids.words, majorants.uniform_words),
        majorant_indices=majorants.solid_indices,
        sampled_majorants=sampled,
    )


def knows_no_solid(track_tallies: Sequence[Tally]) -> bool:
    """Whether these track lengths can be scored without knowing which solids they lie in."""
    by_solid = Space.BY_MATERIAL, Space.BY_SOLID
    return not any(tally.by_medium or tally.space in by_solid for tally in track_tallies)


def _sampled_majorants(
    overlay: Overlay, majorants: Majorants, sampling: np.ndarray
) -> np.ndarray | None:
    """Solids are sampled at those energies at which that takes fewer steps than tracing does.

    Sampling takes Σmaj steps in each cm. Tracing takes the mean Σ, and one more at each surface and
    each face of a leaf.
    """
    volume = np.ptp(overlay.bodies.world, axis=0).prod()
    crossings = overlay.assembly.crossed_area / volume
    rows, kinds = np.unique(majorants.solid_indices, return_inverse=True)
    fractions = np.bincount(kinds, overlay.rough_volumes.visible) / volume
    beneath = sampling[majorants.main_majorant_index]
    mean = fractions @ sampling[rows] + max(1 - fractions.sum(), 0) * beneath
    highest = sampling[rows].max(axis=0)
    is_sampled = np.maximum(highest, beneath) < _TRACED_COST * (mean + crossings)
    return np.where(is_sampled, highest, -1) if is_sampled.any() else None
