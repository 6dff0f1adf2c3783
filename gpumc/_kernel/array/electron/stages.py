"""One round of the electrons and positrons in a pool."""

from gpumc._kernel.abi import Scene
from gpumc._kernel.array.core.particle import Event, Particles, Sink
from gpumc._kernel.array.core.vec3 import indices
from gpumc._kernel.array.electron.step import step_electrons
from gpumc._kernel.array.electron.strike import strike


def advance_electrons(scene: Scene, electrons: Particles, sink: Sink) -> None:
    """Take a step, and any hard event at its end."""
    step_electrons(scene, electrons, sink)
    if len(on := indices(electrons.awaits(Event.STRIKE))):
        striking = electrons.take(on)
        strike(scene, striking, sink)
        electrons.words[:, on] = striking.words
