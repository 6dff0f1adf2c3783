"""Labels, densities, activities and regions from images lie where their headers put them."""

import pickle

import nibabel
import numpy as np
import pytest

import gpumc
from gpumc import InputError
from tests.formats import anatomy
from tests.formats.anatomy import centroid, item, notes_of, sampling, warnings_of, write
from tests.problems import BONE, WATER

GRID = sampling(reach=38)
LABELS = anatomy.in_body(GRID.points).astype(np.uint8) + anatomy.in_bone(GRID.points)
LEGEND = [gpumc.Material(0, "H2O"), WATER, BONE]
TANK = gpumc.Geometry((8, 8, 8), (-2.8, -8, 21), (5.2, 0, 29), WATER)
ONE_LINE = {"energy": 10}


def problem_of(geometry, position=(1, -4, 25), over="voxels"):
    return gpumc.Problem(geometry, gpumc.Source(position, **ONE_LINE), gpumc.Tally("energy", over))


@pytest.mark.parametrize("steps", [(5, -5, 5), anatomy.tilted(30, (5, 5, 5))])
@pytest.mark.parametrize("name", ["a.nii", "a.nrrd", "pet"])
def test_a_hot_voxel_emits_where_its_header_puts_it(tmp_path, name, steps):
    grid = sampling(steps, reach=20)
    activity = np.zeros(grid.points.shape[:3], np.int16)
    activity[1, 6, 3] = 100
    problem = problem_of(TANK, {"activity": write(tmp_path / name, activity, grid, Modality="PT")})
    source = problem.sources[0].position
    np.testing.assert_allclose(centroid(source.activity, source), grid.points[1, 6, 3], atol=0.1)
    assert "placed by its header" in notes_of(problem)
    assert not warnings_of(problem)


def test_the_pet_of_a_study_is_its_activity(tmp_path):
    grid = sampling((9, 9, 9), reach=27)
    anatomy.write_ct(tmp_path / "ct", grid)
    uptake = anatomy.in_bone(grid.points).astype(np.int16)
    write(tmp_path / "pet", uptake, grid, Modality="PT", SeriesInstanceUID="2.25.2")
    problem = problem_of(gpumc.Geometry(ct=tmp_path), {"activity": tmp_path})
    np.testing.assert_array_equal(problem.sources[0].position.activity, uptake)


def test_a_spect_file_with_its_slices_stacked_downward(tmp_path):
    counts = np.zeros((5, 4, 3), np.uint16)
    counts[3, 2, 1] = 9
    place = item(ImagePositionPatient=[0, -50, 270], ImageOrientationPatient=[1, 0, 0, 0, 1, 0])
    dataset = item(Modality="NM", ImageType=["ORIGINAL", "PRIMARY", "RECON TOMO", "EMISSION"])
    dataset.update({"PixelSpacing": [4, 4], "SpacingBetweenSlices": -4})
    dataset.DetectorInformationSequence = [place]
    dataset.set_pixel_data(counts, "MONOCHROME2", 16)
    dataset.SOPClassUID = "1.2.840.10008.5.1.4.1.1.20"
    dataset.save_as(tmp_path / "spect.dcm", enforce_file_format=True)
    source = gpumc.ActivityMap(tmp_path / "spect.dcm")
    np.testing.assert_allclose(centroid(source.activity, source), (4, -42, 258))


def test_activity_beyond_the_geometry_or_against_its_corners_is_warned_of(tmp_path):
    grid = sampling((10, 10, 10), reach=60)
    path = write(tmp_path / "a.nii", np.ones(grid.points.shape[:3], np.float32), grid)
    assert "activity lies outside" in warnings_of(problem_of(TANK, {"activity": path}))
    problem = problem_of(TANK, gpumc.ActivityMap(path, TANK.lower, TANK.upper))
    assert problem.sources[0].position.upper == TANK.upper
    assert "made to span lower and upper" in warnings_of(problem)


@pytest.mark.parametrize("steps", [(2, -2, 2.5), anatomy.tilted(20)])
def test_labels_give_the_grid(tmp_path, steps):
    grid = sampling(steps, reach=38)
    labels = anatomy.in_body(grid.points).astype(np.uint8) + anatomy.in_bone(grid.points)
    geometry = gpumc.Geometry(labels=write(tmp_path / "a.nii", labels, grid), legend=LEGEND)
    np.testing.assert_allclose(
        centroid(geometry.labels == 2, geometry), anatomy.BONE_CENTRE, atol=0.5
    )
    volume = np.count_nonzero(geometry.labels) * geometry.voxel_size.prod()
    assert volume == pytest.approx(anatomy.BODY_CM3, rel=0.01)


def test_labels_are_resampled_onto_a_grid_of_another_shape(tmp_path):
    path = write(tmp_path / "a.nii", LABELS, GRID)
    geometry = gpumc.Geometry((20, 20, 20), (0, -7, 23), (4, -3, 27.5), labels=path, legend=LEGEND)
    np.testing.assert_allclose(
        centroid(geometry.labels == 2, geometry), anatomy.BONE_CENTRE, atol=1
    )


