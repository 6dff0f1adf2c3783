"""The choice of physics, and how stored problems and runs keep it."""

import json

import pytest

import gpumc
from gpumc import Physics, Problem, Source, Tally
from gpumc._model.document import fingerprint, from_document, to_document
from gpumc._model.electron_mode import _NEGLIGIBLE_SHARE, _NEVER_RADIATES, _PENETRATING
from gpumc._physics.electron.medium import Medium
from gpumc._physics.electron.radiated_share import radiated_share
from tests.kernel.apparatus import cube
from tests.problems import BONE, LEAD, WATER, one_group

PULSES = Tally("pulse_height", energy=[1, 9000])


def problem_of(material, energy, tallies=Tally("dose"), **physics):  # noqa: B008 - immutable
    return Problem(
        cube(material), Source((0, 0, 0), energy=energy), tallies, physics=physics or None
    )


@pytest.mark.parametrize(
    ("material", "energy", "mode"),
    [
        (LEAD, 150, "local"),
        (LEAD, {"nuclide": "Tc-99m"}, "local"),
        (BONE, {"nuclide": "F-18"}, "local"),
        (WATER, {"nuclide": "Co-60"}, "local"),
        (LEAD, {"nuclide": "Cs-137"}, "bremsstrahlung"),
        (WATER, 6000, "bremsstrahlung"),
        (LEAD.replace(density=0), 6000, "local"),
    ],
)
def test_auto_radiates_where_that_matters(material, energy, mode):
    problem = problem_of(material, energy)
    assert problem.electrons == mode
    assert f'electrons = "{mode}"' in str(problem)


def test_no_element_radiates_below_the_energy_that_spares_the_question():
    for z in 60, 82, 92:
        assert (
            radiated_share(Medium({z: 1.0}, 10), _NEVER_RADIATES, _PENETRATING) < _NEGLIGIBLE_SHARE
        )


def test_what_a_mode_cannot_do_is_refused_with_the_reason():
    with pytest.raises(gpumc.InputError, match=r"tallies\.pulse_height: .*keeps only means"):
        problem_of(LEAD, 3000, PULSES, electrons="bremsstrahlung")
    with pytest.raises(gpumc.InputError, match="physics: is for photon problems"):
        problem_of(one_group(1), None, Tally("flux"), doppler=True)
    with pytest.raises(gpumc.InputError, match="did you mean 'bremsstrahlung'"):
        Physics("bremstrahlung")


@pytest.mark.parametrize("physics", [{}, {"electrons": "local"}, {"doppler": True}], ids=str)
def test_a_stored_problem_keeps_its_physics(physics):
    problem = problem_of(LEAD, 3000, **physics)
    assert from_document(*to_document(problem)) == problem


def test_a_problem_that_was_stored_without_physics_is_local():
    text, arrays = to_document(problem_of(LEAD, 3000))
    older = {key: value for key, value in json.loads(text).items() if key != "physics"}
    assert from_document(json.dumps(older), arrays).electrons == "local"


def test_the_fingerprint_knows_the_physics_that_runs_and_not_how_it_was_asked_for():
    auto, radiating, local = (
        fingerprint(problem_of(LEAD, 3000, electrons=mode))
        for mode in ("auto", "bremsstrahlung", "local")
    )
    assert auto == radiating != local
    assert fingerprint(problem_of(LEAD, 60)) == fingerprint(problem_of(LEAD, 60, electrons="local"))


@pytest.mark.parametrize("through", ["extend", "checkpoint"])
def test_auto_goes_on_from_a_local_run_with_local_electrons(tmp_path, through):
    local, path = problem_of(LEAD, 3000, electrons="local"), tmp_path / "run.h5"
    first = gpumc.run(local, 1000, seed=1, checkpoint=path)
    earlier = {"extend": first} if through == "extend" else {"checkpoint": path}
    with pytest.warns(gpumc.GpumcWarning, match='electrons were "local", and keeps them'):
        result = gpumc.run(problem_of(LEAD, 3000), 1000 if through == "extend" else 2000, **earlier)
    assert result.problem.electrons == "local"
    assert 'electrons = "local"' in str(result)
    assert result["dose"].mean == pytest.approx(gpumc.run(local, 2000, seed=1)["dose"].mean)


BETAS = Source((0, 0, 0), energy=1000, particle="electron")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bias": gpumc.Bias(implicit_capture=True)}, "bias: .*is analog"),
        ({"geometry": cube(WATER, interpolation="trilinear")}, "interpolation: .*one density"),
        ({"tallies": Tally("dose", estimator="track")}, r"dose\.estimator: .*give kerma"),
        ({"tallies": Tally("energy", energy=[1, 2])}, r"energy\.energy: .*no photon"),
        ({"physics": Physics("local")}, r"sources\[0\]\.particle: needs electrons"),
        ({"geometry": cube(one_group(1))}, r"sources\[0\]\.particle: is for photon problems"),
    ],
)
def test_what_transport_cannot_do_is_refused_with_the_reason(change, message):
    problem = Problem(cube(WATER), BETAS, Tally("flux"))
    assert problem.electrons == "transport"
    with pytest.raises(gpumc.InputError, match=message):
        problem.replace(**change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Tally("dose", particle="electron"), "deposits are those of all particles"),
        (
            lambda: Tally("flux", gpumc.Points([(0, 0, 1)]), particle="positron"),
            "along their tracks",
        ),
        (lambda: Tally("flux", time=[0, 1], particle="electron"), "time: is not available"),
        (lambda: Tally("kerma", estimator="collision"), "along the tracks of photons"),
        (lambda: Physics("local", electron_cutoff=10), "electron_cutoff: goes with"),
        (lambda: Physics(electron_cutoff=0.1), "electron_cutoff: must be greater"),
        (lambda: BETAS.replace(particle="beta"), "particle: unknown value"),
        (lambda: gpumc.shield_thickness(BETAS, "lead"), "needs photon energies"),
    ],
)
def test_bad_input_about_particles_is_refused(make, message):
    with pytest.raises(gpumc.InputError, match=message):
        make()


def test_auto_follows_electrons_for_pulse_heights_and_refuses_nothing():
    assert problem_of(LEAD, 100, PULSES).electrons == "local"
    assert problem_of(LEAD, 3000, PULSES).electrons == "transport"
    hindered = problem_of(LEAD, 3000, [PULSES, Tally("dose", estimator="track")])
    assert hindered.electrons == "local"
    with pytest.warns(gpumc.GpumcWarning, match=r"peaks .* too high.*tallies\.dose\.estimator"):
        gpumc.run(hindered, 1000, seed=1)


@pytest.mark.parametrize(
    ("voxel", "source", "cutoff"),
    [
        (0.25, Source((0, 0, 0), energy=6000), 100),
        (0.25, BETAS, 50),
        (0.025, BETAS, 37),
        (1e-5, BETAS, 10),
    ],
)
def test_the_cutoff_suits_the_source_and_the_voxels(voxel, source, cutoff):
    problem = Problem(cube(WATER, voxel / 2), source, Tally("dose"), physics=Physics("transport"))
    assert f"down to {cutoff} keV" in str(problem)
    assert from_document(*to_document(problem)) == problem
