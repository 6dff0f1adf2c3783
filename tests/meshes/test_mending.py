"""A faulty mesh is mended to the body that was meant, or refused with the place."""

from collections import Counter

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpumc
from gpumc._formats.mesh.limits import MAX_TRIANGLES
from gpumc._formats.mesh.mending import closed_surface
from gpumc._formats.mesh.winding import windings
from tests.meshes.bodies import box, inverted, loose, together, torus, volume

BOX, RING = box(), torus()
CAVITY = box((0.25, 0.5, 1), (0.75, 1.5, 2))
HOLLOW = together(BOX, inverted(CAVITY))
FOIL = box((5000, -100, -100), (5000.05, 100, 100))


def mended(mesh):
    """The surface and its notes, once the contract has been checked."""
    notes = []
    vertices, triangles = surface = closed_surface(*mesh, "part", notes.append)
    assert (vertices.dtype, triangles.dtype) == (np.float64, np.int32)
    assert len(np.unique(vertices, axis=0)) == len(vertices) == len(np.unique(triangles))
    sides = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2).tolist()
    assert Counter(map(tuple, sides)) == Counter((b, a) for a, b in sides)
    again = closed_surface(*surface, "part", lambda note: None)
    assert all(map(np.array_equal, surface, again))
    return surface, " ".join(note.text for note in notes)


def without(mesh, *triangles):
    return mesh[0], np.delete(mesh[1], triangles, axis=0)


def with_extra(mesh, triangles):
    return mesh[0], np.concatenate([mesh[1], triangles])


def shuffled(mesh, share, seed=1):
    flip = np.random.default_rng(seed).random(len(mesh[1])) < share
    return mesh[0], np.where(flip[:, None], mesh[1][:, ::-1], mesh[1])


def jittered(mesh, by):
    vertices, triangles = loose(mesh)
    return vertices + np.random.default_rng(2).uniform(-by, by, vertices.shape), triangles


def meshed_apart():
    """A box whose faces have grids of different fineness, turned and rounded to float32."""
    parts = []
    for n, quad in enumerate(BOX[1].reshape(6, 6)[:, [0, 1, 2, 5]], start=1):
        a, b, _, d = BOX[0][quad]
        for i, j in np.ndindex(n, n):
            steps = np.array([[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1]]) / n
            parts.append((a + steps @ [b - a, d - a], np.array([[0, 1, 2], [0, 2, 3]])))
    vertices, triangles = together(*parts)
    return Rotation.from_rotvec([1, 2, 3]).apply(vertices).astype(np.float32), triangles


@pytest.mark.parametrize(
    ("mesh", "expected"),
    [
        (BOX, 6),
        (loose(BOX), 6),
        (loose(RING), volume(RING)),
        (HOLLOW, 5.5),
        (FOIL, 2000),
        (with_extra(BOX, [[0, 0, 1]]), 6),
        (together(HOLLOW, box((0.4, 0.9, 1.4), (0.6, 1.1, 1.6))), 5.508),
        (together(HOLLOW, CAVITY), 6),
        (together(BOX, box((1, 0, 0), (2, 2, 3))), 12),
        (together(BOX, box((1, 2, 0), (2, 4, 3))), 12),
        (together(BOX, box((0.5, 1, 1), (2, 3, 4))), 15),
        (together(torus(minor=1.001), inverted(RING)), volume(RING) * (1.001**2 - 1)),
    ],
    ids=[
        "box",
        "loose",
        "ring",
        "hollow",
        "foil",
        "collapsed",
        "island",
        "plugged",
        "face",
        "edge",
        "overlap",
        "thin",
    ],
)
def test_a_sound_mesh_is_kept_without_a_word(mesh, expected):
    surface, notes = mended(mesh)
    assert volume(surface) == pytest.approx(expected, rel=1e-9)
    assert not notes


FAULTY = {
    "inside out": (inverted(BOX), 6, "1 inside-out surface"),
    "hollow, inside out": (inverted(HOLLOW), 5.5, "2 inside-out surfaces"),
    "one of two inside out": (together(BOX, inverted(box((2, 0, 0), (3, 1, 1)))), 7, "1 inside"),
    "inside out, on an edge": (together(BOX, inverted(box((1, 2, 0), (2, 3, 3)))), 9, "1 inside"),
    "inside out, in a ring's eye": (
        together(RING, inverted(box((-1, -1, -0.5), (1, 1, 0.5)))),
        volume(RING) + 4,
        "1 inside",
    ),
    "a few turned": (shuffled(RING, 0.05), volume(RING), "triangles of a mesh had to be turned"),
    "turned at random": (shuffled(HOLLOW, 0.5), 5.5, "turned"),
    "a triangle missing": (without(BOX, 0), 6, "1 hole in a mesh, as at (0, 0.666667, 2)"),
    "a cavity's triangle missing": (without(HOLLOW, 15), 5.5, "1 hole"),
    "a foil's triangles missing": (without(FOIL, 0, 2), 2000, "2 holes"),
    "a quad missing": (without(RING, 0, 1), volume(RING), "1 hole"),
    "missing and inside out": (inverted(without(RING, 0, 50, 700)), volume(RING), "3 holes"),
    "repeated": (with_extra(BOX, BOX[1][:3]), 6, "3 repeated"),
    "exported twice": (together(HOLLOW, HOLLOW), 5.5, "24 repeated"),
    "two-sided": (together(inverted(HOLLOW), HOLLOW), 5.5, "24 repeated"),
    "float64 seams": (jittered(RING, 1e-15), volume(RING), "seams"),
    "float32 seams": (jittered(RING, 2e-7), volume(RING), "seams"),
    "seams of six digits": (jittered(RING, 5e-6), volume(RING), "seams"),
    "a foil's seams": (jittered(FOIL, 1e-7), 2000, "seams"),
    "faces meshed apart": (meshed_apart(), 6, "seams"),
}


