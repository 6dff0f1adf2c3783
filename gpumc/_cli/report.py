"""`gpumc report`."""

from pathlib import Path
from typing import Annotated

import typer

from gpumc._cli import options


def report(
    result: Annotated[Path, typer.Argument(metavar="RESULT.h5", help="A saved result.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="REPORT.html", help="The page to write.")
    ],
    particles: options.Particles = None,
    air_kerma: options.AirKerma = None,
) -> None:
    """Write a result as one self-contained HTML page."""
    from gpumc._formats.output import require_writable
    from gpumc._storage.result_file import load_result

    require_writable(output, [result])
    load_result(result).report(output, particles, air_kerma=air_kerma)
