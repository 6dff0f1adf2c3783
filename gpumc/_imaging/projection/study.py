"""All that decides a set of projections, and the kernels' tables for each of its views."""

import dataclasses
import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpumc._base.errors import InputError
from gpumc._imaging.projection.detector import AntiScatterGrid, Detector
from gpumc._imaging.projection.gantry import Gantry, Pose
from gpumc._imaging.projection.interpolation import Anchors, Cells
from gpumc._imaging.projection.sensor import build_sensor, with_grid_placed
from gpumc._imaging.projection.tube import build_tube, photons_for, solid_angle_of
from gpumc._kernel.view_abi import Panel, Sensor, Tube, View
from gpumc._model.document import fingerprint
from gpumc._model.geometry import Geometry
from gpumc._model.problem import Problem
from gpumc._model.source import Source
from gpumc._model.tally import Tally
from gpumc._prepare.build import Tables, tables_of
from gpumc._tables.sources import energy_bins

SCATTER_PARTS = "scatter_compton", "scatter_rayleigh", "scatter_multiple"
# The last release that changed what a stored view holds. Views from before it are not resumed.
_VIEWS_SINCE = "0.1.0"


def transport_problem(
    geometry: Geometry, gantry: Gantry, angles: np.ndarray, beam: dict[str, Any]
) -> Problem:
    """That of the first view. A problem needs a tally, but this one's is never scored."""
    source = Source(**_aim(gantry, angles[0]), **beam)
    return Problem(geometry, source, Tally("flux"), physics={"electrons": "local"})


def _aim(gantry: Gantry, angle: float) -> dict[str, Any]:
    pose = gantry.pose(angle)
    return {"position": pose.focus, "direction": gantry.field(pose)}


@dataclass(frozen=True, eq=False)
class Study:
    problem: Problem  # with the source of the first view
    gantry: Gantry
    angles: np.ndarray
    detector: Detector
    grid: AntiScatterGrid | None
    rays: tuple[int, ...]  # to a pixel, along u and along v
    scatter_classes: int  # 0 for no scatter, 1 for its total, and 3 to split it
    cell_counts: tuple[int, ...]
    scatter_step: float
    precision: float | None
    histories: int  # the most, for each simulated view
    exposure: tuple[str, float] | None
    noise: bool
    seed: int

    def __post_init__(self) -> None:
        highest = energy_bins(self.problem.sources[0])[:, 1].max()
        if (thresholds := self.detector.thresholds) and thresholds[-1] > highest:
            raise InputError(
                f"no photon reaches the threshold of {thresholds[-1]:g} keV: the spectrum ends at "
                f"{highest:g} keV"
            )

    @cached_property
    def tables(self) -> Tables:
        """Those of the first view. Their geometry and physics serve the rays of all views."""
        return tables_of(self.problem)

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.gantry, self.cell_counts)

    @cached_property
    def anchors(self) -> Anchors:
        return Anchors(self.angles, self.scatter_step)

    @cached_property
    def sensor(self) -> Sensor:
        return build_sensor(self.detector, self.grid, float(self.tables.scene.photons.nodes[-1]))

    @property
    def signal_channels(self) -> int:
        """The channels that are images. An integrating sensor has one more, for its noise."""
        return len(self.detector.thresholds or [0])

    @property
    def ray_shape(self) -> tuple[int, ...]:
        return tuple(map(math.prod, zip(self.gantry.pixels, self.rays, strict=True)))

    @cached_property
    def tube(self) -> Tube:
        return build_tube(self.problem.sources[0], self.tables.scene, self.sensor, self.ray_shape)

    @cached_property
    def solid_angles(self) -> np.ndarray:
        """Of the field in each view."""
        if not self.gantry.stationary:
            return np.full(len(self.angles), solid_angle_of(self.problem.sources[0]))
        return np.array([solid_angle_of(self.source_of(view)) for view in range(len(self.angles))])

    @cached_property
    def photons(self) -> np.ndarray | None:
        """Of each view, if there is an exposure."""
        if self.exposure is None:
            return None
        source, distance = self.problem.sources[0], self.gantry.source_distance
        return photons_for(*self.exposure, source, self.solid_angles, distance)

    @property
    def stack_names(self) -> list[str]:
        names = ["primary", "flat", "attenuation"] + ["noisy"] * self.noise
        if self.scatter_classes:
            names += ["scatter", "scatter_rel_error"]
        return names + list(SCATTER_PARTS) * (self.scatter_classes > 1)

    def pose_of(self, view: int) -> Pose:
        return self.gantry.pose(self.angles[view])

    def source_of(self, view: int, strength: float = 1.0) -> Source:
        aim = _aim(self.gantry, self.angles[view])
        return self.problem.sources[0].replace(**aim, strength=strength)

    def problem_of(self, view: int) -> Problem:
        return self.problem.replace(sources=self.source_of(view))

    def view_of(self, view: int, shape: tuple[int, ...], sides: np.ndarray) -> View:
        """A panel of `shape` cells and these sides, which has the detector's middle."""
        pose, sensor = self._from_grid_corner(self.pose_of(view)), self.sensor
        if self.grid:
            aim = self._from_grid_corner(self.gantry.pose(0)) if self.gantry.stationary else pose
            sensor = with_grid_placed(sensor, self.grid, pose, aim)
        panel = Panel(
            corner=tuple(pose.middle - sides @ [pose.u, pose.v] / 2),
            across=tuple(pose.u),
            up=tuple(pose.v),
            normal=tuple(pose.normal),
            sides=tuple(sides),
            shape=shape,
        )
        return View(panel=panel, sensor=sensor, tube=Tube(focus=tuple(pose.focus)))

    def primary_view(self, view: int, *, is_flat: bool) -> View:
        bare = self.view_of(view, self.ray_shape, self.gantry.sides)
        gains = self.tube.gains / self.solid_angles[view]
        tube = dataclasses.replace(self.tube, focus=bare.tube.focus, gains=gains, is_flat=is_flat)
        return dataclasses.replace(bare, tube=tube)

    def fingerprint(self) -> str:
        """A hash of all but the seed."""
        fields = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        fields |= {"problem": fingerprint(self.problem), "angles": self.angles.tolist(), "seed": 0}
        return hashlib.sha256(repr((_VIEWS_SINCE, fields)).encode()).hexdigest()

    def _from_grid_corner(self, pose: Pose) -> Pose:
        corner = np.array(self.problem.geometry.lower)
        return pose._replace(focus=pose.focus - corner, middle=pose.middle - corner)
