"""The flags that several commands share. Each defaults to None or False, but for --backend."""

import math
import re
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpumc._base.errors import InputError

if TYPE_CHECKING:
    from gpumc._model.spectrum import Spectrum
    from gpumc._run.precision import Precision as PrecisionGoal

_SECONDS_IN = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


def _count(text: str | float) -> int:
    """Parse a count such as 1e7, without losing any digit of a long number."""
    try:
        number = Decimal(text)
        if number.adjusted() < 30 and number == int(number):
            return int(number)
    except (InvalidOperation, ValueError, OverflowError):
        pass
    raise typer.BadParameter(f"{text!r} is not a whole number, such as 10000 or 1e7")


def _seconds(text: str | float) -> float:
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([smhd]?)", str(text)):
        return float(match[1]) * _SECONDS_IN[match[2]]
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", str(text)):
        days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds
    raise typer.BadParameter(f"{text!r} is not a time, such as 90, 30m, 1.5h or 01:30:00")


def flag(metavar: str, text: str, *names: str, **more: Any) -> Any:
    """An option that takes a value. With no `names`, it is named after its parameter."""
    return typer.Option(*names, metavar=metavar, help=text, **more)


def count_flag(text: str, *names: str) -> Any:
    return flag("N", text, *names, parser=_count)


