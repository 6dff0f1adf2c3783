"""`project`: from a scan and a gantry to its views."""

import secrets
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

from gpumc._base.arguments import positive_number, whole_number
from gpumc._base.errors import GpumcWarning, InputError
from gpumc._base.types import BackendName, Table, VectorLike
from gpumc._formats.files import PathLike
from gpumc._imaging.projection import sampling
from gpumc._imaging.projection.clearance import check_clearance
from gpumc._imaging.projection.detector import AntiScatterGrid, Detector
from gpumc._imaging.projection.dose import PatientDose
from gpumc._imaging.projection.gantry import Gantry, read_angles
from gpumc._imaging.projection.parts import beam_of, dose_tallies, patient_of, table_of
from gpumc._imaging.projection.projections import Projections
from gpumc._imaging.projection.record import Record
from gpumc._imaging.projection.session import run_study, scatter_warnings
from gpumc._imaging.projection.stores import FolderStore, MemoryStore
from gpumc._imaging.projection.study import Study, transport_problem
from gpumc._imaging.projection.tube import checked_exposure
from gpumc._model.base import at_key, is_path, words
from gpumc._model.beam_filter import BeamFilter, Heel
from gpumc._model.geometry import Geometry
from gpumc._model.spectrum import Spectrum
from gpumc._run.hardware import open_backends
from gpumc._run.parallel.communicator import join
from gpumc._run.request import Request

_SCATTER_CLASSES = {"none": 0, "total": 1, "split": 3}


