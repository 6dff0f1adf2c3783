"""Painting, scans and named materials."""

import numpy as np
import pytest

import gpumc
from gpumc._model.document import from_document, to_document
from gpumc._model.material import _COMMON_NAMES
from tests.problems import LEAD, WATER

CORNERS = {"lower": (-1, -1, -1), "upper": (1, 1, 1)}
CT = np.array([-1000, -700, 40, 40]).reshape(1, 1, 4)


def painted(voxels, **shape):
    paint = gpumc.Paint(LEAD, **shape)
    return gpumc.Geometry([voxels] * 3, fill=WATER, paint=paint, **CORNERS).material_indices


def test_a_centre_on_a_shapes_surface_is_in_it_on_every_side():
    box = painted(20, box=gpumc.Box([-0.15] * 3, [0.15] * 3))
    assert np.flatnonzero(box.any(axis=(1, 2))).tolist() == [8, 9, 10, 11]
    # 515 points of the cubic lattice lie within a distance of 5.
    assert painted(20, sphere=gpumc.Sphere([0.05] * 3, 0.5)).sum() == 515


@pytest.mark.parametrize("axis", ["y", (0, 3, 0)], ids=str)
def test_a_cylinder_may_be_given_by_its_centre(axis):
    by_centre = gpumc.Cylinder(centre=(1, 2, 3), axis=axis, height=4, radius=1)
    assert by_centre == gpumc.Cylinder((1, 0, 3), (1, 4, 3), 1)


def test_corners_compare_as_tuples_and_compute_as_arrays():
    geometry = gpumc.Geometry((1, 1, 1), (0, 1, 2), (4, 4, 4), WATER)
    assert geometry.lower == (0, 1, 2)
    assert (geometry.upper - geometry.lower).tolist() == [4, 3, 2]
    assert ((geometry.lower + geometry.upper) / 2).tolist() == [2, 2.5, 3]


@pytest.mark.parametrize("where", ["geometry", "problem"])
def test_a_material_does_not_replace_the_scans_tissue_of_the_same_name(where):
    materials = {"lung": LEAD}
    insert = gpumc.Paint("lung", gpumc.Box((-1, -1, 0.5), (1, 1, 1)))
    own = materials if where == "geometry" else {}
    geometry = gpumc.Geometry(ct=CT, paint=insert, materials=own, **CORNERS)
    source, tally = gpumc.Source((0, 0, 0), energy=60), gpumc.Tally("dose")
    problem = gpumc.Problem(geometry, source, tally, {} if own else materials)
    for geometry in problem.geometry, from_document(*to_document(problem)).geometry:
        names = [geometry.material_names[label] for label in geometry.material_indices.ravel()]
        assert names == ["air", "lung (scan)", "soft_tissue", "lung"]
        assert "Pb" not in geometry.materials["lung (scan)"].composition
        assert geometry.density[0, 0, 3] == pytest.approx(11.35)


def test_a_density_replaces_the_scans():
    geometry = gpumc.Geometry(ct=CT, density=np.full(CT.shape, 2.0), **CORNERS)
    assert (geometry.density == 2).all()


def test_common_names_are_nists():
    densities = {name: gpumc.Material(nist=name.title()).density for name in _COMMON_NAMES}
    known = {"water": 1, "air": 0.001205, "pmma": 1.19}
    assert {name: densities[name] for name in known} == pytest.approx(known, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "symbol"),
    [("iridium", "Ir"), ("Lead", "Pb"), ("ALUMINUM", "Al"), ("tin", "Sn"), ("californium", "Cf")],
)
def test_an_element_goes_by_its_name(name, symbol):
    assert gpumc.Material(nist=name) == gpumc.Material(nist=symbol)


def test_cross_sections_may_be_rounded_to_five_digits():
    material = gpumc.Material(total=[0.49999], scatter=[[0.5]], scatter_p1=[[0.16667]])
    assert (material._absorption(), material._mean_cosine()) == (0, 1 / 3)


def test_a_spectrum_may_start_at_the_lowest_energy():
    bins = gpumc.Spectrum(spectrum=[[kev, 1] for kev in range(1, 121)]).bins
    assert bins[:2].tolist() == [[1, 1.5, 1], [1.5, 2.5, 1]]
