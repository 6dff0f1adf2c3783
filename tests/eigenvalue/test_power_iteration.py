"""k, the fission source and its tallies, against published and exact answers."""

import numpy as np
import pytest

import gpumc
from gpumc import Material, Tally
from gpumc._backends.choice import open_backend
from gpumc._base.xp import to_host
from gpumc._prepare.build import tables_of
from gpumc._run.device import DeviceRun
from gpumc._run.eigenvalue.bank import FissionBank, new_chain
from gpumc.statistics import Estimate
from tests.eigenvalue.systems import (
    PLUTONIUM,
    SCREEN,
    SIDES,
    TWO_GROUPS,
    bare_cube,
    pair,
    slab,
    solve_slab,
)
from tests.problems import assert_agrees

pytestmark = pytest.mark.filterwarnings("error::gpumc.GpumcWarning")

VOID = Material(total=[0.0])
ENDLESS = ["x-", "x+", *SIDES]


def test_an_infinite_medium_of_two_groups_has_its_exact_k_and_spectrum(backend):
    geometry = gpumc.Geometry((1, 1, 1), (0, 0, 0), (1, 1, 1), TWO_GROUPS, reflective=ENDLESS)
    tallies = [Tally("flux", energy="groups"), Tally("fission"), Tally("absorption")]
    result = gpumc.run(gpumc.Problem(geometry, tallies=tallies, eigenvalue={}), 5e5, 50, 1, backend)
    flux = np.linalg.solve(np.diag(TWO_GROUPS.total) - TWO_GROUPS.scatter.T, TWO_GROUPS.chi)
    assert_agrees(result.k, 2.683767, sharper_than=0.001)
    assert_agrees(result["flux"], flux, sharper_than=0.012)
    assert_agrees(result["fission"], flux @ TWO_GROUPS.fission)
    assert result["absorption"].mean == pytest.approx(1)
    assert result.k.dominance_ratio == 0


def test_one_group_in_an_infinite_medium_leaves_k_no_error_but_rounding(backend):
    geometry = gpumc.Geometry((1, 1, 1), (0, 0, 0), (1, 1, 1), PLUTONIUM, reflective=ENDLESS)
    k = gpumc.run(gpumc.Problem(geometry, eigenvalue={}), 2e4, seed=1, backend=backend).k
    assert_agrees(k, 0.231744 / (0.3264 - 0.225216), sharper_than=1e-5)


def test_a_critical_sphere_of_sood_has_a_k_of_one(backend):
    ball = gpumc.Solid(PLUTONIUM, sphere=gpumc.Sphere((0, 0, 0), 6.082547))
    geometry = gpumc.Geometry((1, 1, 1), (-7, -7, -7), (7, 7, 7), VOID, solids=ball)
    result = gpumc.run(gpumc.Problem(geometry, eigenvalue={}), 5e5, seed=1, backend=backend)
    assert_agrees(result.k, 1.0, sharper_than=0.008)
    assert result["power"].mean.sum() * 2.84 == pytest.approx(result.k.mean, rel=0.005)


@pytest.mark.slow
def test_a_critical_slab_of_two_groups_has_a_k_of_one(backend):
    problem = gpumc.Problem(slab([TWO_GROUPS], 1.795602, mirrored=True), eigenvalue={})
    assert_agrees(gpumc.run(problem, 1e6, seed=1, backend=backend).k, 1.0, sharper_than=0.005)


def test_two_coupled_slabs_have_the_modes_of_the_integral_equation():
    problem = pair()
    exact, result = solve_slab(problem.geometry), gpumc.run(problem, 4e6, seed=1)
    assert_agrees(result.k, exact.k, sharper_than=0.003)
    births = result["births"]
    assert_agrees(Estimate(births.mean[0], births.std_error[0]), exact.births[0], sharper_than=0.04)
    assert 1 - result.k.dominance_ratio == pytest.approx(1 - exact.dominance_ratio, rel=0.15)
    # The plain iteration would take 150 generations to bring the first guess within its noise.
    assert 40 < result.k.inactive < 110


@pytest.mark.slow
def test_the_dominance_ratio_of_a_large_core_survives_a_coarse_mesh():
    side, migration_area = 120, 1 / (3 * 0.3264 * (0.3264 - 0.225216))
    leakage = migration_area * (np.pi / (side + 2 * 0.7104 / 0.3264)) ** 2
    geometry = gpumc.Geometry((1, 1, 1), (0, 0, 0), (side, side, side), PLUTONIUM)
    problem = gpumc.Problem(geometry, tallies=Tally("fission"), eigenvalue={"particles": 4000})
    k = gpumc.run(problem, 4e6, seed=1).k
    # By diffusion theory. The matrix alone makes this gap twice as wide.
    assert 1 - k.dominance_ratio == pytest.approx(3 * leakage / (1 + 6 * leakage), rel=0.15)


def test_a_first_guess_cannot_hide_a_body_that_it_never_reaches():
    problem = pair(gap=12, particles=4000)
    exact = solve_slab(problem.geometry, cells_per_layer=40)
    assert_agrees(gpumc.run(problem, 1e6, seed=1).k, exact.k, sharper_than=0.006)


def test_each_fuel_emits_its_own_spectrum(backend):
    """Only the second fuel's particles, which are born slow, can multiply in it."""
    idle = Material(total=[1, 1], nu_fission=[0.1, 0], chi=[1, 0])
    fuel = Material(total=[1, 1], nu_fission=[0, 3], chi=[0, 1])
    problem = gpumc.Problem(
        slab([idle, fuel], 1.0), tallies=Tally("flux", energy="groups"), eigenvalue={}
    )
    flux = gpumc.run(problem, 5e4, seed=1, backend=backend)["flux"].mean
    assert flux[0] == 0 < flux[1]


