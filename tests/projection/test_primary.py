"""The traced primary, against chords, the inverse-square law and the array engine."""

import numpy as np
import pytest

import gpumc
from gpumc._imaging.projection.quadrature import spectrum_rule
from gpumc._model.flux_factors import quadrature
from gpumc._physics.elements import cross_sections
from tests.problems import AIR, LEAD, WATER
from tests.projection.scenes import VACUUM, WATER_AT_60_KEV, lumpy, pixel_places, slab, trace

TABLE_ROUNDING = 4e-4


def directions(views, view=0):
    focus, places = pixel_places(views, view)
    return focus, (places - focus) / np.linalg.norm(places - focus, axis=-1, keepdims=True)


def test_a_slab_attenuates_by_the_slant_of_each_ray(backend):
    views = trace(slab(10), backend, angles=[0, 30], rays=1)
    for view in 0, 1:
        chords = 10 / directions(views, view)[1][..., 1]
        depths = np.log(views.flat / views.primary)[..., view]
        np.testing.assert_allclose(depths, WATER_AT_60_KEV * chords, rtol=TABLE_ROUNDING)


@pytest.mark.parametrize(
    "placing", [{}, {"offset": (7, -3)}, {"slant": (25, -15)}, {"stationary": True}]
)
def test_the_flat_field_holds_each_photon_and_falls_as_cos_over_r_squared(backend, placing):
    views = trace(slab(1), backend, angles=20, pixels=(40, 30), pixel_size=0.4, rays=1, **placing)
    assert views.flat.sum(dtype=float) * 0.4**2 == pytest.approx(60, rel=1e-4)
    focus, places = pixel_places(views)
    law = views.flat[..., 0] * np.linalg.norm(places - focus, axis=-1) ** 3
    np.testing.assert_allclose(law, law.mean(), rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "u", "v"),
    [
        # A bead at (3, -10, 2) is 30 cm from the tube at 0°, and 37 cm deep at 90°.
        ({"angles": 0}, 3 * 60 / 30, 2 * 60 / 30),
        ({"angles": 90}, -10 * 60 / 37, 2 * 60 / 37),
        ({"angles": 180}, -3 * 60 / 50, 2 * 60 / 50),
        ({"angles": 0, "offset": (4, -1)}, 2, 5),
        # The ray x = (y + 40) / 10 meets the line y = 20 + x at x = 20 / 3.
        ({"angles": 0, "slant": (45, 0)}, 20 / 3 * 2**0.5, 40 / 9),
        ({"angles": 0, "slant": (0, 45)}, 45 / 7, 30 / 7 * 2**0.5),
        # At 30° the tube is at (20, -34.64), and the detector still at y = 20.
        ({"angles": 30, "stationary": True}, 20 - 17 * 54.641 / 24.641, 2 * 54.641 / 24.641),
    ],
)
def test_a_bead_casts_its_shadow_where_the_conventions_say(options, u, v):
    bead = gpumc.Geometry((1, 1, 1), (2.8, -10.2, 1.8), (3.2, -9.8, 2.2), WATER)
    views = trace(bead, centre=(0, 0, 0), pixels=(200, 100), pixel_size=0.2, **options)
    shadow = views.attenuation[..., 0].astype(float)
    places = (np.indices(shadow.shape).T - (np.array(shadow.shape) - 1) / 2).T * 0.2
    np.testing.assert_allclose((places * shadow).sum(axis=(1, 2)) / shadow.sum(), (u, v), atol=0.03)


@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 6, 5)])
def test_a_hollow_solid_gives_its_chords(backend, shape):
    centre = np.array([1.0, 0.5, -0.7])
    hole = {"sphere": {"centre": centre, "radius": 1.5}}
    ball = gpumc.Solid(WATER, sphere=gpumc.Sphere(centre, 3), without=[hole])
    geometry = gpumc.Geometry(shape, (-5, -5, -5), (5, 5, 5), VACUUM, solids=[ball])
    views = trace(geometry, backend, angles=40, pixels=(24, 18), pixel_size=0.7, rays=1)
    focus, rays = directions(views)
    misses = np.linalg.norm(np.cross(rays, centre - focus), axis=-1)
    outer, inner = (2 * np.sqrt(np.maximum(r * r - misses**2, 0)) for r in (3, 1.5))
    assert inner.any()
    assert not outer.all()
    expected = WATER_AT_60_KEV * (outer - inner)
    np.testing.assert_allclose(views.attenuation[..., 0], expected, rtol=TABLE_ROUNDING, atol=3e-4)