def test_labels_that_nibabel_scaled(tmp_path):
    image = nibabel.Nifti1Image(LABELS.astype(float), np.diag([-2, -2, 2, 1]))
    image.set_data_dtype(np.int16)
    image.to_filename(path := tmp_path / "a.nii")
    assert (nibabel.load(path).get_fdata() != LABELS).any()
    np.testing.assert_array_equal(gpumc.Geometry(labels=path, legend=LEGEND).labels, LABELS)
    np.testing.assert_array_equal(gpumc.Regions(path).regions, LABELS)


def test_images_move_with_labels_that_are_given_other_corners(tmp_path):
    path = write(tmp_path / "a.nii", LABELS, GRID)
    corners = {"lower": (0, 0, 0), "upper": (1, 2, 3)}
    geometry = gpumc.Geometry(labels=path, legend=LEGEND, density=path, **corners)
    problem = problem_of(geometry, {"activity": path}, {"regions": path})
    source = problem.sources[0].position
    assert {"lower": source.lower, "upper": source.upper} == corners
    for array in geometry.density, source.activity, problem.tallies["energy"].over.regions:
        np.testing.assert_array_equal(array, LABELS)
    assert "made to span lower and upper" in warnings_of(problem)


def test_an_image_of_the_grid_s_shape_with_a_placeholder_header(tmp_path):
    labels = np.arange(8**3, dtype=np.int16).reshape(8, 8, 8) % 3
    nibabel.Nifti1Image(labels, np.diag([-1, -1, 1, 1])).to_filename(tmp_path / "a.nii")
    problem = problem_of(TANK, over=gpumc.Regions(tmp_path / "a.nii"))
    np.testing.assert_array_equal(problem.tallies["energy"].over.regions, labels)
    assert "taken voxel for voxel" in warnings_of(problem)
    problem = problem_of(TANK, {"activity": tmp_path / "a.nii"})
    assert problem.sources[0].position.lower == TANK.lower
    assert "taken voxel for voxel" in warnings_of(problem)


def test_a_density_image_on_another_grid_keeps_its_mass(tmp_path):
    grid = sampling((3, -1.7, 4), reach=45)
    density = anatomy.in_bone(grid.points).astype(np.float32)
    geometry = TANK.replace(density=write(tmp_path / "a.mha", density, grid))
    assert geometry.density.sum() == pytest.approx(density.sum() * 0.3 * 0.17 * 0.4, rel=1e-3)
    np.testing.assert_allclose(centroid(geometry.density, geometry), anatomy.BONE_CENTRE, atol=0.7)


def test_a_density_image_that_covers_part_of_the_grid(tmp_path):
    grid = sampling((4, 4, 4), reach=8)
    path = write(tmp_path / "a.nii", np.full(grid.points.shape[:3], 3, np.float32), grid)
    with pytest.raises(InputError, match=r"density: .* covers only"):
        TANK.replace(density=path)
    ct = anatomy.write_ct(tmp_path / "ct.nii", GRID)
    plain, patched = gpumc.Geometry(ct=ct), gpumc.Geometry(ct=ct, density=path)
    changed = patched.density != plain.density
    np.testing.assert_allclose(patched.density[changed], 3, rtol=1e-6)
    np.testing.assert_allclose(centroid(changed, plain), anatomy.BODY_CENTRE, atol=1.3)


def test_regions_from_a_file_can_be_renamed_and_pickled_before_they_are_placed(tmp_path):
    regions = gpumc.Regions(write(tmp_path / "a.nii", LABELS, GRID)).replace(names=["a", "b", "c"])
    problem = problem_of(TANK, over=pickle.loads(pickle.dumps(regions)))
    placed = problem.tallies["energy"].over
    assert (placed.names, placed.regions.shape) == (("a", "b", "c"), TANK.shape)
    assert problem.replace(title="again").tallies["energy"].over == placed


@pytest.mark.slow
@pytest.mark.parametrize("bias", [None, {"target": "both"}])
def test_overlapping_regions_score_as_they_would_alone(backend, bias):
    labels = np.zeros(TANK.shape, int)
    labels[2:4], labels[4:6], labels[6:] = 1, 3, 2
    tallies = {
        "both": gpumc.Tally("dose", gpumc.Regions(labels, ["rest", "a", "b"], overlaps=[(1, 2)])),
        "a": gpumc.Tally("dose", gpumc.Regions(np.isin(labels, [1, 3]))),
        "b": gpumc.Tally("dose", gpumc.Regions(labels > 1)),
    }
    problem = gpumc.Problem(TANK, gpumc.Source((1, -4, 25), energy=40), tallies, bias=bias)
    result = gpumc.run(problem, 1000, seed=1, backend=backend)
    for quantity in "mean", "std_error":
        alone = [getattr(result[name], quantity)[1] for name in "ab"]
        np.testing.assert_allclose(getattr(result["both"], quantity)[1:], alone, rtol=1e-9)


@pytest.mark.parametrize("overlaps", [[(1, 5)], [(1, 1)], [(0, 1), (0, 1), (0, 1)]])
def test_overlaps_must_fit_the_names_and_the_labels(overlaps):
    with pytest.raises(InputError, match="overlaps"):
        gpumc.Regions([[[0, 1, 2]]], ["a", "b"], overlaps=overlaps)
