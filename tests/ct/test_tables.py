"""Tables of a bow-tie and of a tube's current, as people save them."""

import numpy as np
import pytest

import gpumc
from gpumc._formats import profiles


def written(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("text", "quantity", "values"),
    [
        ("Fan angle (°)\tEquivalent Al (mm)\n0\t2\n10\t8\n20\t30\n", "thickness", [2, 8, 30]),
        ("Large filter\nangle;thickness [cm]\n20;3\n0;0,2\n10;0,8\n", "thickness", [2, 8, 30]),
        ("# angle, air kerma (mGy)\n0, 9\n10, 4\n20, 1\n", "kerma", [9, 4, 1]),
        ("row,theta,relative dose\n1,0,1\n2,10,0.5\n3,20,0.1\n", "kerma", [1, 0.5, 0.1]),
    ],
)
def test_a_filter_is_read_by_its_headings(tmp_path, text, quantity, values):
    table = gpumc.BeamFilter(table=written(tmp_path, text))
    np.testing.assert_allclose([table.angles, getattr(table, quantity)], [[0, 10, 20], values])


@pytest.mark.parametrize(
    ("text", "quantity"),
    [("0,2\n10,8\n20,30\n", "thickness"), ("-20 0.1\n0 1\n20 0.12\n", "kerma")],
)
def test_without_headings_its_shape_tells_what_a_bowtie_table_holds(tmp_path, text, quantity):
    table = gpumc.BeamFilter(table=written(tmp_path, text))
    assert getattr(table, quantity) is not None
    assert f"taken as {quantity}" in table.file_notes[0].text


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("-10,1\n0,2\n10,3\n", "which quantity"),
        ("angle,thickness,kerma\n0,1,1\n9,2,0.5\n", "which quantity"),
        ("offset (cm),thickness\n0,1\n9,2\n", "angles in degrees are needed"),
        ("angle,thickness\n0,1\n9,-2\n", "negative thickness"),
        ("angle,thickness\n0,1\n5,\n9,2\n", "is empty"),
    ],
)
def test_a_filter_that_is_in_doubt_is_refused(tmp_path, text, complaint):
    with pytest.raises(gpumc.InputError, match=complaint):
        gpumc.BeamFilter(table=written(tmp_path, text))


@pytest.mark.parametrize(
    "text",
    [
        "z (cm),mA\n-5,100\n5,300\n7,300\n",
        "slice,Tube current (mA),Table position (mm)\n3,300,70\n2,300,50\n1,100,-50\n",
        "-50 mm,100 mA\n50 mm,300 mA\n70 mm,300 mA\n",
        "-5 100\n5 300\n7 300\n",
    ],
)
def test_a_current_along_z(tmp_path, text):
    orbit = gpumc.Orbit((0, 0, 0), 60, 10, current_by_z=written(tmp_path, text))
    np.testing.assert_allclose(orbit.current_by_z, [[-5, 100], [5, 300], [7, 300]])
    assert any("no unit" in note.text for note in orbit.file_notes) == ("m" not in text)


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"current_by_z": [[0, 1], [0, 2]]}, "two currents for the z 0"),
        ({"current_by_z": [[0, 1], [5, -2]]}, "not negative"),
        ({"current_by_z": [[0, 0], [50, 2]]}, "zero all along its path"),
        ({"current_by_angle": [[0, 1], [3.14, 2], [6.28, 1]]}, "one turn in degrees"),
        ({"current_by_angle": [[0, 1], [90, 2]], "pitch": 1e-4}, "limited to 2,912 turns"),
    ],
)
def test_a_current_that_cannot_be_right_is_refused(fields, complaint):
    with pytest.raises(gpumc.InputError, match=complaint):
        gpumc.Source(gpumc.Orbit((0, 0, 0), 60, 10, **fields), gpumc.Fan(50, 4), 60)


def test_the_limit_on_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(profiles, "MAX_PROFILE_ROWS", 2)
    with pytest.raises(gpumc.InputError, match="has 3 rows; the limit is 2"):
        gpumc.BeamFilter(table=written(tmp_path, "angle,kerma\n0,3\n5,2\n9,1\n"))
