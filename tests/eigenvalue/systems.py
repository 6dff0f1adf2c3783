"""Critical systems for the tests, and a solver for slabs that shares nothing with the library."""

from typing import NamedTuple

import numpy as np
from scipy.special import expn

import gpumc
from gpumc import Material, Tally

SIDES = ["y-", "y+", "z-", "z+"]
# These two are from Sood, Forster and Parsons, Prog. Nucl. Energy 42, 55 (2003).
PLUTONIUM = Material(total=[0.3264], scatter=[[0.225216]], fission=[0.0816], nu_fission=[0.231744])
TWO_GROUPS = Material(
    total=[0.2208, 0.336],
    scatter=[[0.0792, 0.0432], [0, 0.23616]],
    fission=[0.0936, 0.08544],
    nu_fission=[0.29016, 0.2503392],
    chi=[0.575, 0.425],
)
WEAKER = PLUTONIUM.replace(nu_fission=[0.222])
SCREEN = Material(total=[0.3], scatter=[[0.05]])


def slab(layers, width, mirrored=False):
    """Layers of one width along x, which are endless along y and z."""
    legend = list({id(layer): layer for layer in layers}.values())
    return gpumc.Geometry(
        labels=np.reshape([legend.index(layer) for layer in layers], (-1, 1, 1)),
        legend=legend,
        lower=(0, 0, 0),
        upper=(width * len(layers), 1, 1),
        reflective=["x-"] * mirrored + SIDES,
    )


def pair(gap=2, **settings):
    """Two slabs that hardly see each other. The first guess lies in the weaker."""
    return gpumc.Problem(
        slab([PLUTONIUM, *[SCREEN] * gap, WEAKER], 4.5),
        gpumc.Source((4.5 * gap + 7, 0.5, 0.5)),
        {"births": Tally("nu_fission", "materials"), "leak": Tally("current", gpumc.Faces("x+"))},
        eigenvalue=settings,
    )


def bare_cube(**settings):
    geometry = gpumc.Geometry((2, 2, 2), (0, 0, 0), (9, 9, 9), TWO_GROUPS)
    tallies = {"power": Tally("fission", "voxels"), "flux": Tally("flux", energy="groups")}
    return gpumc.Problem(geometry, tallies=tallies, eigenvalue=settings)


class Exact(NamedTuple):
    k: float
    dominance_ratio: float
    births: np.ndarray  # by material, for one particle of the fission source


def solve_slab(geometry, cells_per_layer=150):
    """One group with isotropic scattering, by collision probabilities between thin flat cells."""
    labels = np.repeat(geometry.material_indices.ravel(), cells_per_layer)
    media = [geometry._media.materials[label] for label in labels]
    total, scatter = np.array([(each.total[0], each.scatter[0, 0]) for each in media]).T
    births = np.array(
        [np.sum(each.nu_fission if each.nu_fission is not None else 0) for each in media]
    )
    depth = total * geometry.voxel_size[0] / cells_per_layer
    edges = np.append(0, np.cumsum(depth))
    kernel = expn(3, abs(edges[:, None] - edges))
    collides = np.eye(len(depth)) - np.diff(np.diff(kernel, axis=0), axis=1) / (2 * depth)
    collisions = np.linalg.solve(np.eye(len(depth)) - collides * (scatter / total), collides)
    fuel = births > 0
    values, vectors = np.linalg.eig(((births / total)[:, None] * collisions)[np.ix_(fuel, fuel)])
    first, second = np.argsort(-values.real)[:2]
    k, source = values[first].real, abs(vectors[:, first])
    by_material = np.bincount(labels[fuel], k * source / source.sum(), labels.max() + 1)
    return Exact(k, values[second].real / k, by_material)
