"""The command, its files, and runs that are stopped or shared."""

import gzip
import signal
import tracemalloc
from xml.etree import ElementTree

import nibabel
import numpy as np
import pytest
import SimpleITK

import gpumc
from gpumc._imaging.projection.projector import Projector
from tests.projection.scenes import lumpy, pixel_places, slab, trace
from tests.run.support import GPUMC, call, finished, mpiexec, started, wait_for

SCENE = """
[geometry]
shape = [1, 1, 1]
lower = [-5, -5, -5]
upper = [5, 5, 5]
fill = { nist = "air" }
solids = [{ material = { nist = "water" }, sphere = { centre = [1, 0, 1], radius = 3 } }]

[[sources]]
position = [0, 0, 0]
energy = 60

[tallies.flux]
score = "flux"
"""
LINE = "project ball.toml --pixels 12 10 --pixel-size 1.5 --rays 2 --histories 2000 -o out"
OPTIONS = {"pixels": (12, 10), "pixel_size": 1.5, "rays": 2, "histories": 2000}
STACKS = "primary", "scatter", "flat", "scatter_rel_error", "attenuation"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "ball.toml").write_text(SCENE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("gpumc._imaging.projection.report.write_report", lambda *_: None)


def stack(name):
    return np.asarray(nibabel.load(f"out/{name}.nii.gz").dataobj)


def assert_stacks_are(views):
    for name in STACKS:
        np.testing.assert_allclose(stack(name), getattr(views, name), rtol=1e-5, atol=1e-12)


@pytest.mark.slow
def test_the_command_writes_what_python_returns(command, folder):
    code, output, errors = command(f"{LINE} --angles 0:4:1 --seed 3")
    assert (code, errors) == (0, "")
    assert "simulated in 2 of the views" in output
    names = {f"{name}.nii.gz" for name in STACKS} | {
        "geometry.xml",
        "report.html",
        "radiograph.png",
    }
    assert {path.name for path in (folder / "out").iterdir()} == names
    views = gpumc.project("ball.toml", angles=range(4), seed=3, **OPTIONS)
    assert views.primary.shape == (12, 10, 4)
    assert_stacks_are(views)
    assert (folder / "out/report.html").read_text().count("<img") == 3

    image = SimpleITK.ReadImage("out/primary.nii.gz")
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(image).T, stack("primary"))
    assert (image.GetSpacing(), image.GetOrigin()) == ((15, 15, 1), (-82.5, -67.5, 0))
    np.testing.assert_array_equal(image.GetDirection(), np.eye(3).ravel())
    assert len(gzip.decompress((folder / "out/flat.nii.gz").read_bytes())) == 352 + 4 * 480


@pytest.mark.slow
def test_every_option_of_the_command_reaches_the_run(command, folder):
    (folder / "ball.toml").write_text(
        SCENE.replace("solids", "paint").replace("1, 1, 1", "5, 5, 5")
    )
    flags = "--kvp 80 --bowtie head --heel feet --offset 2 1 --detector CdTe=1.6 --thresholds 20,50"
    flags += " --grid 8:1,focus=120,interspace=Polyethylene --scatter split --dap 0.01 --noise"
    code, output, errors = command(f"{LINE} {flags} --dose-histories 1e4 --angles 10,100 --seed 3")
    assert code == 0, errors
    assert "0.01 Gy cm²" in output
    options = {"kvp": 80, "bowtie": "head", "heel": "feet", "offset": (2, 1), "scatter": "split"}
    options["detector"] = gpumc.Detector("CdTe", 0.16, [20, 50])
    options["grid"] = gpumc.AntiScatterGrid(8, focus=120, interspace="Polyethylene")
    options |= {"dap": 0.01, "noise": True, "dose_histories": 1e4, "angles": [10, 100], "seed": 3}
    views = gpumc.project("ball.toml", **OPTIONS, **options)
    assert_stacks_are(views)
    assert views.noisy.shape == (12, 10, 2, 2)
    np.testing.assert_allclose(stack("noisy"), views.noisy, rtol=1e-3)
    np.testing.assert_allclose(stack("scatter_rayleigh"), views.scatter_parts["rayleigh"], 1e-5)
    np.testing.assert_allclose(stack("dose/dose"), views.dose["dose"].mean, rtol=1e-5)

    code, _, errors = command(f"{LINE} --scatter none")
    assert "that of an earlier run" in errors
    assert {path.name for path in folder.glob("out/*.gz")} == {
        f"{name}.nii.gz" for name in ("primary", "flat", "attenuation")
    }


@pytest.mark.parametrize("placing", [{"offset": (3, -2), "slant": (20, 10)}, {"stationary": True}])
def test_the_matrices_for_rtk_take_each_ray_to_its_pixel(folder, no_report, placing):
    views = trace(lumpy(), angles=[0, 35, 310], output="out", rays=1, **placing)
    projections = ElementTree.parse("out/geometry.xml").findall("Projection")
    assert len(projections) == 3
    for view, projection in enumerate(projections):
        matrix = np.array(projection.findtext("Matrix").split(), float).reshape(3, 4)
        focus, places = pixel_places(views, view)
        x, y, z = 10 * (0.3 * focus + 0.7 * places[6, 1] - (1.5, -0.5, 4))
        *image, depth = matrix @ (x, z, -y, 1)
        np.testing.assert_allclose(np.divide(image, depth), (50, -30), atol=1e-6)


