"""Holds `gpumc.project` to analog plane tallies, to TG-195's detector, and to RTK's FDK.

It prints the tables of docs/projections.md. The reconstruction needs a Python that has itk-rtk.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

import gpumc
from validation import nist, page, tg195
from validation.comparison import SEED, run

WATER = nist.MATERIALS["water"]
WATER_AT_60_KEV = 0.2059  # 1/cm, from NIST's table
# The centre in cm and the density of each ball in a water cylinder. No mirror leaves them in place.
BALLS = [((5, -3, 0), 2.0), ((-2, -5.5, 0), 0.5), ((-4, 3, 2.5), 1.5)]
BALL_RADIUS, CYLINDER_RADIUS = 2.0, 10.0
VOXELS, VOXEL_SIZE = 96, 0.25
SCANS = {
    "primary": {"pixels": (176, 80), "scatter": "none"},
    "primary, half-fan": {"pixels": (112, 80), "offset": (6.4, 0), "scatter": "none"},
    "with scatter": {"pixels": (176, 80), "scatter_step": 45, "histories": 2e5},
}


def slab_detector(beam, degrees, folder=None, precision=0.01):
    """The eV in the seven squares of TG-195 case 2: primary, scatter, and the latter's error.

    The task group's z is y here, and its y is x. The error is that of squares that vary together.
    """
    room = gpumc.Surround(tg195.AIR, (-100, -181, -50), (50, 1, 50))
    corners = (-19.5, -25, -19.5), (19.5, -5, 19.5)
    slab = gpumc.Geometry((1, 1, 1), *corners, tg195.SOFT_TISSUE, surround=room)
    distance, energy = 180 / np.cos(np.radians(degrees)), tg195._energy(beam, folder)
    views = gpumc.project(
        slab,
        spectrum=energy["spectrum"] if tg195.needs_files(beam) else energy,
        angles=-degrees,
        centre=(0, 0, 0),
        source_distance=distance,
        detector_distance=distance,
        stationary=True,
        pixels=(195, 195),
        pixel_size=0.2,
        precision=precision,
        seed=SEED,
    )
    images = views.primary, views.scatter, views.scatter * views.scatter_rel_error
    squares = (image.reshape(13, 15, 13, 15).sum(axis=(1, 3), dtype=float) for image in images)
    return [1000 * 0.2**2 * each.T[tuple(tg195.FIELD_SQUARES)] for each in squares]


def tg195_table(folder):
    yield "| TG-195 case 2 | primary, % | codes' spread, % | scatter, % | codes' spread, % |"
    yield "|---|--:|--:|--:|--:|"
    for (beam, degrees), (references, spreads) in tg195.SLAB.items():
        if folder or not tg195.needs_files(beam):
            found = np.sum(slab_detector(beam, degrees, folder)[:2], axis=1)
            pairs = zip(found / references[4:6] - 1, spreads[4:6], strict=True)
            cells = " | ".join(f"{100 * off:+.2f} | {100 * spread:.2f}" for off, spread in pairs)
            yield f"| {beam}, {degrees}° | {cells} |"


def plane_tally_table(ct, histories):
    """Each half of the detector along u, in the default view at 0° and at 90°."""
    yield "| view | primary, % | scatter, % |"
    yield "|---|--:|--:|"
    views = gpumc.project(ct, phantom=ct is None, angles=[0, 90], precision=0.02, seed=SEED)
    study = views._record.study
    for view, angle in enumerate(views.angles):
        pose, sides = study.pose_of(view), study.gantry.sides
        plane = gpumc.Plane((2, 1), pose.middle, pose.normal, pose.v, *sides)
        tally = gpumc.Tally("energy_current", plane, scatter=True)
        analog = run(study.problem.geometry, study.source_of(view), tally, histories)
        # A plane's first axis runs against u.
        means, errors = (
            x[::-1, 0] for x in (analog[tally.score].mean, analog[tally.score].std_error)
        )
        for half, side in enumerate("−+"):
            cells = []
            for image, classes in (views.primary, slice(0, 1)), (views.scatter, slice(1, 4)):
                ours = np.split(image[..., view], 2)[half].mean(dtype=float) * sides.prod() / 2
                theirs, error = means[half, classes].sum(), np.linalg.norm(errors[half, classes])
                cells.append(f"{100 * (ours / theirs - 1):+.2f} ± {100 * error / theirs:.2f}")
            yield f"| {angle:g}°, the {side}u half | {' | '.join(cells)} |"


def reconstructions(python):
    water = gpumc.Solid(WATER, cylinder=gpumc.Cylinder((0, 0, -9), (0, 0, 9), CYLINDER_RADIUS))
    balls = [
        gpumc.Solid(WATER.replace(density=density), sphere=gpumc.Sphere(centre, BALL_RADIUS))
        for centre, density in BALLS
    ]
    vacuum = WATER.replace(density=0)
    phantom = gpumc.Geometry((1, 1, 1), (-11,) * 3, (11,) * 3, vacuum, solids=[water, *balls])
    with tempfile.TemporaryDirectory() as scratch:
        folders = {name: Path(scratch, str(number)) for number, name in enumerate(SCANS)}
        for name, options in SCANS.items():
            options = options | {"spectrum": 60, "angles": "0:360:2", "pixel_size": 0.2, "rays": 1}
            gpumc.project(phantom, output=folders[name], seed=SEED, **options)
        script = Path(__file__).with_name("rtk_fdk.py")
        command = [python, script, *folders.values(), str(VOXELS), str(10 * VOXEL_SIZE)]
        subprocess.run(command, check=True)
        return {name: np.load(folder / "fdk.npy") for name, folder in folders.items()}


def reconstruction_table(volumes):
    places = np.moveaxis(np.indices((VOXELS,) * 3) - (VOXELS - 1) / 2, 0, -1) * VOXEL_SIZE
    regions = {"water, middle": ((0, 0, 0), 1.0), "water, rim": ((0, 8.2, 0), 1.0)}
    regions |= {f"ball of {each[1]:g} g/cm³": each for each in BALLS}
    yield f"| μ over its true value, % | {' | '.join(volumes)} |"
    yield "|---|" + "--:|" * len(volumes)
    for name, (centre, density) in regions.items():
        inside = np.linalg.norm(places - centre, axis=-1) < 1.2
        ratios = (
            volume[inside].mean() / (density * WATER_AT_60_KEV) for volume in volumes.values()
        )
        yield f"| {name} | {' | '.join(f'{100 * (ratio - 1):+.2f}' for ratio in ratios)} |"


def draw_reconstructions(volumes, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.3), layout="constrained")
    *maps, profile = figure.subplots(1, 3)
    half, middle = VOXELS * VOXEL_SIZE / 2, VOXELS // 2
    for axes, name in zip(maps, ("primary", "with scatter"), strict=True):
        extent = -half, half, half, -half
        axes.imshow(volumes[name][..., middle].T, "gray", vmin=0.1, vmax=0.26, extent=extent)
        axes.set(title=f"FDK, {name}", xlabel="x, cm", ylabel="y, cm")
        for centre, _ in BALLS[:2]:
            axes.plot(*centre[:2], "+", color="#d55e00")
        places = np.linspace(-half, half, 2 * VOXELS + 1)[1::2]
        profile.plot(places, volumes[name][middle, :, middle], label=name)
    profile.axhline(WATER_AT_60_KEV, color="0.5", linestyle=":", label="water")
    profile.set(xlabel="y, cm", ylabel="μ, 1/cm", ylim=(0.15, 0.22), title="Along x = 0")
    profile.legend(frameon=False, loc="lower center")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(prog="python -m validation.projections", description=__doc__)
    parser.add_argument("--ct", type=Path, help="a scan for the plane tallies; else the phantom")
    parser.add_argument("--histories", type=float, default=1e8, help="of each plane tally")
    parser.add_argument("--tg195", type=Path, help="a folder with the task group's spectra")
    parser.add_argument("--rtk", type=Path, help="a Python with itk-rtk, for the reconstruction")
    given = parser.parse_args()
    warnings.filterwarnings("ignore", ".* HU ")
    print(*plane_tally_table(given.ct, given.histories), "", sep="\n")
    print(*tg195_table(given.tg195), "", sep="\n")
    if given.rtk:
        volumes = reconstructions(given.rtk)
        print(*reconstruction_table(volumes), sep="\n")
        draw_reconstructions(volumes, page.DOCS / "images/projections-fdk.png")


if __name__ == "__main__":
    main()
