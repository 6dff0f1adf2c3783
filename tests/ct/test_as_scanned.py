"""The exposure that DICOM headers and dose reports record, and what is asked for."""

import csv
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK

import gpumc
from gpumc._result.patient_size import patient_size
from tests.ct.scanner import HEIGHTS, acquisition, code, write_enhanced, write_report, write_scan
from tests.views.page import Page

pytestmark = pytest.mark.usefixtures("rough_calibration")


def scanned(path, **options):
    """The source, and the notes on it."""
    problem = gpumc.ct_exposure(path, as_scanned=True, **options)
    return problem.sources[0], "\n".join(note.text for note in problem._file_notes)


def figures(source):
    orbit, ctdi = source.position, source.ctdi
    return (
        *(source.energy.bins[:, 1].max(), orbit.radius, source.direction.collimation),
        *(*orbit.centre, orbit.length, ctdi.pitch, ctdi.ctdivol, ctdi.phantom),
    )


def test_classic_headers_give_the_whole_exposure(tmp_path):
    source, notes = scanned(write_scan(tmp_path))
    assert figures(source) == pytest.approx((100, 59.5, 3.84, 0, -18.8, -30, 30, 0.8, 12, 32))
    assert (source.bowtie, source.position.pitch, source.position.current_by_z) == (
        "body",
        None,
        None,
    )
    for line in (
        "voltage: 100 kV, from KVP (0018,0060)",
        "radius: 59.5 cm, from DistanceSourceToPatient (0018,1111)",
        "collimation: 3.84 cm, from TotalCollimationWidth (0018,9307)",
        "pitch: 0.8, from SpiralPitchFactor (0018,9311)",
        "isocentre: x = 0 cm, y = -18.8 cm, from DataCollectionCenterPatient (0018,9313)",
        "CTDIvol: 12 mGy, from CTDIvol (0018,9345)",
        "CTDI phantom: 32 cm, from CTDIPhantomTypeCodeSequence (0018,9346)",
    ):
        assert line in notes


def test_enhanced_ct_keeps_them_in_functional_groups(tmp_path):
    currents = np.linspace(100, 390, len(HEIGHTS))
    source, notes = scanned(write_enhanced(tmp_path / "ct.dcm", currents.tolist()))
    assert figures(source) == pytest.approx((100, 59.5, 3.84, 0, -18.8, -30, 30, 0.8, 12, 16))
    np.testing.assert_allclose(source.position.current_by_z.T, [HEIGHTS / 10, currents])
    assert source.bowtie == "head"
    assert "current: varies 3.9-fold along z, from XRayTubeCurrentInmA" in notes


def test_an_option_overrides_one_value_even_if_it_is_the_usual_one(tmp_path, command, undrawn):
    write_scan(tmp_path / "ct")
    line = "dose ct --as-scanned --radius 60 --kvp 120 --start-angle 0 --histories 2000 -o out"
    code, output, _ = command(line)
    (source,) = gpumc.load_result("out/result.h5").problem.sources
    assert figures(source) == pytest.approx((120, 60, 3.84, 0, -18.8, -30, 30, 0.8, 12, 32))
    assert (code, source.position.pitch) == (0, 0.8)
    assert "radius: 60 cm, from --radius" in output


