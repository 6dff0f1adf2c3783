"""`gpumc dose`: its files, what it prints, and what it refuses."""

import gzip
import io
import re
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from PIL import Image

import gpumc
from gpumc._views.plots.figure import stack
from tests.formats.scans import write_series
from tests.run.support import interrupt_after
from tests.views.cases import small_ct, write_nifti
from tests.views.page import Page

FILES = {"dose.nii.gz", "dose_rel_error.nii.gz", "dose.png", "report.html", "result.h5"}
QUICK = "dose ct.nii --spectrum line.csv --fan 5 --histories 2000 --seed 1"


@pytest.fixture(autouse=True)
def _scan(tmp_path):
    write_nifti(tmp_path / "ct.nii", small_ct())


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def image(path):
    return np.asarray(nibabel.load(path).dataobj)


def test_the_phantom_from_start_to_end(command, monkeypatch):
    def build_only(panels, **_):
        assert any(axes.has_data() for axes in stack(panels).axes)
        return b""

    monkeypatch.setattr("gpumc._views.report.markup.png_of", build_only)
    code, output, _ = command("dose --phantom --histories 2e4 --batches 5 --seed 1 -o 'é a/b'")
    folder = Path("é a/b")
    assert (code, {path.name for path in folder.iterdir()}) == (0, FILES)
    assert output.startswith("CT exposure of the built-in phantom, 120 kV, 6 mm Al + 0.1 mm Cu\n")
    assert re.search(r"\n  liver +1,8\d\d +\d\.\d+ ± 0\.\d+ ", output)

    result = gpumc.load_result(folder / "result.h5")
    (source,), dose = result.problem.sources, result["dose"]
    assert (source.position.radius, source.direction.fan, source.position.length) == (60, 50, 40)
    np.testing.assert_allclose(image(folder / "dose.nii.gz"), dose.mean, rtol=1e-6)
    errors = np.where(dose.mean > 0, dose.rel_error, 1)
    np.testing.assert_allclose(image(folder / "dose_rel_error.nii.gz"), errors, rtol=1e-6)
    picture = np.asarray(Image.open(folder / "dose.png").convert("RGB"))
    assert (np.ptp(picture, axis=2) > 60).mean() > 0.1  # a colour wash

    page = Page((folder / "report.html").read_text("utf-8"))
    assert page.texts("h2") == ["dose", "organs", "tissues", "Set-up", "Run"]
    captions = " | ".join(page.texts("figcaption"))
    expected = "Anatomy.*Dose to medium.*Slices along z.*Relative error.*Profiles ± one standard"
    assert re.search(expected + ".*Convergence(.*Dose-volume){2}.*sources.*spectrum", captions)
    assert "collision kerma" in page.text
    assert "not a medical device" in page.text
    page.assert_self_contained()


@pytest.mark.usefixtures("undrawn")
def test_each_option_reaches_the_problem(command):
    beam = "--radius 40 --fan 9 --collimation 1 --centre 2 -2 -24 --length 3 --pitch 0.8"
    tube = "--kvp 40 --anode-angle 9 --filter Al=1 --filter Al=1.5 --start-angle 30"
    Path("curve.csv").write_text("HU,density\n0,1.1\n1500,2.0\n")
    run = "--calibration curve.csv --histories 600 --batches 6 --seed 7 --backend numpy"
    assert command(f"dose ct.nii {beam} {tube} {run} -o out")[0] == 0
    result = gpumc.load_result("out/result.h5")
    (source,) = result.problem.sources
    assert source.position == gpumc.Orbit((2, -2, -24), 40, 3, start_angle=30, pitch=0.8)
    assert source.direction == gpumc.Fan(9, 1)
    expected = gpumc.Spectrum(kvp=40, anode_angle=9, filters={"Al": 2.5})
    np.testing.assert_allclose(source.energy.bins, expected.bins)
    assert result.problem.title == "CT exposure, 40 kV, 9° anode, 2.5 mm Al"
    assert np.median(result.problem.geometry.density) == pytest.approx(1.1)
    assert (result.histories, result.batches, result.seed, result.backend) == (600, 6, 7, "numpy")


@pytest.mark.usefixtures("undrawn")
def test_precision_is_that_of_the_tissue(command):
    assert command("dose ct.nii --spectrum line.csv --fan 4 --precision 0.05 --seed 1 -o o")[0] == 0
    assert gpumc.load_result("o/result.h5").stopped_by == "precision"
    errors = image("o/dose_rel_error.nii.gz")[small_ct() > -1000]
    assert np.sqrt(np.mean(errors**2)) <= 0.05


