"""Bow-ties, the heel and a modulated current, against attenuation computed with xraylib."""

import numpy as np
import pytest
import xraylib

import gpumc
from gpumc import BeamFilter, Bias, Fan, Field, Heel, Mesh, Orbit, Points, Problem, Source, Tally
from gpumc._physics.air import air_muen
from gpumc._physics.bowties import BOWTIES
from gpumc._result.absolute import air_kerma_per_photon
from tests.kernel.apparatus import BLACK, Y, Z, assert_follows, counts, cube, history_scores, plane

EMPTY = cube(gpumc.Material(0, "H2O"), 30)
LINES = {"lines": [30, 50, 90], "weights": [1, 2, 1]}
WEDGE = BeamFilter([-25, -4, 3, 25], thickness=[12, 1, 3, 20])
RAMP = BeamFilter([-15, 15], thickness=[0.3, 0], material=gpumc.Material(8.96, "Cu"))
FOCUS, FIELD = (0, -20, 0), Field((0, 0, 0), width=16, height=10, up=Z)


def attenuation(symbol, density):
    """Per mm, at the three lines."""
    return np.array([xraylib.CS_Total_CP(symbol, kev) for kev in LINES["lines"]]) * density / 10


def emitted(x, z):
    """Photons per cm² of the plane y = 0 behind WEDGE and RAMP, by [..., line], on any scale."""
    across, up = np.degrees(np.arctan2(x, 20)), np.degrees(np.arctan2(z, 20))
    aluminium, copper = (
        np.interp(angle, each.angles, each.thickness) - np.interp(0, each.angles, each.thickness)
        for angle, each in ((across, WEDGE), (up, RAMP))
    )
    depth = aluminium[..., None] * attenuation("Al", 2.699)
    depth = depth + copper[..., None] * attenuation("Cu", 8.96)
    return np.exp(-depth) * LINES["weights"] * (20 / (x * x + z * z + 400) ** 1.5)[..., None]


def by_pixel(shift=0):
    """The photons in 8 × 5 pixels of 2 cm, by [x, z, line]."""
    x, z = (np.arange(800) + 0.5) / 50 - 8 + shift, (np.arange(100) + 0.5) / 10 - 5
    return emitted(x[:, None], z).reshape(8, 100, 5, 20, 3).sum(axis=(1, 3)) / 500


def screen(shift=0):
    # The plane's columns run toward -x.
    return Tally("current", plane((shift, 0, 0), Y, 16, (8, 5), 10), energy=[20, 40, 60, 100])


@pytest.mark.parametrize("shift", [0, 6], ids=["centred", "half fan"])
def test_filters_attenuate_and_harden_without_weights(simulate, shift):
    field = FIELD.replace(target=(shift, 0, 0), normal=Y)
    source = Source(FOCUS, field, LINES, bowtie=WEDGE, heel=RAMP)
    result = simulate(Problem(EMPTY, source, {"it": screen(shift)}), 1e6, batches=2)
    assert_follows(counts(result, "it")[::-1], by_pixel(shift))


@pytest.mark.parametrize(
    "bias",
    [
        Bias(sources=[{"direction": [[1, 3], [2, 0.5], [4, 1]], "energy": [3, 1, 2]}]),
        Bias(implicit_capture=True),
    ],
    ids=["biased source", "fair source"],
)
def test_biasing_keeps_the_filtered_beam(simulate, agrees, bias):
    tally = Tally("current", plane((0, 0, 0), Y, 16, (2, 1), 10), energy=[20, 40, 60, 100])
    source = Source(FOCUS, FIELD, LINES, bowtie=WEDGE, heel=RAMP)
    result = simulate(Problem(EMPTY, source, {"it": tally}, bias=bias), 2e6)
    expected = by_pixel().reshape(2, 4, 5, 3).sum(axis=(1, 2))[::-1, None]
    agrees(result["it"], expected / expected.sum(), 0.03)