@pytest.mark.parametrize(
    ("changes", "requests"),
    [
        (
            {"CTDIvol": None, "CTDIPhantomTypeCodeSequence": None, "KVP": 0},
            ["--ctdivol: the CTDIvol is not recorded", "--ctdi-phantom", "--kvp"],
        ),
        ({"CTDIvol": 2.7e38}, ["--ctdivol: a CTDIvol of 2.7e\\+38 mGy from CTDIvol"]),
        ({"CTDIvol": lambda z: np.nan if z > -200 else 9}, ["--ctdivol: .* implausible"]),
        ({"DistanceSourceToPatient": 59.5}, ["--radius: a radius of 5.95 cm .* implausible"]),
        ({"TotalCollimationWidth": 0.6}, ["--collimation: .* disagree: 0.06 cm .* 3.83\\d cm"]),
        ({"KVP": lambda z: 80 if z > -300 else 140}, ["--kvp: .* disagree"]),
        ({"MultienergyCTAcquisition": "YES"}, ["--spectrum or --kvp"]),
        ({"FilterType": "SN_DE"}, ["--filter or --spectrum: .* tin"]),
        ({"DataCollectionCenterPatient": [0, 340, 0]}, ["--centre: .* far from the image"]),
    ],
)
def test_what_is_missing_or_implausible_is_asked_for_at_once(tmp_path, changes, requests):
    with pytest.raises(gpumc.InputError) as caught:
        scanned(write_scan(tmp_path, **changes))
    assert str(caught.value).count("\n  give --") == len(requests)
    for request in requests:
        caught.match(request)


@pytest.mark.parametrize(
    ("changes", "centre", "origin"),
    [
        ({"Manufacturer": "Siemens Healthineers", "TableHeight": 160}, (0, -16), "TableHeight"),
        ({"DataCollectionDiameter": 240}, (1, -17.5), "since it spans DataCollectionDiameter"),
        ({"Manufacturer": "Other", "TableHeight": -340}, (1, -17.5), "check it and give --centre"),
    ],
)
def test_an_isocentre_that_is_not_recorded(tmp_path, changes, centre, origin):
    source, notes = scanned(write_scan(tmp_path, DataCollectionCenterPatient=None, **changes))
    assert source.position.centre[:2] == pytest.approx(centre)
    assert origin in notes
    assert any(note.warning for note in source.position.file_notes) == ("--centre" in origin)


def test_ge_keeps_its_pitch_in_a_private_tag(tmp_path):
    def edit(dataset):
        dataset.add_new(0x00431027, "UN", b"1.375:1 ")

    fields = {"Manufacturer": "GE MEDICAL SYSTEMS", "TableFeedPerRotation": 55}
    write_scan(tmp_path, edit=edit, SpiralPitchFactor=None, TotalCollimationWidth=None, **fields)
    source, _ = scanned(tmp_path)
    assert (source.ctdi.pitch, source.direction.collimation) == pytest.approx((1.375, 4))


def test_a_volume_scan_is_one_rotation(tmp_path):
    still = {"SpiralPitchFactor": None, "TableFeedPerRotation": 0, "TotalCollimationWidth": 300}
    assert scanned(write_scan(tmp_path, **still))[0].position.length == 0


SCOUT = acquisition(0.1, 5, "2.25.20", kind="113805")
TRACKER = acquisition(30, 30, "2.25.21", kind="113806")
NO_OUTPUT = {"CTDIvol": None, "CTDIPhantomTypeCodeSequence": None}


@pytest.mark.parametrize(
    ("acquisitions", "changes"),
    [
        ([SCOUT, acquisition(7, 231, "2.25.22"), acquisition(11, 374)], NO_OUTPUT),
        ([SCOUT, TRACKER, acquisition(11, 374)], NO_OUTPUT | {"IrradiationEventUID": None}),
        ([acquisition(7, 231, "2.25.22"), acquisition(11, 374, "2.25.23")], {}),
    ],
    ids=["by its UID", "as the only one", "by its CTDIvol"],
)
def test_a_dose_report_gives_the_output_and_the_travel(tmp_path, acquisitions, changes):
    write_scan(tmp_path / "series", **changes)
    for name in "first.dcm", "again.dcm":
        write_report(tmp_path / name, *acquisitions)
    source, notes = scanned(tmp_path)
    assert (source.ctdi.ctdivol, source.position.length) == pytest.approx((11, 34))
    assert "CTDIvol: 11 mGy, from the dose report" in notes


