"""Bremsstrahlung of electrons that stay where they are freed."""

import numpy as np
import pytest

import gpumc
from gpumc import Bias, Faces, Mesh, Physics, Points, Problem, Source, Tally
from gpumc._physics.electron.medium import Medium
from gpumc._tables.electron_grid import cell_energies, distribution_energies
from gpumc._tables.quantiles import PLACES
from gpumc._tables.thick_target import thick_target_tables
from tests.kernel.apparatus import Z, cube, difference, history_scores, part
from tests.problems import ALL_FACES, LEAD
from validation.electron_figures import ESTAR, ESTAR_ENERGIES

RADIATING = Physics("bremsstrahlung")


def block(tallies, energy=8000, **more):
    source = Source((0, 0, -2), gpumc.Cone(Z, 20), energy)
    return Problem(cube(LEAD, 1.0), source, tallies, physics=RADIATING, **more)


@pytest.mark.parametrize("name", ["water", "Pb"])
def test_the_tables_radiate_estars_yield(name):
    material = gpumc.Material(nist=name)
    tables = thick_target_tables([Medium.of(material.composition, material.density)], 20_000, 1)
    places = np.sqrt((np.arange(20_000) + 0.5) / 20_000)
    rows = tables.photon_energies.reshape(-1, len(PLACES))
    for energy, expected in list(zip(ESTAR_ENERGIES, ESTAR[name].radiation_yield, strict=True))[5:]:
        row = rows[abs(distribution_energies(20_000) - energy).argmin()]
        count = np.interp(energy, cell_energies(20_000), tables.photon_counts[: tables.cells])
        share = count * np.mean(float(energy) ** -np.interp(places, PLACES, row))
        assert share == pytest.approx(expected, rel=0.015)


def test_each_history_conserves_energy(backend):
    tallies = [Tally("energy"), Tally("energy_current", Faces(ALL_FACES))]
    problem = block([tally.replace(statistics="history") for tally in tallies])
    rows = history_scores(problem, backend, 2000)
    np.testing.assert_allclose(
        rows["energy"][:, 0] + rows["energy_current"].sum(axis=1), 8000, rtol=1e-6
    )


def test_track_lengths_lose_the_share_that_collisions_radiate(simulate, agrees):
    tallies = {name: Tally("energy", estimator=name) for name in ("track", "collision")}
    result = simulate(block(tallies), 4e5)
    agrees(difference(result["collision"], result["track"]), result["track"].mean)
    local = simulate(block(tallies).replace(physics=Physics("local")), 1e5)
    assert result["track"].mean < 0.95 * local["track"].mean


@pytest.mark.slow
def test_a_point_detector_sees_bremsstrahlung(simulate, agrees):
    # No photon reaches this corner with more than 600 keV but by bremsstrahlung.
    axes = {"energy": [100, 500, 600, 8000]}
    cell = Mesh((1, 1, 1), (9, -1, -5), (11, 1, -3))
    tallies = {
        "point": Tally("flux", Points([(10, 0, -4)]), **axes),
        "cell": Tally("flux", cell, **axes),
    }
    point = part(simulate(block({"point": tallies["point"]}), 5e4)["point"], 0)
    cell = part(simulate(block({"cell": tallies["cell"]}), 2e6)["cell"], (0, 0, 0))
    agrees(difference(cell, point), point.mean, 0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "bias",
    [Bias(implicit_capture=True, roulette=0.2), Bias(target="out")],
    ids=["implicit capture", "importance map"],
)
def test_biasing_keeps_the_mean(simulate, agrees, bias):
    tallies = {"out": Tally("energy_current", Faces("z+")), "left": Tally("energy")}
    analog, biased = (simulate(block(tallies, 2000, bias=each), 4e5) for each in (None, bias))
    for name in tallies:
        agrees(difference(biased[name], analog[name]), analog[name].mean, 0.025)


@pytest.mark.slow
def test_implicit_capture_radiates_for_the_photoelectrons_that_it_replaces(simulate, agrees):
    # Nothing but bremsstrahlung has these energies, which lie between the K lines and scatter.
    iron = gpumc.Material(nist="Fe")
    geometry = cube(iron, reflective=ALL_FACES)
    problem = Problem(
        geometry, Source((0, 0, 0), energy=30), Tally("flux", energy=[7.2, 22]), physics=RADIATING
    )
    analog = simulate(problem, 1e7)["flux"]
    biased = simulate(problem.replace(bias=Bias(implicit_capture=True, roulette=0.1)), 5e6)["flux"]
    agrees(difference(biased, analog), analog.mean, 0.2)