def test_point_detectors_see_the_filtered_beam(simulate, agrees):
    x, z = np.array([[0, -7, 7.5, 2.2], [0, 4, -4.5, 1]])
    points = Points([*np.column_stack([x, 0 * x, z]), (9, 0, 0), (0, -25, 0)])
    source = Source(FOCUS, FIELD, LINES, bowtie=WEDGE, heel=RAMP)
    result = simulate(Problem(EMPTY, source, Tally("flux", points)), 4e5)
    flux = emitted(x, z).sum(axis=-1) * np.sqrt(x * x + z * z + 400) / 20 / by_pixel().sum()
    np.testing.assert_array_equal(result["flux"].mean[4:], 0)
    inside = gpumc.statistics.Estimate(
        result["flux"].mean[:4],
        result["flux"].std_error[:4],
        degrees_of_freedom=result["flux"].degrees_of_freedom,
    )
    agrees(inside, flux, reference_error=3e-4 * flux)


@pytest.mark.slow
def test_automatic_biasing_serves_a_filtered_beam():
    water = cube(gpumc.Material(nist="water"), 6, (4, 4, 4))
    behind = Tally("air_kerma", Mesh((1, 1, 1), (3, 4, -6), (6, 6, 0)))
    source = Source(FOCUS, FIELD, LINES, bowtie=WEDGE, heel=RAMP)
    analog, biased = (
        gpumc.run(Problem(water, source, {"it": behind}, bias=bias), count, 100, seed)["it"]
        for bias, count, seed in ((None, 4e6, 1), (Bias(target="it"), 6e5, 2))
    )
    error = np.hypot(analog.rel_error, biased.rel_error)
    assert abs(biased.mean / analog.mean - 1) < 4.5 * error < 0.04


def test_each_history_is_born_as_in_the_array_engine(backend):
    orbit = Orbit(
        (0, 0, 0), 40, 20, current_by_z=[[0, 1], [5, 3]], current_by_angle=[[0, 1], [90, 4]]
    )
    tubes = [
        Source(path, Fan(40, 4), {"kvp": 90}, bowtie="head", heel=Heel(7))
        for path in (orbit, orbit.replace(pitch=1))
    ]
    kerma = Tally("air_kerma", Mesh((2, 2, 2), [-20] * 3, [20] * 3), statistics="history")
    problem = Problem(EMPTY, tubes, {"it": kerma})
    found, expected = (history_scores(problem, each, 500)["it"] for each in (backend, "numpy"))
    assert expected.any(axis=1).all()
    assert np.isclose(found, expected, 1e-2, 1e-2).all(axis=1).mean() > 0.99


def kerma_at(source, places, simulate):
    tally = Tally("air_kerma", Points(places))
    return simulate(Problem(EMPTY, source, {"it": tally}), 2e5)["it"]


def test_a_table_of_kerma_is_reproduced(simulate, agrees):
    angles, kerma = np.array([0, 5, 10, 15, 22]), np.array([8, 7, 4, 2, 1])
    source = Source(FOCUS, FIELD, {"kvp": 120}, bowtie=BeamFilter(angles, kerma=kerma))
    turns = np.radians([0, -7, 12, -20])
    arc = np.column_stack([20 * np.sin(turns), 20 * np.cos(turns) - 20, 0 * turns])
    central = air_kerma_per_photon(Problem(EMPTY, source, Tally("flux")))
    expected = central * np.interp(abs(np.degrees(turns)), angles, kerma) / 8
    agrees(kerma_at(source, arc, simulate), expected, reference_error=3e-4 * expected)


def test_the_central_ray_keeps_the_spectrum_that_was_given():
    spectrum = gpumc.Spectrum(kvp=100)
    beam = Source(Orbit((0, 0, 0), 60), Fan(50, 4), spectrum, bowtie="body", heel=Heel(7))._filtered
    passed = beam.transmission(0, [0.5]) * beam.transmission(1, [0.5])
    central, given = beam.bins[:, 2] * beam.gains * passed[:, 0], spectrum.bins[:, 2]
    np.testing.assert_allclose(central / central.sum(), given / given.sum(), atol=1e-12)


