"""Solids as a user meets them: files, mistakes, warnings and stored results."""

import pickle
import signal

import numpy as np
import pytest

import gpumc
from gpumc import Box, Geometry, InputError, Problem, Solid, Source, Sphere, Tally
from gpumc._prepare.build import tables_of
from tests.kernel.solids.bodies import WORLD, box_mesh
from tests.problems import LEAD, WATER
from tests.run.support import interrupt_after

BALL = {"centre": (0, 0, 0), "radius": 3}
CUBE = box_mesh((0, 0, 0), (20, 20, 20))
PROBLEM_FILE = """
materials = { water = { nist = "water" }, lead = { nist = "Pb" } }
sources = [{ position = { solid = "part" }, energy = 100 }]
tallies.parts = { score = "dose", over = "solids" }
tallies.balls = { score = "dose", over = { centre = [0, 0, 0], radii = [0, 1, 4] } }
tallies.rings.score = "flux"
tallies.rings.over = { start = [0, 0, 0], end = [0, 0, 4], radii = [0, 3], slices = 2 }
[geometry]
lower = [-5, -5, -5]
upper = [5, 5, 5]
fill = "water"
[[geometry.solids]]
material = "lead"
sphere = { centre = [0, 0, 0], radius = 1.5 }
without = [{ mesh = "cad/cube.obj", unit = "mm" }]
[[geometry.solids]]
name = "part"
material = "water"
mesh = "cad/cube.obj"
unit = "mm"
at = [[-4, -4, -4], [2, 2, 2]]
"""


def problem_with(*solids, source=(0, 0, 0), tally=None):
    geometry = Geometry(None, *WORLD, WATER, solids=solids)
    return Problem(geometry, Source(source, energy=60), tally or Tally("energy"))


@pytest.fixture
def from_a_file(tmp_path):
    (tmp_path / "cad").mkdir()
    lines = [f"v {x} {y} {z}" for x, y, z in CUBE.vertices]
    lines += [f"f {a} {b} {c}" for a, b, c in CUBE.triangles + 1]
    (tmp_path / "cad/cube.obj").write_text("\n".join(lines))
    (tmp_path / "problem.toml").write_text(PROBLEM_FILE)
    problem = gpumc.load(tmp_path / "problem.toml")
    (tmp_path / "cad/cube.obj").unlink()
    return problem


@pytest.mark.slow
def test_a_result_keeps_its_solids_without_their_files(from_a_file, tmp_path):
    assert from_a_file.geometry.solid_volumes == pytest.approx([3.9375 * np.pi, 16], rel=1e-3)
    result = gpumc.run(from_a_file, 2000, seed=1)
    result.save(tmp_path / "result.h5")
    stored = gpumc.load_result(tmp_path / "result.h5")
    assert stored.problem == from_a_file == pickle.loads(pickle.dumps(from_a_file))
    for name in from_a_file.tallies:
        assert stored[name].mean.all()
        np.testing.assert_array_equal(stored[name].mean, result[name].mean)
    assert stored["parts"].axes[0].labels == ("solid 0", "part")
    assert [axis.name for axis in stored["rings"].axes] == ["radius", "slice"]
    assert "solid 0, part (3 copies in all)" in str(from_a_file)


@pytest.mark.slow
def test_a_checkpoint_resumes_among_solids(from_a_file, tmp_path, monkeypatch):
    options = {"histories": 2000, "batches": 20, "seed": 1, "checkpoint": tmp_path / "state.h5"}
    with monkeypatch.context() as patch:
        patch.setattr("gpumc._run.loop._CHUNK_SECONDS", 0)
        interrupt_after(patch, 500, signal.SIGTERM)
        with pytest.raises(gpumc.Interrupted):
            gpumc.run(from_a_file, **options)
    resumed, whole = gpumc.run(from_a_file, **options), gpumc.run(from_a_file, 2000, 20, 1)
    np.testing.assert_allclose(resumed["parts"].mean, whole["parts"].mean, rtol=1e-10)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "exactly one of box, sphere"),
        ({"sphere": BALL, "box": Box(*WORLD)}, "found box and sphere"),
        ({"box": Box((0, 0, 0), (1, 1, 0))}, "box: is flat"),
        ({"mesh": CUBE}, "unit: is required"),
        ({"mesh": CUBE, "unit": "feet"}, "unit: unknown value"),
        ({"mesh": "nowhere.stl", "unit": "mm"}, "mesh: .*nowhere.stl"),
        ({"sphere": BALL, "unit": "mm"}, "unit: goes with mesh"),
        ({"sphere": BALL, "without": [{"mesh": CUBE}]}, r"without\[0\].unit: is required"),
        ({"sphere": BALL, "without": [{"spere": BALL}]}, "did you mean 'sphere'"),
        ({"ellipsoid": {"centre": (0, 0, 0), "radii": (1, 0, 1)}}, "radii: must be positive"),
        ({"cone": {"start": (0, 0, 0), "end": (0, 0, 1), "radius": 0, "end_radius": 0}}, "both"),
        ({"sphere": BALL, "rotate": {"axis": (0, 0, 0), "angle": 9}}, "rotate.axis"),
        ({"sphere": BALL, "rotate": {"axis": "z", "angle": np.nan}}, "rotate.angle"),
        ({"sphere": BALL, "at": [1, 2, 3]}, "at: must be"),
        ({"sphere": BALL, "repeat": {"count": (2, 1, 1), "pitch": (0, 1, 1)}}, "zero along x"),
        ({"sphere": BALL, "repeat": {"count": (9999,) * 3, "pitch": (1, 1, 1)}}, "the limit is"),
        (
            {"sphere": BALL, "at": [(0, 0, 0)], "repeat": {"count": (1, 1, 1), "pitch": (0, 0, 0)}},
            "at: cannot be given with repeat",
        ),
    ],
)
def test_a_mistake_is_refused_at_its_key(fields, message):
    with pytest.raises(InputError, match=message) as caught:
        Geometry(None, *WORLD, WATER, solids=[{"material": LEAD, **fields}])
    assert str(caught.value).startswith("solids[0]")


