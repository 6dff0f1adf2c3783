"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import gc
import io
import sys
import warnings

import typer

from gpumc._base.errors import BackendError, GpumcWarning, InputError, TransportError
from gpumc._cli.doctor import doctor
from gpumc._cli.dose import dose
from gpumc._cli.merge import merge
from gpumc._cli.project import project
from gpumc._cli.report import report
from gpumc._cli.run import run
from gpumc._cli.thickness import thickness

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python's own 700 costs a tenth of the start-up

app = typer.Typer(
    help="Monte Carlo particle transport in voxels and solids. Units: cm, keV, g/cm³, s, Gy, Sv.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run)
app.command()(merge)
app.command()(dose)
app.command()(project)
app.command()(thickness)
app.command()(report)
app.command()(doctor)


def _show_version(wanted: bool) -> None:
    if wanted:
        from gpumc._base.version import __version__

        print(f"gpumc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Print the version and exit."
    ),
) -> None:
    pass


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    """Exits with 2 for bad input, and with 1 for a run that cannot be done."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a log's encoding may lack a name's letters
        sys.stdout.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", GpumcWarning)
        warnings.showwarning = _show_warning
        try:
            app(prog_name="gpumc")
        except (InputError, BackendError, TransportError) as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError as error:  # The checks before an allocation are only estimates.
            cause = f" ({error})" if str(error) else ""
            print(f"error: the problem is too large for the memory here{cause}", file=sys.stderr)
            sys.exit(2)
