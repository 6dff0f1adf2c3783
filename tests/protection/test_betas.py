"""The betas, conversion electrons and positrons of nuclides."""

import numpy as np
import pytest

import gpumc
from gpumc import Problem, Source, Tally
from gpumc._model.document import from_document, to_document
from tests.kernel.apparatus import GRAY, cube
from tests.problems import WATER, assert_agrees


def decays(nuclide, particle, **more):
    return Source((0, 0, 0), energy={"nuclide": nuclide, **more}, activity=1, particle=particle)


def kev_per_decay(source):
    return source.energy.bins[:, :2].mean(axis=1) @ source.energy.bins[:, 2]


@pytest.mark.parametrize(
    ("nuclide", "kev"),
    # Electron energy per decay: ICRP Publication 107. The shapes of the last two are forbidden.
    [("Lu-177", 147.9), ("I-131", 191.8), ("P-32", 694.8), ("Y-90", 933.1), ("Sr-90", 195.7)],
)
def test_a_decay_gives_its_electrons_the_published_energy(nuclide, kev):
    assert kev_per_decay(decays(nuclide, "electron", daughters=False)) == pytest.approx(
        kev, rel=0.01
    )


def test_daughters_add_their_betas():
    assert decays("Sr-90", "electron").strength == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("nuclide", ["F-18", "Ga-68", "Na-22", "Cu-64", "Zr-89"])
def test_there_is_a_positron_for_each_pair_of_annihilation_photons(nuclide):
    pairs = decays(nuclide, "photon").energy.bins
    pairs = pairs[abs(pairs[:, 0] - 511) < 0.02, 2].sum() / 2
    assert decays(nuclide, "positron").strength == pytest.approx(pairs, rel=0.03)


def test_annihilation_is_not_counted_twice():
    positrons = decays("Na-22", "positron")
    with pytest.raises(gpumc.InputError, match=r"sources\[1\]\.energy: .*count twice"):
        Problem(cube(WATER), [positrons, decays("Na-22", "photon")], Tally("dose"))
    gammas = decays("Na-22", "photon", annihilation=False)
    assert kev_per_decay(gammas) == pytest.approx(1274.5, rel=0.002)
    problem = Problem(cube(WATER), [positrons, gammas], Tally("dose"))
    assert from_document(*to_document(problem)) == problem


def test_the_source_says_which_particles_its_nuclide_gives():
    photons = decays("I-131", "photon")
    assert photons.replace(particle="electron") == decays("I-131", "electron")
    with pytest.raises(
        gpumc.InputError, match="particle: is 'photon', but energy has the electrons"
    ):
        decays("I-131", "electron").replace(particle="photon")
    with pytest.raises(gpumc.InputError, match="no positrons of Y-90"):
        decays("Y-90", "positron")
    with pytest.raises(gpumc.InputError, match='particle = "electron"'):
        decays("Y-90", "photon")
    notes = decays("Ac-225", "electron").energy.file_notes
    assert any(note.warning and "alphas" in note.text for note in notes)


def test_an_activity_image_gives_a_dose_rate():
    uptake = np.pad(np.ones((1, 1, 1)), 1)
    source = Source(
        {"activity": uptake}, energy={"nuclide": "Y-90"}, activity="1 MBq", particle="electron"
    )
    result = gpumc.run(Problem(cube(WATER, 3), source, Tally("dose")), 1e5, seed=1)
    # About 0.3 % leaves as bremsstrahlung.
    assert_agrees(
        result["dose"].per_second(),
        1e6 * 933.1 * GRAY / 216,
        sharper_than=0.02,
        reference_error=0.005,
    )