@pytest.mark.parametrize(
    "geometry",
    [
        lumpy(),
        lumpy((37, 35, 30)),  # in bricks
        lumpy(interpolation="trilinear"),
        lumpy(surround=gpumc.Surround(AIR, (-70, -70, -20), (70, 70, 20))),
        lumpy(solids=[gpumc.Solid(LEAD, sphere=gpumc.Sphere((2, 0, 3), 0.3))]),
    ],
    ids=["voxels", "bricks", "trilinear", "surround", "solid"],
)
def test_the_kernels_agree_with_the_array_engine(backend, geometry):
    """With an odd number of pixels, some rays run along the axes and in the planes of voxels."""
    options = {"kvp": 80, "angles": [0, 90, 217], "pixels": (23, 13), "pixel_size": 0.9, "rays": 1}
    options |= {"detector": gpumc.Detector("CsI", 0.05), "grid": gpumc.AntiScatterGrid(8, focus=70)}
    other = "native" if backend == "numpy" else "numpy"
    ours, theirs = (
        trace(geometry, each, centre=(1.4, -0.4, 4), **options) for each in (backend, other)
    )
    np.testing.assert_allclose(ours.primary, theirs.primary, rtol=5e-4)
    np.testing.assert_allclose(ours.flat, theirs.flat, rtol=1e-4)


def test_the_flat_field_passes_through_the_surround(backend):
    room = gpumc.Surround(WATER.replace(density=0.01), (-50, -50, -50), (50, 50, 50))
    bare, misty = (trace(slab(1, surround=s), backend, rays=1) for s in (None, room))
    focus, places = pixel_places(bare)
    expected = 0.01 * WATER_AT_60_KEV * np.linalg.norm(places - focus, axis=-1)
    np.testing.assert_allclose(np.log(bare.flat / misty.flat)[..., 0], expected, TABLE_ROUNDING)


def test_a_ray_starts_and_ends_within_the_grid(backend):
    """The tube and the detector both stand in the grid's own thin gas."""
    gas = gpumc.Geometry((9, 9, 9), (-90,) * 3, (90,) * 3, WATER.replace(density=0.05))
    views = trace(gas, backend, angles=33, rays=1)
    focus, places = pixel_places(views)
    expected = 0.05 * WATER_AT_60_KEV * np.linalg.norm(places - focus, axis=-1)
    np.testing.assert_allclose(views.attenuation[..., 0], expected, rtol=TABLE_ROUNDING)
    assert not views.warnings


def test_several_rays_share_a_pixel_that_an_edge_halves():
    edge = gpumc.Geometry((1, 1, 1), (0, -1, -9), (9, 1, 9), LEAD)
    views = trace(edge, centre=(0, 0, 0), pixels=(3, 1), pixel_size=1.0)
    np.testing.assert_allclose((views.primary / views.flat).ravel(), [1, 0.5, 0], atol=1e-5)


@pytest.mark.parametrize(("kvp", "z", "grams"), [(120, 8, 40), (70, 53, 0.5), (140, 82, 1)])
def test_a_few_energies_stand_for_the_whole_spectrum(kvp, z, grams):
    def passed(energies, weights):
        return weights @ np.exp(-grams * np.sum(cross_sections(z, energies), axis=0))

    bins = gpumc.Spectrum(kvp=kvp).bins
    rule = spectrum_rule(bins, np.array([33.1694, 88.0045]))
    assert len(rule[0]) < 100
    assert rule[1].sum() == pytest.approx(bins[:, 2].sum())
    assert passed(*rule) / rule[1].sum() == pytest.approx(passed(*quadrature(bins)), rel=3e-4)


def test_lines_keep_their_energies():
    bins = gpumc.Spectrum(lines=[30, 59.5, 60], weights=[1, 2, 3]).bins
    np.testing.assert_allclose(spectrum_rule(bins, np.zeros(0)), [[30, 59.5, 60], [1, 2, 3]])
