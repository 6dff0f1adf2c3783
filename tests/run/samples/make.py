"""Writes the samples of the current format: python -m tests.run.samples.make

Those of a released format are never written again: they are what users have on their disks.
"""

import json
import tempfile
from pathlib import Path

import pytest

import gpumc
from gpumc._storage.result_file import FORMAT_VERSION
from tests.eigenvalue.systems import bare_cube
from tests.formats import anatomy
from tests.run.support import every_kind_of_tally, interrupt_after

FOLDER = Path(__file__).parent
ARGUMENTS = {"histories": 5000, "batches": 5, "seed": 1, "backend": "numpy"}
REACTOR_ARGUMENTS = ARGUMENTS | {"histories": 4000}


def study(folder):
    """A tilted, unevenly spaced scan with two masks that overlap, which only format 2 can hold."""
    grid = anatomy.sampling(anatomy.tilted(20, (9, 9, 6)), [-6, -5, -4, -3, -1, 1, 3, 5], reach=36)
    masks = anatomy.sampling((5, 5, 5))
    for name, holds in ("body", anatomy.in_body), ("bone", anatomy.in_bone):
        anatomy.write(folder / f"{name}.nii", holds(masks.points).astype("u1"), masks)
    return anatomy.exposure(anatomy.write_ct(folder / "ct", grid), organs=folder)


def dose_rates():
    """A nuclide with an activity, and the scores of radiation protection, which format 1 lacks."""
    space = gpumc.Geometry((1, 1, 1), (-1, -1, -1), (1, 1, 1), gpumc.Material(0, "N"))
    source = gpumc.Source((0, 0, 0), energy={"nuclide": "O-15", "cutoff": 20}, activity=1e6)
    point, response = gpumc.Points([(100, 0, 0)]), gpumc.Response([1, 600], [2, 2], units="counts")
    tallies = [
        gpumc.Tally("effective_dose", point, irradiation="ISO"),
        gpumc.Tally("flux", point, response=response),
    ]
    return gpumc.Problem(space, source, tallies)


def reactor():
    """An eigenvalue problem with a solid, which only format 3 can hold."""
    problem = bare_cube(particles=200, inactive=8)
    hole = gpumc.Solid(gpumc.Material(total=[0, 0]), sphere=gpumc.Sphere((3, 3, 3), 1))
    return problem.replace(geometry=problem.geometry.replace(solids=hole))


def write_reactor():
    gpumc.run(reactor(), **REACTOR_ARGUMENTS).save(FOLDER / f"reactor-{FORMAT_VERSION}.h5")
    checkpoint = FOLDER / f"reactor-checkpoint-{FORMAT_VERSION}.h5"
    checkpoint.unlink(missing_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        interrupt_after(patch, 200 * (8 + 17))
        with pytest.raises(gpumc.Interrupted):
            gpumc.run(reactor(), **REACTOR_ARGUMENTS, checkpoint=checkpoint)


def main():
    write_reactor()
    gpumc.run(dose_rates(), **ARGUMENTS).save(FOLDER / f"rates-{FORMAT_VERSION}.h5")
    with tempfile.TemporaryDirectory() as folder:
        gpumc.run(study(Path(folder)), **ARGUMENTS).save(FOLDER / f"study-{FORMAT_VERSION}.h5")
    problem, checkpoint = every_kind_of_tally(), FOLDER / f"checkpoint-{FORMAT_VERSION}.h5"
    result = gpumc.run(problem, **ARGUMENTS)
    result.save(FOLDER / f"result-{FORMAT_VERSION}.h5")
    checkpoint.unlink(missing_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gpumc._run.loop._FIRST_CHUNK", 256)
        patch.setattr("gpumc._run.loop._CHUNK_SECONDS", 0)
        interrupt_after(patch, 4001)
        with pytest.raises(gpumc.Interrupted):
            gpumc.run(problem, **ARGUMENTS, checkpoint=checkpoint)
    facts = {"counters": result.counters, "version": result.version}
    (FOLDER / f"facts-{FORMAT_VERSION}.json").write_text(json.dumps(facts, indent=1) + "\n")


if __name__ == "__main__":
    main()
