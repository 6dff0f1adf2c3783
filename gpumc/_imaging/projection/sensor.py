"""A detector and its grid, as the tables of kernels/imaging/sensor.h."""

import dataclasses

import numpy as np

from gpumc._imaging.projection.detector import AntiScatterGrid, Detector
from gpumc._imaging.projection.gantry import Pose
from gpumc._kernel.abi import Photons
from gpumc._kernel.view_abi import MOST_CHANNELS, Sensor, SensorTable
from gpumc._model.material import Material
from gpumc._tables.photon_tables import photon_physics


def build_sensor(detector: Detector, grid: AntiScatterGrid | None, highest: float) -> Sensor:
    """The tables up to the energy `highest` in keV, for a grid that is not yet placed."""
    layers = {SensorTable.LAYER: (detector.material or Material(1.0, "H"), detector.thickness or 0)}
    if grid:
        layers[SensorTable.STRIPS] = grid.material or Material(nist="Pb"), grid._height
        layers[SensorTable.INTERSPACE] = grid.interspace or Material(nist="Al"), grid._height
    masses = np.array([(material.density or 0) * cm for material, cm in layers.values()])
    physics = photon_physics([each[0] for each in layers.values()], np.ones(len(layers)), highest)
    photons = physics.photons
    tables = np.zeros((len(SensorTable), len(photons.nodes)))
    tables[list(layers)] = physics.total * masses[:, None]
    assert physics.heating is not None
    absorbed = physics.heating[0] / (photons.nodes * physics.total[0])
    tables[SensorTable.ABSORBED] = absorbed if detector.material else 1
    thresholds = detector.thresholds or ()
    return Sensor(
        energy_grid=Photons(
            nodes=photons.nodes,
            first_node=photons.first_node,
            smooth_from=photons.smooth_from,
            extra_nodes=photons.extra_nodes,
        ),
        tables=tables,
        node_count=len(photons.nodes),
        has_layer=detector.material is not None,
        is_counting=bool(thresholds),
        channel_count=len(thresholds) or 2,
        thresholds=thresholds + (0,) * (MOST_CHANNELS - len(thresholds)),
        grid_height=grid._height * grid.frequency if grid else 0,
        strip_width=grid.strip * grid.frequency if grid else 0,
    )


def with_grid_placed(sensor: Sensor, grid: AntiScatterGrid, pose: Pose, aim: Pose) -> Sensor:
    """The grid lies on the detector of `pose`, and is centred on the focal spot of `aim`."""
    sideways = pose.u if grid.along == "v" else pose.v
    focus = grid.focus or (aim.middle - aim.focus) @ aim.normal
    return dataclasses.replace(
        sensor, strip_normal=tuple(sideways), upright_at=aim.focus @ sideways, lean_per_cm=1 / focus
    )