@pytest.mark.parametrize(
    ("acquisitions", "study", "changes", "request_"),
    [
        ([acquisition(11, 374, "2.25.9")], "2.25.99", NO_OUTPUT, "--ctdivol"),
        ([acquisition(11, 374, "2.25.9")], "2.25.10", NO_OUTPUT, "--ctdivol"),
        ([acquisition(11, 770)], "2.25.10", {}, "--length"),
        ([acquisition(24, 800)], "2.25.10", {}, "--ctdivol: .* disagree"),
        ([acquisition(12, 400, phantom="113690")], "2.25.10", {}, "--ctdi-phantom: .* disagree"),
    ],
    ids=["another study", "another event", "a longer scan", "another output", "another phantom"],
)
def test_a_report_that_does_not_fit(tmp_path, acquisitions, study, changes, request_):
    report = write_report(tmp_path / "report.dcm", *acquisitions, study=study)
    with pytest.raises(gpumc.InputError, match=request_):
        scanned(write_scan(tmp_path / "series", **changes), dose_report=report)


@pytest.mark.slow
@pytest.mark.parametrize("feet_first", [False, True], ids=["head first", "feet first"])
@pytest.mark.parametrize("tag", ["XRayTubeCurrent", "CTDIvol"])
def test_a_fourfold_step_in_current_shows_at_its_z(tmp_path, feet_first, tag):
    write_scan(tmp_path, feet_first=feet_first, **{tag: lambda z: 40 if z > -270 else 10})
    stepped = gpumc.ct_exposure(tmp_path, as_scanned=True, collimation=1)
    assert stepped.sources[0].ctdi.ctdivol == pytest.approx(22 if tag == "CTDIvol" else 12)
    even = gpumc.ct_exposure(tmp_path, as_scanned=True, collimation=1, modulation="none")
    # The unscattered dose follows the current exactly. Scatter blurs the step in the whole dose.
    slabs = gpumc.Mesh((1, 1, 30), even.geometry.lower, even.geometry.upper)
    tallies = {"slabs": gpumc.Tally("energy", slabs, scatter=True)}
    first, second = (
        gpumc.run(problem.replace(tallies=tallies), 1e6, seed=1)["slabs"].mean[0, 0]
        for problem in (stepped, even)
    )
    primary, whole = first[:, 0] / second[:, 0], first.sum(axis=1) / second.sum(axis=1)
    assert primary[:17].mean() == pytest.approx(10 / 22, rel=0.015)
    assert primary[19:].mean() == pytest.approx(40 / 22, rel=0.015)
    assert np.diff(primary).argmax() == np.diff(whole).argmax() == 17  # between -27.5 and -26.5
    assert 3.4 < whole[-1] / whole[0] < 4.2


