"""What comes out of one photon collision, seen through tallies around a needle."""

import numpy as np
import pytest
import xraylib

import gpumc
from gpumc import Faces, Problem, Source, Tally
from tests.kernel.apparatus import (
    ONE_COMPTON,
    ONE_RAYLEIGH,
    OTHER,
    Goniometer,
    Z,
    assert_follows,
    counts,
    needle,
    part,
    plane,
    polar_quadrature,
    quantiles,
)
from tests.kernel.physics import atoms
from tests.problems import ALL_FACES, BONE, LEAD, WATER
from validation import exact, nist

PAPER_THIN = 1e-3  # keV: half the width of a bin that holds one line
PAIR_IN_LEAD_AT_6_MEV = 0.02535  # cm²/g, in the fields of nucleus and electrons; NIST XCOM
LEAD_TUNGSTATE = gpumc.Material(8.28, "PbWO4")


def on_needle(material, energy, tallies, length):
    source = Source((0, 0, 0), Z, energy)
    return Problem(needle(material, length), source, tallies, physics=gpumc.Physics("local"))


def escapes(**axes):
    return Tally("current", Faces(ALL_FACES), scatter=True, **axes)


@pytest.mark.parametrize(
    ("material", "energy"),
    [(WATER, 20), (WATER, 63.9), (BONE, 45), (LEAD, 300), (LEAD, 2000)],
    ids=["water 20", "water 63.9", "bone 45", "lead 300", "lead 2000"],
)
def test_compton_and_rayleigh_angles_follow_xraylib(simulate, material, energy):
    laws = {
        ONE_COMPTON: polar_quadrature(atoms.compton(material, energy)),
        ONE_RAYLEIGH: polar_quadrature(atoms.rayleigh(material, energy)),
    }
    length = 5 / atoms.coefficient(material, min(energy, 800))
    goniometer = Goniometer([quantiles(*law) for law in laws.values()], 1e5 * length)
    angles, weights = laws[ONE_COMPTON]
    cuts = quantiles(angles, weights, np.arange(1, 40) / 40)
    edges = [1, *atoms.compton_energy(energy, cuts[::-1]), energy]
    tallies = goniometer.tallies(scatter=True) | {"all": escapes(energy=edges)}

    result = simulate(on_needle(material, energy, tallies, length), 2e6, batches=2)

    by_energy = counts(result, "all").sum(axis=0)
    assert_follows(by_energy[:, ONE_COMPTON], np.ones(40))
    for kind, law in laws.items():
        observed = goniometer.counts(result, by_energy[:, kind].sum(), kind)
        assert_follows(observed, goniometer.shares(*law))


def test_compton_scattering_is_even_in_azimuth_and_pairs_energy_with_angle(simulate):
    energy, distance = 500, 1e6
    screen = plane((0, 0, distance), Z, 2 * distance, (6, 6))
    tallies = {score: Tally(score, screen, scatter=True) for score in ("current", "energy_current")}
    result = simulate(on_needle(WATER, energy, tallies, 40), 2e6, batches=2)

    x, y = np.meshgrid(*[(np.arange(240) + 0.5) / 120 - 1] * 2, indexing="ij")
    angles = np.arctan(np.hypot(x, y))
    density = atoms.compton(WATER, energy)(angles.ravel()).reshape(x.shape) * np.cos(angles) ** 3
    shares, energies, squares = (
        (density * atoms.compton_energy(energy, angles) ** n).reshape(6, 40, 6, 40).sum((1, 3))
        for n in range(3)
    )
    photons = counts(result, "current")[..., ONE_COMPTON]
    assert_follows(photons, shares)
    mean_energy = result["energy_current"].mean[..., ONE_COMPTON] * result.histories / photons
    error = np.sqrt((squares / shares - (energies / shares) ** 2) / photons)
    np.testing.assert_array_less(abs(mean_energy - energies / shares), 4.5 * error)


@pytest.mark.parametrize(("material", "energy"), [(WATER, 30), (BONE, 50)], ids=["water", "bone"])
def test_processes_are_chosen_by_their_cross_sections(simulate, material, energy):
    tallies = {"out": escapes(), "absorbed": Tally("absorption")}
    length = 30 / atoms.coefficient(material, energy)
    result = simulate(on_needle(material, energy, tallies, length), 1e6, batches=2)
    out = counts(result, "out").sum(axis=0)
    processes = xraylib.CS_Compt, xraylib.CS_Rayl, xraylib.CS_Photo
    assert_follows(
        [out[ONE_COMPTON], out[ONE_RAYLEIGH], counts(result, "absorbed")],
        [atoms.coefficient(material, energy, process) for process in processes],
    )


