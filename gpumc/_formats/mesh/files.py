"""Read a mesh from an STL, OBJ or PLY file.

trimesh parses all three. The module of each format checks the limits first, and puts right what
trimesh would misread in silence.
"""

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.files import PathLike, existing_file, reading
from gpumc._formats.mesh.limits import MAX_MESH_BYTES, require_size
from gpumc._formats.mesh.obj import read_obj
from gpumc._formats.mesh.ply import read_ply
from gpumc._formats.mesh.stl import read_stl
from gpumc._formats.mesh.welding import checked_arrays

_READERS = {".stl": read_stl, ".obj": read_obj, ".ply": read_ply}


def read_mesh(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """The file's vertices, float64 [n, 3] in its own unit, and its triangles, int32 [m, 3].

    They are as the file has them: `closed_surface` welds and checks them.
    """
    path = existing_file(path)
    suffix = path.suffix.lower()
    if suffix not in _READERS:
        raise InputError(f"{path}: a mesh must be an .stl, .obj or .ply file; export it as one")
    if (size := path.stat().st_size) > MAX_MESH_BYTES:
        raise InputError(f"{path}: has {size:,} bytes; the limit is {MAX_MESH_BYTES:,}")
    with reading(path, suffix[1:].upper()):
        vertices, faces = _READERS[suffix](path)
    require_size(len(vertices), len(faces) * (faces.shape[1] - 2), path)
    return checked_arrays(vertices, _fans(faces), str(path))


def _fans(polygons: np.ndarray) -> np.ndarray:
    """Cut polygons into fans. Where one is concave, the triangles that stick out cancel."""
    corners = [(0, i, i + 1) for i in range(1, polygons.shape[1] - 1)]
    return polygons[:, np.array(corners, int)].reshape(-1, 3)
