"""Models that OpenMC's API wrote, against what OpenMC itself finds in them."""

import functools
import json
from pathlib import Path

import numpy as np
import pytest

import gpumc
from gpumc.statistics import Estimate
from tests.run.support import GPUMC, call

SAMPLES = Path(__file__).parent / "samples"
FILES = {"core": "model", "hexagons": "model", "shield": "model", "pincell": "geometry"}

pytestmark = pytest.mark.filterwarnings("error::gpumc.GpumcWarning")


@functools.cache
def sample(name):
    answers = json.loads((SAMPLES / name / "openmc.json").read_text())
    return gpumc.load(SAMPLES / name / f"{FILES[name]}.xml"), answers


def assert_as_in_openmc(ours, theirs, *, sharper_than):
    mean, error = np.reshape(theirs, (2, *np.shape(ours.mean)))
    band = 4.5 * np.hypot(ours.std_error, error)
    assert np.median(band / mean) < sharper_than
    assert (abs(ours.mean - mean) <= band).all(), f"{ours.mean}\nbeside {mean}"


def in_openmc_order(tally):
    """There x runs fastest, energy rises, and a flux is not divided by the volume."""
    mesh = tally.tally.over
    volume = np.prod(np.subtract(mesh.upper, mesh.lower) / mesh.shape)
    factor = volume if tally.tally.score == "flux" else 1
    arrays = (factor * values.swapaxes(0, 2) for values in (tally.mean, tally.std_error))
    return Estimate(*(each[..., ::-1] if tally.tally.energy else each for each in arrays))


@pytest.mark.parametrize("name", FILES)
def test_each_point_has_the_material_that_openmc_finds_there(name):
    problem, answers = sample(name)
    geometry = problem.geometry
    names = [solid.material for solid in geometry.solids] + [geometry.fill]
    ours = [names[solid].split(" at ")[0] for solid in geometry.solid_at(answers["points"])]
    beyond = "outside" if "outside" in geometry.material_names else "void"
    assert ours == [beyond if each == "outside" else each for each in answers["materials"]]
    assert len(set(ours)) > 1


def test_a_lattice_becomes_a_few_solids_with_many_copies():
    geometry = sample("core")[0].geometry
    assert geometry.fill == "water"
    assert geometry.reflective == ("x-", "y-", "z-", "z+")
    pellets = max((s for s in geometry.solids if s.material == "fuel"), key=lambda s: s._copies)
    assert (pellets.cylinder.radius, pellets.within, pellets.without) == (0.45, (), ())
    assert len(geometry.solids) < 16


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "score", "histories"), [("core", "nu_fission", 1.5e6), ("hexagons", "fission", 3e6)]
)
def test_k_and_mesh_tallies_are_those_of_openmc(name, score, histories):
    problem, answers = sample(name)
    assert problem.eigenvalue == gpumc.Eigenvalue(particles=2000, inactive=50)
    result = gpumc.run(problem, histories, seed=1)
    assert_as_in_openmc(result.k, answers["k"], sharper_than=0.01)
    for row, each in enumerate(["flux", score]):
        ours, theirs = in_openmc_order(result[f"map_{each}"]), np.array(answers["map"])[:, row]
        scored = theirs[0] > 0
        assert not ours.mean.ravel()[~scored].any()
        ours = Estimate(ours.mean.ravel()[scored], ours.std_error.ravel()[scored])
        assert_as_in_openmc(ours, theirs[:, scored], sharper_than=0.04)


def test_a_fixed_source_in_mixed_materials_is_absorbed_as_in_openmc():
    problem, answers = sample("shield")
    assert problem.geometry.material_names[:4] == ("fuel", "water", "steel", "slurry")
    taken = gpumc.run(problem, 1e6, seed=1)["taken"]
    ours = Estimate(taken.mean[:4], taken.std_error[:4])
    assert_as_in_openmc(ours, answers["taken"], sharper_than=0.03)


@pytest.mark.slow
def test_the_command_runs_separate_files_for_the_histories_that_they_ask(tmp_path):
    end = call(
        [*GPUMC, "run", SAMPLES / "pincell/settings.xml", "--seed=1", "-o", "k.h5"], tmp_path
    )
    assert end.returncode == 0, end.stderr
    result, answers = gpumc.load_result(tmp_path / "k.h5"), sample("pincell")[1]
    assert result.histories == (60 - 5) * 10 * 2000
    assert "endless along z" in end.stdout
    assert_as_in_openmc(result.k, answers["k"], sharper_than=0.005)
    assert_as_in_openmc(result["halves"], answers["halves"], sharper_than=0.01)
