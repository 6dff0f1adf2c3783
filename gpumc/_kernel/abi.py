"""The structs of kernels/core/scene.h, field by field. That file says what each field means."""

import dataclasses
import enum
import functools
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar, dataclass_transform

import numpy as np

from gpumc._base.philox import round_keys
from gpumc._base.xp import Array

Struct = TypeVar("Struct")


class Pointer(NamedTuple):
    target: Any  # a dtype, or a struct
    is_written: bool = False


Int = Annotated[int, np.int32]
Unsigned = Annotated[int, np.uint32]
Float = Annotated[float, np.float32]
Int3 = Annotated[tuple[int, ...], (np.int32, 3)]
Float3 = Annotated[tuple[float, ...], (np.float32, 3)]
# Tables are flat, and None where they are not used.
Floats = Annotated[Array, Pointer(np.float32)]
Ints = Annotated[Array, Pointer(np.int32)]
Words = Annotated[Array, Pointer(np.uint32)]

ANGLE_BINS = 64
FACTOR_NODES = 673
LINES_PER_EMITTER = 16
QUANTILES = 64
HINGE_SHAPES = 32
ANY_CHARGE = 2
DIRECTION_BINS = 96
NEAR_AXIS = 0.3
APERTURE_FLOATS = 7
FACETS_PER_LEAF = 4
SOLID_STEPS = 256
NO_SOLID, ANY_SOLID = -1, -2
FILTER_STEPS = 512
FILTER_STRIPS = 32
WEIGHT_EDGES = (0.0, 1e-15, 1e-9, 1e-6, 1e-3, 0.03, 0.5, 2.0, 30.0, 1e3, np.inf)
_ZERO = (0.0, 0.0, 0.0)


class ProcessCdf(enum.IntEnum):
    CAPTURE, PHOTOELECTRIC, ABSORPTION, ALL_BUT_COMPTON = range(4)


class DirectionLaw(enum.IntEnum):
    CONE, COSINE, FIELD = range(3)


class Trigger(enum.IntEnum):
    ON_DEPOSIT, ON_ABSORPTION, ON_REACTION, ON_TENTATIVE = range(4)
    ON_TRACK, ON_FACE, ON_PLANE, ON_EMISSION = range(4, 8)
    ON_SAMPLE, ON_SITE = range(8, 10)


class Space(enum.IntEnum):
    EVERYWHERE, BY_VOXEL, BY_MATERIAL, BY_MESH, BY_SOLID, BY_SHELL = range(6)


class Acceptance(enum.IntEnum):
    SCALED, CONSTANT, ABSOLUTE, IDEAL, STEERED = range(5)


class Counter(enum.IntEnum):
    COLLISIONS, NULL_COLLISIONS, CROSSINGS, ESCAPED, MISSED = range(5)
    SECONDARIES, ROULETTED, CUT_OFF, OVERFLOWS, BOUND_VIOLATIONS = range(5, 10)
    SPLITS, NEGATIVE_COLLISIONS = range(10, 12)
    WEIGHT_BIN_0, WEIGHT_BIN_1, WEIGHT_BIN_2, WEIGHT_BIN_3, WEIGHT_BIN_4 = range(12, 17)
    WEIGHT_BIN_5, WEIGHT_BIN_6, WEIGHT_BIN_7, WEIGHT_BIN_8, WEIGHT_BIN_9 = range(17, 22)


class Feature(enum.IntFlag):
    PHOTONS = enum.auto()
    GROUPS = enum.auto()
    TIME = enum.auto()
    TALLY_AXES = enum.auto()
    COLLISION_FLUX = enum.auto()
    MESH_MEDIUM = enum.auto()
    OUTSIDE_PATHS = enum.auto()
    PLANES = enum.auto()
    POINT_DETECTORS = enum.auto()
    TRILINEAR = enum.auto()
    BIASING = enum.auto()
    SOLIDS = 1 << 11
    SHELLS = 1 << 12
    BANKED_COLLISIONS = 1 << 17
    BREMSSTRAHLUNG = 1 << 21
    DOPPLER = 1 << 22
    ELECTRONS = 1 << 23
    SMOOTH = 1 << 15
    GENERAL = (
        TIME
        | TALLY_AXES
        | COLLISION_FLUX
        | MESH_MEDIUM
        | OUTSIDE_PATHS
        | PLANES
        | POINT_DETECTORS
        | TRILINEAR
        | BREMSSTRAHLUNG
        | DOPPLER
        | SMOOTH
    )