def test_too_many_shapes_are_refused_before_any_is_placed():
    lattice = Solid(
        LEAD, sphere=BALL, without=Box(*WORLD), repeat=gpumc.Repeat((100,) * 3, (1, 1, 1))
    )
    with pytest.raises(InputError, match="the limit is 1,000,000, but there are 2,000,000 shapes"):
        problem_with(lattice)


def test_sources_and_tallies_that_cannot_be_met_are_refused():
    ball, cover = Solid(LEAD, sphere=BALL, name="ball"), Solid(WATER, Box(*WORLD))
    for solids, name, message in [
        ([ball], "bal", "did you mean 'ball'"),
        ([ball, ball], "ball", "2 solids have the name"),
        ([ball, cover], "ball", "nothing of 'ball' shows"),
    ]:
        with pytest.raises(InputError, match=rf"sources\[0\].position.solid: .*{message}"):
            problem_with(*solids, source={"solid": name})
    with pytest.raises(InputError, match="the geometry has no solids"):
        Problem(
            Geometry((1, 1, 1), *WORLD, WATER), Source((0, 0, 0), energy=9), Tally("dose", "solids")
        )
    with pytest.raises(InputError, match="unknown material 'led'"):
        problem_with(Solid("led", sphere=BALL))
    with pytest.raises(InputError, match="too thin"):
        tables_of(
            problem_with(ball, tally=Tally("flux", {"centre": (0, 0, 0), "radii": [9, 9.000001]}))
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solids", "message"),
    [
        ([Solid(LEAD, sphere=Sphere((0, 0, 30), 3))], "within the geometry's boundary"),
        (
            [Solid(LEAD, sphere=BALL, name="in"), Solid(WATER, sphere=Sphere((0, 0, 1), 5))],
            r"\('in'\): nothing of it shows",
        ),
        ([Solid(LEAD, sphere=BALL, without=Sphere((0, 0, 0), 4))], "nothing of it shows"),
        (
            [Solid(LEAD, sphere=BALL, without=Sphere((0, 0, 0), 2.99999))],
            "thinner than 50 roundings",
        ),
    ],
    ids=["outside", "hidden", "carved away", "thin"],
)
def test_a_solid_that_does_nothing_gets_a_warning(backend, solids, message):
    problem = problem_with(*solids, tally=Tally("dose", "solids"))
    with pytest.warns(gpumc.GpumcWarning, match=rf"geometry.solids\[0\].*{message}"):
        dose = gpumc.run(problem, 2000, seed=1, backend=backend)["dose"]
    assert np.isfinite(dose.mean).all()


def test_a_sound_problem_gets_no_warning():
    nested = [Solid(LEAD, sphere=Sphere((0, 0, 0), radius)) for radius in (3, 2.99, 0.01)]
    assert not tables_of(problem_with(*nested)).warnings


@pytest.mark.parametrize(("centre", "warns"), [((-10, 0, 0), False), ((-5, 0, 0), True)])
def test_shells_outside_a_mirrored_geometry_must_be_symmetric(centre, warns):
    tally = Tally("flux", gpumc.SphericalShells(centre, [0, 30]))
    half = Geometry((1, 1, 1), *WORLD, WATER, reflective="x-")
    warnings = tables_of(Problem(half, Source((0, 0, 0), energy=60), tally)).warnings
    assert any("nothing is reflected" in warning for warning in warnings) == warns
