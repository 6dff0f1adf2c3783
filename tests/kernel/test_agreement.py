"""The kernels and the array engine run the same histories, however the work is divided."""

import functools

import numpy as np
import pytest

import gpumc
from gpumc import Box, Faces, Geometry, Material, Mesh, Points, Problem, Source, Tally
from gpumc._base.native_library import usable_widths
from gpumc._base.xp import to_host
from gpumc._kernel.abi import Counter
from gpumc._kernel.variants import variant_for
from gpumc._prepare.build import tables_of
from tests.kernel.apparatus import Z, history_scores, plane, run_job, transport_of
from tests.kernel.solids.bodies import box_mesh
from tests.problems import AIR, ALL_FACES, BONE, LEAD, WATER

HISTORIES = 4000
LEVELS = "plain", "general", "solids", "general_solids"
PHOTON_MEDIA = [WATER, BONE, LEAD.replace(density=1.0), AIR]
GROUP_MEDIA = [
    Material(total=[0.4, 0.7], scatter=[[0.2, 0.15], [0.1, 0.5]], henyey_greenstein=[0.8, -0.3]),
    Material(total=[0.5, 1], scatter=[[0.3, 0.1], [0, 0.6]], scatter_p1=[[0.1, 0], [0, -0.1]]),
    Material(total=[0.3, 0.9], nu_fission=[0.2, 1.1], chi=[0.7, 0.3]),
    Material(total=[0, 0]),
]


def solids_of(media):
    cone = gpumc.Frustum((-3, -3, 0), (2, 1, 5), 2, 0.5)
    hole = gpumc.Sphere((1, 1, 2), 1.7)
    turn = gpumc.Rotation((1, 2, 3), 40)
    return [
        gpumc.Solid(media[1], cone=cone, within=Box((-9, -2, -9), (9, 9, 9))),
        gpumc.Solid(media[2], sphere=hole.replace(radius=2), without=hole, name="shell"),
        gpumc.Solid(
            media[3],
            mesh=box_mesh((0, 0, 0), (2, 1, 1)),
            unit="cm",
            rotate=turn,
            at=[(-3, 2, 1), (0, -3, 3)],
        ),
    ]


@functools.cache
def problem_of(physics, level, statistics="history"):
    """One problem with every feature that the kernel of this level has."""
    rng = np.random.default_rng(1)
    photon, general = physics == "photons", "general" in level
    media = PHOTON_MEDIA if photon else GROUP_MEDIA
    geometry = Geometry(
        labels=np.kron(rng.integers(0, 4, (3, 3, 2)), np.ones((2, 2, 3), int)),
        legend=media,
        density=rng.uniform(0.3, 1.5, (6, 6, 6)),
        interpolation="trilinear" if general else "constant",
        lower=(-3, -4, 0),
        upper=(3, 4, 5),
        surround=gpumc.Surround(media[0], (-4, -4, -1), (3, 5, 6)),
        reflective=[] if general else ["x+", "y-"],
    )
    if "solids" in level:
        geometry = geometry.replace(solids=solids_of(media))
    energy = {"bins": [[20, 140, 4], [3000, 3000, 1]]} if photon else {"groups": [2, 1]}
    sources = [
        Source(gpumc.ActivityMap(rng.random((2, 3, 2))), energy=energy, time=(0, 1e-10)),
        Source((0, 0, -9), gpumc.Field((0, 0, 0), 5, 3, (0, 1, 0)), energy),
        Source(Box((-1, -1, 1), (1, 1, 1)), gpumc.Cosine((0, 1, 1)), energy),
        Source(gpumc.Orbit((0, 0, 2), 2.5, 2, pitch=1), gpumc.Fan(3, 1), energy),
    ]
    deposit = "energy" if photon else "absorption"
    mesh = Mesh((2, 2, 1), (-2.2, -3, 0.4), (2.5, 3.3, 4))
    tallies = [
        Tally(deposit, mesh),
        Tally(deposit, "materials", estimator="track"),
        Tally("air_kerma" if photon else "flux", mesh),
        Tally("energy_current" if photon else "current", Faces(ALL_FACES)),
    ]
    if "solids" in level:
        sources.append(Source(gpumc.InSolid("shell"), energy=energy))
        tallies += [Tally(deposit, "solids"), Tally(deposit, "solids", estimator="track")]
    if level == "general_solids":
        rings = gpumc.CylindricalShells((-2, -3, 0), (2, 3, 4), [0.5, 1, 3], 2)
        tallies += [Tally(deposit, rings), Tally(deposit, rings, estimator="track")]
        tallies.append(Tally("flux", gpumc.SphericalShells((0, 0, 2), [0, 2, 9])))
    if general:
        by_energy = [1, 60, 3000] if photon else "groups"
        axes = {"energy": by_energy, "time": [0, 2e-10, 1e-9], "scatter": True}
        tallies += [
            Tally(deposit, mesh, estimator="track"),
            Tally("flux", Mesh((2, 1, 1), (-9, -9, -9), (9, 9, 9)), **axes),
            Tally("flux", "materials", estimator="collision"),
            Tally("current", plane((0, 0, 3), (0.2, 0, 1), 20, (2, 1)), **axes),
            Tally("flux", Points([(1, 1, 2.2), (0, 9, 9)]), **axes),
        ]
    named = {f"{n} {t.score}": t.replace(statistics=statistics) for n, t in enumerate(tallies)}
    problem = Problem(geometry, sources, named, speeds=None if photon else [3e10, 1e10])
    if photon:
        problem = problem.replace(physics={"doppler": True} if general else {"electrons": "local"})
    assert variant_for(tables_of(problem).features).name == f"{physics}_{level}"
    return problem


