"""The tallies that score along a straight path: track lengths and plane crossings."""

from gpumc._base.xp import Array
from gpumc._kernel.abi import Scene, Tally, Trigger
from gpumc._kernel.array.core.particle import Particles, Sink
from gpumc._kernel.array.core.vec3 import clamp, column, dot, where
from gpumc._kernel.array.electron.tables import speed_of
from gpumc._kernel.array.physics.energy_grid import LOWEST_ENERGY, energy_node
from gpumc._kernel.array.tally.smooth import score_smooth
from gpumc._kernel.array.tally.tally import carried, mesh_bin, score_in
from gpumc._kernel.array.tally.track_length import Path, score_tracks


def grow_older(scene: Scene, particles: Particles, length: Array) -> None:
    """Add the time that a flight of this length takes, if any tally needs it."""
    if scene.slowness is not None:
        if scene.electrons.cutoff:
            speed = speed_of(particles.xp.maximum(particles.energy, LOWEST_ENERGY))
            length = where(particles.charge != 0, length / speed, length)
        particles.age += length * scene.slowness.take(energy_node(particles.energy_index))


def _score_plane(
    scene: Scene, tally: Tally, particles: Particles, path: Path, mask: Array, sink: Sink
) -> None:
    xp = particles.xp
    centre = column(xp, tally.origin)
    side = dot(particles.position - centre, tally.normal)
    mask = mask & (side < 0) & (dot(path.end - centre, tally.normal) >= 0)
    if not mask.any():
        return
    distance = clamp(-side / dot(path.velocity, tally.normal), 0, path.length)
    offset = particles.position - centre + path.velocity * distance
    place = xp.stack([dot(offset, tally.across), dot(offset, tally.up), xp.zeros_like(side)])
    pixel, inside = mesh_bin(tally, place + 0.5 * column(xp, tally.shape))
    crossing = particles.copy()
    grow_older(scene, crossing, distance)
    if path.growth is not None:
        crossing.weight *= xp.exp(path.growth * distance)
    if path.loss is not None:
        crossing.energy += path.loss * (path.spot - distance / xp.maximum(path.length, 1e-30))
    score_in(scene, tally, crossing, pixel, carried(tally, crossing), mask & inside, sink)


def score_path(scene: Scene, particles: Particles, path: Path, mask: Array, sink: Sink) -> None:
    score_smooth(scene, particles, path, mask, sink)
    for tally in scene.tallies_on(Trigger.ON_TRACK):
        score_tracks(scene, tally, particles, path, mask, sink)
    for tally in scene.tallies_on(Trigger.ON_PLANE):
        _score_plane(scene, tally, particles, path, mask, sink)


def score_outside(
    scene: Scene, particles: Particles, end: Array, length: Array, mask: Array, sink: Sink
) -> None:
    velocity = particles.direction * column(particles.xp, scene.grid.mobility)
    path = Path(velocity, end, length, None, None, None)
    for tally in scene.tallies_on(Trigger.ON_TRACK):
        if tally.reaches_outside:
            score_tracks(scene, tally, particles, path, mask, sink)
    for tally in scene.tallies_on(Trigger.ON_PLANE):
        _score_plane(scene, tally, particles, path, mask, sink)
