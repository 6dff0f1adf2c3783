"""What `.plot()` puts on its axes."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib.collections import LineCollection
from PIL import Image

import gpumc
from gpumc import Source
from gpumc._views.plots.curves import further_panels
from gpumc._views.plots.figure import png_of
from gpumc._views.plots.subject import subject_of
from tests.problems import WATER
from tests.views.cases import FORMULA, HOSTILE, radiography, signed, slab, small_ct, write_nifti


def value_under(axes, point):
    """What the topmost image shows at a point of the data."""
    image = axes.images[-1]
    left, right, bottom, top = image.get_extent()
    values = image.get_array()
    assert image.origin == "lower"
    row = (point[1] - bottom) / (top - bottom) * values.shape[0]
    return values[int(row), int((point[0] - left) / (right - left) * values.shape[1])]


def legend_of(figure):
    return [text.get_text() for part in figure.subfigs for text in part.legends[0].get_texts()]


def segments_of(axes):
    lines = (each for each in axes.collections if isinstance(each, LineCollection))
    return np.concatenate([segment for each in lines for segment in each.get_segments()])


def test_a_map_says_that_it_is_smoothed_and_rounds_its_place():
    geometry = gpumc.Geometry((3, 3, 3), (-14.904367, -15, -15), (15.095633, 15, 15), WATER)
    tallies = {"dose": gpumc.Tally("dose", "voxels", smooth=15)}
    problem = gpumc.Problem(geometry, Source((0, 0, 0), energy=60), tallies)
    maps = gpumc.run(problem, 1000, seed=1)["dose"].plot(at=(0, 0, 0)).subfigs[0]
    assert maps.get_suptitle() == "Dose to medium; fluence smoothed over 15 cm"
    assert maps.axes[2].get_title() == "x = 0.096 cm"


def test_slices_errors_and_profiles_pass_through_the_point():
    dose, point, (i, j, k) = radiography()["dose"], (2.5, 0.5, 0.75), (7, 3, 1)
    maps, errors, profiles = (row.axes for row in dose.plot(at=point).subfigs)
    for n, place in enumerate([(2.5, 0.5), (2.5, 0.75), (0.5, 0.75)]):
        assert value_under(maps[n], place) == dose.mean[i, j, k]
        assert value_under(errors[n], place) == pytest.approx(100 * dose.rel_error[i, j, k])
    assert [axes.get_title() for axes in maps] == ["z = 0.75 cm", "y = 0.5 cm", "x = 2.5 cm"]
    for axes, line in zip(profiles, [np.s_[:, j, k], np.s_[i, :, k], np.s_[i, j]], strict=True):
        mean, error = dose.mean[line], dose.std_error[line]
        np.testing.assert_array_equal(axes.lines[0].get_ydata()[::2], mean)
        band = axes.collections[0].get_paths()[0].vertices[:, 1]
        assert set(band) == {*(mean - error), *(mean + error)}
        assert axes.get_ylim()[1] > band.max()


def test_a_colour_bar_reads_true():
    dose = radiography()["dose"]
    for tally, units, factor in (dose, "Gy per source", 1), (dose.scaled(1e3), "mGy", 1e6):
        last = tally.plot(at=(2.5, 0.5, 0.75), log=False).subfigs[0].axes[2]
        (bar,), value = last.child_axes, value_under(last, (0.5, 0.75))
        power, _, rest = bar.get_ylabel().split("(")[1].partition(" ")
        reading = float(bar.yaxis.get_major_formatter()(value)) * float(power)
        assert rest.startswith(units)
        assert reading == pytest.approx(factor * dose.mean[7, 3, 1], rel=1e-5, abs=0)


def test_a_scan_is_shown_as_radiologists_see_it(tmp_path):
    hu = np.zeros_like(small_ct())
    hu[0, 6, 4], hu[5, 6, 4] = 1500, -1000  # bone at the left front top; air at the right
    write_nifti(tmp_path / "ct.nii", hu)
    problem = gpumc.ct_exposure(tmp_path / "ct.nii", spectrum=gpumc.Spectrum(lines=[30]), fan=4)
    dose, bone = gpumc.run(problem, 1e4, seed=1)["dose"], (3.1, -3.6, -23)
    axial, coronal, sagittal = dose.plot(at=bone).subfigs[0].axes
    for axes, place, sides in (axial, bone[:2], "LA"), (coronal, bone[::2], "LS"):
        assert value_under(axes, place) == dose.mean.max()
        assert axes.images[0].get_array().max() == 1  # the anatomy beneath
        assert (axes.transLimits.transform(place) > 0.8).all()
        letters = {text.xy: text.get_text() for text in axes.texts}
        assert letters[1, 0.5] + letters[0.5, 1] == sides
    assert value_under(axial, (1.6, -3.6)) is np.ma.masked
    assert sagittal.transLimits.transform(bone[1:])[0] < 0.2


def test_a_detector_image_and_its_parts():
    image = radiography()["image"]
    whole, parts, *_ = image.plot().subfigs
    np.testing.assert_allclose(whole.axes[0].images[0].get_array(), image.mean.sum(axis=2).T)
    for index, axes in enumerate(parts.axes):
        assert axes.get_title() == image.axes[2].labels[index]
        np.testing.assert_array_equal(axes.images[0].get_array(), image.mean[..., index].T)
    picked = image.plot(scatter="one Compton").subfigs[0]
    assert "one Compton" in picked.get_suptitle()
    np.testing.assert_array_equal(picked.axes[0].images[0].get_array(), image.mean[..., 1].T)


def test_spectra_and_bars():
    leakage, points = radiography()["leakage"], radiography()["points"]
    (axes,) = leakage.plot(log=True).axes
    assert (axes.get_xlabel(), axes.get_yscale()) == ("energy (keV)", "log")
    np.testing.assert_array_equal([line.get_ydata()[::2] for line in axes.lines], leakage.mean)
    (axes,) = points.plot().axes
    np.testing.assert_array_equal([bar.get_width() for bar in axes.patches], points.mean.ravel())


def test_summed_bins_claim_no_error_band():
    mesh = radiography()["mesh"]
    spectrum = mesh.plot().subfigs[3]
    assert spectrum.get_suptitle() == "Spectrum; mean over x, y, z; sum over time"
    assert not spectrum.axes[0].collections
    expected = mesh.mean.mean(axis=(0, 1, 2)).sum(axis=(1, 2))
    np.testing.assert_allclose(spectrum.axes[0].lines[-1].get_ydata()[::2], expected)


@pytest.mark.parametrize(
    ("case", "name", "titles"),
    [
        (radiography, HOSTILE, ["Dose to medium ±"]),
        (radiography, "total", ["Energy deposited ±"]),
        (radiography, "layer", ["Flux", "Relative error", "Profiles"]),
        (radiography, "pulses", ["Spectrum ±"]),
        (radiography, "empty", ["Flux", "Relative error", "Profiles"]),
        (slab, "flux", ["Profile ±", "Flux; mean over x"]),
        (slab, "leakage", ["Current ±"]),
    ],
)
def test_each_kind_of_tally_gets_its_panels(case, name, titles):
    rows = case()[name].plot().subfigs
    for row, title in zip(rows, titles, strict=True):
        assert row.get_suptitle().startswith(title)
        assert all(axes.has_data() for axes in row.axes)


def test_negative_values_are_not_hidden():
    line, volume = signed()["line"], signed()["map"]
    assert line.plot(log=True).axes[0].get_ylim()[0] <= line.mean.min() < 0
    lowest = (np.array(np.unravel_index(volume.mean.argmin(), (8, 8, 8))) + 0.5) / 2
    assert volume.plot(at=lowest).axes[0].images[0].norm.vmin < 0


def test_a_problem_shows_its_materials_source_and_tallies():
    problem = radiography().problem
    figure = problem.plot(at=(2.5, 1.2, 2.2))
    names = legend_of(figure)
    assert {FORMULA, "source", "tally image", "tally points"} <= set(names)
    side, bone = figure.axes[1], figure.subfigs[0].legends[0].get_patches()[names.index(FORMULA)]
    assert tuple(value_under(side, (2.5, 2))) == bone.get_facecolor()[:3]
    assert tuple(value_under(side, (-2.5, 2))) != bone.get_facecolor()[:3]
    assert {(0, -20), (-6, 0), (6, 0), (-11, 12), (13, 12)} <= set(map(tuple, segments_of(side)))
    assert side.get_ylim()[0] < -20
    assert "source" not in legend_of(problem.geometry.plot())


@pytest.mark.parametrize(
    ("position", "direction", "reached"),
    [
        (gpumc.Box((0, 0, -3), (1, 1, -3)), (0, 0, 1), (1, 1)),
        (gpumc.ActivityMap(np.array([[[0]], [[1]]])), "isotropic", (1, 2)),
        ((1, 1, 1), gpumc.Cone((0, 0, 1), 90), (1.4, 1)),
        (gpumc.Orbit((1, 1, 1), 9, start_angle=90, arc=0), gpumc.Fan(4, 1), (10, 1)),
        (gpumc.Orbit((1, 1, 1), 9, 2, pitch=4), gpumc.Fan(4, 1), (1, 10)),
    ],
)
def test_each_kind_of_source_is_drawn_in_place(position, direction, reached):
    geometry = gpumc.Geometry((2, 2, 2), (0, 0, 0), (2, 2, 2), fill=WATER)
    problem = gpumc.Problem(geometry, Source(position, direction, 60), gpumc.Tally("energy"))
    assert np.linalg.norm(segments_of(problem.plot().axes[0]) - reached, axis=1).min() < 1e-9


def test_a_notebook_shows_the_figure_and_no_pyplot_state_is_left():
    import matplotlib.pyplot as plt

    before = plt.get_fignums()
    picture = Image.open(io.BytesIO(radiography()[HOSTILE].plot()._repr_png_()))
    assert np.asarray(picture).std() > 10
    assert plt.get_fignums() == before


def test_written_pictures_ignore_the_style_in_force():
    panels = further_panels(subject_of(slab()["absorbed"]))
    with matplotlib.rc_context({"text.color": "white", "font.size": 30}):
        styled = png_of(panels)
    assert styled == png_of(panels)


@pytest.mark.parametrize(
    ("name", "choice", "message"),
    [
        ("dose", {"at": (0, 0, 9)}, "z = 9 lies outside"),
        ("dose", {"at": (0, 0)}, "at"),
        ("total", {"at": (0, 0, 1)}, "voxels, a mesh, a plane"),
        ("mesh", {"enrgy": 1}, "energy"),
        ("mesh", {"energy": 60.0}, "index of a bin, from 0 to 19"),
        ("image", {"scatter": "one compton"}, "one Compton"),
    ],
)
def test_a_bad_choice_is_explained(name, choice, message):
    with pytest.raises(gpumc.InputError, match=message):
        radiography()[name].plot(**choice)
