"""Lattices of pins and balls: the shortcut to the solid at a point, and the map of power."""

import numpy as np
import pytest

import gpumc
from gpumc import Cylinder, Material, Solid, Sphere, Tally
from gpumc._prepare.build import tables_of
from tests.eigenvalue.systems import PLUTONIUM
from tests.kernel.apparatus import history_scores

MEDIA = {name: Material(total=[0.3 + n / 50], scatter=[[0.25]]) for n, name in enumerate("abcd")}
GRID = {"count": (6, 5, 1), "pitch": (1.3, 1.3, 0)}


def pin(radius):
    return Cylinder((0.65, 0.65, 0), (0.65, 0.65, 4), radius)


def lattice(solids, **materials):
    return gpumc.Geometry(
        (2, 1, 3),
        (0, 0, 0),
        (9, 6.5, 4),
        "a",
        solids=solids,
        reflective=["x-", "z-", "z+"],
        materials=MEDIA | materials,
    )


BALLS = {"count": (6, 5, 3), "pitch": (1.3, 1.3, 1.3)}
LATTICES = {
    "clad pins, of which one is replaced": [
        Solid("b", cylinder=pin(0.55), without={"cylinder": pin(0.47)}, repeat=GRID),
        Solid("c", cylinder=pin(0.42), repeat=GRID),
        Solid("d", cylinder=pin(0.55), at=[(2.6, 1.3, 0)]),
    ],
    "pins with a box among them": [
        Solid("b", cylinder=pin(0.5), repeat=GRID),
        Solid("c", box=gpumc.Box((2, 2, 1), (3.1, 2.9, 3))),
    ],
    "coated balls": [
        Solid(name, sphere=Sphere((0.65, 0.65, 0.65), radius), repeat=BALLS)
        for name, radius in (("b", 0.5), ("c", 0.4))
    ],
}


@pytest.mark.parametrize("name", LATTICES)
def test_the_shortcut_finds_the_solids_that_the_tree_does(backend, name):
    if backend == "numpy":
        pytest.skip("The array engine always searches the tree, and is the reference.")
    tally = Tally("absorption", "materials", statistics="history")
    source = gpumc.Source(gpumc.Box((0, 0, 0), (9, 6.5, 4)))
    problem = gpumc.Problem(lattice(LATTICES[name]), source, tally)
    served = tables_of(problem).scene.solids.cell_rings >= 0
    assert served.all() == ("box" not in name)
    ours, theirs = (
        history_scores(problem, each, 20_000)["absorption"] for each in (backend, "numpy")
    )
    assert theirs.sum(axis=0)[:3].min() > 20
    assert (ours != theirs).any(axis=1).sum() <= 4


def test_the_default_map_of_power_has_a_bin_for_each_pin():
    geometry = lattice([Solid("fuel", cylinder=pin(0.5), repeat=GRID)], fuel=PLUTONIUM)
    (power,) = gpumc.Problem(geometry, eigenvalue={}).tallies.values()
    assert (power.score, power.over.shape) == ("fission", (6, 5, 1))
    np.testing.assert_allclose(
        [power.over.lower, power.over.upper], [(0, 0, 0), (7.8, 6.5, 4)], atol=1e-12
    )