def test_a_wide_bin_hardens_within_itself(simulate):
    source = Source(FOCUS, FIELD, {"edges": [20, 60]}, bowtie=BeamFilter([0, 1, 25], [0, 10, 10]))
    side = Tally("current", plane((5, 0, 0), Y, 6, height=10), energy=[20, 30, 40, 50, 60])
    observed = counts(simulate(Problem(EMPTY, source, {"it": side}), 1e6, batches=2), "it")
    passed = np.exp([-xraylib.CS_Total(13, kev) * 2.699 for kev in np.arange(20.05, 60, 0.1)])
    assert_follows(observed, passed.reshape(4, -1).sum(axis=1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:electrons of")
def test_the_bowtie_gives_the_dose_of_nested_fans():
    """A falling profile is a sum of flat fans, each with the photons that the next one lacks."""
    orbit, bins = Orbit((0, 0, 0), 60), gpumc.Spectrum(kvp=120).bins
    bins = bins[bins[:, 0] >= 10]
    per_mm = np.array([xraylib.CS_Total(13, kev) for kev in bins[:, :2].mean(axis=1)]) * 0.2699
    edges = np.linspace(0, np.degrees(np.arctan(25 / 60)), 91)
    body = np.maximum.accumulate(BOWTIES["body"])
    thickness = np.interp((edges[1:] + edges[:-1]) / 2, range(len(body)), body) - body[0]
    passed = np.vstack([np.exp(-np.outer(thickness, per_mm)), 0 * per_mm])
    fans = []
    for angle, own in zip(np.radians(edges[1:]), -np.diff(passed, axis=0), strict=True):
        photons = own * bins[:, 2]
        if photons.any():
            spectrum = {"bins": np.column_stack([bins[:, :2], photons])}
            strength = photons.sum() * np.arcsin(np.sin(angle) * 2 / np.hypot(2, 60))
            fans.append(Source(orbit, Fan(120 * np.tan(angle), 4), spectrum, strength))

    x = np.arange(-15.5, 16)
    rings = np.digitize(np.hypot(x[:, None], x), [4, 8, 12, 14, 16])[..., None]
    density = 1.19 * (rings < 5) + 0.001
    phantom = gpumc.Geometry(
        lower=(-16, -16, -7.5), upper=(16, 16, 7.5), fill={"nist": "PMMA"}, density=density
    )
    dose = Tally("dose", gpumc.Regions(rings))
    nested, shaped = (
        gpumc.run(Problem(phantom, sources, dose), 6e6, 100, seed=1)["dose"]
        for sources in (fans, Source(orbit, Fan(50, 4), {"kvp": 120}, bowtie="body"))
    )
    errors = np.hypot(nested.rel_error, shaped.rel_error)
    assert errors.max() < 0.003
    assert (abs(shaped.mean / nested.mean - 1) < np.minimum(4.5 * errors, 0.01)).all()


@pytest.mark.slow
@pytest.mark.parametrize(("kvp", "angle", "anode"), [(70, 16, "up"), (140, 7, "down")])
def test_the_heel_follows_spekpy_off_the_axis(kvp, angle, anode):
    spekpy = pytest.importorskip("spekpy")
    tube = spekpy.Spek(kvp=kvp, th=angle, dk=1, obli=False).filter("Al", 3)
    energies, photons = tube.get_spectrum()
    toward_anode = np.tan(np.radians(angle * np.array([-0.7, -0.3, 0, 0.3, 0.7])))
    kerma = [
        tube.get_spectrum(x=-100 * x)[1] @ (energies * air_muen(energies)) for x in toward_anode
    ]

    field = Field((0, 0, 0), 10, 40 * toward_anode[-1] * 1.01, Z)
    source = Source(FOCUS, field, gpumc.Spectrum(np.column_stack([energies, photons]), "bins"))
    places = np.outer(20 * toward_anode * (1 if anode == "up" else -1), Z)
    problem = Problem(
        EMPTY, source.replace(heel=Heel(angle, anode)), Tally("air_kerma", Points(places))
    )
    found = gpumc.run(problem, 2e5, seed=1)["air_kerma"].mean
    assert kerma[-1] < 0.75 * kerma[2]
    np.testing.assert_allclose(found / found[2], np.divide(kerma, kerma[2]), rtol=0.03)


@pytest.mark.filterwarnings("ignore:.*single precision")
@pytest.mark.parametrize("path", [{}, {"arc": 200}, {"pitch": 1.3}], ids=str)
def test_a_modulated_tube_emits_in_proportion_to_its_current(simulate, path):
    by_z = [[4, 0], [0, 1], [1.2, 4], [-30, 9]]
    by_angle = [[0, 1], [90, 3], [200, 0.5], [300, 2]]
    orbit = Orbit((1, -1, 2), 5, 6, 40, current_by_z=by_z, current_by_angle=by_angle, **path)
    world = gpumc.Geometry(shape=(3, 4, 7), lower=(-9, -8, -7), upper=(12, 10, 11), fill=BLACK)
    mesh = Mesh((5, 5, 4), (-4.5, -6.5, -1), (6.5, 4.5, 5))
    problem = Problem(world, Source(orbit, Fan(4, 2)), {"it": Tally("absorption", mesh)})
    observed = counts(simulate(problem, 1e6, batches=2), "it")

    progress = (np.arange(400_000) + 0.5) / 400_000
    z = -1 + 6 * progress
    sweep = 360 * 6 / (1.3 * 2) if "pitch" in path else path.get("arc", 360)
    angle = np.radians(40 + sweep * progress)
    along = np.select([z < 0.6, z < 2.6], [1, 4], 0)
    around = np.interp(np.degrees(angle), *np.transpose(by_angle), period=360)
    places = 1 + 5 * np.sin(angle), -1 - 5 * np.cos(angle), z
    limits = list(zip(mesh.lower, mesh.upper, strict=True))
    if "pitch" in path:
        expected = np.histogramdd(places, mesh.shape, limits, weights=along * around)[0]
    else:
        expected = np.histogramdd(places, mesh.shape, limits, weights=around)[0]
        expected = expected.sum(axis=2, keepdims=True) * along.reshape(4, -1).mean(axis=1)
    assert_follows(observed, expected)


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"bowtie": "bdoy"}, 'bowtie: must be "body", "head" or a table'),
        ({"bowtie": "body", "direction": "isotropic"}, "bowtie: needs a fan or a field"),
        ({"bowtie": "body", "energy": {"groups": [1]}}, "bowtie: needs photons"),
        ({"heel": RAMP, "particle": "electron"}, "heel: goes with the photons"),
        ({"bowtie": "body", "position": gpumc.Box((0, -20, 0), (2, -20, 2))}, "focal spot"),
        ({"bowtie": {"angles": [0, 0.4], "thickness": [0, 30]}}, "give them in degrees"),
        ({"bowtie": {"angles": [0, 9, 9], "kerma": [3, 2, 1]}}, "holds 9 more than once"),
        ({"bowtie": {"angles": [0, 20], "kerma": [1, 0]}}, "must be above zero"),
        ({"bowtie": WEDGE, "energy": {"lines": [4, 60], "weights": [1e-4, 1]}}, "too soft"),
        ({"heel": {"anode_angle": 12}}, "cuts the beam off at 12°"),
        ({"heel": Heel(30), "energy": 6000}, "modelled up to 300 kV"),
    ],
)
def test_filters_that_cannot_be_right_are_refused(fields, complaint):
    with pytest.raises(gpumc.InputError, match=complaint):
        Source(**{"position": FOCUS, "direction": FIELD, "energy": 60} | fields)


