"""Attenuation, energy absorption and the balance of energy, against NIST."""

import numpy as np
import pytest

import gpumc
from gpumc import Faces, Problem, Source, Tally
from tests.kernel.apparatus import (
    GRAY,
    UNSCATTERED,
    Z,
    cube,
    difference,
    history_scores,
    needle,
    part,
    plane,
    trace,
)
from tests.problems import AIR, ALL_FACES, BONE, LEAD, WATER
from validation import nist


def columns(material, energies, densities, length, tallies):
    """A column, 1 cm by 0.002 cm, for each energy, with a beam along it."""
    count = len(energies)
    geometry = gpumc.Geometry(
        density=np.reshape(densities, (count, 1, 1)),
        lower=(0, -1e-3, 0),
        upper=(count, 1e-3, length),
        fill=material,
    )
    beams = [Source((x + 0.5, 0, 0), Z, energy) for x, energy in enumerate(energies)]
    return Problem(geometry, beams, tallies)


@pytest.mark.parametrize("name", nist.ATTENUATION)
def test_uncollided_transmission_matches_nist(simulate, agrees, name):
    energies, mu = np.array(list(nist.ATTENUATION[name].items())).T
    exit_face = plane((3, 0, 10), Z, 6, (6, 1))
    tallies = {"out": Tally("current", exit_face, scatter=True)}
    result = simulate(columns(nist.MATERIALS[name], energies, 0.1 / mu, 10, tallies), 6e6)
    uncollided = part(result["out"], np.s_[:, 0, UNSCATTERED])
    agrees(uncollided, np.exp(-1) / 6, reference_error=nist.ROUNDING)


@pytest.mark.parametrize("name", nist.ATTENUATION)
@pytest.mark.filterwarnings("ignore:nearly every source particle misses")
def test_a_point_detector_sees_nists_attenuation_to_four_digits(backend, name):
    energies, mu = np.array(list(nist.ATTENUATION[name].items())).T
    material, length = nist.MATERIALS[name], 0.1
    edges = np.sqrt(np.append(1, energies) * np.append(energies, 20_000))
    seen = gpumc.Points([(0, 0, 1)])
    tallies = {
        "behind": Tally("flux", seen, energy=edges, scatter=True),
        "before": Tally("flux", gpumc.Points([(0, 0, -3)]), energy=edges, scatter=True),
    }
    source = Source((0, 0, -1), energy={"lines": energies, "weights": np.ones(6)})
    result = trace(Problem(needle(material, length), source, tallies), backend, 200)
    behind, before = (result[name].mean[0, :, UNSCATTERED] for name in tallies)
    measured = np.log(before / behind) / (material.density * length)
    np.testing.assert_allclose(measured, mu, rtol=nist.ROUNDING)


@pytest.mark.parametrize("name", nist.ENERGY_ABSORPTION)
def test_dose_and_air_kerma_of_a_beam_match_nist(backend, name):
    energies, muen = np.array(list(nist.ENERGY_ABSORPTION[name].items())).T
    tallies = {score: Tally(score, "voxels") for score in ("dose", "air_kerma", "flux")}
    problem = columns(nist.MATERIALS[name], energies, np.full(6, 1e-9), 1, tallies)
    result = trace(problem, backend, 200)
    energy_fluence = result["flux"].mean.ravel() * energies
    assert result["flux"].mean.sum() == pytest.approx(1 / 2e-3, rel=1e-6)
    # NIST leaves out the electrons' bremsstrahlung, and has its own model of binding.
    np.testing.assert_allclose(result["dose"].mean.ravel(), GRAY * energy_fluence * muen, rtol=5e-3)
    in_air = np.array(list(nist.ENERGY_ABSORPTION["air"].values()))
    np.testing.assert_allclose(
        result["air_kerma"].mean.ravel(), GRAY * energy_fluence * in_air, rtol=nist.ROUNDING
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("material", "energy", "length"),
    [(WATER, 100, 10), (BONE, 30, 1), (LEAD, 100, 0.03), (LEAD, 6000, 4)],
    ids=["water", "bone", "lead with fluorescence", "lead with pairs"],
)
def test_tracks_and_collisions_deposit_the_same(simulate, agrees, material, energy, length):
    tallies = {name: Tally("energy", estimator=name) for name in ("track", "collision")}
    tallies |= {f"{name} absorbed": Tally("absorption", estimator=name) for name in tallies}
    source = Source((0, 0, 0), energy=energy)
    result = simulate(Problem(cube(material, length), source, tallies), 2e6)
    for first, second in ("track", "collision"), ("track absorbed", "collision absorbed"):
        agrees(difference(result[first], result[second]), result[second].mean)


def mixed_world(**more):
    paint = [
        gpumc.Paint(BONE, sphere=gpumc.Sphere((1, 0, 0), 3)),
        gpumc.Paint(LEAD, box=gpumc.Box((-4, -4, 1), (0, 4, 2))),
    ]
    surround = gpumc.Surround(AIR, (-9, -7, -6), (6, 7, 8))
    return cube(WATER, 5, (10, 9, 11), paint=paint, surround=surround, **more)


@pytest.mark.parametrize("energy", [1, 1.001, 4.1, 95, 1022.1, 20_000])
@pytest.mark.filterwarnings("ignore:no photon has more")
def test_every_history_deposits_or_carries_off_its_energy(backend, energy):
    tallies = {
        "deposited": Tally("energy", "materials", statistics="history"),
        "escaped": Tally("energy_current", Faces(ALL_FACES), statistics="history"),
    }
    source = Source(gpumc.Box((-3, -3, -3), (3, 3, 3)), energy=energy)
    problem = Problem(
        mixed_world(reflective=["x+"]), source, tallies, physics={"electrons": "local"}
    )
    scores = history_scores(problem, backend, 3000)
    assert all((rows >= 0).all() for rows in scores.values())
    assert not scores["escaped"][:, 1].any()
    np.testing.assert_allclose(np.hstack(list(scores.values())).sum(axis=1), energy, rtol=1e-6)


def test_between_mirrors_all_energy_is_deposited(simulate, agrees):
    tallies = {"dose": Tally("dose"), "counted": Tally("dose", estimator="collision")}
    source = Source((0, 0, 0), energy=1500)
    result = simulate(Problem(cube(LEAD, 2, reflective=ALL_FACES), source, tallies), 5e5)
    dose = 1500 * GRAY / (4**3 * LEAD.density)
    assert result["counted"].mean == pytest.approx(dose, rel=1e-6, abs=0)
    agrees(result["dose"], dose)


def test_one_tungsten_voxel_off_the_beam_costs_few_null_collisions(simulate):
    metal = gpumc.Paint(gpumc.Material(19.3, "W"), box=gpumc.Box((5, 5, 0), (5.3, 5.3, 0.3)))
    beam = Source((0, 0, -50), gpumc.Field((0, 0, 0), 4, 4, (0, 1, 0)), 60)

    def counters(*paint):
        problem = Problem(cube(WATER, 10, (64, 64, 64), paint=paint), beam, Tally("energy"))
        return simulate(problem, 2e5, batches=2).counters

    plain, with_metal = counters(), counters(metal)
    assert with_metal["null_collisions"] < 0.1 * plain["collisions"]  # 300 under one majorant
    assert with_metal["crossings"] < 0.5 * plain["collisions"]
