"""Assembles a problem's scene from its geometry's cached tables, its sources and its tallies."""

import itertools
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpumc._adjoint.setting import Setting
from gpumc._kernel.abi import Biasing, Feature, Grid, Scene, Tally, Trigger
from gpumc._model.base import FACES, KeyedError
from gpumc._model.bias import Bias
from gpumc._model.eigenvalue import as_transported
from gpumc._model.problem import Problem
from gpumc._prepare.cache import TableCache
from gpumc._prepare.features import features_of
from gpumc._tables.biasing import build_biasing, sampling_cross_sections
from gpumc._tables.bricks import voxel_order
from gpumc._tables.choices import alias_entries
from gpumc._tables.condensed_history import for_problem
from gpumc._tables.frame import in_voxels
from gpumc._tables.layout import Layout, ScoreBlock, lay_out
from gpumc._tables.probes import build_probes
from gpumc._tables.smooth.plan import plan_smoothing
from gpumc._tables.solids import knows_no_solid, with_majorants
from gpumc._tables.sources import build_source
from gpumc._tables.surroundings import Surroundings
from gpumc._tables.symmetry import is_invariant, refuse_endless
from gpumc._tables.tallies import build_tally, trigger_of
from gpumc._tables.times import as_float_pairs
from gpumc._tables.warnings import problem_warnings

_VOID_COLLISIONS = 8  # across the world, at least, where flux is scored at tentative collisions
# Steered flights gain most in uniform regions, so under a map a cut is worth many more crossings.
_MAPPED_CROSSING_COST = 0.1


@dataclass(frozen=True, eq=False)
class Tables:
    """All that a run needs of a problem. Every run of that problem shares it."""

    scene: Scene
    features: Feature  # that a kernel needs in order to run the scene
    layout: Layout
    is_analog: bool
    branches: bool  # whether a history may hold any number of particles
    warnings: tuple[str, ...]
    cache: TableCache  # of the geometry, which other problems may share
    setup_seconds: float  # the time to build these tables, without those found in the cache
    # The backends fill these two. The first holds the scene as a C struct, by GPU or for "host".
    packed: dict[int | str, Any] = field(default_factory=dict)
    # The time of one CPU thread, by max_steps. It tells a later run how many threads will pay.
    seconds_per_history: dict[int, float] = field(default_factory=dict)


def tables_of(problem: Problem) -> Tables:
    """The tables are built on first use, and live as long as the problem."""
    return problem._derived(Tables, lambda: _build(as_transported(problem)))


def release_tables(problem: Problem) -> None:
    """Free the tables of a problem that will not be run again. A scan's take 8 bytes a voxel."""
    problem._forget(Tables)
    problem.geometry._forget(TableCache)


def setting_of(problem: Problem) -> Setting:
    tables = tables_of(problem)
    return Setting(problem, tables.scene, tables.cache.physics(problem), tables.cache.voxels)


