"""`gpumc dose`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from gpumc._base.errors import InputError
from gpumc._cli import options
from gpumc._cli.options import flag

_USUAL_HISTORIES = 10**7


def dose(
    context: typer.Context,
    output: options.Folder,
    ct: Annotated[
        Path | None,
        typer.Argument(metavar="CT", help="A DICOM folder, or a NIfTI, MetaImage or NRRD file."),
    ] = None,
    phantom: options.Phantom = False,
    series: options.Series = None,
    calibration: options.Calibration = None,
    organs: options.Organs = None,
    organ_names: options.OrganNames = None,
    as_scanned: Annotated[
        bool, typer.Option("--as-scanned", help="Read the exposure from the DICOM headers.")
    ] = False,
    dose_report: Annotated[Path | None, flag("FILE", "An RDSR outside the scan's folder.")] = None,
    ctdivol: Annotated[float | None, flag("MGY", "Give absolute dose, for this CTDIvol.")] = None,
    ctdi_phantom: Annotated[int | None, flag("32|16", "Its phantom, in cm. [default: 32]")] = None,
    bowtie: Annotated[
        str | None, flag("body|head|none|FILE", "[default: that of the CTDI phantom, or none]")
    ] = None,
    heel: options.Heel = None,
    modulation: Annotated[
        str | None, flag("dicom|none|FILE", "The tube's current along z.")
    ] = None,
    angular_modulation: Annotated[Path | None, flag("FILE", "The current by angle.")] = None,
    extend: Annotated[float, flag("CM", "Carry the body on past each end of the image.")] = 0.0,
    no_iodine: Annotated[
        bool, typer.Option("--no-iodine", help="Leave contrast agent in organs as bone.")
    ] = False,
    kvp: options.Kvp = None,
    filters: options.Filters = None,
    anode_angle: options.AnodeAngle = None,
    spectrum: options.SpectrumFile = None,
    spectrum_kind: options.SpectrumKind = None,
    spectrum_unit: options.SpectrumUnit = None,
    radius: Annotated[float, flag("CM", "From the tube to the axis.")] = 60.0,
    fan: Annotated[float, flag("CM", "The beam's width at the axis.")] = 50.0,
    collimation: Annotated[float, flag("CM", "The beam's length along z at the axis.")] = 4.0,
    centre: options.Centre = None,
    length: Annotated[float | None, flag("CM", "The tube's travel. [default: the scan's]")] = None,
    pitch: Annotated[float | None, flag("P", "Follow a helix. [default: even cover]")] = None,
    start_angle: Annotated[float, flag("DEGREES", "0 is anterior, and 90 left.")] = 0.0,
    arc: Annotated[float, flag("DEGREES", "Covered from the start angle on.")] = 360.0,
    smooth: Annotated[
        float | None,
        flag("CM", "Smooth the fluence over cells, such as 0.6: far faster, slightly biased."),
    ] = None,
    particles: options.Particles = None,
    air_kerma: options.AirKerma = None,
    histories: options.Histories = None,
    batches: options.Batches = None,
    seed: options.Seed = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    devices: options.Devices = None,
    time_limit: options.TimeLimit = None,
    precision: Annotated[
        float | None,
        flag("R", "Stop at this relative error, such as 0.02, in the irradiated tissue's voxels."),
    ] = None,
    checkpoint: options.Checkpoint = None,
    checkpoint_interval: options.CheckpointInterval = None,
    first_history: options.FirstHistory = None,
    no_mpi: options.NoMpi = False,
    quiet: options.Quiet = False,
) -> None:
    """Simulate a CT exposure of a scan; write the dose, a picture and a report.

    Dose is in Gy with --as-scanned, --ctdivol, --photons or --air-kerma, and else in Gy per photon.
    The run stops at --histories, --time-limit or --precision, whichever comes first; with none of
    them, at 1e7 histories.
    """
    from gpumc._cli.job import carry_out, job
    from gpumc._imaging.ct_exposure import ct_exposure, tissue_precision
    from gpumc._imaging.dose_folder import (
        prepare_folder,
        rt_dose_for,
        summarise_folder,
        write_folder,
    )
    from gpumc._result.absolute import particles_for
    from gpumc._result.tally_result import on_one_scale
    from gpumc._run.request import Request

    if histories is None and time_limit is None and precision is None:
        histories = _USUAL_HISTORIES
    with job(no_mpi) as comm:
        with comm.collective():
            if (as_scanned or ctdivol is not None) and (particles, air_kerma) != (None, None):
                raise InputError(
                    "the CTDIvol sets the scale, so --photons and --air-kerma cannot go with "
                    "--ctdivol or --as-scanned"
                )
            problem = ct_exposure(
                ct,
                phantom=phantom,
                series=series,
                calibration=calibration,
                kvp=kvp,
                anode_angle=anode_angle,
                filters=options.filters_of(filters),
                spectrum=options.spectrum_of(spectrum, spectrum_kind, spectrum_unit),
                fan=fan,
                centre=centre,
                length=length,
                pitch=pitch,
                arc=arc,
                organs=organs,
                organ_names=organ_names,
                smooth=smooth,
                as_scanned=as_scanned,
                dose_report=dose_report,
                ctdivol=ctdivol,
                ctdi_phantom=ctdi_phantom,
                bowtie=bowtie,
                heel=heel,
                modulation=modulation,
                angular_modulation=angular_modulation,
                extend=extend,
                iodine=not no_iodine,
                threads=threads,
                **_typed(context, radius=radius, collimation=collimation, start_angle=start_angle),
            )
            photons = particles_for(problem, particles, air_kerma)
            request = Request(
                problem,
                histories,
                batches,
                seed,
                backend,
                threads,
                devices=options.devices_of(devices),
                time_limit=time_limit,
                precision=None if precision is None else tissue_precision(problem, precision),
                checkpoint=checkpoint,
                checkpoint_interval=checkpoint_interval,
                first_history=first_history,
                progress=not quiet,
            ).checked()
            if comm.is_lead:
                tables = [spectrum, dose_report, bowtie, heel, modulation, angular_modulation]
                inputs = filter(None, [ct, calibration, organs, organ_names, *tables])
                prepare_folder(output, list(map(Path, inputs)), checkpoint)
                # It names the patient, which no file of a run without a CTDIvol does.
                has_ctdivol = problem.sources[0].ctdi is not None
                rt_dose = rt_dose_for(ct, series, problem.geometry) if ct and has_ctdivol else None
        with carry_out(request, comm) as result:
            if not quiet:
                print(f"writing {output}", file=sys.stderr)
            tallies = on_one_scale(problem, result._record, photons)
            written = write_folder(output, result, tallies, rt_dose)
            if not quiet:
                print(summarise_folder(output, result, tallies, written))


def _typed(context: typer.Context, **options: float) -> dict[str, Any]:
    """The options that were typed. Only those override what a scan's headers record."""
    sources = {name: context.get_parameter_source(name) for name in options}
    return {name: options[name] for name, how in sources.items() if how and how.name != "DEFAULT"}