@functools.cache
def c_types(kind: type) -> dict[str, Any]:
    """Each field's dtype, Pointer or nested struct, in order."""
    hints = kind.__annotations__
    return {name: getattr(hint, "__metadata__", [hint])[0] for name, hint in hints.items()}


@functools.cache
def _plain_types(kind: type) -> dict[str, np.dtype | Pointer]:
    """The fields that are not structs, each with the dtype of its elements or its Pointer."""
    return {
        name: c_type if isinstance(c_type, Pointer) else np.dtype(c_type).base
        for name, c_type in c_types(kind).items()
        if not dataclasses.is_dataclass(c_type)
    }


def _settle(self: Any) -> None:
    """Round each field as C would, so that every backend reads the same numbers."""
    kind: type = type(self)
    for name, c_type in _plain_types(kind).items():
        value = getattr(self, name)
        if not isinstance(c_type, Pointer):
            value = np.array(value, c_type).tolist()
            value = tuple(value) if isinstance(value, list) else value
        elif isinstance(value, np.ndarray):
            value = np.ascontiguousarray(value, c_type.target).reshape(-1)
        object.__setattr__(self, name, value)


@dataclass_transform(frozen_default=True, kw_only_default=True)
def struct(kind: type[Struct]) -> type[Struct]:
    if not hasattr(kind, "__post_init__"):
        kind.__post_init__ = _settle  # type: ignore[attr-defined]
    return dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(kind)


@struct
class CellOrder:
    brick_shift: Int = 0
    stride: Annotated[tuple[int, ...], (np.int32, 2)] = (1, 1)


@struct
class Grid:
    voxels: Words
    regions: Words
    majorants: Floats
    uniform_words: Words
    uniform_count: Int
    majorant_count: Int
    main_majorant_index: Int
    main_lower: Float3
    main_upper: Float3
    main_inner_lower: Float3
    main_inner_upper: Float3
    is_one_region: Int
    shape: Int3
    order: CellOrder
    voxel_count: Int
    block_shift: Int3
    block_shape: Int3
    world_lower: Float3
    world_upper: Float3
    voxels_per_cm: Float3
    mobility: Float3
    material_mask: Unsigned
    reflective: Int
    trilinear: Int


@struct
class Solids:
    nodes: Floats = None
    steps: Floats = None
    starts: Ints = None
    entries: Floats = None
    facet_nodes: Floats = None
    facets: Floats = None
    words: Words = None
    majorant_indices: Ints = None
    sampled_majorants: Floats = None
    cell_rings: Ints = None
    rings: Floats = None
    ring_shape: Int3 = (1, 1, 1)
    ring_cells_per_voxel: Float3 = _ZERO
    count: Int = 0
    start_shape: Int3 = (1, 1, 1)
    steps_per_voxel: Float3 = _ZERO
    lower: Float3 = _ZERO
    upper: Float3 = _ZERO
    cm_per_voxel: Float3 = (1.0, 1.0, 1.0)
    reach: Float = 0.0


@struct
class Photons:
    nodes: Floats = None
    first_node: Ints = None
    process_cdf: Floats = None
    angle_edges: Floats = None
    angle_aliases: Words = None
    angle_bounds: Floats = None
    binding_factors: Floats = None
    angle_integrals: Floats = None
    first_emitter: Ints = None
    emitter_cdf: Floats = None
    fluorescence_lines: Floats = None
    second_lines: Floats = None
    envelope_cells: Int = 0
    smooth_from: Float = 0.0
    extra_nodes: Int = 0
    makes_pairs: Int = 0


@struct
class Doppler:
    shell_aliases: Words = None
    bindings: Floats = None
    momenta: Floats = None
    shell_count: Int = 0