def test_the_command_writes_grays_a_table_and_an_rt_dose(tmp_path, command, undrawn):
    write_scan(tmp_path / "ct", CTDIPhantomTypeCodeSequence=code("113691"))
    x, y, z = np.ogrid[-11.5:12, -11.5:12, :30]
    labels = (np.hypot(x, y) < 3) * np.where(z < 10, 1, 2 * (z < 20))
    image = SimpleITK.GetImageFromArray(labels.T.astype(np.uint8))
    image.SetSpacing([10] * 3), image.SetOrigin([-105, -290, -445])
    SimpleITK.WriteImage(image, "organs.nii")
    Path("names.csv").write_text("1,=colon\n2,liver\n")
    line = "dose ct --as-scanned --organs organs.nii --organ-names names.csv --extend 5"
    status, output, _ = command(f"{line} --histories 2e5 --seed 1 -o out")
    assert status == 0

    result = gpumc.load_result("out/result.h5")
    dose, organs = result["dose"].scaled().mean[:, :, 5:-5], result["organs"].scaled()
    written = nibabel.load("out/dose.nii.gz")
    np.testing.assert_allclose(written.dataobj, dose, rtol=1e-6)
    np.testing.assert_allclose(written.affine[:3, 3], [105, 290, -445])
    rows = {
        row["organ"]: row
        for row in csv.DictReader(Path("out/organ_doses.csv").read_text("utf-8-sig").splitlines())
    }
    assert float(rows["liver"]["dose (mGy)"]) == pytest.approx(1e3 * organs.mean[2], rel=1e-5)
    assert float(rows["liver"]["dose per CTDIvol"]) == pytest.approx(
        organs.mean[2] / 0.012, rel=1e-5
    )
    assert (rows["'=colon"]["cut off"], rows["liver"]["cut off"]) == ("yes", "no")
    report = Page(Path("out/report.html").read_text("utf-8")).text
    for text in "per CTDIvol", "cut off", "360 mGy·cm", "9.6 mGy at a pitch of 0.8", "SSDE", "KVP":
        assert text in output
        assert text in report

    rt_dose, scan = pydicom.dcmread("out/rtdose.dcm"), pydicom.dcmread("ct/IM7")
    for keyword in "PatientName", "PatientID", "StudyInstanceUID", "FrameOfReferenceUID":
        assert rt_dose.get(keyword) == scan.get(keyword)
    (series,) = rt_dose.ReferencedSeriesSequence
    images = [each.ReferencedSOPInstanceUID for each in series.ReferencedInstanceSequence]
    assert (series.SeriesInstanceUID, len(images), images[7]) == ("2.25.1", 30, scan.SOPInstanceUID)
    viewed = SimpleITK.ReadImage("out/rtdose.dcm")
    assert (viewed.GetOrigin(), viewed.GetSpacing()) == ((-105, -290, -445), (10, 10, 10))
    gray = SimpleITK.GetArrayFromImage(viewed).T * float(rt_dose.DoseGridScaling)
    np.testing.assert_allclose(gray, dose, 1e-6, 1e-10)
    for name in "result.h5", "report.html", "organ_doses.csv":
        assert b"P-17" not in Path("out", name).read_bytes()

    assert command("dose ct --histories 2000 -o out")[0] == 0
    assert not {"rtdose.dcm", "organ_doses.csv"} & {path.name for path in Path("out").iterdir()}


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--phantom --as-scanned", "needs a DICOM series"),
        ("--phantom --modulation dicom", "--modulation dicom needs a DICOM series"),
        ("--phantom --ctdivol 10 --air-kerma 0.02", "the CTDIvol sets the scale"),
        ("--phantom --ctdivol -1", "ctdivol must be"),
        ("--phantom --ctdivol 10 --ctdi-phantom 20", "32 or 16"),
        ("--phantom --ctdi-phantom 16", "goes with --ctdivol"),
        ("--phantom --bowtie boddy", "bowtie must be body, head, none or a file"),
        ("--phantom --modulation far.csv", "give the patient's z"),
        ("--phantom --angular-modulation far.csv", "must be by angle"),
        ("--phantom --extend 150", "extend is in cm"),
        ("ct --modulation dicom", "no usable tube current"),
    ],
)
def test_faults_are_reported_before_the_run(tmp_path, command, options, complaint):
    write_scan(tmp_path / "ct", XRayTubeCurrent=0, CTDIvol=None)
    Path("far.csv").write_text("z,mA\n100,1\n300,2\n")
    status, _, errors = command(f"dose {options} -o out")
    assert (status, Path("out").exists()) == (2, False)
    assert complaint in errors


def test_a_tilted_scan_is_matched_and_sized_by_its_own_slices(tmp_path):
    write_scan(tmp_path, ImageOrientationPatient=[1, 0, 0, 0, 0.939693, 0.34202])
    write_report(tmp_path / "report.dcm", acquisition(12, 12 * 33))
    problem = gpumc.ct_exposure(tmp_path, as_scanned=True)
    box = problem.geometry.upper[2] - problem.geometry.lower[2]
    assert (box > 37, problem.sources[0].position.length) == (True, pytest.approx(box + 3))
    assert any(note.warning and "DLP is too high" in note.text for note in problem._file_notes)
    assert patient_size(problem).diameter == pytest.approx(20, rel=0.02)
