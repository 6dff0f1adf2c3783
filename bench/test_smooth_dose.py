"""Smooth dose: its figure of merit, its bias, and the whole command on a small and a large scan."""

import time

import numpy as np
import pytest
from scipy import ndimage

import gpumc
from bench.baseline import BASELINE, ROOT, Tree, built_commit
from bench.merit import squared_bias
from bench.processes import in_python
from bench.scans import CLINICAL_SHAPE, NOISE_HU, write_scan
from gpumc._prepare.build import tables_of

CELL = 0.6  # cm
TITANIUM = gpumc.Material(4.51, "Ti")
pytestmark = pytest.mark.filterwarnings("ignore::gpumc.GpumcWarning")

MERIT = """
import time, warnings, numpy as np, gpumc
warnings.simplefilter("ignore")
problem = gpumc.ct_exposure("scan.nii.gz"{options})
gpumc.run(problem, 1000, 5, threads=1, backend="native")
start = time.process_time()
result = gpumc.run(problem, 5e6, 10, seed=1, threads=1, backend="native")
seconds = time.process_time() - start
print(seconds, np.median(result["dose"].rel_error[problem.geometry.density > 0.5]))
"""


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return write_scan(tmp_path_factory.mktemp("scan") / "scan.nii.gz")


def test_figure_of_merit(benchmark, record, scan):
    """In the median voxel of the body, by CPU time on one thread."""

    def measure(options, folder=ROOT):
        end = Tree(folder).call(["-c", MERIT.format(options=options)], scan.parent)
        return list(map(float, end["output"].split()))

    contenders = [(f", smooth={CELL}",), ("",), ("", built_commit(BASELINE))]
    (seconds, error), *others = benchmark.pedantic(lambda: [measure(*each) for each in contenders])
    for (their_seconds, their_error), name in zip(others, ["plain", BASELINE], strict=True):
        variance, speed = (their_error / error) ** 2, their_seconds / seconds
        record(
            f"figure of merit, smooth / {name}",
            variance * speed,
            at_least=20 if name == BASELINE else None,
            detail=f"variance / {variance:.1f}, at {speed:.2f} times the rate",
        )


def with_implant(scan):
    """A titanium ball of 3 cm, a fifth of the scan's width to one side of its centre."""
    geometry = gpumc.Geometry(ct=scan)
    centre = np.add(geometry.lower, geometry.upper) / 2
    centre[0] += (geometry.upper[0] - geometry.lower[0]) / 5
    ball = gpumc.Paint(TITANIUM, sphere=gpumc.Sphere(centre, 1.5))
    return gpumc.ct_exposure(geometry.replace(paint=ball))


def head(_):
    """Voxels of 1.5 mm: a scalp, and a skull of two dense tables around spongy bone."""
    x, y, z = np.ix_(*((np.arange(-n, n) + 0.5) * 0.15 for n in (56, 64, 24)))
    radius = 8 * np.sqrt((x / 7.5) ** 2 + (y / 9) ** 2 + (z / 9) ** 2)
    layers = [radius > each for each in (8, 7.6, 7.4, 7.15, 7)]
    numbers, corner = np.select(layers, [-1000, 20, 1500, 600, 1400], 35), np.array([8.4, 9.6, 3.6])
    return gpumc.ct_exposure(gpumc.Geometry(ct=numbers, lower=-corner, upper=corner), fan=20)


def tissue_zones(problem, is_exact):
    geometry = problem.geometry
    density, names = geometry.density, geometry.material_names
    is_bone = np.array(["bone" in name for name in names])[geometry.material_indices]
    is_body, is_metal = density > 0.5, density > 4
    is_inner = ndimage.binary_erosion(ndimage.binary_fill_holes(is_body), border_value=1)
    zones = {
        "soft tissue": (density > 0.85) & ~is_bone & ~is_metal,
        "bone": is_bone,
        "skin": is_body & ~is_inner,
    }
    if is_metal.any():
        depth = ndimage.distance_transform_edt(~is_metal, geometry.voxel_size)
        zones["metal"] = is_metal
        zones["within 6 mm of metal"] = is_body & ~is_metal & (depth <= 1.01 * CELL)
        zones["smoothed, within 2 cm of metal"] = is_body & ~is_exact & (depth <= 2)
    return zones