@pytest.mark.parametrize(("mesh", "expected", "said"), FAULTY.values(), ids=FAULTY)
def test_a_fault_with_one_remedy_is_mended_and_noted(mesh, expected, said):
    surface, notes = mended(mesh)
    assert volume(surface) == pytest.approx(expected, rel=1e-5)
    assert said in notes


def projective_plane():
    triangles = [[0, i, i % 5 + 1] for i in range(1, 6)]
    triangles += [[i, i % 5 + 1, (i + 2) % 5 + 1] for i in range(1, 6)]
    return np.random.default_rng(3).random((6, 3)), triangles


def tangle():
    faces = [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)] + 4 * np.arange(20_000)[:, None, None]
    return np.random.default_rng(6).random((80_000, 3)), faces.reshape(-1, 3)


REFUSED = {
    "no lid": (without(BOX, 10, 11), r"4 edges surround a hole about \(0.5, 1, 3\)"),
    "a long tube": (without(box(upper=(1, 1, 500)), 8, 9, 10, 11), "is open"),
    "a sheet": ((BOX[0], BOX[1][:2]), r"hole about \(0, 1, 1.5\)"),
    "one triangle": ((BOX[0], BOX[1][:1]), "is open"),
    "a flat box": (box(upper=(1, 1, 1e-12)), "encloses no volume"),
    "an inner wall": (with_extra(BOX, [[0, 1, 7], [0, 7, 6]]), "odd number of triangles meet at"),
    "opposite and overlapping": (
        together(BOX, inverted(box((0.5, 1, 1), (2, 1.5, 2)))),
        "face opposite ways",
    ),
    "opposite and touching": (
        together(BOX, inverted(box((1, 0, 0), (1.5, 2, 3)))),
        "partly inside out",
    ),
    "a heap": (
        (np.random.default_rng(5).random((36_000, 3)), np.arange(36_000).reshape(-1, 3)),
        "is open along 36,000 edges",
    ),
    "a tangle": (tangle(), "20,000 surfaces lie too deep"),
    "one-sided": (projective_plane(), "only one side"),
    "no triangles": ((BOX[0], []), "has no triangles"),
    "a point": ((np.zeros((8, 3)), BOX[1]), "three distinct corners"),
    "counted from 1": ((BOX[0], BOX[1] + 1), "numbered from 0 to 7"),
    "negative": ((BOX[0], BOX[1] - 1), "numbered from 0 to 7"),
    "fractions": ((BOX[0], BOX[1] / 2), "numbered from 0 to 7"),
    "not a number": ((np.where(BOX[0] == 3, np.nan, BOX[0]), BOX[1]), r"vertex 1 .*\(0, 0, nan\)"),
    "two columns": ((BOX[0][:, :2], BOX[1]), "rows of three"),
    "ragged": ((BOX[0], [[0, 1, 2], [0, 1]]), "rows of three"),
    "too many": (
        (BOX[0], np.broadcast_to([0, 1, 2], (MAX_TRIANGLES + 1, 3))),
        "the limit is 5,000,000",
    ),
}


@pytest.mark.parametrize(("mesh", "message"), REFUSED.values(), ids=REFUSED)
def test_other_faults_are_refused_with_their_place(mesh, message):
    with pytest.raises(gpumc.InputError, match=f"^part: .*{message}"):
        closed_surface(*mesh, "part", lambda note: None)


def test_a_buried_part_that_faces_outward_is_solid_and_warned_of():
    with pytest.warns(gpumc.GpumcWarning, match="part: a mesh has 1 part wholly within"):
        surface = closed_surface(*together(BOX, CAVITY), "part")
    assert volume(surface) == pytest.approx(6.5)


def test_a_foam_keeps_its_cavities_when_turned():
    cells = [inverted(box(np.add(i, 0.25), np.add(i, 0.75))) for i in np.ndindex(8, 8, 8)]
    surface, _ = mended(inverted(together(box(upper=(8, 8, 8)), *cells)))
    assert volume(surface) == pytest.approx(512 * 7 / 8)


def test_very_many_parts_are_kept():
    vertices, triangles = box(upper=(0.5, 0.5, 0.5))
    places = np.indices((160, 160, 1)).reshape(3, -1).T[:, None]
    starts = 8 * np.arange(len(places))[:, None, None]
    mesh = (vertices + places).reshape(-1, 3), (triangles + starts).reshape(-1, 3)
    assert all(map(np.array_equal, closed_surface(*mesh, "part"), mesh))


def test_winding_numbers_match_the_equation_of_a_ring():
    points = np.random.default_rng(4).uniform(-4.5, 4.5, (20_000, 3))
    from_core = np.hypot(np.hypot(*points.T[:2]) - 3, points[:, 2])
    found = windings(*RING, np.zeros(len(RING[1]), int), points).toarray()[:, 0]
    clear = np.abs(from_core - 1) > 0.03
    assert np.array_equal(found[clear], from_core[clear] < 1)