def _build(problem: Problem) -> Tables:
    started_at = time.perf_counter()
    geometry, bias = problem.geometry, problem.bias or Bias()
    cache = TableCache.of(geometry)
    physics, voxels = cache.physics(problem), cache.voxels
    layout = lay_out(problem, plan_smoothing(problem, physics, voxels))
    majorants = cache.majorants(
        problem,
        local=bias.majorant == "local" and bias.sampling_cross_section is None,
        crossing_cost=_MAPPED_CROSSING_COST if bias._has_map else 1.0,
    )
    refuse_endless(problem, physics, majorants.densest)

    surroundings = Surroundings(geometry, physics, voxels)
    starts = as_float_pairs([source.time[0] for source in problem.sources], problem.sources)
    triggers, tallies = _tallies(problem, layout, surroundings)
    lower, upper = geometry._world
    min_rate = 0.0
    if Trigger.ON_TENTATIVE in triggers:
        moving = [not is_invariant(axis, problem, layout, voxels) for axis in range(3)]
        min_rate = _VOID_COLLISIONS / float(np.linalg.norm((upper - lower)[moving]) or np.inf)
    sampling = sampling_cross_sections(bias, majorants.table, min_rate)
    biasing, is_analog = build_biasing(problem, majorants.table, sampling, min_rate)
    if not is_analog:
        _refuse_pulse_heights(problem)

    per_cm = 1 / geometry.voxel_size
    mobility = tuple(0 if is_invariant(a, problem, layout, voxels) else per_cm[a] for a in range(3))
    main = np.array([(span.start, span.stop) for span in majorants.main_voxels], np.float32).T
    world = in_voxels([lower, upper], geometry).astype(np.float32)
    grid = Grid(
        voxels=voxels.stored,
        regions=majorants.regions,
        majorants=sampling,
        uniform_words=majorants.uniform_words,
        uniform_count=len(majorants.uniform_words),
        majorant_count=len(sampling),
        main_majorant_index=majorants.main_majorant_index,
        main_lower=tuple(main[0]),
        main_upper=tuple(main[1]),
        main_inner_lower=tuple(np.where(main[0] > world[0], main[0], -np.inf)),
        main_inner_upper=tuple(np.where(main[1] < world[1], main[1], np.inf)),
        is_one_region=np.array_equal(main, world),
        shape=voxels.shape,
        order=voxel_order(voxels.shape),
        voxel_count=len(voxels.stored) - 1,
        block_shift=majorants.block_shift,
        block_shape=majorants.regions.shape[:3],
        world_lower=tuple(in_voxels(lower, geometry)),
        world_upper=tuple(in_voxels(upper, geometry)),
        voxels_per_cm=tuple(per_cm),
        mobility=mobility,
        material_mask=voxels.material_mask,
        reflective=sum(1 << FACES.index(face) for face in geometry.reflective),
        trilinear=geometry.interpolation == "trilinear",
    )
    on_paths = Trigger.ON_TRACK, Trigger.ON_SAMPLE
    tracks = [each for each, on in zip(tallies, triggers, strict=True) if on in on_paths]
    may_sample = biasing is None and knows_no_solid(tracks)
    scene = Scene(
        grid=grid,
        solids=with_majorants(cache.solids, geometry, majorants, sampling, may_sample),
        photons=physics.photons,
        doppler=physics.doppler,
        electrons=for_problem(physics.electrons, problem),
        groups=physics.groups,
        biasing=biasing or Biasing(),
        probes=build_probes(problem, tallies),
        total=physics.total,
        slowness=physics.slowness if any(tally.time_bins for tally in tallies) else None,
        sources=tuple(map(build_source, problem.sources, itertools.repeat(geometry), starts)),
        source_aliases=alias_entries(np.array([source.strength for source in problem.sources])),
        tallies=tallies,
        node_count=physics.total.shape[1],
        material_count=len(physics.total),
        source_count=len(problem.sources),
        first_tally=tuple(np.searchsorted(triggers, range(len(Trigger) + 1))),
    )
    warnings = list(problem_warnings(problem, surroundings))
    if bias._has_map or bias.sources:
        # The adjoint and the array engine are a fifth of the package, and few runs need them.
        from gpumc._prepare.importance import with_importance

        setting = Setting(problem, scene, physics, voxels, problem.tallies.get(bias.target or ""))
        scene, importance_warnings = with_importance(setting, bias, _served_tally(problem, layout))
        warnings += importance_warnings
    multiplies = physics.groups.fission_yield is not None and problem.eigenvalue is None
    return Tables(
        scene=scene,
        features=features_of(scene, biased=biasing is not None),
        layout=layout,
        is_analog=is_analog,
        branches=multiplies or bias._has_map or bool(bias.split or physics.electrons.cells),
        warnings=tuple(warnings),
        cache=cache,
        setup_seconds=time.perf_counter() - started_at,
    )


def _in_scene_order(layout: Layout) -> list[ScoreBlock]:
    return sorted(layout.blocks, key=lambda block: trigger_of(block.tally))


def _served_tally(problem: Problem, layout: Layout) -> tuple[int, int] | None:
    """The index in the scene, and the size, of the target or else of the only tally."""
    name = problem.bias.target if problem.bias else None
    if name is None and len(problem.tallies) > 1:
        return None
    block = layout.views[name or next(iter(problem.tallies))].block
    return _in_scene_order(layout).index(block), block.size


def _tallies(
    problem: Problem, layout: Layout, surroundings: Surroundings
) -> tuple[list[Trigger], tuple[Tally, ...]]:
    blocks = _in_scene_order(layout)
    tallies = []
    for block in blocks:
        try:
            tallies.append(build_tally(block, layout, surroundings, problem.sources))
        except KeyedError as error:
            name = next(name for name, view in layout.views.items() if view.block is block)
            raise KeyedError(f"tallies.{name}.{error.key}", error.reason) from None
    return [trigger_of(block.tally) for block in blocks], tuple(tallies)


def _refuse_pulse_heights(problem: Problem) -> None:
    for name, tally in problem.tallies.items():
        if tally.score == "pulse_height":
            raise KeyedError(
                f"tallies.{name}", "a pulse height needs an analog run: biasing keeps only means"
            )
