"""Runs the main commands of an installed gpumc, so that each of its dependencies does some work.

.ci/floors runs it in an empty folder, with the extras imaging, mpi and xarray.
"""

import os
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pydicom

import gpumc

PROGRAMS = Path(sys.executable).parent
PROBLEM = """
geometry = { shape = [8, 8, 8], lower = [-5, -5, -5], upper = [5, 5, 5], fill = "gypsum" }
materials.gypsum = { density = 2.3, composition = "CaSO4.2H2O" }
sources = [{ position = [0, 0, 0], energy = { kvp = 85 } }]
tallies.dose = { score = "dose", over = "voxels" }
"""
LOCAL_MPIEXEC = "mpiexec -launcher fork -hosts 127.0.0.1 -localhost 127.0.0.1 -n 2"
LOCAL_MPI = {"UCX_TLS": "self,sm", "FI_TCP_IFACE": "lo", "FI_SOCKETS_IFACE": "lo"}


def command(line: str, code: int = 0) -> str:
    print(line, flush=True)
    path = f"{PROGRAMS}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | LOCAL_MPI | {"PATH": path}
    end = subprocess.run(line.split(), env=environment, text=True, capture_output=True)
    output = end.stdout + end.stderr
    assert end.returncode == code, output
    assert "Traceback" not in output, output
    return output


def write_ct(folder: Path) -> None:
    """Write a block of water in air as a DICOM series."""
    folder.mkdir()
    for index, plane in enumerate(np.pad(np.full((6, 8, 8), 1000, np.uint16), 2)):
        dataset = pydicom.Dataset()
        dataset.SOPClassUID, dataset.Modality = pydicom.uid.CTImageStorage, "CT"
        dataset.set_pixel_data(plane, "MONOCHROME2", 16)
        dataset.SeriesInstanceUID, dataset.PixelSpacing = "2.25.1", [10, 10]
        dataset.ImagePositionPatient = [0, 0, 10 * index]
        dataset.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
        dataset.RescaleSlope, dataset.RescaleIntercept = 1, -1000
        dataset.save_as(folder / f"{index}.dcm", enforce_file_format=True)


def check_usage() -> None:
    assert "--histories" in command("gpumc run --help")
    assert gpumc.__version__ in command("gpumc --version")
    assert "Missing argument" in command("gpumc run", code=2)
    assert "Missing option" in command("gpumc run absent.toml", code=2)
    assert "ok: " in command("gpumc doctor")


def check_runs() -> None:
    Path("cube.toml").write_text(PROBLEM)
    command("gpumc run cube.toml --backend native --histories 1e4 --seed 1 -o alone.h5")
    command(f"{LOCAL_MPIEXEC} gpumc run cube.toml --histories 1e4 --seed 2 -o ranks.h5")
    command("gpumc merge alone.h5 ranks.h5 -o all.h5")
    command("gpumc report all.h5 -o all.html")
    result = gpumc.load_result("all.h5")
    assert result.histories == 20_000
    assert "2 MPI ranks" in result.device
    np.testing.assert_array_equal(result["dose"].to_xarray()["mean"], result["dose"].mean)
    result["dose"].export("dose.mha")
    biased = result.problem.replace(tallies=gpumc.Tally("flux"), bias=gpumc.Bias(target="flux"))
    assert gpumc.run(biased, 2000, seed=1, backend="numpy", progress=False)["flux"].mean > 0


def check_dose() -> None:
    write_ct(Path("ct"))
    command("gpumc dose ct --histories 1e4 --seed 1 -o out")
    # An organ map as TotalSegmentator writes it has the organs' names in its header.
    grid = nibabel.load("out/dose.nii.gz")
    organs = nibabel.Nifti1Image(np.ones(grid.shape, np.uint8), grid.affine)
    names = b'<LabelTable><Label Key="1"><![CDATA[liver]]></Label></LabelTable>'
    organs.header.extensions.append(nibabel.nifti1.Nifti1Extension(0, names))
    organs.to_filename("organs.nii.gz")
    assert "liver" in command("gpumc dose ct --organs organs.nii.gz --histories 1e4 -o organs")
    command("gpumc project ct --angles 0,90 --pixels 16 12 --pixel-size 2 --histories 1e3 -o views")
    assert nibabel.load("views/scatter.nii.gz").get_fdata().shape == (16, 12, 2)


if __name__ == "__main__":
    check_usage()
    check_runs()
    check_dose()
