"""A projection's source as the tables of kernels/imaging/primary.h, and its number of photons."""

import warnings

import numpy as np

from gpumc._base.arguments import positive_number
from gpumc._base.errors import GpumcWarning, InputError
from gpumc._imaging.projection.quadrature import spectrum_rule
from gpumc._kernel.abi import Scene
from gpumc._kernel.array.imaging.sensor import gains_of, look_up_opacities
from gpumc._kernel.view_abi import Sensor, SensorTable, Tube
from gpumc._model.flux_factors import GRAY_PER_KEV_PER_GRAM, quadrature
from gpumc._model.source import Source
from gpumc._physics.air import air_muen
from gpumc._tables.sources import energy_bins

# For each measure of exposure: its name, its unit, and a value that is too high for one view.
EXPOSURES = {
    "photons": ("the number of photons", "photons", np.inf),
    "mas": ("the tube's charge", "mAs", 2000.0),
    "air_kerma": ("the air kerma", "Gy", 0.2),
    "dap": ("the dose-area product", "Gy cm²", 100.0),
}
_SQUARE_METRE = 1e4  # cm²
_JUMP = 1e-6  # The two nodes of an absorption edge differ by less than this ratio.


def solid_angle_of(source: Source) -> float:
    return source._rectangle().solid_angle


def build_tube(source: Source, scene: Scene, sensor: Sensor, rays: tuple[int, ...]) -> Tube:
    """The gains are per unit of the field's solid angle, which may differ between views."""
    beam, bins = source._filtered, energy_bins(source)
    weights = bins[:, 2] / bins[:, 2].sum() * (1 if beam is None else beam.gains)
    middles, order = np.unique(bins[:, :2].mean(axis=1), return_index=True)
    profiles = (None, None) if beam is None else beam.profiles

    breaks = [_edges(scene.photons.nodes), _edges(sensor.energy_grid.nodes)]
    breaks.append(np.array(sensor.thresholds))
    # A filter's attenuation rises with energy only at an absorption edge.
    breaks += [bins[order[1:], 0][np.diff(p.attenuation[order]) > 0] for p in profiles if p]
    energies, weights = spectrum_rule(np.column_stack([bins[:, :2], weights]), np.hstack(breaks))

    filter_totals, paths = np.zeros((len(energies), 2)), [np.zeros(count) for count in rays]
    for side, profile in enumerate(profiles):
        if profile is not None:
            logs = np.interp(np.log(energies), np.log(middles), np.log(profile.attenuation[order]))
            filter_totals[:, side] = np.exp(logs)
            places = (np.arange(rays[side]) + 0.5) / rays[side]
            nodes = np.linspace(0, 1, len(profile.thickness))
            # A field's `across` runs against the detector's u.
            paths[side] = np.interp(places if side else 1 - places, nodes, profile.thickness)

    rounded = energies.astype(np.float32)
    opacities = look_up_opacities(sensor, rounded)
    totals = scene.total.reshape(scene.material_count, -1)
    return Tube(
        totals=np.transpose([np.interp(rounded, scene.photons.nodes, row) for row in totals]),
        opacities=opacities.T,
        gains=(weights * gains_of(sensor, rounded, opacities[SensorTable.ABSORBED])).T,
        filter_totals=filter_totals,
        filter_paths=np.concatenate(paths),
        energy_count=len(energies),
    )


def _edges(nodes: np.ndarray) -> np.ndarray:
    return nodes[1:][np.diff(nodes) < _JUMP * nodes[1:]]


def checked_exposure(**given: float | None) -> tuple[str, float] | None:
    """The one measure of exposure that was given, with its value."""
    present = [measure for measure, value in given.items() if value is not None]
    if len(present) > 1:
        raise InputError(f"give one measure of the exposure, not {' and '.join(present)}")
    if not present:
        return None
    name, unit, suspicious = EXPOSURES[present[0]]
    value = positive_number(given[present[0]], name)
    if value > suspicious:
        message = f"{name} is taken in {unit} for each view, and {value:g} is very high for that"
        warnings.warn(message, GpumcWarning, stacklevel=3)
    return present[0], value


def photons_for(
    measure: str, value: float, source: Source, solid_angles: np.ndarray, axis_distance: float
) -> np.ndarray:
    """The photons of each view, whose field has these solid angles."""
    assert source.energy is not None
    beam, central = source._filtered, np.asarray(source.energy.bins)
    # The photons per steradian on the central ray, for each that the source emits.
    intensity = 1 / solid_angles
    if beam is not None:
        depths = sum(each.attenuation * each.central for each in beam.profiles if each)
        intensity *= (beam.bins[:, 2] * beam.gains * np.exp(-depths)).sum()
    if measure == "mas":  # A modelled tube's weights are photons per cm² and mAs at 1 m.
        return value * central[:, 2].sum() * _SQUARE_METRE / intensity
    if measure == "air_kerma":
        return value * axis_distance**2 / (intensity * _kerma_per_fluence(central))
    if measure == "dap":
        value /= _kerma_per_fluence(energy_bins(source))
    return np.full(len(solid_angles), value)


def _kerma_per_fluence(bins: np.ndarray) -> float:
    """In air, in Gy cm²."""
    energies, weights = quadrature(bins)
    return float(GRAY_PER_KEV_PER_GRAM * weights @ (energies * air_muen(energies)))
