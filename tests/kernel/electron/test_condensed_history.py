"""Electrons and positrons that move: conservation, Fano's theorem, and the three backends."""

import functools

import numpy as np
import pytest

import gpumc
from gpumc import Box, Faces, Geometry, Mesh, Physics, Points, Problem, Solid, Source, Sphere, Tally
from tests.kernel.apparatus import GRAY, Z, cube, difference, history_scores, part, plane
from tests.problems import AIR, ALL_FACES, BONE, LEAD, WATER
from validation.fano import fano_problem

HISTORIES = 500
MASS = 510.99895
PARTICLES = "photon", "electron", "positron"


def by_history(**tallies):
    return {name: tally.replace(statistics="history") for name, tally in tallies.items()}


@functools.cache
def mixed_problem(solids):
    rng = np.random.default_rng(1)
    geometry = Geometry(
        labels=rng.integers(0, 4, (4, 3, 3)),
        legend=[WATER, BONE, LEAD.replace(density=2.0), AIR.replace(density=0)],
        lower=(-1, -1, 0),
        upper=(1, 1, 1.5),
        surround=gpumc.Surround(AIR, (-2, -1, -1), (2, 2, 2)),
        reflective=["y-"],
        solids=[Solid(BONE, sphere=Sphere((0.2, 0, 0.6), 0.4))] if solids else [],
    )
    place = Box((-0.5, -0.5, 0.2), (0.5, 0.5, 1))
    sources = [Source(place, energy=3000, particle=name) for name in PARTICLES]
    sources.append(Source((0, 0, -0.5), Z, 3000, particle="electron"))
    axes = {"time": [0, 3e-11, 1e-8], "scatter": True}
    tallies = by_history(
        deposited=Tally("energy", "materials"),
        dose=Tally("dose", Mesh((2, 1, 2), (-0.9, -1, 0.1), (0.8, 1, 1.2)), **axes),
        kerma=Tally("kerma"),
        flux=Tally(
            "flux", Mesh((1, 1, 2), (-9, -1, -9), (9, 9, 9)), [1, 900, 3000], particle="electron"
        ),
        screen=Tally("energy_current", plane((0, 0, 0.7), Z, 1.9), particle="positron", **axes),
        point=Tally("flux", Points([(1.5, 1.5, 1.8)])),
        positrons=Tally("current", Faces(ALL_FACES), particle="positron"),
        **{name: Tally("energy_current", Faces(ALL_FACES), particle=name) for name in PARTICLES},
    )
    return Problem(geometry, sources, tallies, physics=Physics(electron_cutoff=150, doppler=True))


@functools.cache
def rows_of(solids, backend):
    return history_scores(mixed_problem(solids), backend, HISTORIES)


@pytest.mark.parametrize("solids", [False, True], ids=["voxels", "solids"])
def test_each_history_conserves_energy(backend, solids):
    rows = rows_of(solids, backend)
    assert (rows["deposited"] >= 0).all()
    found = sum(rows[name].sum(axis=1) for name in ("deposited", *PARTICLES))
    found += 2 * MASS * rows["positrons"].sum(axis=1)
    from_positrons = found > 3500
    assert 0.15 < from_positrons.mean() < 0.35
    np.testing.assert_allclose(found, 3000 + 2 * MASS * from_positrons, rtol=2e-6)


@pytest.mark.parametrize("solids", [False, True], ids=["voxels", "solids"])
def test_a_backend_agrees_with_another_history_by_history(backend, solids):
    ours, theirs = (
        rows_of(solids, each) for each in (backend, "numpy" if backend == "native" else "native")
    )
    alike = np.ones(HISTORIES, bool)
    for name, rows in theirs.items():
        assert rows.any(), name
        alike &= (abs(ours[name] - rows) <= 2e-3 * rows.sum(axis=1, keepdims=True)).all(axis=1)
    # A history has a hundred steps, and rounding moves some across the edge of a table's cell.
    assert alike.mean() > 0.95