def beam_zones(problem, _):
    """Within a cell of the edge of the beam along z, as the tube at 0° casts it, and inside it."""
    geometry, tube = problem.geometry, problem.sources[0]
    _, y, z = np.ix_(
        *(
            geometry.lower[axis] + (np.arange(count) + 0.5) * geometry.voxel_size[axis] - centre
            for axis, (count, centre) in enumerate(
                zip(geometry.shape, tube.position.centre, strict=True)
            )
        )
    )
    spread = 1 + y / tube.position.radius if tube.position.arc == 0 else 1
    beyond = abs(z) - spread * tube.direction.collimation / 2
    is_body = geometry.density > 0.5
    return {"edge of the beam": is_body & (abs(beyond) < CELL), "beam": is_body & (beyond < -CELL)}


CASES = {
    "scan": (with_implant, tissue_zones, 1.5e7),
    "head": (head, tissue_zones, 4e6),
    "helix": (lambda scan: gpumc.ct_exposure(scan, pitch=1.375), tissue_zones, 5e6),
    "one rotation": (lambda scan: gpumc.ct_exposure(scan, length=0), beam_zones, 2e6),
    "fixed tube": (lambda scan: gpumc.ct_exposure(scan, length=0, arc=0), beam_zones, 2e6),
}
GOALS = {("scan", "soft tissue"): 1.0, ("scan", "bone"): 1.5}


@pytest.mark.parametrize("case", CASES)
def test_bias(benchmark, record, scan, case):
    """Each of two runs has both estimators."""
    build, zones_of, histories = CASES[case]
    plain = gpumc.Tally("dose", "voxels")
    problem = build(scan).replace(tallies={"plain": plain, "smooth": plain.replace(smooth=CELL)})
    runs = benchmark.pedantic(lambda: [gpumc.run(problem, histories, seed=s) for s in (1, 2)])
    is_exact = np.zeros(problem.geometry.shape, bool)
    is_exact[*tables_of(problem).layout.views["smooth"].block.smoothing.exact_voxels[0]] = True
    for zone, voxels in zones_of(problem, is_exact).items():
        smooth, plain = (
            np.array([run[n].mean[voxels] for run in runs]) for n in ("smooth", "plain")
        )
        errors = np.array([run["smooth"].std_error[voxels] for run in runs])
        square, doubt, mean = squared_bias(smooth, plain)
        spread = np.std((smooth[0] - smooth[1]) / np.hypot(*errors))
        record(
            f"rms bias in %, {case}: {zone}",
            np.sqrt(square),
            at_most=GOALS.get((case, zone)),
            detail=f"under {np.sqrt(square + 2 * doubt):.2f}, mean {mean:+.2f}, "
            f"spread / error {spread:.2f}, {voxels.sum():,} voxels",
        )


@pytest.mark.parametrize(
    ("name", "shape", "most_seconds"),
    [
        ("3 mm scan", None, 15),
        pytest.param("512 × 512 × 300", CLINICAL_SHAPE, 120, marks=pytest.mark.slow),
    ],
    ids=["small", "large"],
)
def test_from_the_command_to_the_report(benchmark, record, tmp_path, name, shape, most_seconds):
    scan = write_scan(tmp_path / "scan.nii.gz", shape, NOISE_HU if shape else 0)
    line = f"dose scan.nii.gz --smooth {CELL} --precision 0.02 --threads 2 --seed 1 --quiet -o out"
    code = f"""
from gpumc._cli import app
app("{line}".split(), standalone_mode=False)
print(peak_bytes(), time.process_time())
"""
    start = time.perf_counter()
    peak, cpu_seconds = benchmark.pedantic(in_python, (code, tmp_path))
    seconds = time.perf_counter() - start
    result = gpumc.load_result(tmp_path / "out/result.h5")
    assert result.stopped_by == "precision"
    detail = f"{cpu_seconds:.1f} s of CPU time, {result.histories:.2g} histories"
    record(f"seconds to 2 %, {name}", seconds, at_most=most_seconds, detail=detail)
    record(f"GB at the peak, {name}", peak / 1e9, at_most=2.5)
    size = (tmp_path / "out/result.h5").stat().st_size
    record(
        f"result file / scan file, {name}",
        size / scan.stat().st_size,
        detail=f"{size / 1e6:.0f} MB",
    )
