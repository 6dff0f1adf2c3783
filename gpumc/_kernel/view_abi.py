"""The structs of kernels/imaging/view.h, field by field. That file says what each field means."""

import enum
from typing import Annotated

import numpy as np

from gpumc._kernel.abi import Float, Float3, Floats, Int, Ints, Photons, struct

MOST_CHANNELS = 8
RAYS_PER_BUNDLE = 16
SCATTER_BATCHES = 64
_ZERO = (0.0, 0.0, 0.0)


class SensorTable(enum.IntEnum):
    LAYER, STRIPS, INTERSPACE, ABSORBED = range(4)


@struct
class Panel:
    corner: Float3
    across: Float3
    up: Float3
    normal: Float3
    sides: Annotated[tuple[float, ...], (np.float32, 2)]
    shape: Annotated[tuple[int, ...], (np.int32, 2)]


@struct
class Sensor:
    energy_grid: Photons
    tables: Floats
    node_count: Int
    has_layer: Int
    is_counting: Int
    channel_count: Int
    thresholds: Annotated[tuple[float, ...], (np.float32, MOST_CHANNELS)]
    grid_height: Float = 0.0
    strip_width: Float = 0.0
    strip_normal: Float3 = _ZERO
    upright_at: Float = 0.0
    lean_per_cm: Float = 0.0


@struct
class Tube:
    totals: Floats = None
    opacities: Floats = None
    gains: Floats = None
    filter_totals: Floats = None
    filter_paths: Floats = None
    focus: Float3 = _ZERO
    energy_count: Int = 0
    is_flat: Int = 0


@struct
class Bundles:
    entries: Ints = None
    numbers: Ints = None
    weights: Floats = None
    class_count: Int = 1


@struct
class View:
    panel: Panel
    sensor: Sensor
    tube: Tube = Tube()
    bundles: Bundles = Bundles()