def test_a_problem_file_reads_its_tables_and_a_result_keeps_them(tmp_path):
    (tmp_path / "bowtie.csv").write_text("thickness (cm);angle (rad)\n0,5;0\n1;0,2\n3;0,4\n")
    (tmp_path / "ma.csv").write_text("z (mm),mA\n-50,100\n50,300\n")
    (tmp_path / "scan.toml").write_text("""
        geometry = { shape = [1, 1, 1], lower = [-9, -9, -9], upper = [9, 9, 9], fill = "water" }
        materials.water = { nist = "water" }
        tallies.dose = { score = "dose" }
        [[sources]]
        position = { centre = [0, 0, 0], radius = 60, length = 9, current_by_z = "ma.csv" }
        direction = { fan = 50, collimation = 4 }
        energy = 70
        bowtie = { table = "bowtie.csv" }
        heel = { anode = "down" }
    """)
    problem = gpumc.load(tmp_path / "scan.toml")
    (source,) = problem.sources
    np.testing.assert_allclose(source.bowtie.angles, np.degrees([0, 0.2, 0.4]))
    np.testing.assert_allclose(source.bowtie.thickness, [5, 10, 30])
    np.testing.assert_allclose(source.position.current_by_z, [[-5, 100], [5, 300]])
    gpumc.run(problem, 1000, seed=1).save(tmp_path / "result.h5")
    assert gpumc.load_result(tmp_path / "result.h5").problem == problem
