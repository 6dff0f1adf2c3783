"""The K and L lines that follow a photoelectric absorption."""

from gpumc._base.xp import Array
from gpumc._kernel.abi import LINES_PER_EMITTER, Scene
from gpumc._kernel.array.physics.energy_grid import look_up


def sample_fluorescence(
    scene: Scene, material: Array, energy_index: Array, u_element: Array, u_line: Array
) -> tuple[Array, Array]:
    """The keV of the first line, and of the second or zero."""
    photons = scene.photons
    emitter, end = photons.first_emitter.take(material), photons.first_emitter.take(material + 1)
    while True:
        on = (emitter + 1 < end) & (
            u_element >= look_up(scene, photons.emitter_cdf, emitter, energy_index)
        )
        if not on.any():
            break
        emitter += on
    line, span = LINES_PER_EMITTER * emitter, LINES_PER_EMITTER
    while span := span // 2:
        line += span * (u_line >= photons.fluorescence_lines.take(2 * (line + span - 1)))
    return photons.fluorescence_lines.take(2 * line + 1), photons.second_lines.take(line)
