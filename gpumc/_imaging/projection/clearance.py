"""Whether the detector or the focal spot runs into the patient."""

from collections.abc import Iterator

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.xp import masked_arithmetic
from gpumc._imaging.projection.study import Study
from gpumc._kernel.array.imaging.ray_walk import Rays, walk_rays
from gpumc._tables.voxels import unit_densities

# The air of a real scan is noisy, so only what is denser than this counts, in g/cm³.
_MATTER_FROM = 0.2
_ROWS = 96  # The detector is searched along so many lines.
_VIEWS_AT_ONCE = 256
_TOUCHING = 1e-3  # cm. An object may rest on the detector.
_LONGEST_ROOM = 500.0  # cm. A longer beam or detector was probably given in mm.


def check_clearance(study: Study) -> Iterator[str]:
    """Refuse a detector that cuts through matter, and yield what only deserves a warning."""
    gantry, is_buried = study.gantry, False
    _ = study.solid_angles  # This refuses a view whose tube is not in front of the detector.
    width, height = gantry.sides
    heights = np.linspace(-0.5, 0.5, _ROWS)[:, None] * (height - _TOUCHING)
    for first in range(0, len(study.angles), _VIEWS_AT_ONCE):
        angles = study.angles[first : first + _VIEWS_AT_ONCE]
        poses = [gantry.pose(angle) for angle in angles]
        edges = [p.middle + _TOUCHING * p.normal - (width - _TOUCHING) / 2 * p.u for p in poses]
        starts = np.concatenate(
            [edge + heights * p.v for edge, p in zip(edges, poses, strict=True)]
        )
        across = np.repeat([pose.u for pose in poses], _ROWS, axis=0)
        cuts = _meets_matter(study, starts, across, width - _TOUCHING)
        if cuts.any():
            raise InputError(
                f"at {angles[cuts.argmax() // _ROWS]:g}° the detector lies inside the patient; the "
                f"detector distance, {gantry.detector_distance:g} cm, is from the focal spot"
            )
        foci, normals = np.array([(pose.focus, pose.normal) for pose in poses]).transpose(1, 0, 2)
        is_buried |= bool(
            _meets_matter(study, foci - _TOUCHING * normals, -normals, _TOUCHING).any()
        )
    if is_buried:
        yield f"the focal spot, {gantry.source_distance:g} cm from the axis, is inside the patient"
    if max(width, height, gantry.source_distance) > _LONGEST_ROOM / 2:
        yield (
            f"a source distance of {gantry.source_distance:g} and a detector of {width:g} × "
            f"{height:g} are taken as cm, not mm"
        )


def _meets_matter(
    study: Study, starts: np.ndarray, directions: np.ndarray, length: float
) -> np.ndarray:
    geometry = study.problem.geometry
    densities = unit_densities(geometry._media, geometry.interpolation == "trilinear")
    parts = geometry._in_voxels(starts).T, directions.T, np.full(len(starts), length)
    rays = Rays(*(np.array(part, np.float32, order="C") for part in parts))
    meets = np.zeros(len(starts), bool)
    with masked_arithmetic():
        for index, site, piece in walk_rays(study.tables.scene, rays):
            meets[index] |= (site.density * densities[site.material] > _MATTER_FROM) & (piece > 0)
    return meets
