"""A tally as the source of the adjoint equation.

With several bins each is weighted by the inverse of its expected score, so that all of them get
about the same relative error.
"""

from typing import NamedTuple

import numpy as np

from gpumc._adjoint.bands import Bands
from gpumc._adjoint.blocks import Blocks, thinned
from gpumc._adjoint.directions import ordinates
from gpumc._adjoint.mesh import Mesh, bin_of, lattice, middles
from gpumc._adjoint.pieces import Pieces, on_all_axes
from gpumc._adjoint.setting import Setting
from gpumc._adjoint.solid_targets import Parts, parts_of_shells, parts_of_solids
from gpumc._adjoint.tracer import OPAQUE, Tracer
from gpumc._kernel.array.bias.importance import direction_bin
from gpumc._model import tally as tallies
from gpumc._model.axes import axes_of
from gpumc._model.base import FACES, frame_about
from gpumc._model.consistency import mirror_images
from gpumc._model.geometry import Geometry
from gpumc._model.regions import Regions
from gpumc._model.shells import Shells
from gpumc._model.tally import FIELD_SCORES, Faces, Plane, Points, Tally
from gpumc._solids.bodies import hull
from gpumc._tables.physics import Physics
from gpumc._tables.tallies import response_of

_SKIN = 1e-4  # of the world: the thickness of the cells that stand for a surface
_MOST_BINS = 1 << 14  # neighbouring bins of a finer mesh are weighted together
_SURFACE_SAMPLES = 96  # along each side
_MOST_RAY_STEPS = 2e7  # from all cells to all points; a geometry with more is sampled
_MOST_POINTS = 32  # beyond that, an even selection stands for all


class Outline(NamedTuple):
    """What the choice of a mesh needs to know of the target."""

    boxes: np.ndarray  # [box][lower, upper][axis], cm
    planes: list[np.ndarray]  # by axis: where the mesh should have edges
    domain: np.ndarray  # [lower, upper][axis]: the world, and what of the target lies outside
    is_even: bool  # whether it has many bins in space


class Detector(NamedTuple):
    """Parts of the target. Each scores volume × response × angular flux in one cell and bin."""

    bins: np.ndarray
    cells: np.ndarray
    scores: np.ndarray  # [part][band]: volume × response
    by_direction: np.ndarray | None = None  # [bin of direction], or [part][bin of direction]


def outline_of(tally: Tally, geometry: Geometry) -> Outline:
    over, world = tally.over, np.array(geometry._world)
    skin = _SKIN * np.ptp(world, axis=0)
    is_even = False
    if isinstance(over, Faces):
        boxes = np.array([_skin_of(face, world) for face in over.faces])
    elif isinstance(over, Points):
        boxes = np.repeat(_chosen(over.points).clip(*world)[:, None], 2, axis=1)
    elif isinstance(over, Plane):
        corners = _on_plane(over, np.array([-0.5, 0.5]))
        boxes = np.array([[corners.min(axis=1) - skin, corners.max(axis=1) + skin]])
    elif isinstance(over, tallies.Mesh):
        boxes, is_even = np.array([[over.lower, over.upper]]), max(over.shape) > 1
    elif isinstance(over, Shells):
        boxes, is_even = over._bounds()[None], len(over.radii) > 2
    elif over == "solids" and len(copies := geometry._overlay.bodies.copy_box):
        boxes, is_even = hull(copies)[None], len(copies) > 1
    else:
        boxes, is_even = world[None], True
    reach = np.array(
        [np.minimum(boxes.min((0, 1)), world[0]), np.maximum(boxes.max((0, 1)), world[1])]
    )
    reflective = np.isin(FACES, geometry.reflective).reshape(3, 2).T
    domain = np.where(reflective, world, reach)
    marks = world[None] if isinstance(over, Points) else np.concatenate([world[None], boxes])
    planes = [np.unique(marks[..., axis].clip(*domain[:, axis])) for axis in range(3)]
    inner = [along[(along > along[0]) & (along < along[-1])] for along in planes]
    return Outline(boxes, inner, domain, is_even)


def needs_weighting(tally: Tally, geometry: Geometry) -> bool:
    return any(
        axis.size > 1 for axis in axes_of(tally, geometry) if axis.name not in ("time", "scatter")
    )


def _skin_of(face: str, world: np.ndarray) -> np.ndarray:
    axis, side = divmod(FACES.index(face), 2)
    box = world.copy()
    box[:, axis] = world[side, axis] + _SKIN * np.ptp(world[:, axis]) * (np.arange(2) + side - 1)
    return box


