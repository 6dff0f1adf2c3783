"""Wavefront OBJ files. Only their vertices and faces are read, and no other file is opened."""

import io
import re
from pathlib import Path

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import require_memory
from gpumc._formats.mesh.limits import MAX_MESH_BYTES, require_size
from gpumc._formats.mesh.lines import refuse_line
from gpumc._formats.text import read_text

_BAD_VERTEX = r"^[ \t]*v[ \t](?![ \t]*{number}(?:[ \t]+{number}){{2,}}[ \t]*(?:#|$))"
_BAD_FACE = r"^[ \t]*f[ \t](?![ \t]*(?:-?[1-9]\d*(?:/\S*)?(?:[ \t]+|(?=#)|$)){{3,}}(?:#|$))"


def read_obj(path: Path) -> tuple[np.ndarray, np.ndarray]:
    from trimesh.exchange.obj import load_obj

    require_memory(10 * path.stat().st_size, f"{path}: the text")
    text = read_text(path, MAX_MESH_BYTES)
    require_size(text.count("\nv "), text.count("\nf "), path)
    if "\ncstype" in text:
        raise InputError(f"{path}: holds free-form curves or surfaces; export it as polygons")
    text = text.replace("\\\n", " ")
    refuse_line(path, text, _BAD_FACE, "a face needs three or more vertices, counted from 1")
    plain = _vertices_and_faces(path, text)
    if "\nf " not in plain:
        raise InputError(f"{path}: has no faces, so it bounds no solid")
    try:
        scene = load_obj(io.StringIO(plain), skip_materials=True, maintain_order=True)
        (mesh,) = scene["geometry"].values()
        if mesh["vertices"].shape[1] != 3:
            raise ValueError("a vertex is too short")
    except IndexError as error:
        raise InputError(f"{path}: a face names a vertex that the file does not have") from error
    except ValueError:
        refuse_line(path, text, _BAD_VERTEX, "a vertex needs three numbers")
        raise
    return mesh["vertices"], mesh["faces"]


def _vertices_and_faces(path: Path, text: str) -> str:
    """Only the "v" and "f" lines, in their plainest form."""
    lines = re.findall(r"\n[ \t]*([vf][ \t][^\n#]*)", "\n" + text)
    plain = re.sub(r"/\S*", "", "\n".join(["", *lines])).replace("\t", " ").replace(",", ".")
    return _counted_forward(path, plain) if re.search(r"\nf [^\n-]*-", plain) else plain


def _counted_forward(path: Path, plain: str) -> str:
    """A negative index counts back from its own line, but trimesh counts from the file's end."""
    lines, vertices = plain.split("\n"), 0
    for number, line in enumerate(lines):
        if line.startswith("v"):
            vertices += 1
        elif "-" in line:
            corners = [i if i > 0 else vertices + 1 + i for i in map(int, line.split()[1:])]
            if min(corners) < 1:
                raise InputError(f"{path}: the face {line!r} counts back past the first vertex")
            lines[number] = "f " + " ".join(map(str, corners))
    return "\n".join(lines)