def test_a_source_that_is_even_in_mass_gives_an_even_dose(simulate, agrees):
    problem, exact = fano_problem()
    agrees(simulate(problem, 3e5)["dose"], exact, 0.01)


def test_the_dose_stays_even_across_the_surfaces_of_solids(simulate, agrees):
    # The gas has a ten-thousandth of the mass, so the source may leave it out.
    gas, ball = WATER.replace(density=5e-5), Sphere((0, 0, 0), 0.05)
    geometry = cube(
        gas, 0.05, solids=[Solid(WATER, name="ball", sphere=ball)], reflective=ALL_FACES
    )
    source = Source({"solid": "ball"}, energy=300, particle="electron")
    result = simulate(Problem(geometry, source, Tally("dose", "materials")), 2e5)
    grams = 0.1**3 * (np.pi / 6 + gas.density * (1 - np.pi / 6))
    agrees(result["dose"], GRAY * 300 / grams, 0.03, reference_error=1e-5)


def test_the_track_length_of_electrons_is_their_range(simulate):
    # Above half of the source's energy there are no knock-on electrons. ESTAR's ranges in water at
    # 1000 and 500 keV differ by 0.2601 cm. Collisions that overshoot 500 keV lengthen the path.
    tally = Tally("flux", energy=[500, 1000], particle="electron")
    problem = Problem(cube(WATER, 0.5), Source((0, 0, 0), energy=1000, particle="electron"), tally)
    flux = part(simulate(problem, 3e4)["flux"], 0)
    assert 0.2601 < flux.mean + 4.5 * flux.std_error < 1.15 * 0.2601


def test_an_electron_flies_at_its_own_speed(simulate):
    arrival = 10 / (2.99792458e10 * np.sqrt(1 - (MASS / (MASS + 100)) ** 2))
    timed = Tally(
        "current", Faces("z+"), time=arrival * np.array([0, 0.999, 1.001]), particle="electron"
    )
    beam = Source((0, 0, -9), Z, 100, particle="electron")
    current = simulate(Problem(cube(AIR.replace(density=0)), beam, timed), 5000)["current"]
    assert current.mean.tolist() == [[0, 1]]


@pytest.mark.slow
@pytest.mark.parametrize("particle", ["electron", "positron"])
def test_a_point_detector_sees_the_photons_of_moving_particles(simulate, agrees, particle):
    # Above 2 MeV there are only the photons of annihilation in flight.
    axes = {"energy": [50, 505, 515, 2000, 3100] if particle == "positron" else [50, 500, 2000]}
    source = Source((0, 0, -1), Z, 2000, particle=particle)

    def flux(over, histories):
        problem = Problem(cube(BONE, 0.4), source, Tally("flux", over, **axes))
        return simulate(problem.replace(physics=Physics(electron_cutoff=200)), histories)["flux"]

    point = part(flux(Points([(0, 0, 20)]), 2e5), 0)
    cell = part(flux(Mesh((1, 1, 1), (-2, -2, 19.5), (2, 2, 20.5)), 1e6), (0, 0, 0))
    agrees(difference(cell, point), point.mean, 0.5, reference_error=0.03)


def test_dose_builds_up_to_kerma(simulate, agrees):
    slab = Geometry((1, 1, 1), (0, 0, 0), (1, 1, 2), WATER, reflective=["x-", "x+", "y-", "y+"])
    layers = Mesh((1, 1, 2), (0, 0, 0), (1, 1, 2))
    tallies = [Tally("dose", layers), Tally("kerma", layers)]
    beam = Source(Box((0, 0, 0), (1, 1, 0)), Z, 1250)
    result = simulate(Problem(slab, beam, tallies, physics=Physics("transport")), 4e6)
    dose, kerma = result["dose"], result["kerma"]
    assert dose.mean[0, 0, 0] < 0.93 * kerma.mean[0, 0, 0]
    # In transient equilibrium, dose lags kerma by the electrons' mean reach: about 0.4 % here.
    agrees(part(dose, (0, 0, 1)), kerma.mean[0, 0, 1], 0.025, reference_error=0.007)
