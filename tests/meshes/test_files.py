"""Meshes as CAD programs, editors and Windows save them."""

import numpy as np
import pytest

import gpumc
from gpumc._formats.mesh.files import read_mesh
from gpumc._formats.mesh.limits import MAX_MESH_BYTES
from gpumc._formats.mesh.mending import closed_surface
from tests.meshes.bodies import BOX_QUADS, binary_stl, box, obj, ply, text_stl, torus, volume

BOX = box((-0.5, 0, 0), (0.5, 2, 3))
HALVES = box(upper=(1, 2, 1.5)), box((0, 0, 2), (1, 2, 3.5))
STL, OBJ, PLY = text_stl(BOX), obj(*BOX), ply(*BOX).decode()
MIXED = [*BOX[1][:4].tolist(), *BOX_QUADS[2:].tolist()]
# An L of area 3 and height 2, whose ends are concave hexagons.
OUTLINE = [(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0)]
ELL = (
    [(x, y, z) for z in (0.0, 2.0) for x, y in OUTLINE],
    [[5, 4, 3, 2, 1, 0], [6, 7, 8, 9, 10, 11]]
    + [[i, (i + 1) % 6, (i + 1) % 6 + 6, i + 6] for i in range(6)],
)

# Each of these has a volume of 6.
FILES = {
    "binary.stl": binary_stl(BOX),
    "CAPITALS.STL": binary_stl(BOX),
    "solidworks.stl": binary_stl(BOX, b"solid Part1 endloop"),
    "streamed.stl": binary_stl(BOX, count=0),
    "newline.stl": binary_stl(BOX) + b"\r\n",
    "text.stl": STL,
    "upper.stl": STL.upper(),
    "notepad.stl": STL.replace("\n", "\r\n").encode("utf-8-sig"),
    "powershell.stl": STL.encode("utf-16"),
    "mac.stl": STL.replace("\n", "\r"),
    "tabs.stl": STL.replace(" ", "\t"),
    "german.stl": text_stl(BOX, "Gehäuse").replace(".", ",").encode("cp1252"),
    "keywords.stl": text_stl(BOX, "normal vertex 1 of a solid"),
    "bad normals.stl": STL.replace("normal 0 0 0", "normal -1.#IND -1.#IND nan"),
    "no end.stl": STL.removesuffix("endsolid part\n"),
    "two solids.stl": text_stl(HALVES[0]) + text_stl(HALVES[1]),
    "plain.obj": OBJ,
    "quads.obj": obj(BOX[0], BOX_QUADS),
    "mixed.obj": obj(BOX[0], MIXED),
    "concave.obj": obj(*ELL),
    "blender.obj": "mtllib gone.mtl\no Cube\nvt 0 0\nvn 0 0 1\nusemtl a\ns off\n"
    + obj(*BOX, "{}/1/1").replace("f 5", "usemtl b\ng side\nf 5"),
    "normals.obj": "vn 0 0 1\n" + obj(*BOX, "{}//1"),
    "colours.obj": OBJ.replace(".0\n", ".0 0.5 0.5 0.5\n"),
    "edited.obj": "# Maß\n" + OBJ.replace(" ", " \t").replace("\n", " # f 1 2 3\r\n  "),
    "rhino.obj": OBJ.replace("f 1 ", "f 1 \\\n"),
    "unicode.obj": OBJ.encode("utf-16"),
    "relative.obj": "".join(obj(vertices, faces - 9) for vertices, faces in HALVES),
    "text.ply": PLY,
    "windows.ply": PLY.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "quads.ply": ply(BOX[0], BOX_QUADS),
    "mixed.ply": ply(BOX[0], MIXED),
    "concave.ply": ply(*ELL),
    "little.ply": ply(*BOX, "binary_little_endian"),
    "big.ply": ply(*BOX, "binary_big_endian"),
    "newline.ply": ply(*BOX, "binary_little_endian") + b"\n",
    "blender.ply": ply(BOX[0], MIXED, "binary_little_endian"),
    "big concave.ply": ply(*ELL, "binary_big_endian"),
}


