"""Problem files as people save them, and their twins in Python."""

import codecs
import pickle

import numpy as np
import pytest

import gpumc
from gpumc._model.document import fingerprint, from_document, to_document

TEXT = """\
title = "Fantôme"

[geometry]
labels = "mes données/étiquettes.npy"
legend = ["water", "bone"]
lower = [-2, -2, 0]
upper = [2, 2, 6]

[[geometry.paint]]
material = "bone"
sphere = { centre = [0, 0, 5], radius = 1.5 }

[materials.bone]
nist = "Bone, Cortical (ICRP)"

[materials.water]
density = 1.0
composition = { H = 11.19, O = 88.81 }

[[sources]]
position = [0, 0, -50]
direction = { target = [0, 0, 0], width = 2, height = 3, up = [0, 1, 0] }
energy = { spectrum = "mes données/tube 1.csv" }

[tallies.dose]
score = "dose"
over = "materials"
energy = [1, 50, 100]
"""
LABELS = np.arange(24).reshape(2, 3, 4) % 2


def in_python():
    return gpumc.Problem(
        gpumc.Geometry(
            labels=LABELS,
            legend=["water", "bone"],
            lower=(-2, -2, 0),
            upper=(2, 2, 6),
            paint=gpumc.Paint("bone", sphere=gpumc.Sphere((0, 0, 5), 1.5)),
        ),
        gpumc.Source(
            (0, 0, -50), gpumc.Field((0, 0, 0), 2, 3, (0, 1, 0)), {"spectrum": [[40, 1], [60, 3]]}
        ),
        gpumc.Tally("dose", "materials", energy=[1, 50, 100]),
        {
            "bone": gpumc.Material(nist="Bone, Cortical (ICRP)"),
            "water": gpumc.Material(1.0, {"H": 11.19, "O": 88.81}),
        },
        title="Fantôme",
    )


@pytest.fixture
def path(tmp_path):
    (data := tmp_path / "mes données").mkdir()
    np.save(data / "étiquettes.npy", LABELS)
    (data / "tube 1.csv").write_text("keV,photons\n40,1\n60,3\n")
    return tmp_path / "un problème.toml"


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("données/", "données\\\\").encode(),
    ],
    ids=["plain", "a mark and Windows line ends", "UTF-16", "a code page", "backslashes"],
)
def test_a_file_is_its_twin_in_python(path, content):
    path.write_bytes(content)
    assert gpumc.load(path) == in_python()


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        (
            "radius",
            "radios",
            "geometry.paint[0].sphere.radios: unknown key; did you mean 'radius'?",
        ),
        ("width", "widht", "sources[0].direction.widht: unknown key; did you mean 'width'?"),
        ("[tallies.", "[talies.", "talies: unknown key; did you mean 'tallies'?"),
        ("density = 1.0", "density = 1,0", "not valid TOML"),
        ("tube 1", "tube 2", "tube 2.csv"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_spelling(path, right, wrong, message):
    path.write_text(TEXT.replace(right, wrong), encoding="utf-8")
    with pytest.raises(gpumc.InputError) as caught:
        gpumc.load(path)
    assert str(caught.value).startswith(str(path))
    assert message in str(caught.value)


def test_a_missing_file_is_named(path):
    with pytest.raises(gpumc.InputError, match="un problème"):
        gpumc.load(path)


def test_an_array_of_objects_is_never_unpickled(path):
    path.write_text(TEXT, encoding="utf-8")
    np.save(path.parent / "mes données/étiquettes.npy", LABELS.astype(object))
    with pytest.raises(gpumc.InputError, match=r"geometry\.labels"):
        gpumc.load(path)


def test_a_problem_survives_its_document_and_a_pickle():
    problem = in_python()
    assert from_document(*to_document(problem)) == problem
    assert pickle.loads(pickle.dumps(problem)) == problem


def test_the_fingerprint_follows_every_voxel_but_not_the_title():
    problem = in_python()
    other = problem.replace(geometry=problem.geometry.replace(labels=1 - LABELS))
    assert fingerprint(problem.replace(title="")) == fingerprint(problem) != fingerprint(other)


def test_a_problem_keeps_its_own_copy_of_an_array():
    density = np.ones((1, 1, 2))
    geometry = gpumc.Geometry(
        lower=[0] * 3, upper=[1] * 3, fill=gpumc.Material(nist="Pb"), density=density
    )
    density[:] = 5
    assert geometry.density.tolist() == [[[1, 1]]]
    with pytest.raises(ValueError, match="read-only"):
        geometry.density[0] = 2


@pytest.mark.parametrize(
    "composition", ["H2O", {"H": 11.19, "O": 88.81}, {"H": 0.1125, "O": 0.8929}], ids=str
)
def test_formulas_percent_and_near_sums_give_mass_fractions(composition):
    shares = gpumc.Material(1, composition).composition
    assert shares == pytest.approx({"H": 0.1119, "O": 0.8881}, abs=1e-4)
