"""Small meshes whose volumes are known."""

import numpy as np

BOX_CORNERS = np.array(list(np.ndindex(2, 2, 2)), float)
BOX_QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)


def box(lower=(0, 0, 0), upper=(1, 2, 3)):
    triangles = BOX_QUADS[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    return np.where(BOX_CORNERS, upper, lower).astype(float), triangles


def torus(around=48, across=24, major=3.0, minor=1.0):
    """A ring about z, of 2 × around × across triangles."""
    i, j = np.indices((around, across))
    u, v = 2 * np.pi * i / around, 2 * np.pi * j / across
    reach = major + minor * np.cos(v)
    vertices = np.stack([reach * np.cos(u), reach * np.sin(u), minor * np.sin(v)], axis=-1)
    a, b, c, d = (
        (i + di) % around * across + (j + dj) % across
        for di, dj in ((0, 0), (1, 0), (1, 1), (0, 1))
    )
    return vertices.reshape(-1, 3), np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)


def inverted(mesh):
    return mesh[0], mesh[1][:, ::-1]


def together(*meshes):
    starts = np.cumsum([0] + [len(vertices) for vertices, _ in meshes])
    return (
        np.concatenate([vertices for vertices, _ in meshes]),
        np.concatenate([mesh[1] + start for mesh, start in zip(meshes, starts, strict=False)]),
    )


def loose(mesh):
    """Each triangle with vertices of its own, as STL has them."""
    corners = mesh[0][mesh[1]].reshape(-1, 3)
    return corners, np.arange(len(corners)).reshape(-1, 3)


def volume(mesh):
    return np.linalg.det(mesh[0][mesh[1]] - mesh[0].mean(axis=0)).sum() / 6


def binary_stl(mesh, title=b"", count=None):
    facets = np.zeros(len(mesh[1]), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("", "<u2")])
    facets["corners"] = mesh[0][mesh[1]]
    count = len(facets) if count is None else count
    return title.ljust(80) + count.to_bytes(4, "little") + facets.tobytes()


def text_stl(mesh, name="part"):
    facet = "facet normal 0 0 0\n outer loop\n" + "  vertex %e %e %e\n" * 3 + " endloop\nendfacet\n"
    facets = "".join(facet % tuple(row) for row in mesh[0][mesh[1]].reshape(-1, 9).tolist())
    return f"solid {name}\n{facets}endsolid {name}\n"


def obj(vertices, faces, corner="{}"):
    lines = [f"v {x} {y} {z}" for x, y, z in vertices]
    lines += ["f " + " ".join(corner.format(i + 1) for i in face) for face in faces]
    return "\n".join(lines) + "\n"


def ply(vertices, faces, form="ascii"):
    """With a colour after each vertex and each face."""
    header = (
        f"ply\nformat {form} 1.0\ncomment Größe\nelement vertex {len(vertices)}\n"
        "property double x\nproperty double y\nproperty double z\nproperty uchar red\n"
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nproperty uchar red\n"
        "end_header\n"
    ).encode()
    if form == "ascii":
        rows = [[*vertex, 7] for vertex in vertices] + [[len(face), *face, 7] for face in faces]
        return header + "".join(" ".join(map(str, row)) + "\n" for row in rows).encode()
    order = ">" if "big" in form else "<"
    rows = [np.array(vertex, order + "f8").tobytes() for vertex in vertices]
    rows += [bytes([len(face)]) + np.array(face, order + "i4").tobytes() for face in faces]
    return header + b"\7".join([*rows, b""])