KERNELS = pytest.mark.parametrize(
    "kernel",
    [
        pytest.param((physics, level), marks=[pytest.mark.slow] * (level == "general_solids"))
        for physics in ("photons", "groups")
        for level in LEVELS
    ],
    ids=" ".join,
)


def rows_of(kernel, backend, **job):
    job = {"seed": 0xC0FFEE_0000_0001, "first": 2**31 - 1000} | job
    return history_scores(problem_of(*kernel), backend, HISTORIES, **job)


@functools.cache
def rows_of_the_array_engine(kernel):
    return rows_of(kernel, "numpy")


def fraction_alike(ours, theirs):
    """Of histories, those whose every score is the same but for rounding."""
    alike = np.ones(HISTORIES, bool)
    for name, rows in theirs.items():
        assert rows.any(), name
        alike &= (abs(ours[name] - rows) <= 1e-3 * rows.sum(axis=1, keepdims=True)).all(axis=1)
    return alike.mean()


@KERNELS
def test_a_backend_agrees_with_another_history_by_history(backend, kernel):
    other = rows_of_the_array_engine(kernel) if backend == "native" else rows_of(kernel, "native")
    assert fraction_alike(rows_of(kernel, backend), other) >= 0.99


@KERNELS
def test_every_vector_width_agrees_with_the_array_engine(monkeypatch, kernel):
    for width in usable_widths():
        monkeypatch.setenv("GPUMC_VECTORS", width)
        assert fraction_alike(rows_of(kernel, "native"), rows_of_the_array_engine(kernel)) >= 0.99


@pytest.mark.parametrize(
    "change", [{"seed": 0xC0FFEE_0000_0002}, {"seed": 1}, {"first": 0}], ids=str
)
def test_another_seed_or_range_shares_no_history(backend, change):
    kernel = "groups", "plain"
    first, second = (rows_of(kernel, backend, **job)["2 flux"] for job in ({}, change))
    crossed = [
        {row.tobytes() for row in rows if np.count_nonzero(row) > 1} for rows in (first, second)
    ]
    assert len(crossed[0]) > 1000
    assert not crossed[0] & crossed[1]


@KERNELS
def test_every_vector_width_counts_the_same_events(monkeypatch, kernel):
    problem = problem_of(*kernel, "batch")
    for width in usable_widths():
        monkeypatch.setenv("GPUMC_VECTORS", width)
        with transport_of(problem, "native", threads=1) as transport:
            singly = sum(run_job(transport, 1, first) for first in range(500))
            np.testing.assert_array_equal(run_job(transport, 500), singly)


@pytest.mark.parametrize("level", LEVELS[:3])
def test_every_particle_is_counted_as_absorbed_or_escaped(backend, level):
    for physics in "photons", "groups":
        problem = problem_of(physics, level, "batch")
        problem = problem.replace(tallies=problem.tallies | {"absorbed": Tally("absorption")})
        with transport_of(problem, backend) as transport:
            counters = run_job(transport, 500)
            transport.collect()
            absorbed = float(
                transport.sums[tables_of(problem).layout.views["absorbed"].block.start]
            )
        assert absorbed + counters[Counter.ESCAPED] == 500 + counters[Counter.SECONDARIES]


@KERNELS
def test_threads_and_job_size_change_sums_by_rounding_only(backend, kernel):
    def run(threads, sizes):
        with transport_of(problem_of(*kernel, "batch"), backend, threads) as transport:
            starts = np.cumsum([0, *sizes])
            counters = sum(map(functools.partial(run_job, transport), sizes, starts.tolist()))
            transport.collect()
            layout = tables_of(problem_of(*kernel, "batch")).layout
            sums, rows = np.split(to_host(transport.sums), [layout.batch_bins])
            rows = rows.reshape(layout.max_histories, layout.history_bins)
            return np.append(sums, rows.sum(axis=0)), counters

    whole, whole_counters = run(1, [1000])
    parts, counters = run(5, [999, 1])
    np.testing.assert_allclose(parts, whole, rtol=1e-11)
    np.testing.assert_array_equal(counters, whole_counters)


def test_a_plain_and_a_general_kernel_run_the_same_histories(backend):
    plain = problem_of("photons", "plain")
    general = plain.replace(
        tallies=plain.tallies | {"screen": Tally("current", plane(Z, Z, 1), statistics="history")}
    )
    assert variant_for(tables_of(general).features).name == "photons_general"
    rows = (history_scores(problem, backend, HISTORIES) for problem in (general, plain))
    assert fraction_alike(*rows) >= 0.999