def all_words(path):
    """A file's bytes, and all that they unpack to."""
    yield (data := path.read_bytes())
    if path.suffix == ".gz":
        yield gzip.decompress(data)
    elif path.suffix == ".h5":
        with h5py.File(path) as file:
            file.visit((names := ["/"]).append)
            for item in map(file.get, names):
                yield repr(dict(item.attrs)).encode()
                if isinstance(item, h5py.Dataset):
                    values = np.asarray(item[()])
                    yield repr(values.tolist()).encode() if values.dtype == "O" else bytes(values)


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("scan", ["Quixote", "Quixote.nii"])
def test_no_output_identifies_the_patient(command, tmp_path, scan):
    identifiers = {
        "PatientName": "Quixote^Alonso",
        "PatientID": "ID77120934",
        "PatientBirthDate": "19470929",
        "StudyDate": "20160423",
        "InstitutionName": "LaMancha",
        "SeriesDescription": "Quixote abdomen",
        "SeriesInstanceUID": "2.25.9081726354",
    }
    write_series(tmp_path / "Quixote", small_ct().T, **identifiers)
    header = nibabel.load("ct.nii").header
    header["descrip"], header["aux_file"], header["db_name"] = "Alonso", "ID77120934", "LaMancha"
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"born 19470929"))
    nibabel.Nifti1Image(small_ct(), header.get_sform(), header).to_filename("Quixote.nii")
    write_nifti("Quixote_organs.nii", (small_ct() > 0).astype(np.uint8))
    Path("line.csv").rename("Quixote.csv")
    more = "--organs Quixote_organs.nii" if scan.endswith(".nii") else "--series 'Quixote abdomen'"

    run = "--spectrum Quixote.csv --fan 3 --histories 2000 --seed 1 --checkpoint out/state.h5"
    code, *printed = command(f"dose {scan} {more} {run} -o out")
    assert (code, len(contents("out"))) == (0, len(FILES) + 1)
    written = [words for path in Path("out").iterdir() for words in all_words(path)]
    everything = b"\n".join([*written, *map(str.encode, printed)])
    assert b"cortical_bone" in everything
    for word in "Quixote", "Alonso", tmp_path.name, *identifiers.values():
        assert word.encode() not in everything


@pytest.mark.usefixtures("no_transport")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "either a CT scan or the phantom"),
        ("ct.nii --phantom", "either a CT scan or the phantom"),
        ("absent.nii", "absent.nii"),
        ("line.csv", "this is not DICOM, NIfTI"),
        ("ct.nii --kvp 0.12", "kvp must be 10 to 500"),
        ("ct.nii --kvp nan", "kvp"),
        ("ct.nii --filter Al", "--filter takes a material and its mm"),
        ("ct.nii --filter Al=nan", "--filter takes a material and its mm"),
        ("ct.nii --spectrum-unit MeV", "go with --spectrum"),
        ("LINE --kvp 80", "a spectrum is used as it is"),
        ("LINE --series 2", "only to DICOM"),
        ("LINE --radius -60", "radius"),
        ("LINE --fan 0", "fan"),
        ("LINE --arc 400", "arc"),
        ("LINE --pitch 1 --arc 180", "cannot be given with a pitch"),
        ("LINE --histories 2.5", "not a whole number"),
        ("LINE --batches 1", "batches"),
        ("LINE --backend opencl", "opencl"),
        ("LINE --precision 5", "such as 0.01 for 1 %"),
        ("air.nii --spectrum line.csv --precision 0.1", "holds only air"),
        ("LINE --photons -1", "number of particles"),
        ("LINE --photons 1e12 --air-kerma 0.01", "not both"),
        ("LINE --organ-names line.csv", "need a label map"),
        ("LINE --organs far.nii", "all its regions lie outside the grid"),
        ("LINE --checkpoint old/result.h5 -o old", "a name that no output has"),
        ("LINE -o line.csv", "a file has that name"),
        ("LINE -o line.csv/out", "cannot be made"),
        ("LINE -o blocked", "report.html: this is a folder"),
        ("old/dose.nii.gz --spectrum line.csv -o old", "this output is also an input"),
    ],
)
def test_one_message_before_any_transport(command, arguments, message):
    write_nifti("far.nii", np.ones((3, 3, 3), np.uint8), origin=(0, 0, 0))
    write_nifti("air.nii", np.full((3, 3, 3), -1000, np.int16))
    Path("blocked/report.html").mkdir(parents=True)
    Path("old").mkdir()
    write_nifti("old/dose.nii.gz", small_ct())
    before = contents(".")
    arguments = arguments.replace("LINE", "ct.nii --spectrum line.csv")
    code, output, errors = command(f"dose {arguments}" + " -o old" * (" -o " not in arguments))
    assert (code, output, errors.lower().count("error:")) == (2, "", 1)
    assert message in errors
    assert contents(".") == before


