"""STL files, binary and text."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import require_memory
from gpumc._formats.mesh.limits import MAX_MESH_BYTES, require_size
from gpumc._formats.mesh.lines import refuse_line
from gpumc._formats.text import read_text

_TITLE_BYTES, _HEADER_BYTES, _FACET_BYTES = 80, 84, 50
_PIECE_CHARACTERS = 2**22
_FACET_END = re.compile("endfacet", re.IGNORECASE)
_BAD_VERTEX = r"(?i)^[ \t]*vertex(?!(?:[ \t]+{number}){{3}}[ \t]*$)"


def read_stl(path: Path) -> tuple[np.ndarray, np.ndarray]:
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(2**14)
    claimed = int.from_bytes(start[_TITLE_BYTES:_HEADER_BYTES], "little")
    # Many binary files also begin with "solid", so that word tells nothing.
    words = start.replace(b"\0", b"").lower()
    is_text = size != _HEADER_BYTES + _FACET_BYTES * claimed and b"endloop" in words
    if not is_text and (size < _HEADER_BYTES or (b"\0" not in start and claimed > size)):
        raise InputError(f"{path}: has no triangles, or is not an STL file")
    corners = _text_corners(path) if is_text else _binary_corners(path, size, claimed)
    return corners, np.arange(len(corners), dtype=np.int32).reshape(-1, 3)


def _binary_corners(path: Path, size: int, claimed: int) -> np.ndarray:
    from trimesh.exchange.stl import load_stl_binary

    held, spare = divmod(size - _HEADER_BYTES, _FACET_BYTES)
    # Programs that stream their output leave the count at zero, and some end with a newline.
    if held != claimed and (claimed or spare):
        raise InputError(
            f"{path}: its header claims {claimed:,} triangles, but it holds {held:,}; "
            "it may be damaged or cut short"
        )
    require_size(0, held, path)
    if not held:
        return np.empty((0, 3))
    with path.open("rb") as file:
        file.seek(_HEADER_BYTES)
        data = bytes(_TITLE_BYTES) + held.to_bytes(4, "little") + file.read(held * _FACET_BYTES)
    return load_stl_binary(io.BytesIO(data))["vertices"]


def _text_corners(path: Path) -> np.ndarray:
    from trimesh.exchange.stl import load_stl_ascii

    require_memory(3 * path.stat().st_size, f"{path}: the text")
    text = read_text(path, MAX_MESH_BYTES)
    require_size(0, text.count("endloop") or text.count("ENDLOOP"), path)
    corners = []
    for piece in _pieces(text):
        # A solid's name may hold any keyword, and the normals are not needed.
        body = _without_names(piece.lower()).replace("normal", "").replace(",", ".")
        facets = body.count("endloop")
        if not facets and "vertex" not in body:
            continue
        try:
            found = load_stl_ascii(io.StringIO(f"solid\n{body}\nendsolid"))["vertices"]
        except (ValueError, KeyError):
            found = ()
        if not len(found) == 3 * facets == body.count("vertex"):
            refuse_line(path, text, _BAD_VERTEX, "a vertex needs three numbers")
            raise InputError(f"{path}: a facet does not have three vertices; it may be cut short")
        corners.append(found)
    return np.concatenate(corners)


def _pieces(text: str) -> Iterator[str]:
    """Runs of whole facets. The parser makes several copies of all that it is given."""
    start = 0
    while start < len(text):
        facet_end = _FACET_END.search(text, start + _PIECE_CHARACTERS)
        end = facet_end.end() if facet_end else len(text)
        yield text[start:end]
        start = end


def _without_names(text: str) -> str:
    return re.sub(r"solid[^\n]*", "", text)
