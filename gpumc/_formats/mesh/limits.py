"""How large a mesh may be."""

from gpumc._base.errors import InputError
from gpumc._base.limits import require_memory

MAX_TRIANGLES = 5_000_000
MAX_VERTICES = 3 * MAX_TRIANGLES
# A text STL file takes up to 300 bytes a triangle.
MAX_MESH_BYTES = 300 * MAX_TRIANGLES
_PEAK_BYTES_PER_TRIANGLE = 600


def require_size(vertices: int, triangles: int, name: object) -> None:
    """Refuse a mesh that is past the limits, or that the memory cannot hold."""
    for count, limit, noun in (
        (triangles, MAX_TRIANGLES, "triangles"),
        (vertices, MAX_VERTICES, "vertices"),
    ):
        if count > limit:
            raise InputError(
                f"{name}: has {count:,} {noun}; the limit is {limit:,}. Export a coarser mesh"
            )
    require_memory(_PEAK_BYTES_PER_TRIANGLE * triangles, f"{name}: the mesh")
