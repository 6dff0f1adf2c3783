"""Stopping powers, ranges and cross sections of electrons, against ESTAR and closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

from gpumc import Material
from gpumc._physics.electron import collisions, elastic, radiation
from gpumc._physics.electron.medium import Medium
from tests.problems import BONE
from validation.electron_figures import ESTAR, ESTAR_ENERGIES

ENERGIES = np.array(ESTAR_ENERGIES, float)
MASS = 510.99895


def medium_of(name, density=None):
    material = Material(density, nist=name)
    return Medium.of(material.composition, material.density)


@pytest.mark.parametrize("name", ESTAR)
def test_stopping_powers_and_ranges_are_estars(name):
    estar, medium = ESTAR[name], medium_of(name, ESTAR[name].density)
    collision = collisions.collision_stopping(medium, ENERGIES)
    radiative = radiation.Spectra(medium, ENERGIES).stopping()
    np.testing.assert_allclose(collision / 1000, estar.collision, rtol=0.001)
    np.testing.assert_allclose(radiative / 1000, estar.radiative, rtol=0.01)
    np.testing.assert_allclose(radiation.csda_range(medium, ENERGIES), estar.csda_range, rtol=0.002)
    # The yields at 10 keV depend on where the integral starts.
    yields = radiation.radiated_energy(medium, ENERGIES) / ENERGIES
    np.testing.assert_allclose(yields[1:], estar.radiation_yield[1:], rtol=0.01)


@pytest.mark.parametrize("charge", [-1, 1])
@pytest.mark.parametrize("cutoff", [2, 100])
def test_soft_and_hard_losses_add_up_to_the_stopping_power(charge, cutoff):
    lead = medium_of("Pb")
    soft = collisions.collision_stopping(lead, ENERGIES, charge, cutoff)
    hard = collisions.knock_on_moment(lead, ENERGIES, charge, cutoff, order=1)
    assert hard[-1] > 0.1 * soft[-1]
    whole = collisions.collision_stopping(lead, ENERGIES, charge)
    np.testing.assert_allclose(soft + hard, whole, rtol=1e-8)


def test_the_mean_excitation_energy_follows_the_phase_and_braggs_rule():
    assert medium_of("water").mean_excitation == 75
    assert Medium.of({"H": 0.1119, "O": 0.8881}, 7.6e-4).mean_excitation == 71.6
    # ICRU Report 44 gives 112 eV for its cortical bone, which ESTAR does not list.
    assert Medium.of(BONE.composition, 1.92).mean_excitation == pytest.approx(112, rel=0.01)


@pytest.mark.parametrize("charge", [-1, 1])
def test_motts_ratio_is_mckinley_and_feshbachs_for_a_light_nucleus(charge):
    speed, sine = np.array([[0.5], [0.99]]), np.linspace(0.05, 0.9, 9)
    first_order = 1 - (speed * sine) ** 2 - charge * np.pi * 6 / 137 * speed * sine * (1 - sine)
    np.testing.assert_allclose(
        elastic.mott_ratio(6, charge, speed[:, 0], sine), first_order, atol=0.004
    )


@pytest.mark.parametrize("energy", [50.0, 2000.0])
def test_heitlers_total_is_the_integral_of_his_spectrum(energy):
    gamma = 1 + energy / MASS
    momentum = np.sqrt(gamma**2 - 1)

    def half(x):
        return (gamma**2 + 4 * gamma + 1) / x - 1 / x**2 - (gamma + 1) ** 2

    integral, _ = quad(lambda x: half(x) + half(1 - x), 1 / (gamma + 1 + momentum), 0.5)
    water = medium_of("water")
    expected = 0.150232 * water.electrons * integral / ((gamma + 1) * momentum**2)
    assert collisions.annihilation_rate(water, np.array(energy)) == pytest.approx(
        expected, rel=1e-4
    )