@struct
class Electrons:
    bindings: Floats = None
    photon_counts: Floats = None
    photon_energies: Floats = None
    photon_boosts: Floats = None
    rates: Floats = None
    hinge_laws: Ints = None
    deflections: Floats = None
    event_cdf: Floats = None
    tails: Floats = None
    densities: Floats = None
    cells: Int = 0
    photon_cutoff: Float = 0.0
    cutoff: Float = 0.0
    first_level: Int = 0
    scores_paths: Int = 0


@struct
class Groups:
    capture: Floats = None
    outgoing: Words = None
    mean_cosine: Floats = None
    is_p1: Ints = None
    fission_yield: Floats = None
    spectrum: Words = None


@struct
class BeamFilter:
    thickness: Floats = None
    thinnest: Floats = None
    attenuation: Floats = None
    strip_aliases: Words = None


@struct
class Source:
    cell_aliases: Words = None
    cell_corners: Floats
    energy_aliases: Words
    energy_bins: Floats
    cell_weights: Floats = None
    energy_weights: Floats = None
    direction_weights: Floats = None
    direction_aliases: Words = None
    bowtie: BeamFilter = BeamFilter()
    heel: BeamFilter = BeamFilter()
    filter_gains: Floats = None
    angle_aliases: Words = None
    angle_count: Int = 1
    direction_shape: Annotated[tuple[int, ...], (np.int32, 2)] = (1, 1)
    weight: Float = 1.0
    is_steered: Int = 0
    cell_count: Int = 1
    energy_count: Int
    is_point: Int = 0
    solid: Int = NO_SOLID
    cell_size: Float3 = _ZERO
    orbit_radius: Float = 0.0
    orbit_start: Float = 0.0
    orbit_turns: Float = 0.0
    is_helix: Int = 0
    law: Int
    axis: Float3
    across: Float3 = _ZERO
    up: Float3 = _ZERO
    spread: Float = 0.0
    field_distance: Float = 0.0
    field_half_width: Float = 0.0
    field_half_height: Float = 0.0
    field_offset: Annotated[tuple[float, ...], (np.float32, 2)] = (0.0, 0.0)
    per_steradian: Float = 0.0
    beam_axis: Int = -1
    beam_flux: Float = 0.0
    beam_lower: Float3 = _ZERO
    beam_upper: Float3 = _ZERO
    beam_reach: Float = 0.0
    time_start: Annotated[tuple[float, ...], (np.float32, 2)]
    time_span: Float
    charge: Int = 0


@struct
class Shells:
    radii: Floats
    count: Int
    slices: Int
    origin: Float3
    cm_per_voxel: Float3
    axis: Float3 = _ZERO
    slices_per_cm: Float = 0.0


@struct
class Spacing:
    per_cm: Float = 0.0
    most: Float = 1.0


@struct
class Sampling:
    moments: Floats = None
    blocks: Ints = None
    balls: Floats = None
    ball_count: Int = 0
    moment_count: Int = 0
    block_shift: Int3 = (0, 0, 0)
    block_shape: Int3 = (1, 1, 1)
    in_cells: Spacing = Spacing()
    in_blocks: Spacing


@struct
class Tally:
    sampling: Annotated[tuple[Sampling, ...], Pointer(Sampling)] = ()
    labels: Words = None
    response: Floats = None
    energy_edges: Floats = None
    time_edges: Floats = None
    points: Floats = None
    point_bins: Ints = None
    shells: Annotated[tuple[Shells, ...], Pointer(Shells)] = ()
    point_count: Int = 0
    first_bin: Int
    history_stride: Int
    space_stride: Int
    energy_stride: Int
    time_stride: Int
    energy_bins: Int
    time_bins: Int
    charge: Int = ANY_CHARGE
    by_group: Int
    by_scatter: Int
    by_medium: Int
    times_energy: Int
    space: Int = Space.EVERYWHERE
    reaches_outside: Int = 0
    face_bins: Annotated[tuple[int, ...], (np.int32, 6)] = (-1,) * 6
    shape: Int3 = (1, 1, 1)
    order: CellOrder = CellOrder()
    origin: Float3 = _ZERO
    scale: Float3 = (1.0, 1.0, 1.0)
    normal: Float3 = _ZERO
    across: Float3 = _ZERO
    up: Float3 = _ZERO