@pytest.mark.usefixtures("no_transport")
def test_a_missing_writer_is_named_before_the_run(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "nibabel", None)
    code, _, errors = command("dose --phantom --spectrum line.csv -o out")
    assert code == 2
    assert "gpumc[imaging]" in errors


@pytest.mark.parametrize(
    ("slip", "warning"),
    [
        ({"radius": 600}, "taken as cm, not mm"),
        ({"radius": 1, "fan": 1}, "the tube passes through"),
        ({"centre": (-20, -2, -24)}, "the axis of rotation misses the scan"),
    ],
)
def test_a_likely_slip_is_warned_of(tmp_path, slip, warning):
    with pytest.warns(gpumc.GpumcWarning, match=warning):
        gpumc.ct_exposure(tmp_path / "ct.nii", spectrum=gpumc.Spectrum(lines=[30]), **slip)


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("failing", ["h5py.Group.create_group", "pathlib.Path.write_text"])
def test_a_full_disk_leaves_whole_files(command, monkeypatch, failing):
    assert command(f"{QUICK} -o out")[0] == 0
    before = contents("out")

    def fail(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(failing, fail)
    code, _, errors = command(f"{QUICK} --seed 2 -o out")
    assert code == 2
    assert errors.endswith("cannot be written: No space left on device\n")
    after = contents("out")
    assert after.keys() == before.keys()
    changed = {path.name for path in after if after[path] != before[path]}
    # The histories are not lost for want of room for a picture.
    assert changed == ({"result.h5"} if "write_text" in failing else set())
    assert gpumc.load_result("out/result.h5").seed == 1 + len(changed)


@pytest.mark.usefixtures("undrawn")
def test_an_interrupted_run_writes_what_it_has(command, monkeypatch):
    interrupt_after(monkeypatch, 1000, signal.SIGTERM)
    code, output, _ = command(f"{QUICK} -o out")
    assert (code, {path.name for path in contents("out")}) == (143, FILES)
    assert "interrupted" in output
    assert "interrupted" in Path("out/report.html").read_text("utf-8")
    assert 0 < gpumc.load_result("out/result.h5").histories < 2000


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(
    ("stream", "flag", "expected"),
    [
        (Terminal, "", r"(?s)━.*/s, 0:00:\d\d left.*100%"),
        (io.StringIO, "", r"\A( *\d+%  \S+ histories, \S+/s(, \S+ left)?\n){3,}writing out\n\Z"),
        (Terminal, "--quiet", r"\A\Z"),
        (io.StringIO, "--quiet", r"\A\Z"),
    ],
)
def test_progress(command, monkeypatch, stream, flag, expected):
    for name in "_FIRST_LINE_SECONDS", "_MOST_LINE_SECONDS", "_BAR_SECONDS":
        monkeypatch.setattr(f"gpumc._run.progress.{name}", 0)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", errors := stream())
    code, output, _ = command(f"{QUICK} --batches 5 {flag} -o out")
    assert (code, bool(output)) == (0, not flag)
    assert re.search(expected, errors.getvalue())


@pytest.mark.usefixtures("undrawn")
def test_a_log_in_ascii_gets_its_summary(command, monkeypatch):
    monkeypatch.setattr(sys, "stdout", log := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert command(f"{QUICK} -o out")[0] == 0
    log.flush()
    assert b"Tissues are ranges of CT number" in log.buffer.getvalue()


@pytest.mark.parametrize("words", [["-c", "import gpumc"], ["-m", "gpumc", "--help"]], ids=" ".join)
def test_nothing_heavy_is_imported(words):
    end = subprocess.run(
        [sys.executable, "-X", "importtime", *words], capture_output=True, text=True, check=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in end.stderr.splitlines()}
    heavy = "numpy scipy matplotlib h5py pydantic rich xraylib nibabel spekpy cupy mpi4py xarray"
    assert "gpumc" in imported
    assert not imported & set(heavy.split())