def test_a_stopped_run_resumes_with_its_own_seed(folder, no_report, monkeypatch):
    made, images = [], Projector.images

    def stop_at_the_fourth(self, view, scatters):
        made.append(view)
        if len(made) == 4:
            raise KeyboardInterrupt
        return images(self, view, scatters)

    options = OPTIONS | {"angles": "0:6:1"}
    monkeypatch.setattr(Projector, "images", stop_at_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        gpumc.project("ball.toml", output="out", **options)
    for other in {"kvp": 80}, {"seed": 1}, {"detector": {"thresholds": 20}}:
        with pytest.raises(gpumc.InputError, match="a run with other options"):
            gpumc.project("ball.toml", output="out", **options | other)
    (folder / "out/unfinished/view-1.zip").write_bytes(b"cut short")
    with monkeypatch.context() as patch:
        patch.setattr(Projector, "scatter", lambda *_, **__: pytest.fail("scatter was kept"))
        resumed = gpumc.project("ball.toml", output="out", **options)
    assert made == [0, 1, 2, 3, 1, 3, 4, 5]
    assert not (folder / "out/unfinished").exists()
    assert_stacks_are(gpumc.project("ball.toml", seed=resumed.seed, **options))


@pytest.mark.slow
def test_a_killed_run_resumes(folder):
    line = [*GPUMC, *f"{LINE} --angles 0:300:1 --scatter-step 100 --seed 3".split()]
    with started(line, folder) as process:
        wait_for((folder / "out/unfinished/view-5.zip").exists, process, pause=0.002)
        process.send_signal(signal.SIGKILL)
        assert finished(process).returncode == -signal.SIGKILL
    end = call(line, folder)
    assert ", resumed" in end.stdout, end.stderr
    assert_stacks_are(
        gpumc.project("ball.toml", angles="0:300:1", scatter_step=100, seed=3, **OPTIONS)
    )


@pytest.mark.slow
def test_mpi_ranks_share_the_views(folder):
    end = call([*mpiexec(2), *GPUMC, *f"{LINE} --angles 0:14:2 --seed 3".split()], folder)
    assert end.returncode == 0, end.stderr
    assert end.stdout.count("2 MPI ranks") == 1
    assert_stacks_are(gpumc.project("ball.toml", angles="0:14:2", seed=3, **OPTIONS))
    end = call([*mpiexec(2), *GPUMC, *f"{LINE} --angles 5:5:1".split()], folder)
    assert (end.returncode, end.stderr.count("error:")) == (2, 1)


def test_memory_does_not_grow_with_the_views(folder, no_report):
    def peak(count):
        tracemalloc.start()
        trace(geometry, angles=range(count), pixels=(200, 150), pixel_size=0.1, output="out")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    geometry = lumpy()
    peak(1)
    assert peak(40) < peak(4) + 3 * 4 * 200 * 150


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--angles 90:90:1", "hold no view"),
        ("--angles 0:360:-1", "hold no view"),
        ("--angles 0:360:0", "hold no view"),
        ("--angles 0:360", "start:stop:step"),
        ("--angles 0,,nan", "must be a list"),
        ("--angles 0:360:1e-9", "limit of 32,767 views"),
        ("--detector-distance 102", "at 0° the detector lies inside the patient"),
        ("--detector-distance 103.5 --angles 0,90,270", "at 270° the detector lies inside"),
        ("--detector-distance 50", "both distances are from the focal spot"),
        ("--stationary --angles 0,150", "behind the detector"),
        ("--slant 10 0 --bowtie body", "cannot go with a slanted"),
        ("--pixels 0 5", "at least 1"),
        ("--pixels 30000 3", "the limit is 84°"),
        ("--rays 1000", "120,000,000 rays"),
        ("--pixel-size -1", "positive"),
        ("--noise", "noise needs an exposure"),
        ("--mas 1 --dap 1", "not mas and dap"),
        ("--precision 3", "such as 0.03"),
        ("--scatter spilt", "did you mean 'split'"),
        ("--detector CsI", "a material and its mm"),
        ("--detector Kryptonite=1", "Sensors also go by"),
        ("--thresholds 50,20", "rising order"),
        ("--thresholds 130", "the spectrum ends at 120"),
        ("--grid 12,fokus=100", "did you mean 'focus'"),
        ("--grid 12,strip=0.05", "leave no gap"),
        ("--phantom", "either a CT scan or the phantom"),
    ],
)
def test_bad_input_is_refused_in_one_line_before_any_file_is_made(
    command, folder, flags, complaint
):
    code, _, errors = command(f"{LINE} {flags}")
    assert (code, errors.count("\n")) == (2, 1)
    assert complaint in errors
    assert not (folder / "out").exists()


def test_a_focal_spot_within_the_patient_is_warned_of():
    with pytest.warns(gpumc.GpumcWarning, match="focal spot, 1 cm from the axis, is inside"):
        trace(slab(10), source_distance=1)


def test_a_stack_that_was_not_made_names_its_option():
    with pytest.raises(gpumc.InputError, match="needs noise=True"):
        _ = trace(lumpy()).noisy