@pytest.mark.parametrize("estimator", ["collision", "track"])
@pytest.mark.parametrize("bias", [None, {"implicit_capture": True, "roulette": 0.2}])
def test_a_fixed_source_scores_fission_in_proportion_to_the_density(backend, estimator, bias):
    fuel = Material(total=[1.0], scatter=[[0.4]], fission=[0.1], nu_fission=[0.3])
    density = np.reshape([0.5, 2.0], (2, 1, 1))
    geometry = gpumc.Geometry((2, 1, 1), (0, 0, 0), (1, 1, 1), fuel, density=density)
    tallies = [Tally(score, estimator=estimator) for score in ("fission", "nu_fission")]
    problem = gpumc.Problem(
        geometry.replace(reflective=ENDLESS), gpumc.Source((0.3, 0.5, 0.5)), tallies, bias=bias
    )
    result = gpumc.run(problem, 2e5, seed=1, backend=backend)
    assert_agrees(result["fission"], 0.1 / (0.6 - 0.3), sharper_than=0.02)
    assert result["nu_fission"].mean == pytest.approx(3 * result["fission"].mean, rel=1e-5)


def one_generation(problem, name):
    backend = open_backend(name)
    with backend.activated():
        bank = FissionBank(problem, new_chain(problem, 3000), 1, backend.xp)
        bank.spread(1, 0)
        slots, run = bank.slots(), DeviceRun(tables_of(problem), backend, seed=1)
        run.run(2**32 - 1000, 3000, 0, lambda: None, slots)
        return to_host(slots.sites)


def test_every_backend_leaves_the_same_sites_from_the_same_births(backend):
    other = "native" if backend == "numpy" else "numpy"
    ours, theirs = one_generation(bare_cube(), backend), one_generation(bare_cube(), other)
    assert (ours[:, 3] > 0).mean() > 0.25
    assert np.isclose(ours, theirs, rtol=0, atol=1e-4).all(axis=1).mean() > 0.995


def test_the_comb_picks_each_site_in_proportion_to_its_yield(xp):
    problem = pair()
    bank = FissionBank(problem, new_chain(problem, 1000), 1, xp)
    sites = bank.slots().sites
    sites[:600, 0] = xp.arange(600) / 200
    sites[:300, 3], sites[300:600, 3] = 1, 3
    yields = np.repeat([0.231744, 0.222], 300) / (0.3264 - 0.225216)
    assert bank.collect() == pytest.approx(yields.sum() / 1000)
    expected, picked = 1000 * yields / yields.sum(), []
    for history in range(200):
        bank.comb(history)
        picked.append(np.bincount(np.rint(to_host(bank.births[:, 0]) * 200).astype(int)))
    assert abs(picked - expected).max() < 1
    assert abs(np.mean(picked, axis=0) - expected).max() < 4.5 * 0.5 / 200**0.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"geometry": slab([SCREEN], 1)}, "eigenvalue: the geometry holds no fissile material"),
        ({"geometry": slab([Material(1.0, "H2O")], 1)}, "needs multigroup materials"),
        ({"bias": {"implicit_capture": True}}, "bias: an eigenvalue run is analog"),
        ({"tallies": {"k": Tally("flux")}}, "tallies.k: .* call the tally something else"),
        ({"tallies": Tally("flux", time=[0, 1])}, "no bins of time"),
        ({"tallies": Tally("flux", statistics="history")}, "not independent"),
        ({"tallies": Tally("flux", gpumc.Points([(1, 0, 0)]))}, "no point detectors"),
        ({"sources": gpumc.Source((1, 0, 0), rate=1e6)}, "only the first guess"),
        ({"eigenvalue": {"particles": 3}}, "eigenvalue.particles"),
        ({"eigenvalue": {"inactive": -1}}, "eigenvalue.inactive"),
        ({"eigenvalue": {"inactive": True}}, "eigenvalue.inactive"),
        ({"eigenvalue": {"batches": 5}}, "eigenvalue.batches: unknown key"),
        ({"eigenvalue": None, "sources": ()}, "sources: is required"),
        (
            {"geometry": slab([PLUTONIUM.replace(fission=None)], 9), "tallies": Tally("fission")},
            "needs the key `fission`",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(changes, message):
    with pytest.raises(gpumc.InputError, match=message):
        pair().replace(**changes)


def test_a_bank_that_dies_out_is_an_error(backend):
    away = gpumc.Source((-1, 0.5, 0.5), (-1, 0, 0))
    with pytest.raises(gpumc.TransportError, match=r"died out.*move the sources"):
        gpumc.run(pair(particles=100).replace(sources=away), 1000, backend=backend)
    foil = gpumc.Geometry((1, 1, 1), (0, 0, 0), (0.01, 0.01, 0.01), PLUTONIUM)
    with pytest.raises(gpumc.TransportError, match=r"died out.*raise eigenvalue.particles"):
        gpumc.run(gpumc.Problem(foil, eigenvalue={"particles": 20}), 1000, backend=backend)


def test_a_supercritical_fixed_source_points_to_the_eigenvalue():
    problem = gpumc.Problem(slab([PLUTONIUM], 30), gpumc.Source((15, 0.5, 0.5)), Tally("flux"))
    with pytest.raises(gpumc.TransportError, match=r"supercritical.*\[eigenvalue\]"):
        gpumc.run(problem, 1000)


def test_a_fixed_source_has_no_k():
    problem = gpumc.Problem(slab([SCREEN], 1), gpumc.Source((0, 0, 0)), Tally("flux"))
    with pytest.raises(gpumc.InputError, match="only an eigenvalue problem"):
        _ = gpumc.run(problem, 100).k