def saved(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@pytest.mark.parametrize("name", FILES)
def test_every_form_gives_the_same_body(tmp_path, name):
    vertices, triangles = read_mesh(saved(tmp_path, name, FILES[name]))
    assert (vertices.dtype, triangles.dtype) == (np.float64, np.int32)
    notes = []
    assert volume(closed_surface(vertices, triangles, name, notes.append)) == pytest.approx(6)
    assert not notes


def test_a_long_text_stl_is_read_whole(tmp_path):
    ring = torus(160, 80)
    vertices, triangles = read_mesh(saved(tmp_path, "ring.stl", text_stl(ring)))
    np.testing.assert_allclose(vertices[triangles], ring[0][ring[1]], atol=1e-6)


def test_text_keeps_all_its_digits(tmp_path):
    foil = box((5000.000001, 0, 0), (5000.050002, 1, 1))
    for name, content in ("a.obj", obj(*foil)), ("a.ply", ply(*foil)):
        assert np.array_equal(read_mesh(saved(tmp_path, name, content))[0], foil[0])


BAD = {
    "part.step": ("ISO-10303-21;", "must be an .stl, .obj or .ply file"),
    "empty.stl": ("", "the file is empty"),
    "page.stl": ("<html>" + "Not found. " * 20, "is not an STL file"),
    "nothing.stl": ("solid a\nendsolid a\n", "has no triangles"),
    "none.stl": (bytes(84), "has no triangles"),
    "short.stl": (binary_stl(BOX)[:-60], "claims 12 triangles, but it holds 10"),
    "boast.stl": (binary_stl(BOX, count=2**32 - 1), "claims 4,294,967,295 triangles"),
    "cut.stl": (STL[: STL.rindex("vertex")], "cut short"),
    "word.stl": (STL.replace("3.000000e+00", "three", 1), "line 5: a vertex needs three numbers"),
    "nan.stl": (binary_stl((BOX[0] * [1, 1, np.nan], BOX[1])), "must be finite"),
    "points.obj": (obj(BOX[0], []), "has no faces"),
    "zero.obj": (obj(BOX[0], BOX[1] - 1), "line 9: a face needs .* counted from 1"),
    "beyond.obj": (OBJ + "f 1 2 9\n", "a vertex that the file does not have"),
    "before.obj": (OBJ + "f -1 -2 -9\n", "counts back past the first vertex"),
    "flat.obj": (OBJ.replace("2.0 3.0", "2.0", 1), "line 4: a vertex needs three numbers"),
    "nurbs.obj": (OBJ + "cstype bspline\n", "export it as polygons"),
    "points.ply": (ply(BOX[0], []), "has no faces"),
    "other.ply": (OBJ, "is not a PLY file"),
    "cut.ply": (PLY[:-20], "claims 20 lines of data"),
    "short.ply": (ply(*BOX, "binary_little_endian")[:-20], "cut short"),
    "boast.ply": (PLY.replace("face 12", "face 5000001"), "the limit is 5,000,000"),
    "beyond.ply": (ply(BOX[0], BOX[1] + 1), "numbered from 0 to 7"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, name):
    content, message = BAD[name]
    with pytest.raises(gpumc.InputError, match=f"{name}: .*{message}"):
        read_mesh(saved(tmp_path, name, content))


@pytest.mark.parametrize(
    ("count", "message"), [(5_000_001, "5,000,000"), (MAX_MESH_BYTES // 50, "1,500,000,000")]
)
def test_a_file_past_the_limits_is_refused_unread(tmp_path, count, message):
    path = saved(tmp_path, "huge.stl", binary_stl(BOX, count=count))
    with path.open("r+b") as file:
        file.truncate(84 + 50 * count)
    with pytest.raises(gpumc.InputError, match=f"the limit is {message}"):
        read_mesh(path)
