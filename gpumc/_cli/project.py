"""`gpumc project`."""

import re
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from gpumc._base.errors import InputError
from gpumc._cli import options
from gpumc._cli.options import count_flag, flag

_Pair = tuple[float, float]


def project(
    output: options.Folder,
    ct: Annotated[
        Path | None,
        typer.Argument(
            metavar="CT", help="A DICOM folder; a NIfTI, MetaImage or NRRD file; or a problem file."
        ),
    ] = None,
    phantom: options.Phantom = False,
    series: options.Series = None,
    calibration: options.Calibration = None,
    angles: Annotated[
        str, flag("DEGREES", "A list as 0,90 or a range as 0:360:1. 0 is anterior, and 90 left.")
    ] = "0",
    source_distance: Annotated[float, flag("CM", "From the focal spot to the axis.")] = 100.0,
    detector_distance: Annotated[float, flag("CM", "From the focal spot to the detector.")] = 150.0,
    centre: options.Centre = None,
    pixels: Annotated[tuple[int, int], flag("U V", "v is along +z; at 0°, u is along +x.")] = (
        512,
        384,
    ),
    pixel_size: Annotated[float, flag("CM", "The pitch of the pixels.")] = 0.08,
    offset: Annotated[_Pair, flag("U V", "The detector's shift, in cm.")] = (0, 0),
    slant: Annotated[_Pair, flag("U V", "Degrees that take its +u and +v edges away.")] = (0, 0),
    stationary: Annotated[
        bool, typer.Option("--stationary", help="The detector stays at 0°, as in tomosynthesis.")
    ] = False,
    kvp: options.Kvp = None,
    filters: options.Filters = None,
    anode_angle: options.AnodeAngle = None,
    spectrum: options.SpectrumFile = None,
    spectrum_kind: options.SpectrumKind = None,
    spectrum_unit: options.SpectrumUnit = None,
    bowtie: Annotated[str | None, flag("body|head|none|FILE", "[default: none]")] = None,
    heel: options.Heel = None,
    detector: Annotated[
        str | None, flag("NAME=MM", "The sensor's layer, as CsI=0.6. [default: ideal]")
    ] = None,
    thresholds: Annotated[
        str | None, flag("KEV", "Count photons, in bins from these energies up, as 20,50.")
    ] = None,
    grid: Annotated[
        str | None,
        flag(
            "RATIO",
            "An anti-scatter grid, as 12 or 12,focus=100,along=v. Its other keys are frequency, "
            "strip, material and interspace. Lengths are in cm.",
        ),
    ] = None,
    rays: Annotated[
        int | None, flag("N", "Along each side of a pixel. [default: at most 1 mm apart]")
    ] = None,
    scatter: Annotated[
        str, flag("WHAT", "total, none, or split into Compton, Rayleigh and multiple.")
    ] = "total",
    scatter_pixel: Annotated[
        float | None,
        flag("CM", "Scatter is scored this coarsely. [default: 1/20 of the detector]"),
    ] = None,
    scatter_step: Annotated[
        float, flag("DEGREES", "Scatter is interpolated over at most this.")
    ] = 5.0,
    precision: Annotated[
        float | None, flag("R", "The scatter's relative error. [default: 0.03]")
    ] = None,
    histories: Annotated[int | None, count_flag("The most for a view's scatter.")] = None,
    photons: Annotated[float | None, flag("N", "Emitted in each view.", "--photons")] = None,
    mas: Annotated[float | None, flag("MAS", "The tube's charge in each view.", "--mas")] = None,
    air_kerma: Annotated[
        float | None, flag("GY", "Of each view, free in air at the isocentre.")
    ] = None,
    dap: Annotated[float | None, flag("GY_CM2", "Each view's dose-area product.")] = None,
    noise: Annotated[
        bool, typer.Option("--noise", help="Add a stack with the exposure's quantum noise.")
    ] = False,
    dose_histories: Annotated[
        int | None,
        count_flag("For the patient's dose; 0 for none. [default: 1e7 with an exposure or organs]"),
    ] = None,
    organs: options.Organs = None,
    organ_names: options.OrganNames = None,
    seed: options.Seed = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    devices: options.Devices = None,
    no_mpi: options.NoMpi = False,
    quiet: options.Quiet = False,
) -> None:
    """Simulate radiographs or cone-beam projections of a scan, with their scatter.

    Signals are per photon, or absolute with --mas, --air-kerma, --dap or --photons. Views are
    written as they finish, and the same command resumes a run that was stopped.
    """
    given = dict(locals())  # Most flags are arguments of `gpumc.project` as they are.
    from gpumc._cli.job import job
    from gpumc._imaging.projection.api import project as make_views

    for converted in "spectrum_kind", "spectrum_unit", "thresholds", "no_mpi", "quiet":
        del given[converted]
    with job(no_mpi) as comm:
        with comm.collective():
            given |= {
                "filters": options.filters_of(filters),
                "spectrum": options.spectrum_of(spectrum, spectrum_kind, spectrum_unit),
                "detector": _detector(detector, thresholds),
                "grid": None if grid is None else _grid(grid),
                "devices": options.devices_of(devices),
            }
        try:
            views = make_views(**given, mpi=not no_mpi, progress=not quiet)
        except KeyboardInterrupt as stop:
            if comm.is_lead:
                print("stopped; the same command resumes", file=sys.stderr)
            raise typer.Exit(128 + getattr(stop, "signal", signal.SIGINT)) from None
        if comm.is_lead and not quiet:
            print(views)


def _number(text: str, flag: str, form: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} takes {form}; got {text!r:.60}") from None


def _detector(layer: str | None, thresholds: str | None) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if layer not in (None, "ideal"):
        name, _, millimetres = str(layer).rpartition("=")
        thickness = _number(millimetres, "--detector", "a material and its mm, as CsI=0.6")
        fields |= {"material": name or None, "thickness": thickness / 10}
    if thresholds is not None:
        form = "energies in keV, as 20,50"
        fields["thresholds"] = [_number(x, "--thresholds", form) for x in thresholds.split(",")]
    return fields


def _grid(text: str) -> dict[str, Any]:
    """A material's name may hold commas, so only one that a key follows ends a value."""
    ratio, *entries = re.split(r",\s*(?=\w+=)", text)
    form = "a ratio and any other keys, as 12 or 12,focus=100"
    fields: dict[str, Any] = {"ratio": _number(ratio.removesuffix(":1"), "--grid", form)}
    return fields | dict(entry.split("=", 1) for entry in entries)
