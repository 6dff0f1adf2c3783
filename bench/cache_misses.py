"""Instructions and cache misses per history, from Valgrind's model of a cache.

Run it as `python -m bench.cache_misses`. Valgrind knows no AVX-512, so these are of AVX2. It also
ignores prefetches: a miss here is a line to fetch, whether or not anything waits for it.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import gpumc
from bench import models

HISTORIES = 50_000
CACHES = "--D1=32768,8,64", "--LL=1048576,16,64"  # a Skylake Xeon core's own two
PROBLEMS = {
    "cube_water": models.cube_water,
    "kobayashi_3ii": models.kobayashi_3ii,
    "voxel64": models.voxel64,
    "CT dose": lambda: models.exposure(models.scan(os.environ.get("GPUMC_BENCH_CT"))),
}


def control(*words: str) -> None:
    subprocess.run(["callgrind_control", *words, str(os.getpid())], check=True, capture_output=True)


def transport_each() -> None:
    """Run each problem under Valgrind, which leaves a numbered file of counts for each."""
    for make in PROBLEMS.values():
        problem = make()
        gpumc.run(problem, 100, 5, 1, "native", 1, progress=False)  # builds its tables
        control("--instr=on")
        gpumc.run(problem, HISTORIES, 5, 1, "native", 1, progress=False)
        control("--dump")
        control("--instr=off")


def counts_in(path: Path) -> dict[str, float]:
    lines = dict(line.split(":", 1) for line in path.read_text().splitlines() if ":" in line)
    totals = (int(total) / HISTORIES for total in lines["totals"].split())
    return dict(zip(lines["events"].split(), totals, strict=False))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        flags = "-q --tool=callgrind --cache-sim=yes --instr-atstart=no"
        scope = "--toggle-collect=*::transport<*", f"--callgrind-out-file={folder}/counts"
        worker = sys.executable, "-c", f"import {__spec__.name} as self; self.transport_each()"
        subprocess.run(["valgrind", *flags.split(), *CACHES, *scope, *worker], check=True)
        print("problem, instructions, misses of the first cache, and of the second")
        for number, name in enumerate(PROBLEMS, 1):
            counts = counts_in(Path(folder, f"counts.{number}"))
            first, second = (counts[f"D{n}mr"] + counts[f"D{n}mw"] for n in "1L")
            print(f"{name}, {counts['Ir']:.0f}, {first:.3g}, {second:.3g}")


if __name__ == "__main__":
    main()
