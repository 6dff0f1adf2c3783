"""Turn the triangles of a mesh so that they face out of its material."""

from collections.abc import Callable

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.mesh.edges import Edges, area_vectors, components, lengths
from gpumc._formats.mesh.holes import edge_at
from gpumc._formats.mesh.welding import place
from gpumc._formats.mesh.winding import TangledError, windings
from gpumc._formats.notes import FileNote, counted

_PROBE_DEPTH = 1e-6  # of the largest coordinate: parts that touch overlap by float32's rounding
_FLAT = 1e-9  # a shell's volume over its area, as a share of the largest coordinate
_PROBES, _FEWEST_PROBES, _MOST_PROBES = 50_000, 4, 256  # in all, and for one shell
# A shell's facing means nothing if more than this share of its triangles had to be turned.
_MOST_TURNED = 0.2
# Scans have tiny folds, so a shell may have this share of its probes on its wrong side.
_MOST_FOLDED = 0.01


def turned(triangles: np.ndarray, which: np.ndarray) -> np.ndarray:
    return np.where(which[:, None], triangles[:, ::-1], triangles)


def against_neighbours(vertices: np.ndarray, edges: Edges, name: str) -> np.ndarray:
    """Which triangles face the other way than most of their patch."""
    count = len(edges.tails) // 3
    first, second = edges.pairs()
    clash = edges.senses[first] == edges.senses[second]
    if not clash.any():
        return np.zeros(count, bool)
    # Each triangle has a node for either facing, and linked nodes agree along their edge.
    one, other = first // 3, second // 3
    labels = components(
        2 * count,
        np.concatenate([one, one + count]),
        np.concatenate([other + count * clash, other + count * ~clash]),
    )
    as_is, reverse = labels[:count], labels[count:]
    if (one_sided := clash & (as_is == reverse)[one]).any():
        raise InputError(
            f"{name}: has only one side, like a Möbius strip, so it has no inside; its triangles "
            f"disagree at {edge_at(vertices, edges, first[one_sided][0])}"
        )
    votes = np.bincount(as_is, minlength=labels.max() + 1)
    return (votes[as_is] < votes[reverse]) | (votes[as_is] == votes[reverse]) & (as_is > reverse)


def face_outward(
    vertices: np.ndarray,
    triangles: np.ndarray,
    shells: np.ndarray,
    doubtful: np.ndarray,
    name: str,
    note: Callable[[FileNote], object],
) -> np.ndarray:
    """Turn the shells that are inside out, and keep those that bound cavities.

    Shells that overlap or nest form a body, whose largest shell must face outward. If it does not,
    the whole body is turned. If the facing of a body's triangles is `doubtful`, its shells are
    material and cavity by turns, from the outside in.
    """
    scale, normals = np.abs(vertices).max(), area_vectors(vertices, triangles)
    areas = lengths(normals)
    arms = vertices[triangles[:, 0]] - vertices.mean(axis=0)
    volumes = np.bincount(shells, np.einsum("ij,ij->i", arms, normals)) / 3
    count, signs = len(volumes), np.where(volumes < 0, -1, 1)
    probed = _by_area(shells, areas)
    each = probed.shape[1]
    # These weights keep a probe off the lines of symmetry of its triangle.
    spots = np.array([0.29, 0.34, 0.37]) @ vertices[triangles[probed]]

    def refuse(probes: np.ndarray, fault: str) -> None:
        if probes.any():
            raise InputError(f"{name}: the surface at {place(spots[probes][0])} {fault}")

    is_flat = np.abs(volumes) <= _FLAT * scale * np.bincount(shells, areas)
    depth = _PROBE_DEPTH * scale * signs[:, None] / np.maximum(areas[probed], 1e-300)
    step = normals[probed] * depth[..., None]
    points = np.stack([spots - step, spots + step]).reshape(-1, 3)
    # If all of very many shells face outward, none will be turned, and a sample is checked.
    is_plain = (volumes > 0).all() and not is_flat.any() and not doubtful.any()
    stride = max(count * each // _PROBES, 1) if is_plain else 1
    asked = np.flatnonzero(np.arange(len(points)) // each % count % stride == 0)
    try:
        found = windings(vertices, triangles, shells, points[asked]).tocoo()
    except TangledError:
        raise InputError(
            f"{name}: its {count:,} surfaces lie too deep behind each other to tell their insides; "
            "export one part, and copy it with repeat or at"
        ) from None
    row = asked[found.row]
    # The first half of the points lie just within their shells, and the rest just beyond them.
    probe, other, holds = row % (count * each), found.col, found.data * signs[found.col]
    own = probe // each
    folded = np.zeros((count, each), bool)
    folded.flat[probe[(own == other) & (holds < 0)]] = True
    folded &= folded.mean(axis=1, keepdims=True) > _MOST_FOLDED
    refuse(folded, "is partly inside out, or passes through itself; repair it in the CAD program")

    inside = (row < count * each) & (own != other) & (holds > 0)
    probe, own, other = probe[inside], own[inside], other[inside]
    body = components(count, own, other)
    by_size = np.lexsort((-np.abs(volumes), body))
    largest = by_size[np.unique(body[by_size], return_index=True)[1]]
    wanted = signs * signs[largest][body]
    is_doubtful = np.bincount(shells, doubtful) > _MOST_TURNED * np.bincount(shells)
    nesting = np.bincount(probe, minlength=count * each).reshape(count, each).min(axis=1)
    wanted = np.where(np.bincount(body, is_doubtful)[body] > 0, 1 - 2 * (nesting % 2), wanted)

    around = np.bincount(probe, wanted[other], count * each).reshape(count, each)
    # A part that fills a cavity leaves a flat shell within the material, which does no harm.
    refuse(is_flat[:, None] & (around < 1), "encloses no volume; give it a thickness")
    wanted[is_flat] = 0
    refuse(
        (wanted < 0)[:, None] & (around < 1),
        "belongs to one of two overlapping parts that face opposite ways, so it is unclear which "
        "is a cavity; make both face outward, or subtract one in the CAD program",
    )
    if (buried := (wanted > 0) & (around >= 1).all(axis=1)).any():
        text = (
            f"a mesh has {counted(buried.sum(), 'part')} wholly within its material, as at "
            f"{place(spots[buried][0, 0])}, facing outward: that is solid, as a cavity faces inward"
        )
        note(FileNote(text, warning=True))
    if (wrong := wanted == -signs).any():
        note(FileNote(f"{counted(wrong.sum(), 'inside-out surface')} of a mesh had to be turned"))
    return turned(triangles, wrong[shells])[~is_flat[shells]]


def _by_area(shells: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Triangles [shell, probe] that are spread evenly over the area of each shell."""
    sizes = np.bincount(shells)
    each = int(np.clip(_PROBES // len(sizes), _FEWEST_PROBES, _MOST_PROBES))
    order = np.argsort(shells, kind="stable")
    shares = areas / np.maximum(np.bincount(shells, areas), 1e-300)[shells]
    sums, ends = np.concatenate([[0], np.cumsum(shares[order])]), np.cumsum(sizes)[:, None]
    starts = ends - sizes[:, None]
    picks = np.searchsorted(sums, sums[starts] + (np.arange(each) + 0.5) / each) - 1
    return order[np.clip(picks, starts, ends - 1)]
