"""L lines and Doppler broadening, seen around a needle and set beside xraylib."""

import numpy as np
import pytest
import xraylib

from gpumc import Faces, Material, Physics, Points, Problem, Source, Tally
from tests.kernel.apparatus import (
    ONE_COMPTON,
    OTHER,
    Z,
    cube,
    difference,
    needle,
    part,
    plane,
)
from tests.kernel.physics import atoms
from tests.problems import ALL_FACES, LEAD, WATER

BROADENED = Physics(doppler=True)


def l_emission(z, energy):
    """keV and cm²/g of each L line, with the vacancies that K lines leave."""
    names = [n for n in dir(xraylib) if n[:2] in ("L1", "L2", "L3") and n.endswith("_LINE")]
    lines = []
    for line in {getattr(xraylib, name) for name in names if name[2] != "L"}:
        try:
            rate = xraylib.CS_FluorLine_Kissel_Radiative_Cascade(z, line, energy)
            lines.append((xraylib.LineEnergy(z, line), rate))
        except ValueError:
            continue
    return np.array(lines).T


@pytest.mark.parametrize(
    ("symbol", "energy", "top"),
    [("Pb", 14, 13.1), ("Pb", 40, 16), ("Pb", 120, 16), ("W", 30, 12.2), ("I", 60, 5.2)],
)
def test_l_lines_have_the_yield_and_the_mean_energy_of_xraylib(
    simulate, agrees, symbol, energy, top
):
    material, z = Material(1.0, symbol), xraylib.SymbolToAtomicNumber(symbol)
    total = atoms.coefficient(material, energy)
    tallies = [
        Tally(score, Faces(ALL_FACES), energy=[1, top], scatter=True)
        for score in ("current", "energy_current")
    ]
    problem = Problem(needle(material, 30 / total), Source((0, 0, 0), Z, energy), tallies)
    result = simulate(problem, 1e6)
    kev, rates = l_emission(z, energy)
    for score, expected in ("current", rates.sum()), ("energy_current", kev @ rates):
        # Each of the needle's four sides takes a quarter. XCOM and xraylib differ a little.
        agrees(part(result[score], (0, 0, OTHER)), expected / total / 4, 0.07, reference_error=0.02)


def test_one_absorption_can_give_a_k_line_and_an_l_line(simulate):
    # Kα1 and Lα leave 14.5 keV of 100 behind, and no single line leaves so little but Kβ.
    left = 100 - 74.969 - 10.541
    tally = Tally("pulse_height", energy=[left - 0.05, left + 0.05])
    result = simulate(Problem(needle(LEAD, 1), Source((0, 0, 0), Z, 100), tally), 5e5)
    first = xraylib.CS_FluorLine(82, xraylib.KL3_LINE, 100) / xraylib.CS_Total(82, 100)
    second = xraylib.FluorYield(82, xraylib.L3_SHELL) * xraylib.RadRate(82, xraylib.LA_LINE)
    pulses = result["pulse_height"]
    assert pulses.mean[0] == pytest.approx(first * second, abs=4.5 * pulses.std_error[0] + 0.002)


@pytest.mark.parametrize("symbol", ["C", "Al"])
def test_a_backscattered_line_has_the_shape_of_the_compton_profile(simulate, backend, symbol):
    energy, z = 300.0, xraylib.SymbolToAtomicNumber(symbol)
    # A point far behind a grain sees 180°, where p_z follows from the two energies alone.
    momenta = np.array([-8, -3, -1.5, -0.7, 0, 0.7, 1.5, 3, 8])  # atomic units
    trial = np.linspace(100, 200, 10_001)
    p_z = 137.036 * (2 * energy * trial / atoms.ELECTRON_MASS - energy + trial) / (energy + trial)
    tally = Tally(
        "flux", Points([(0, 0, -1e4)]), energy=np.interp(momenta, p_z, trial), scatter=True
    )
    source = Source((0, 0, 0), Z, energy)
    problem = Problem(needle(Material(2.0, symbol), 30), source, tally, physics=BROADENED)
    flux = part(simulate(problem, 2e5)["flux"], (0, slice(None), ONE_COMPTON))

    fine = np.linspace(momenta[:-1], momenta[1:], 201)
    profile = np.vectorize(lambda p: xraylib.ComptonProfile(z, abs(p)))(fine)
    shares = (profile[1:] + profile[:-1]).sum(axis=0) * np.diff(momenta)
    expected = shares / shares.sum() * flux.mean.sum()
    assert (abs(flux.mean - expected) < 4.5 * flux.std_error + 0.01 * expected).all()
    assert backend != "native" or (flux.std_error < 0.02 * expected).all()


@pytest.mark.slow
def test_points_and_photons_see_the_same_broadened_line(simulate, agrees):
    axes = {"energy": [60, 80, 83, 84.5, 87, 100], "scatter": True}
    tallies = {
        "point": Tally("flux", Points([(1e3, 0, 0)]), **axes),
        "screen": Tally("current", plane((1e3, 0, 0), (1, 0, 0), 4000, height=60, up=Z), **axes),
    }
    problem = Problem(needle(WATER, 20), Source((0, 0, 0), Z, 100), tallies, physics=BROADENED)
    point, screen = (
        simulate(problem.replace(tallies={name: tallies[name]}), histories)[name]
        for name, histories in (("point", 5e5), ("screen", 1.5e7))
    )
    point = part(point, (0, slice(None), ONE_COMPTON))
    screen = part(screen, (0, 0, slice(None), ONE_COMPTON))
    factor = screen.mean.sum() / point.mean.sum()
    agrees(difference(screen, point, factor), factor * point.mean, 0.15, reference_error=0.02)


@pytest.mark.parametrize("material", [WATER, LEAD], ids=["water", "lead"])
def test_both_estimators_know_the_energy_that_broadening_moves(simulate, agrees, material):
    tallies = {name: Tally("energy", estimator=name) for name in ("track", "collision")}
    geometry = cube(material, 0.3 / atoms.coefficient(material, 70))
    result = simulate(
        Problem(geometry, Source((0, 0, 0), energy=70), tallies, physics=BROADENED), 3e6
    )
    agrees(difference(result["collision"], result["track"]), result["track"].mean)
