"""PLY files, binary and text. Only the places of their vertices, and their faces, are read."""

import io
import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import require_memory
from gpumc._formats.mesh.limits import MAX_MESH_BYTES, require_size
from gpumc._formats.text import read_text

_MAX_HEADER_BYTES = 2**16
_HEADER_END = r"(?m)^[ \t]*end_header[ \t]*(?:\r\n|\n|\r|\Z)"
_CORNER_LISTS = ("vertex_indices", "vertex_index")
# The codes of the struct module for PLY's types, each of which has two names.
_CODES = {
    name: code
    for names in (
        "char uchar short ushort int uint float double",
        "int8 uint8 int16 uint16 int32 uint32 float32 float64",
    )
    for name, code in zip(names.split(), "bBhHiIfd", strict=True)
}


class _Element(NamedTuple):
    name: str
    length: int
    properties: list[list[str]]  # The words of each property's line, after "property".

    def header(self) -> str:
        lines = [f"property {' '.join(words)}\n" for words in self.properties]
        return f"element {self.name} {self.length}\n{''.join(lines)}"


def read_ply(path: Path) -> tuple[np.ndarray, np.ndarray]:
    with path.open("rb") as file:
        start = file.read(_MAX_HEADER_BYTES).decode("latin-1")
    order = re.search(r"(?m)^format\s+binary_(little|big)_endian", start)
    if not order:
        require_memory(20 * path.stat().st_size, f"{path}: the text")
    text = start if order else read_text(path, MAX_MESH_BYTES)
    end = re.search(_HEADER_END, text[:_MAX_HEADER_BYTES])
    if not (end and text.lstrip().lower().startswith("ply")):
        raise InputError(f"{path}: is not a PLY file, or its header is cut short")
    elements = _elements(text[: end.start()])
    lengths = {element.name: element.length for element in elements}
    require_size(lengths.get("vertex", 0), lengths.get("face", 0), path)
    if not (lengths.get("vertex") and lengths.get("face")):
        raise InputError(f"{path}: has no faces, so it bounds no solid")
    if order:
        return _binary(path, order[1], elements, path.read_bytes()[end.end() :])
    rows = re.sub(r"\n\s*\n", "\n", text[end.end() :].strip()).replace(",", ".")
    if (held := rows.count("\n") + 1) != (claimed := sum(lengths.values())):
        raise InputError(
            f"{path}: its header claims {claimed:,} lines of data, but it has {held:,}"
        )
    return _parsed("ascii", elements, rows.encode())


def _elements(header: str) -> list[_Element]:
    elements = []
    for words in map(str.split, re.split("[\r\n]", header)):
        if words[:1] == ["element"]:
            elements.append(_Element(words[1], int(words[2]), []))
        elif words[:1] == ["property"]:
            elements[-1].properties.append(words[1:])
    return [element for element in elements if element.length]


def _parsed(form: str, elements: list[_Element], body: bytes) -> tuple[np.ndarray, np.ndarray]:
    from trimesh.exchange.ply import load_ply

    header = f"ply\nformat {form} 1.0\n{''.join(map(_Element.header, elements))}end_header\n"
    mesh = load_ply(io.BytesIO(header.encode() + body), fix_texture=False, skip_materials=True)
    return mesh["vertices"], np.atleast_2d(mesh["faces"])


def _binary(
    path: Path, order: str, elements: list[_Element], body: bytes
) -> tuple[np.ndarray, np.ndarray]:
    form = f"binary_{order}_endian"
    try:
        return _parsed(form, elements, body)
    except ValueError:
        # trimesh needs faces of one size, but Blender and others mix triangles with polygons.
        pass
    try:
        return _parsed(form, *_as_triangles("<" if order == "little" else ">", elements, body))
    except struct.error as error:
        raise InputError(f"{path}: holds less than its header claims; it is cut short") from error


def _as_triangles(
    order: str, elements: list[_Element], body: bytes
) -> tuple[list[_Element], bytes]:
    """The same vertices, with each face cut into a fan of triangles, and nothing else."""
    kept, parts, offset = [], [], 0
    for element in elements:
        if any(words[0] == "list" for words in element.properties):
            fans, offset = _walk(order, element, body, offset)
            if element.name == "face":
                corners = ["list", "int", "int", _CORNER_LISTS[0]]
                kept.append(_Element("face", len(fans) // 4, [corners]))
                parts.append(np.array(fans, order + "i4").tobytes())
            continue
        codes = "".join(_CODES[words[0]] for words in element.properties)
        size = element.length * struct.calcsize(order + codes)
        if element.name == "vertex":
            kept.append(element)
            parts.append(body[offset : offset + size])
        offset += size
    return kept, b"".join(parts)


def _walk(order: str, element: _Element, body: bytes, offset: int) -> tuple[list[int], int]:
    """Step through rows of varying length. Gives the rows of their triangles, and their end."""
    fans: list[int] = []
    for _ in range(element.length):
        for *types, name in element.properties:
            layout = order + _CODES[types[-1]]
            if types[0] == "list":
                (length,) = struct.unpack_from(order + _CODES[types[1]], body, offset)
                offset += struct.calcsize(order + _CODES[types[1]])
                layout = f"{order}{length}{_CODES[types[2]]}"
            values = struct.unpack_from(layout, body, offset)
            offset += struct.calcsize(layout)
            if name in _CORNER_LISTS:
                for i in range(1, len(values) - 1):
                    fans += 3, values[0], values[i], values[i + 1]
    return fans, offset
