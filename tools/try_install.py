"""Installs gpumc as a new user would, in empty environments, and tries each installation.

    python tools/try_install.py [--compile-all] PYTHON [PYTHON ...]

The last commit is what is installed: as a wheel, as an sdist and from a git URL, with each Python.
The wheel is compiled from the sdist, once. The other two routes find no compiler, which tries the
fallback and saves minutes; with --compile-all they are tried with a compiler as well.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CHECK = Path(__file__).with_name("check_install.py")
# All that the PATH holds on a machine with no compiler.
BARE_TOOLS = "git", "sh", "uname"


def call(*command: str | Path, folder: Path, path: Path | None = None) -> str:
    unwanted = "PYTHONPATH", "VIRTUAL_ENV", *(("CC", "CXX") if path else ())
    env = {key: value for key, value in os.environ.items() if key not in unwanted}
    env["PATH"] = str(path or env["PATH"])
    end = subprocess.run(command, cwd=folder, env=env, text=True, capture_output=True)
    if end.returncode:
        sys.exit(f"FAILED: {' '.join(map(str, command))}\n{end.stdout}{end.stderr}")
    return end.stdout.strip()


def empty_environment(python: str, folder: Path) -> Path:
    """Gives its Python."""
    shutil.rmtree(folder, ignore_errors=True)
    call(python, "-m", "venv", folder, folder=folder.parent)
    return folder / "bin/python"


def build(python: str, clone: Path, folder: Path) -> tuple[Path, Path]:
    """The sdist, and the wheel that pip makes of it."""
    builder = empty_environment(python, folder / "builder")
    call(builder, "-m", "pip", "install", "build", folder=folder)
    call(builder, "-m", "build", "--sdist", "--outdir", "dist", clone, folder=folder)
    (sdist,) = folder.glob("dist/*.tar.gz")
    pip_wheel = builder, "-m", "pip", "wheel", "--no-deps", "--no-cache-dir"
    call(*pip_wheel, "--wheel-dir", "dist", sdist, folder=folder)
    (wheel,) = folder.glob("dist/*.whl")
    return sdist, wheel


def check_contents(clone: Path, sdist: Path, wheel: Path) -> None:
    tracked = call("git", "ls-files", folder=clone).splitlines()
    with tarfile.open(sdist) as archive:
        missing = set(tracked) - {name.partition("/")[2] for name in archive.getnames()}
    assert not missing, f"the sdist lacks {missing}"

    expected = {name for name in tracked if name.startswith("gpumc/")}
    kernels = (name for name in tracked if name.startswith("kernels/") and "/cpu/" not in name)
    expected |= {f"gpumc/_{name}" for name in kernels}
    with zipfile.ZipFile(wheel) as archive:
        files = {name for name in archive.namelist() if not name.endswith("/")}
    found = {name for name in files if ".dist-info/" not in name and not name.endswith(".so")}
    assert found == expected, f"the wheel lacks {expected - found}, and has {found - expected}"
    for archive_path in sdist, wheel:
        print(f"{archive_path.name}: {archive_path.stat().st_size / 1e6:.1f} MB", flush=True)


def try_route(python: str, source: str | Path, folder: Path, path: Path | None) -> str:
    """Install `source` with `path` for the PATH, if it is given."""
    installed = empty_environment(python, folder / "environment")
    install = installed, "-m", "pip", "install", "--no-compile"
    call(*install, source, folder=folder, path=path)
    backend = "native" if path is None or str(source).endswith(".whl") else "numpy"
    with tempfile.TemporaryDirectory(dir=folder) as empty:
        verdict = call(installed, "-I", CHECK, backend, folder=Path(empty), path=path)
    # The command that a message gives for a missing extra must work without a package index entry.
    call(*install, "gpumc[mpi]", folder=folder, path=path)
    call(installed, "-c", "import mpi4py", folder=folder)
    return verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("pythons", metavar="PYTHON", nargs="+", help="such as python3.13")
    parser.add_argument("--compile-all", action="store_true", help="compile on every route")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="gpumc-install-") as name:
        folder = Path(name)
        clone, bare = folder / "clone", folder / "bare"
        call("git", "clone", "--quiet", ROOT, clone, folder=folder)
        bare.mkdir()
        for tool in BARE_TOOLS:
            (bare / tool).symlink_to(shutil.which(tool) or sys.exit(f"{tool} is needed"))
        sdist, wheel = build(arguments.pythons[0], clone, folder)
        check_contents(clone, sdist, wheel)

        url = f"git+{clone.as_uri()}"
        sources: dict[str, str | Path] = {"wheel": wheel, "sdist": sdist, "git URL": url}
        for python in arguments.pythons:
            for route, source in sources.items():
                compiles = arguments.compile_all and source != wheel
                for path in (bare, None) if compiles else (bare,):
                    verdict = try_route(python, source, folder, path)
                    print(f"{route}, {'no' if path else 'a'} compiler: {verdict}", flush=True)


if __name__ == "__main__":
    main()
