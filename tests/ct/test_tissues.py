"""Noisy fat, contrast agent, and organs that the image cuts off."""

import numpy as np
import pytest
import xraylib

import gpumc
from gpumc._model.imaged import cut_off
from gpumc._physics.calibration import Calibration

NAMES = {1: "aorta", 2: "vertebrae_T8", 3: "liver", 4: "kidney_left"}


def scan_of(hu):
    return gpumc.Geometry(ct=hu, lower=(0, 0, 0), upper=np.divide(hu.shape, 2))


def tissues_in(geometry, where):
    return np.array(geometry.material_names)[geometry.material_indices[where]]


def test_noisy_fat_stays_fat_and_lung_stays_lung():
    random = np.random.default_rng(1)
    hu = random.normal(-105, 30, (40, 30, 30))
    hu[20:] = random.normal(-820, 30, (20, 30, 30))
    hu[25:35:3, 10, :] = -160  # These are vessels that fill a part of their voxels.
    geometry = scan_of(hu.astype(np.int16))
    assert (hu[:20] < -120).mean() > 0.25
    assert (tissues_in(geometry, np.s_[:20]) == "lung").mean() < 1e-3
    assert set(tissues_in(geometry, np.s_[20:]).flat) == {"lung"}
    assert geometry.density[:20].mean() == pytest.approx(0.923, abs=0.003)


def test_tissues_give_back_their_ct_numbers():
    hu = np.r_[24:2999].astype(np.int16)
    tissues = (calibration := Calibration.schneider()).convert(hu)
    found = calibration.ct_numbers(list(tissues.materials), tissues.labels, tissues.density)
    np.testing.assert_allclose(found, hu, atol=0.01)


def enhanced_scan():
    labels = np.zeros((24, 12, 12), int)
    for label in NAMES:
        labels[6 * label - 5 : 6 * label - 1, 2:10, 2:10] = label
    hu = np.array([30, 350, 350, 60, 180])[labels] + np.random.default_rng(1).normal(
        0, 25, labels.shape
    )
    return scan_of(hu.astype(np.int16)), labels


# Iodine gives about 41 HU per mg/ml at 80 kV, and 26 at 120 kV.
@pytest.mark.parametrize(("kvp", "per_mg"), [(80, 41), (120, 26)])
def test_enhanced_organs_get_iodine_and_bones_keep_calcium(kvp, per_mg):
    scan, labels = enhanced_scan()
    problem = gpumc.ct_exposure(scan, organs=labels, organ_names=NAMES, kvp=kvp)
    geometry = problem.geometry

    def milligrams(symbol, label):
        parts = np.array(
            [geometry.materials[n].composition.get(symbol, 0) for n in geometry.legend]
        )
        return 1e3 * (parts[geometry.material_indices] * geometry.density)[labels == label].mean()

    assert milligrams("I", 1) == pytest.approx(305 / per_mg, rel=0.1)
    assert milligrams("I", 4) == pytest.approx(135 / per_mg, rel=0.1)
    assert (milligrams("Ca", 1), milligrams("I", 2), milligrams("I", 3)) == (0, 0, 0)
    assert geometry.density[labels == 1].mean() == pytest.approx(1.066, abs=0.005)
    untouched = np.isin(labels, [0, 2, 3])
    np.testing.assert_array_equal(geometry.density[untouched], scan.density[untouched])
    assert "in aorta (" in problem._file_notes[-1].text


def test_the_iodine_attenuates_as_the_scan_says():
    scan, labels = enhanced_scan()
    geometry = gpumc.ct_exposure(
        scan, organs=labels, organ_names=NAMES, spectrum=gpumc.Spectrum(lines=[70])
    ).geometry
    per_gram = np.array(
        [
            sum(
                part * xraylib.CS_Total_CP(symbol, 70)
                for symbol, part in material.composition.items()
            )
            for material in geometry._media.materials
        ]
    )
    relative = (
        per_gram[geometry.material_indices] * geometry.density / xraylib.CS_Total_CP("H2O", 70)
    )
    assert 1000 * (relative[labels == 1].mean() - 1) == pytest.approx(350, abs=10)


@pytest.mark.parametrize("options", [{"organ_names": NAMES, "iodine": False}, {}], ids=str)
def test_contrast_stays_bone_if_asked_or_if_no_organ_is_named(options):
    scan, labels = enhanced_scan()
    problem = gpumc.ct_exposure(scan, organs=labels, **options)
    assert problem.geometry.material_names == scan.material_names
    assert any("counts as bone" in note.text for note in problem._file_notes) == (not options)


@pytest.mark.parametrize("extend", [0, 2])
def test_organs_at_the_edge_of_the_image_are_cut_off(extend):
    labels = np.zeros((8, 8, 8), int)
    labels[3, 3, :3], labels[5, 5, 1:7], labels[7, 2, 4] = 1, 2, 3
    hu = np.where(labels, 40, -1000).astype(np.int16)
    problem = gpumc.ct_exposure(scan_of(hu), organs=labels, extend=extend)
    marks = cut_off(problem.tallies["organs"].over, problem.geometry)
    assert marks.tolist() == [False, True, False, True] + [False] * bool(extend)
