"""An earlier commit of gpumc, built beside this one, to compare with."""

import contextlib
import os
import pickle
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from gpumc._base.native_library import chosen_width

ROOT = Path(__file__).parents[1]
BASELINE = "33f8ab8"


def built_commit(commit):
    """The folder of its package, which is built once. GPUMC_BENCH_BASELINE may name one instead."""
    folder = Path(os.environ.get("GPUMC_BENCH_BASELINE", ROOT / "build" / commit))
    if (folder / "gpumc/_lib").exists():
        return folder
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this copy lacks the history with commit {commit}")
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    # The narrowest library tells which of the others the CPU can run.
    cmake, widths = Path(sys.executable).with_name("cmake"), {"vector128", chosen_width()}
    for arguments in ["-S", ".", "-B", "build"], ["--build", "build", "--target", *widths]:
        subprocess.run([cmake, *arguments], cwd=folder, check=True, capture_output=True)
    (folder / "gpumc/_lib").mkdir()
    for library in folder.glob("build/gpumc_*.so"):
        library.rename(folder / "gpumc/_lib" / library.name)
    return folder


class Tree:
    """The source tree of a commit, whose package is run in processes of its own."""

    def __init__(self, folder):
        # An editable install overrides PYTHONPATH. So Python starts without its site hooks, and is
        # given the packages' folders instead. It may cache bytecode, as an installed package does.
        packages = [entry for entry in sys.path if entry.endswith("-packages")]
        self.folder, self._python = folder, [sys.executable, "-S"]
        self._path = os.pathsep.join([str(folder), *packages])

    @property
    def _env(self):
        """Read at each start, since a benchmark may choose the vector width by it."""
        env = os.environ | {"PYTHONPATH": self._path}
        env.pop("PYTHONDONTWRITEBYTECODE", None)
        return env

    def call(self, arguments, folder, code=0):
        """Run Python until it exits with `code`. Returns its CPU `seconds` and its `output`."""
        command, before = [*self._python, *arguments], _seconds_of_children()
        end = subprocess.run(command, cwd=folder, env=self._env, capture_output=True, text=True)
        assert end.returncode == code, end.stderr
        return {"seconds": _seconds_of_children() - before, "output": end.stdout}

    @contextlib.contextmanager
    def trials(self):
        """Gives a function that calls those of bench/trials.py by name, all in one process."""
        command = [*self._python, ROOT / "bench/trials.py"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, env=self._env, **pipes) as process:

            def trial(name, *arguments, **options):
                pickle.dump((name, arguments, options), process.stdin)
                process.stdin.flush()
                return pickle.load(process.stdout)

            assert Path(trial("package")).samefile(self.folder / "gpumc/__init__.py")
            yield trial


def _seconds_of_children():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