@struct
class Biasing:
    slab_flight: Floats = None
    slab_collision: Floats = None
    slab_axis: Int = 0
    is_direct: Int = 0
    min_rate: Float = 0.0
    forced_rate: Float = 0.0
    acceptance: Int = Acceptance.SCALED
    acceptance_value: Float = 1.0
    stretch_factor: Float = 1.0
    stretch_strength: Float = 0.0
    toward_point: Int = 0
    toward: Float3 = _ZERO
    implicit_capture: Int = 0
    roulette_below: Float = 0.0
    roulette_survivor: Float = 0.0
    split_above: Float = np.inf


@struct
class Apertures:
    boxes: Floats = None
    rates: Floats = None
    count: Int = 0


@struct
class Importance:
    cells: Floats = None
    by_direction: Floats = None
    direction_aliases: Words = None
    direction_probabilities: Floats = None
    places: Floats = None
    bands: Ints = None
    shape: Int3 = (1, 1, 1)
    band_count: Int = 1
    steps_per_voxel: Float3 = _ZERO
    step_offset: Float3 = _ZERO
    first_step: Float3 = _ZERO
    last_step: Float3 = _ZERO
    half_window: Float = 1.0
    at_sources: Apertures = Apertures()
    at_collisions: Apertures = Apertures()


@struct
class Probes:
    points: Floats = None
    count: Int = 0
    least_miss: Float = 0.0
    log_span: Float = 0.0


@struct
class CollisionBank:
    entries: Words = None
    count: Words = None
    capacity: Int = 0


@struct
class Job:
    seed: Annotated[int, np.uint64] = 0
    history_high: Unsigned = 0
    first_history: Unsigned = 0
    histories: Unsigned = 0
    max_steps: Unsigned = 0
    round_keys: Annotated[tuple[int, ...], (np.uint32, 20)] = dataclasses.field(init=False)
    # These lie on the device already.
    births: Floats = None
    sites: Annotated[Array, Pointer(np.float32, is_written=True)] = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "round_keys", round_keys(int(self.seed)))
        _settle(self)

    def over(self, first: int, count: int) -> "Job":
        """This job for other histories, which share a high word. A new job would take longer."""
        job, (high, low) = object.__new__(Job), divmod(int(first), 1 << 32)
        vars(job).update(vars(self), history_high=high, first_history=low, histories=int(count))
        return job


@struct
class Scene:
    job: Job = Job()
    grid: Grid
    solids: Solids = Solids()
    photons: Photons
    doppler: Doppler = Doppler()
    electrons: Electrons = Electrons()
    groups: Groups
    biasing: Biasing
    importance: Importance = Importance()
    probes: Probes = Probes()
    collision_bank: CollisionBank = CollisionBank()
    total: Floats
    slowness: Floats
    sources: Annotated[tuple[Source, ...], Pointer(Source)]
    source_aliases: Words
    tallies: Annotated[tuple[Tally, ...], Pointer(Tally)]
    node_count: Int
    material_count: Int
    source_count: Int
    first_tally: Annotated[tuple[int, ...], (np.int32, len(Trigger) + 1)]

    @property
    def is_photon(self) -> bool:
        return self.photons.nodes is not None

    def tallies_on(self, trigger: Trigger) -> tuple[Tally, ...]:
        return self.tallies[self.first_tally[trigger] : self.first_tally[trigger + 1]]


def map_tables(value: Struct, convert: Callable[[np.ndarray], Array]) -> Struct:
    """A copy of a struct with each table converted, as when it moves to a device."""
    changes: dict[str, Any] = {}
    kind: type = type(value)
    for name, c_type in c_types(kind).items():
        field = getattr(value, name)
        if dataclasses.is_dataclass(c_type):
            changes[name] = map_tables(field, convert)
        elif isinstance(c_type, Pointer) and isinstance(field, tuple):
            changes[name] = tuple(map_tables(entry, convert) for entry in field)
        elif isinstance(c_type, Pointer) and field is not None:
            changes[name] = convert(field)
    return dataclasses.replace(value, **changes)  # type: ignore[type-var]