def k_emission(material, energy):
    """1/cm of Kα2, Kα1 and Kβ, for each element whose K shell the energy can ionise."""
    lines = xraylib.KL2_LINE, xraylib.KL3_LINE, xraylib.KB_LINE
    return [
        material.density * share * np.array([xraylib.CS_FluorLine(z, k, energy) for k in lines])
        for z, share in sorted(atoms.elements_of(material).items())
        if z > 10 and xraylib.EdgeEnergy(z, xraylib.K_SHELL) < energy
    ]


@pytest.mark.parametrize(
    ("material", "energy", "edges"),
    [
        (LEAD, 100, [72.7, 72.9, 74.9, 75.1, 84, 88]),
        (LEAD_TUNGSTATE, 80, [57.9, 58.1, 59.2, 59.4, 66.8, 69.6]),
        (LEAD_TUNGSTATE, 95, [57.9, 58.1, 59.2, 59.4, 66.8, 69.6, 72.7, 72.9, 74.9, 75.1, 84, 88]),
        (gpumc.Material(4.93, "I"), 40, [28.3, 28.4, 28.6, 28.7, 32, 33.2]),
    ],
    ids=["lead", "between two edges", "above two edges", "iodine"],
)
def test_fluorescence_has_the_lines_and_the_yield_of_xraylib(simulate, material, energy, edges):
    total = atoms.coefficient(material, energy)
    tallies = {"out": escapes(energy=[17, *edges, energy])}
    result = simulate(on_needle(material, energy, tallies, 30 / total), 1e6, batches=2)

    by_energy = counts(result, "out").sum(axis=0)[:, OTHER]  # L lines lie below the first edge.
    by_line = by_energy[1::2]
    assert by_energy[::2].sum() <= 1e-4 * result.histories  # photons that collide twice
    for observed, expected in zip(
        by_line.reshape(-1, 3), k_emission(material, energy), strict=True
    ):
        assert_follows(observed, expected)
        # xraylib takes the K shell's share from its own jump ratios, and gpumc from XCOM's.
        chance = expected.sum() / total
        band = 0.01 * chance + 4.5 * np.sqrt(chance * (1 - chance) / result.histories)
        assert observed.sum() / result.histories == pytest.approx(chance, abs=band)


@pytest.mark.parametrize(
    ("energy", "lines"), [(100, [72, 88]), (6000, [510.99, 511.01])], ids=["K lines", "pairs"]
)
def test_fluorescence_and_annihilation_are_isotropic(simulate, energy, lines):
    distance = 1e6
    screens = {
        str(normal): Tally(
            "current",
            plane(np.multiply(normal, distance), normal, 2 * distance, (4, 4)),
            energy=lines,
            scatter=True,
        )
        for normal in [(0, 0, 1), (1, 0, 0), (0, 1, 0)]  # no two face each other, as twins do
    }
    result = simulate(on_needle(LEAD, energy, screens, 5), 1e6, batches=2)
    edges = np.linspace(-1, 1, 5)
    observed = [counts(result, name)[..., 0, OTHER] for name in screens]
    assert_follows(observed, [exact.solid_angles(edges, edges, 1)] * 3)


def test_pair_production_gives_two_opposed_photons_and_deposits_the_rest(simulate, agrees):
    line = [atoms.ELECTRON_MASS - PAPER_THIN, atoms.ELECTRON_MASS + PAPER_THIN]
    deposit = 6000 - 2 * atoms.ELECTRON_MASS
    tallies = {
        "out": escapes(energy=line),
        "pulses": Tally("pulse_height", energy=[deposit - 0.01, deposit + 0.01]),
    }
    result = simulate(on_needle(LEAD, 6000, tallies, 60), 1e6)

    out = counts(result, "out")[:, 0, OTHER]
    slack = 1e-4 * result.histories  # for photons that collide again
    assert out[0:4:2] == pytest.approx(out[1:4:2], abs=slack)
    assert out.sum() == pytest.approx(2 * counts(result, "pulses")[0], abs=slack)
    pair = PAIR_IN_LEAD_AT_6_MEV / nist.ATTENUATION["lead"][6000]
    agrees(part(result["pulses"], 0), pair, reference_error=nist.ROUNDING)
    assert result.counters["secondaries"] >= out.sum()