def project(
    ct: PathLike | Geometry | None = None,
    *,
    phantom: bool = False,
    series: str | None = None,
    calibration: PathLike | None = None,
    kvp: float | None = None,
    anode_angle: float | None = None,
    filters: Mapping[str, float] | None = None,
    spectrum: PathLike | Spectrum | float | None = None,
    bowtie: PathLike | BeamFilter | None = None,
    heel: PathLike | Heel | BeamFilter | None = None,
    angles: float | VectorLike | str = 0.0,
    source_distance: float = 100.0,
    detector_distance: float = 150.0,
    centre: VectorLike | None = None,
    pixels: Sequence[int] = (512, 384),
    pixel_size: float | VectorLike = 0.08,
    offset: VectorLike = (0, 0),
    slant: VectorLike = (0, 0),
    stationary: bool = False,
    detector: Detector | Table | None = None,
    grid: AntiScatterGrid | Table | None = None,
    rays: int | None = None,
    scatter: Literal["total", "split", "none"] = "total",
    scatter_pixel: float | None = None,
    scatter_step: float = 5.0,
    precision: float | None = None,
    histories: int | float | None = None,
    photons: float | None = None,
    mas: float | None = None,
    air_kerma: float | None = None,
    dap: float | None = None,
    noise: bool = False,
    dose_histories: int | float | None = None,
    organs: PathLike | None = None,
    organ_names: PathLike | Mapping[int, str] | None = None,
    output: PathLike | None = None,
    seed: int | None = None,
    backend: BackendName = "auto",
    threads: int | None = None,
    devices: Literal["all"] | int | Iterable[int] | None = None,
    mpi: bool = True,
    progress: bool = False,
) -> Projections:
    """Simulate radiographs or cone-beam projections, as ``gpumc project`` does.

    The tube circles an axis along z, and its beam just covers a flat detector. The primary is
    traced, and has no noise. Scatter is simulated on coarse pixels in some of the views, and
    interpolated. The detector's v runs along +z and, at 0°, its u along +x.

    Parameters
    ----------
    ct : path or Geometry, optional
        A CT image file, a DICOM folder, a problem file whose geometry is taken, or a geometry. Give
        either this or `phantom`.
    phantom : bool, default False
        Whether to image the built-in torso phantom.
    series : str, optional
        The series to read, if the DICOM folder holds several.
    calibration : path, optional
        A table that converts CT numbers to densities, as in `Geometry`.
    kvp, anode_angle, filters : optional
        The tube, as in `ct_exposure`. The default is 120 kV behind 6 mm Al and 0.1 mm Cu.
    spectrum : path, Spectrum or float, optional
        A spectrum, or one energy in keV, in place of the tube.
    bowtie : str, path or BeamFilter, optional
        A filter across u: "body", "head", or a table of thickness by angle.
    heel : str, path, Heel or BeamFilter, optional
        The heel effect along v: the anode's side, "head" or "feet", or a table.
    angles : float, array_like or str, default 0
        The tube's angle in each view, in degrees: 0 is anterior, and 90 is left. Text such as
        "0:360:1" is start, stop and step, and leaves out the stop.
    source_distance : float, default 100
        The distance from the focal spot to the axis, in cm.
    detector_distance : float, default 150
        The distance from the focal spot to the detector, in cm.
    centre : array_like of 3 floats, optional
        The isocentre, in cm. The default is the centre of the grid.
    pixels : sequence of 2 ints, default (512, 384)
        The number of pixels along u and v.
    pixel_size : float or (float, float), default 0.08
        The pitch of the pixels, in cm.
    offset : (float, float), default (0, 0)
        How far the detector's middle lies from the central ray along u and v, in cm.
    slant : (float, float), default (0, 0)
        The degrees by which the detector turns about its middle, to take its +u edge and its +v
        edge away from the tube.
    stationary : bool, default False
        Whether the detector stays where it is at 0° while the tube moves, as in tomosynthesis.
    detector : Detector or dict, optional
        The sensor. The default is ideal, and sums the energy that reaches it.
    grid : AntiScatterGrid or dict, optional
        A grid on the detector.
    rays : int, optional
        The primary rays along each side of a pixel. By default they are at most 1 mm apart.
    scatter : {"total", "split", "none"}, default "total"
        Whether to simulate scatter, and to split it into Compton, Rayleigh and multiple.
    scatter_pixel : float, optional
        The side of the pixels on which scatter is scored, in cm. The default is a twentieth of the
        detector's longer side.
    scatter_step : float, default 5
        The most degrees over which scatter is interpolated. With 0, every view is simulated.
    precision : float, optional
        The relative error of the scatter at which to stop. It is met wherever the scatter is above
        a tenth of its mean. The default is 0.03, unless `histories` is given.
    histories : int, optional
        The most histories for each view whose scatter is simulated. The default is 1e8.
    photons, mas, air_kerma, dap : float, optional
        At most one measure of each view's exposure, which makes the signals absolute: the photons
        emitted, the tube's mAs, the Gy free in air at the isocentre, or the Gy cm² of the beam.
    noise : bool, default False
        Whether to add a stack with the quantum noise of that exposure.
    dose_histories : int, optional
        The histories for the patient's dose. The default is 1e7 with an exposure or organs, and
        otherwise 0, for no dose.
    organs, organ_names : optional
        The organs whose doses are wanted, as in `ct_exposure`.
    output : path, optional
        A folder for the stacks, a geometry file for RTK and a report. Views are then written as
        they finish, and the same call resumes a run that was stopped.
    seed : int, optional
        The seed, from 0 to 2⁶⁴ − 1. By default one is drawn, and recorded.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute, as in `run`.
    threads : int, optional
        The number of threads of the native backend. The default is one for each available core.
    devices : "all", int or iterable of ints, optional
        The GPUs that share the views. By default the run uses one.
    mpi : bool, default True
        Whether all ranks under mpiexec or srun share the views.
    progress : bool, default False
        Whether to print how far the run has come, every few seconds.

    Returns
    -------
    Projections
        The stacks of views. With the ideal detector and no exposure, they hold the keV that reach
        each cm² per photon emitted.

    Raises
    ------
    InputError
        If an argument is invalid, or the detector lies inside the patient.

    Examples
    --------
    Behind 10 cm of water, at 60 keV:

    >>> slab = gpumc.Geometry((1, 1, 1), (-20, -5, -20), (20, 5, 20), gpumc.Material(1.0, "H2O"))
    >>> views = gpumc.project(slab, spectrum=60, pixels=(9, 9), pixel_size=1, scatter="none")
    >>> print(f"{views.attenuation[4, 4, 0]:.2f}")
    2.06
    """
    started_at, comm = time.perf_counter(), join(mpi)
    place = comm.place()
    with comm.collective():
        views = read_angles(angles)
        exposure = checked_exposure(photons=photons, mas=mas, air_kerma=air_kerma, dap=dap)
        if noise and exposure is None:
            raise InputError(
                "noise needs an exposure: photons, mAs, air kerma or dose-area product"
            )
        if mas is not None and spectrum is not None:
            raise InputError("mAs needs the modelled tube, not a spectrum; give an air kerma")
        with at_key("scatter"):
            scatter_classes = _SCATTER_CLASSES[words(*_SCATTER_CLASSES)(scatter)]
        goal = sampling.scatter_goal(precision, histories)
        geometry = patient_of(ct, phantom, series, calibration)
        gantry = Gantry.checked(
            centre=(geometry.lower + geometry.upper) / 2 if centre is None else centre,
            source_distance=source_distance,
            detector_distance=detector_distance,
            pixels=pixels,
            pixel_size=pixel_size,
            offset=offset,
            slant=slant,
            stationary=stationary,
        )
        beam = beam_of(gantry, kvp, anode_angle, filters, spectrum, bowtie, heel)
        problem = transport_problem(geometry, gantry, views, beam)
        request = Request(problem, seed=seed, threads=threads).checked()
        study = Study(
            problem=problem,
            gantry=gantry,
            angles=views,
            detector=table_of(Detector, detector, "detector") or Detector(),
            grid=table_of(AntiScatterGrid, grid, "grid"),
            rays=sampling.rays_to_a_pixel(gantry, rays),
            scatter_classes=scatter_classes,
            cell_counts=sampling.scatter_cells(gantry, scatter_pixel),
            scatter_step=positive_number(scatter_step, "the scatter's step", or_zero=True),
            precision=goal[0],
            histories=goal[1],
            exposure=exposure,
            noise=bool(noise),
            seed=secrets.randbits(63) if request.seed is None else request.seed,
        )
        messages = [*study.tables.warnings, *check_clearance(study)]
        inputs = [Path(x) for x in (ct, calibration, spectrum, organs, organ_names) if is_path(x)]
        if not (output is None or is_path(output)):
            raise InputError(f"output must be the path of a folder, got {output!r:.60}")
        store = MemoryStore() if output is None else FolderStore(Path(output), inputs)
        if dose_histories is None:
            dose_histories = 10**7 if exposure or organs is not None else 0
        dose = PatientDose(
            study,
            dose_tallies(phantom, organs, organ_names),
            whole_number(dose_histories, "the dose's histories"),
        )
        if isinstance(devices, Iterator):  # The dose needs them too.
            devices = list(devices)
        backends = open_backends(backend, request.threads, devices, place)
        if comm.is_lead and isinstance(store, FolderStore):
            messages += dose.prepare_folder(store.folder, inputs)
    _warn(messages if comm.is_lead else [])

    study, scatters, resumed = run_study(
        study, store, comm, backends, is_seed_given=seed is not None, progress=progress
    )
    late = list(scatter_warnings(study, scatters))
    _warn(late if comm.is_lead else [])
    dose.run(
        seed=study.seed,
        backend=backend,
        threads=threads,
        devices=devices,
        mpi=mpi,
        progress=progress,
    )
    hardware = dict.fromkeys(comm.allgather(" + ".join(each.description for each in backends)))
    record = Record(
        study=study,
        store=comm.broadcast(store),
        scatters=scatters,
        dose=dose.tallies,
        warnings=(*messages, *late),
        devices=f"{comm.size} MPI ranks: " * (comm.size > 1) + " / ".join(hardware),
        seconds=time.perf_counter() - started_at,
        is_resumed=resumed > 0,
    )
    with comm.collective():
        if comm.is_lead and isinstance(store, FolderStore):
            from gpumc._imaging.projection.report import write_report

            dose.write(store.folder)
            write_report(record, store.folder)
            store.forget_views()
    return Projections(
        views, record.units, study.photons, record.dose, study.seed, record.warnings, _record=record
    )


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, GpumcWarning, stacklevel=3)
