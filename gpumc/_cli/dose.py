"""`gpumc dose`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gpumc._cli import options
from gpumc._cli.report import AirKerma, Particles
from gpumc._errors import InputError

_USUAL_HISTORIES = 10**7


def _flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def dose(
    output: Annotated[Path, _flag("FOLDER", "Where the files go.", "--output", "-o")],
    ct: Annotated[
        Path | None,
        typer.Argument(metavar="CT", help="A DICOM folder, or a NIfTI, MetaImage or NRRD file."),
    ] = None,
    phantom: Annotated[
        bool, typer.Option("--phantom", help="In place of CT: the built-in torso and its organs.")
    ] = False,
    series: Annotated[str | None, _flag("TEXT", "A DICOM number, description or UID.")] = None,
    calibration: Annotated[Path | None, _flag("FILE", "A table of HU and density.")] = None,
    organs: Annotated[Path | None, _flag("FILE", "A label map on the CT's grid.")] = None,
    organ_names: Annotated[Path | None, _flag("FILE", "Rows of label and name.")] = None,
    kvp: Annotated[float | None, _flag("KV", "Tube voltage. [default: 120]", "--kvp")] = None,
    filters: Annotated[
        list[str] | None,
        _flag("NAME=MM", "Filtration; repeat for more. [default: Al=6 and Cu=0.1]", "--filter"),
    ] = None,
    anode_angle: Annotated[float | None, _flag("DEGREES", "[default: 12]")] = None,
    spectrum: Annotated[Path | None, _flag("FILE", "A table, in place of --kvp.")] = None,
    spectrum_kind: Annotated[str | None, _flag("KIND", "bins or lines, if in doubt.")] = None,
    spectrum_unit: Annotated[str | None, _flag("UNIT", "eV, keV or MeV, if in doubt.")] = None,
    radius: Annotated[float, _flag("CM", "From the tube to the axis.")] = 60.0,
    fan: Annotated[float, _flag("CM", "The beam's width at the axis.")] = 50.0,
    collimation: Annotated[float, _flag("CM", "The beam's length along z at the axis.")] = 4.0,
    centre: Annotated[
        tuple[float, float, float] | None,
        _flag("X Y Z", "The isocentre in cm: left, posterior, superior. [default: the scan's]"),
    ] = None,
    length: Annotated[float | None, _flag("CM", "The tube's travel. [default: the scan's]")] = None,
    pitch: Annotated[float | None, _flag("P", "Follow a helix. [default: even cover]")] = None,
    start_angle: Annotated[float, _flag("DEGREES", "0 is anterior, and 90 left.")] = 0.0,
    arc: Annotated[float, _flag("DEGREES", "Covered from the start angle on.")] = 360.0,
    particles: Particles = None,
    air_kerma: AirKerma = None,
    histories: options.Histories = None,
    batches: options.Batches = None,
    seed: options.Seed = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Simulate a CT exposure of a scan; write the dose, a picture and a report.

    Runs 1e7 histories unless told otherwise. Dose is in Gy per photon, or in Gy with --photons or
    --air-kerma.
    """
    import gpumc
    from gpumc._report.dose_folder import prepare_folder, summarise_folder, write_folder
    from gpumc._result.absolute import particles_for
    from gpumc._result.tally_result import on_one_scale

    if spectrum is None and (spectrum_kind or spectrum_unit):
        raise InputError("--spectrum-kind and --spectrum-unit go with --spectrum")
    table = spectrum and gpumc.Spectrum(spectrum=spectrum, kind=spectrum_kind, unit=spectrum_unit)
    problem = gpumc.ct_exposure(
        ct,
        phantom=phantom,
        series=series,
        calibration=calibration,
        kvp=kvp,
        anode_angle=anode_angle,
        filters=_thicknesses(filters) if filters else None,
        spectrum=table,
        radius=radius,
        fan=fan,
        collimation=collimation,
        centre=centre,
        length=length,
        pitch=pitch,
        start_angle=start_angle,
        arc=arc,
        organs=organs,
        organ_names=organ_names,
    )
    photons = particles_for(problem, particles, air_kerma)
    prepare_folder(output, filter(None, [ct, calibration, organs, organ_names, spectrum]))
    result = gpumc.run(
        problem,
        _USUAL_HISTORIES if histories is None else histories,
        20 if batches is None else batches,
        seed,
        backend,
        threads,
        progress=not quiet,
    )
    tallies = on_one_scale(result.problem, result._record, photons)
    write_folder(output, result, tallies)
    if not quiet:
        print(summarise_folder(output, result, tallies))


def _thicknesses(filters: list[str]) -> dict[str, float]:
    """Layers of one material add up."""
    layers: dict[str, float] = {}
    for layer in filters:
        name, _, text = layer.rpartition("=")
        try:
            millimetres = float(text)
        except ValueError:
            millimetres = -1
        if not name or millimetres < 0:
            raise InputError(f"--filter takes a material and its mm, as Al=2.5; got {layer!r}")
        layers[name] = layers.get(name, 0) + millimetres
    return layers