def _chosen(points: np.ndarray) -> np.ndarray:
    return points[:: -(-len(points) // _MOST_POINTS)]


def _on_plane(plane: Plane, offsets: np.ndarray) -> np.ndarray:
    """[axis][point]: a lattice on the plane, at these parts of its sides from the centre."""
    _, across, up = frame_about(plane.normal, plane.up)
    sides = np.column_stack([across * plane.width, up * plane.height])
    return np.array(plane.centre)[:, None] + sides @ lattice([offsets, offsets])


def bin_planes(tally: Tally) -> list[np.ndarray]:
    """By axis, the edges of a mesh tally's bins, as far as they are told apart."""
    if not isinstance(over := tally.over, tallies.Mesh):
        return [np.empty(0)] * 3
    spans = zip(over.lower, over.upper, over.shape, thinned(over.shape, _MOST_BINS), strict=True)
    return [low + (high - low) * kept / count for low, high, count, kept in spans]


def band_response(tally: Tally, physics: Physics, bands: Bands) -> np.ndarray:
    """[band], or [material][band] per unit density."""
    if tally.score == "energy_current":
        return physics.photons.nodes @ bands.averaging
    if tally.score in ("flux", "current") and not tally._has_flux_factor:
        return np.ones(len(bands))
    is_count = tally.score in ("absorption", *tallies.REACTIONS)
    scored = tally if tally._has_flux_factor or is_count else Tally("energy")
    return response_of(scored, physics) @ bands.averaging


def volume_detector(
    setting: Setting, tally: Tally, response: np.ndarray, mesh: Mesh, pieces: Pieces
) -> Detector:
    if isinstance(tally.over, Shells):
        parts = parts_of_shells(tally.over, mesh, pieces)
    elif tally.over == "solids":
        parts = parts_of_solids(setting, mesh)
    else:
        parts = _parts_of_pieces(tally, mesh, pieces)
    keys, part = np.unique(
        parts.bins.astype(np.int64) * mesh.count + parts.cells, return_inverse=True
    )
    if tally.score in FIELD_SCORES:
        scores = np.outer(np.bincount(part, parts.volumes), response)
    else:
        masses = parts.volumes * parts.density
        scores = np.array([np.bincount(part, masses * row[parts.material]) for row in response.T]).T
    return Detector(keys // mesh.count, keys % mesh.count, scores)


def _parts_of_pieces(tally: Tally, mesh: Mesh, pieces: Pieces) -> Parts:
    over, inside = tally.over, pieces.in_world
    if isinstance(over, tallies.Mesh):
        edges = bin_planes(tally)
        bins = Mesh(edges, mesh.reflective).cell_of(pieces.centres)
        spans = zip(edges, pieces.centres, strict=True)
        inside = on_all_axes([((c > e[0]) & (c < e[-1])).ravel() for e, c in spans])
    elif isinstance(over, Regions):
        bins, inside = over.regions[pieces.voxels], pieces.in_grid
    elif over == "voxels":
        bins, inside = mesh.cell_of(pieces.centres), pieces.in_grid
    else:
        bins = pieces.material * (over == "materials")
    fields = bins, mesh.cell_of(pieces.centres), pieces.volumes, pieces.material, pieces.density
    return Parts(*(field[inside] for field in fields))


def face_detector(faces: Faces, geometry: Geometry, response: np.ndarray, mesh: Mesh) -> Detector:
    """Each face stands for the thin layer of void beyond it. A reflective face has none."""
    parts = []
    for number, face in enumerate(faces.faces):
        lower, upper = _skin_of(face, np.array(geometry._world))[..., None]
        cells = np.flatnonzero(((mesh.centres > lower) & (mesh.centres < upper)).all(axis=0))
        axis, side = divmod(FACES.index(face), 2)
        outward = (ordinates().directions[:, axis] * (2 * side - 1)).clip(0)
        areas = mesh.volumes[cells] / mesh.widths[axis, cells]
        leaving = np.tile(outward, (len(cells), 1))
        parts.append((np.full(len(cells), number), cells, np.outer(areas, response), leaving))
    return Detector(*map(np.concatenate, zip(*parts, strict=True)))


def plane_detector(plane: Plane, response: np.ndarray, mesh: Mesh) -> Detector:
    offsets = middles(np.linspace(-0.5, 0.5, _SURFACE_SAMPLES + 1))
    across, up = (bin_of(np.linspace(-0.5, 0.5, min(n, 16) + 1), offsets) for n in plane.shape)
    bins = np.add.outer(across * 16, up).ravel()
    keys, counts = np.unique(
        bins * mesh.count + mesh.cell_of(_on_plane(plane, offsets)), return_counts=True
    )
    crossing = (ordinates().directions @ frame_about(plane.normal, plane.up)[0]).clip(0)
    return Detector(keys // mesh.count, keys % mesh.count, np.outer(counts, response), crossing)


def point_detector(
    points: Points,
    geometry: Geometry,
    blocks: Blocks,
    response: np.ndarray,
    mesh: Mesh,
    total: np.ndarray,
) -> Detector:
    """What an emission in each cell scores by going straight to each point.

    Here the scores are per particle emitted, not per flux. Rays are traced through the real
    geometry, in which `total` is [material][band]. A point far outside needs no mesh around it.
    """
    images, owners = mirror_images(_chosen(points.points), geometry)
    planes_per_axis = _MOST_RAY_STEPS / (len(images) * mesh.count)
    tracer = Tracer(blocks.coarsened(int(planes_per_axis**3)))
    scores = np.zeros((owners.max() + 1, mesh.count, len(response)))
    by_direction = np.zeros((len(scores), mesh.count, len(ordinates().weights)), np.float32)
    for image, owner in zip(images, owners, strict=True):
        offset = image[:, None] - mesh.centres
        distance = np.maximum(np.linalg.norm(offset, axis=0), 1e-30)
        depth = np.zeros((mesh.count, len(response)))
        for step in tracer.steps(mesh.centres, offset / distance, total, reach=distance):
            depth[step.rays] += step.depth
        square = (offset**2).sum(axis=0) + (mesh.widths**2).sum(axis=0) / 24
        reaching = np.exp(-np.minimum(depth, OPAQUE)) / square[:, None]
        scores[owner] += reaching * response
        by_direction[owner, np.arange(mesh.count), direction_bin(offset)] += reaching.max(axis=1)
    totals = np.maximum(by_direction.sum(axis=-1, keepdims=True), 1e-37)
    by_direction /= totals * ordinates().weights
    bins, cells = np.indices(scores.shape[:2]).reshape(2, -1)
    scores *= mesh.volumes[:, None]
    return Detector(bins, cells, scores.reshape(len(bins), -1), by_direction.reshape(len(bins), -1))


def energy_fractions(tally: Tally, bands: Bands) -> np.ndarray:
    """[band][bin of energy]: the part of each band that lies in each of the tally's bins."""
    if tally.energy is None:
        return np.ones((len(bands), 1))
    if isinstance(tally.energy, str):
        return np.eye(len(bands))
    low, high = bands.edges[:-1, None], bands.edges[1:, None]
    fractions = np.diff(np.clip(tally.energy, low, high), axis=1) / (high - low)
    return fractions if fractions.any() else np.ones((len(bands), 1))


def adjoint_source(
    detector: Detector, fractions: np.ndarray, mesh: Mesh, seen: np.ndarray | None
) -> np.ndarray:
    """[cell][band][bin of direction]. `seen` is the forward solution, if bins are to be evened."""
    bins, cells, scores, by_direction = detector
    directions = np.ones(len(ordinates().weights)) if by_direction is None else by_direction
    weights = fractions.sum(axis=1)
    if seen is not None:
        weighted = (directions * ordinates().weights).astype(np.float32)
        if weighted.ndim == 1:
            along = (seen @ weighted)[cells]
        else:
            along = np.einsum("pgd,pd->pg", seen[cells], weighted)
        expected = np.zeros((bins.max(initial=0) + 1, len(fractions)))
        np.add.at(expected, bins, scores * along)
        expected = expected @ fractions
        # A bin that only the solver's floor reaches is out of reach, and must not take the effort.
        reached = expected > 1e-30 * expected.max()
        inverse = np.divide(1, expected, out=np.zeros_like(expected), where=reached)
        weights = (inverse @ fractions.T)[bins]
    strengths = scores * weights / mesh.volumes[cells, None]
    if directions.ndim == 1:
        by_cell = np.zeros((mesh.count, len(fractions)))
        np.add.at(by_cell, cells, strengths)
        return by_cell[..., None] * directions
    source = np.zeros((mesh.count, len(fractions), directions.shape[1]))
    for number in np.unique(bins):  # the cells of one bin are distinct
        own = bins == number
        source[cells[own]] += strengths[own, :, None] * directions[own, None]
    return source