# How a problem is run.
Histories = Annotated[int | None, count_flag("Source particles, such as 1e7.")]
Batches = Annotated[int | None, flag("N", "Their spread gives the errors. [default: 20]")]
Seed = Annotated[int | None, flag("N", "With none, one is drawn and recorded.")]
Backend = Annotated[str, flag("NAME", "cuda, native, numpy or auto.")]
Threads = Annotated[int | None, flag("N", "Of the native backend. [default: all cores]")]
Devices = Annotated[str | None, flag("LIST", "The GPUs to use: 0,1 or all.")]
TimeLimit = Annotated[
    float | None,
    flag("TIME", "Stop after 90 (seconds), 30m, 2h or 02:00:00.", parser=_seconds),
]
Precision = Annotated[float | None, flag("R", "Stop at this relative error, such as 0.01.")]
PrecisionTally = Annotated[str | None, flag("NAME", "The tally that --precision is about.")]
PrecisionAbove = Annotated[
    float | None,
    flag("SHARE", "Judge only bins above this share of the largest."),
]
PrecisionBins = Annotated[str | None, flag("INDEX", "Judge only these bins, such as 3 or 0:8,:,5.")]
PrecisionAverage = Annotated[
    bool,
    typer.Option("--precision-average", help="Judge the bins' root mean square, not the worst."),
]
Checkpoint = Annotated[
    Path | None,
    flag("FILE", "Save the state here as it goes; resume if the file exists."),
]
CheckpointInterval = Annotated[
    float | None,
    flag("TIME", "[default: a minute or more]", parser=_seconds),
]
FirstHistory = Annotated[
    int | None,
    count_flag("Start here, for jobs that share a seed."),
]
MaxSteps = Annotated[
    int | None,
    count_flag("Cut a particle off after this many. [default: 2e6]"),
]
NoMpi = Annotated[
    bool, typer.Option("--no-mpi", help="Under mpiexec or srun, let each process run by itself.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]

# The scale of a result.
Particles = Annotated[
    float | None,
    typer.Option(
        "--particles",
        "--photons",
        metavar="N",
        help="Give absolute values, for N source particles.",
    ),
]
AirKerma = Annotated[
    float | None,
    typer.Option(
        "--air-kerma",
        metavar="GY",
        help="Give absolute values, for this air kerma in Gy: free in air at the isocentre, over "
        "the whole exposure. For a CT scan, that is CTDI free in air divided by the pitch.",
    ),
]

# The scan, and the folder of what is made from it.
Folder = Annotated[Path, flag("FOLDER", "Where the files go.", "--output", "-o")]
Phantom = Annotated[
    bool, typer.Option("--phantom", help="In place of CT: the built-in torso and its organs.")
]
Series = Annotated[str | None, flag("TEXT", "A DICOM number, description or UID.")]
Calibration = Annotated[Path | None, flag("FILE", "A table of HU and density.")]
Organs = Annotated[
    Path | None,
    flag("PATH", "A label map, a folder of masks, a .seg.nrrd, or a DICOM RTSTRUCT or SEG."),
]
OrganNames = Annotated[Path | None, flag("FILE", "A table or JSON of labels and names.")]
Centre = Annotated[
    tuple[float, float, float] | None,
    flag("X Y Z", "The isocentre in cm: left, posterior, superior. [default: the scan's]"),
]

# The X-ray tube.
Kvp = Annotated[float | None, flag("KV", "Tube voltage. [default: 120]", "--kvp")]
Filters = Annotated[
    list[str] | None,
    flag("NAME=MM", "The tube's filter; repeat for more. [default: Al=6 and Cu=0.1]", "--filter"),
]
AnodeAngle = Annotated[float | None, flag("DEGREES", "[default: 12]")]
SpectrumFile = Annotated[Path | None, flag("FILE", "A table, in place of --kvp.")]
SpectrumKind = Annotated[str | None, flag("KIND", "bins or lines, if in doubt.")]
SpectrumUnit = Annotated[str | None, flag("UNIT", "eV, keV or MeV, if in doubt.")]
Heel = Annotated[str | None, flag("head|feet|none|FILE", "The heel effect, by the anode's side.")]


def devices_of(text: str | None) -> str | list[int] | None:
    """Convert --devices to the argument that `run` takes."""
    if text is None or text == "all":
        return text
    if not re.fullmatch(r"\d+(, ?\d+)*", text):
        raise InputError(f"--devices takes numbers such as 0,1, or all; got {text!r}")
    return [int(number) for number in text.split(",")]


def precision_of(
    rel_error: float | None,
    tally: str | None = None,
    above: float | None = None,
    average: bool = False,
    bins: str | None = None,
) -> "PrecisionGoal | None":
    """Convert the --precision flags to the argument that `run` takes."""
    if rel_error is None:
        if average or (tally, above, bins) != (None, None, None):
            raise InputError("--precision-tally, -above, -bins and -average go with --precision")
        return None
    from gpumc._run.precision import Precision as PrecisionGoal

    index = None if bins is None else tuple(map(_index, bins.split(",")))
    return PrecisionGoal(rel_error, tally, above=above or 0.0, bins=index, average=average)


def _index(text: str) -> int | slice:
    if re.fullmatch(r" ?-?\d+", text):
        return int(text)
    if match := re.fullmatch(r" ?(-?\d+)?:(-?\d+)?", text):
        return slice(*(end and int(end) for end in match.groups()))
    raise InputError(f"--precision-bins takes an index or a range, such as 3 or 0:8; got {text!r}")


def spectrum_of(path: Path | None, kind: Any, unit: Any) -> "Spectrum | None":
    """The words come from the command line unchecked, and `Spectrum` refuses a wrong one."""
    from gpumc._model.spectrum import Spectrum

    if path is None and (kind or unit):
        raise InputError("--spectrum-kind and --spectrum-unit go with --spectrum")
    try:
        return None if path is None else Spectrum(spectrum=path, kind=kind, unit=unit)
    except InputError as error:  # The advice must name this command's flags.
        message = re.sub(r'\b(kind|unit) = "(\w+)"', r"--spectrum-\1 \2", str(error))
        raise InputError(
            re.sub(r"leave (kind|unit) out", r"leave --spectrum-\1 out", message)
        ) from None


def filters_of(filters: list[str] | None) -> dict[str, float] | None:
    """The thickness of each filter material. Layers of one material add up."""
    if not filters:
        return None
    layers: dict[str, float] = {}
    for layer in filters:
        name, _, text = layer.rpartition("=")
        try:
            millimetres = float(text)
        except ValueError:
            millimetres = -1
        if not name or not 0 <= millimetres < math.inf:
            raise InputError(f"--filter takes a material and its mm, as Al=2.5; got {layer!r}")
        layers[name] = layers.get(name, 0) + millimetres
    return layers
