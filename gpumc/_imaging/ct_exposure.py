"""A CT exposure of a scan, as a problem."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from gpumc._base.arguments import positive_number
from gpumc._base.errors import GpumcWarning, InputError
from gpumc._base.types import ArrayLike, VectorLike
from gpumc._formats.files import PathLike
from gpumc._formats.notes import FileNote
from gpumc._formats.organs.names import read_organ_names
from gpumc._imaging.contrast import with_iodine
from gpumc._imaging.ct_tube import COLLIMATION, RADIUS, START_ANGLE, TubeOptions, build_tube
from gpumc._imaging.ctdi_phantom import calibrate
from gpumc._imaging.extension import extended
from gpumc._imaging.phantom import torso_organs, torso_phantom
from gpumc._model.base import at_key, is_path
from gpumc._model.beam_filter import BeamFilter, Heel
from gpumc._model.directions import Fan
from gpumc._model.geometry import Geometry
from gpumc._model.positions import Orbit
from gpumc._model.problem import Problem
from gpumc._model.regions import UNLABELLED, Regions
from gpumc._model.source import Source
from gpumc._model.spectrum import Spectrum
from gpumc._model.tally import Tally
from gpumc._physics.calibration import Calibration, read_calibration
from gpumc._run.precision import Precision
from gpumc._views.summary.wording import AIR_BELOW

_IRRADIATED_FRACTION = 0.05  # of the highest dose
_WIDEST_GANTRY = 200.0  # cm; a larger radius or fan was probably given in mm
_CONTRAST_AS_BONE = FileNote(
    "the scan was made with contrast agent, which counts as bone without --organs", warning=True
)


def ct_exposure(
    ct: PathLike | Geometry | None = None,
    *,
    phantom: bool = False,
    series: str | None = None,
    calibration: PathLike | None = None,
    kvp: float | None = None,
    anode_angle: float | None = None,
    filters: Mapping[str, float] | None = None,
    spectrum: PathLike | Spectrum | None = None,
    radius: float = RADIUS,
    fan: float = 50.0,
    collimation: float = COLLIMATION,
    centre: VectorLike | None = None,
    length: float | None = None,
    pitch: float | None = None,
    start_angle: float = START_ANGLE,
    arc: float = 360.0,
    organs: PathLike | np.ndarray | None = None,
    organ_names: PathLike | Mapping[int, str] | None = None,
    as_scanned: bool = False,
    dose_report: PathLike | None = None,
    ctdivol: float | None = None,
    ctdi_phantom: int | None = None,
    bowtie: Literal["body", "head", "none"] | PathLike | BeamFilter | None = None,
    heel: Literal["head", "feet", "none"] | PathLike | Heel | BeamFilter | None = None,
    modulation: Literal["dicom", "none"] | PathLike | ArrayLike | None = None,
    angular_modulation: PathLike | ArrayLike | None = None,
    extend: float = 0.0,
    iodine: bool = True,
    threads: int | None = None,
    smooth: float | None = None,
) -> Problem:
    """Build the problem of ``gpumc dose``, in which an X-ray tube circles a CT scan.

    The axes x, y and z point to the patient's left, posterior and superior.

    Parameters
    ----------
    ct : path or Geometry, optional
        A CT image file, a DICOM folder, or a geometry. Give either this or `phantom`.
    phantom : bool, default False
        Whether to expose the built-in torso phantom.
    series : str, optional
        The series to read, if the DICOM folder holds several.
    calibration : path, optional
        A table that converts CT numbers to densities, as in `Geometry`.
    kvp : float, optional
        The tube voltage, in kV. The default is 120.
    anode_angle : float, optional
        The anode angle, in degrees. The default is 12.
    filters : mapping of str to float, optional
        The thickness of each filter in mm, by material. The default is ``{"Al": 6, "Cu": 0.1}``.
    spectrum : path or Spectrum, optional
        A spectrum to use in place of `kvp`, `anode_angle` and `filters`.
    radius : float, default 60
        The distance from the focal spot to the axis, in cm.
    fan : float, default 50
        The width of the beam at the axis, in cm.
    collimation : float, default 4
        The length of the beam along z at the axis, in cm.
    centre : array_like of 3 floats, optional
        The isocentre, halfway along the travel, in cm. The default is the centre of the scan.
    length : float, optional
        The tube's travel along z, in cm. The default is the length of the scan.
    pitch : float, optional
        The pitch of a helix. By default all angles are covered evenly at every z.
    start_angle : float, default 0
        The angle at which the tube starts, in degrees: 0 is anterior, and 90 is left.
    arc : float, default 360
        The angle covered, in degrees. It cannot be given with `pitch`.
    organs : path or ndarray, optional
        The organs, in any form that `Regions` takes: a label map, a 3D Slicer segmentation, a
        folder of masks, a DICOM RT Structure Set or a DICOM segmentation.
    organ_names : path or mapping of int to str, optional
        The name of each label in `organs`. It replaces any name that the file gives.
    as_scanned : bool, default False
        Whether to read the exposure from the headers of a DICOM series, and from a dose report in
        its folder. Each other argument that is given overrides one value.
    dose_report : path, optional
        The radiation dose structured report for `as_scanned`, if it lies elsewhere.
    ctdivol : float, optional
        The CTDIvol in mGy, averaged over the tube's travel. The dosimetry phantom is then
        simulated, which takes a few seconds, and `TallyResult.scaled` needs no argument.
    ctdi_phantom : int, optional
        The diameter of the phantom that the CTDIvol refers to: 16 cm, or by default 32.
    bowtie : {"body", "head", "none"}, path or BeamFilter, optional
        The bow-tie. With a CTDIvol the default is that of its phantom, and else none.
    heel : {"head", "feet", "none"}, path, Heel or BeamFilter, optional
        The heel effect, by the end of the patient at which the anode lies. The default is none.
    modulation : {"dicom", "none"}, path or array_like, optional
        The tube's current along z: from the slices, or as rows of z in cm and current. The default
        is "dicom" with `as_scanned`, and else "none".
    angular_modulation : path or array_like, optional
        Rows of the tube's angle in degrees, and a factor on its current.
    extend : float, default 0
        The cm by which the body is carried on past each end of the image.
    iodine : bool, default True
        Whether the soft organs in `organs` get iodine where contrast agent has enhanced them.
    threads : int, optional
        The CPU threads that simulate the dosimetry phantom. The default is that of `run`.
    smooth : float, optional
        The size in cm of the cells over which the fluence is smoothed, such as 0.6. The dose by
        voxel is then far less noisy, and slightly biased: see `Tally`. Organ means stay unbiased.

    Returns
    -------
    Problem
        A problem whose tallies are "dose" by voxel, "tissues" by material and, with a label map or
        the phantom, "organs".

    Examples
    --------
    >>> problem = gpumc.ct_exposure(phantom=True, kvp=100, pitch=1.2)
    >>> list(problem.tallies)
    ['dose', 'organs', 'tissues']
    >>> gpumc.ct_exposure(phantom=True, bowtie="body", extend=10).geometry.shape
    (128, 96, 120)
    """
    if (ct is None) != phantom:
        raise InputError("give either a CT scan or the phantom")
    if organ_names is not None and organs is None:
        raise InputError("organ names need a label map of organs")
    options = TubeOptions(
        kvp=kvp,
        anode_angle=anode_angle,
        filters=filters,
        spectrum=spectrum,
        radius=radius,
        fan=fan,
        collimation=collimation,
        centre=centre,
        length=length,
        pitch=pitch,
        start_angle=start_angle,
        arc=arc,
        as_scanned=as_scanned,
        dose_report=dose_report,
        ctdivol=ctdivol,
        ctdi_phantom=ctdi_phantom,
        bowtie=bowtie,
        heel=heel,
        modulation=modulation,
        angular_modulation=angular_modulation,
    )
    extend = positive_number(extend, "extend", or_zero=True)
    geometry = _geometry(ct, series, calibration)
    tube = build_tube(options, ct, series, geometry)
    source, settings = tube.source, tube.settings
    if slip := _likely_slip(
        source.position, source.direction, *map(np.array, (geometry.lower, geometry.upper))
    ):
        warnings.warn(slip, GpumcWarning, stacklevel=2)

    regions = Regions(*torso_organs()) if phantom else None
    if organs is not None:
        regions = _regions(organs, organ_names)
        with at_key("tallies.organs.over.regions"):
            regions = regions._on(geometry)
        geometry = _with_contrast(geometry, regions, calibration, source) if iodine else geometry
    elif tube.has_contrast:
        geometry = geometry._with(file_notes=(*geometry.file_notes, _CONTRAST_AS_BONE))
    if extend:
        geometry, regions = extended(geometry, regions, extend)
    tallies = {"dose": Tally("dose", "voxels", smooth=smooth)}
    if regions is not None:
        tallies["organs"] = Tally("dose", regions)
    tallies["tissues"] = Tally("dose", "materials")

    if settings.ctdivol is not None:
        assert settings.phantom is not None
        output = calibrate(source, settings.ctdivol, int(settings.phantom), settings.pitch, threads)
        source = source.replace(ctdi=output)
    # Nothing here may come from a file's name, which may be a patient's.
    title = "CT exposure of the built-in phantom" if phantom else "CT exposure"
    return Problem(geometry, source, tallies, title=title + tube.description)


def tissue_precision(problem: Problem, rel_error: float) -> Precision:
    """The root mean square error of the irradiated voxels that are not air."""
    tissue = problem.geometry.density >= AIR_BELOW
    if not tissue.any():
        raise InputError("precision is judged in tissue, but the scan holds only air")
    return Precision(rel_error, "dose", bins=tissue, above=_IRRADIATED_FRACTION, average=True)


def _with_contrast(
    geometry: Geometry, organs: Regions, table: PathLike | None, source: Source
) -> Geometry:
    """A calibration with tissues of its own has the last word on them."""
    calibration = Calibration.schneider() if table is None else read_calibration(table)
    is_scan = geometry.scanned and organs.regions.shape == geometry.shape
    if not (is_scan and calibration.has_usual_tissues and source.energy):
        return geometry
    return with_iodine(geometry, organs, calibration, np.asarray(source.energy.bins))


def _geometry(ct: Any, series: str | None, calibration: PathLike | None) -> Geometry:
    if isinstance(ct, Geometry):
        if series is not None or calibration is not None:
            raise InputError("series and calibration are for a scan's file, not for a Geometry")
        return ct
    if ct is not None:
        if not is_path(ct):
            raise InputError("ct must be a file, a folder or a Geometry, which takes arrays too")
        return Geometry(ct=ct, series=series, calibration=calibration)
    if series is not None:
        raise InputError("series applies only to DICOM, and the phantom is not")
    values, lower, upper, frame, *_ = torso_phantom()
    return Geometry(ct=values, lower=lower, upper=upper, frame=frame, calibration=calibration)


def _regions(organs: Any, names: Any) -> Regions:
    """Names that the user gives replace those in the file of organs."""
    names, notes = (
        read_organ_names(names) if is_path(names) else ({} if names is None else names, [])
    )
    if not isinstance(names, Mapping) or not all(isinstance(k, int | np.integer) for k in names):
        raise InputError('organ_names must be a file, or names by label, as {5: "liver"}')
    regions = Regions(organs)
    own = regions._unplaced.names if regions._unplaced else {}
    chosen = {0: UNLABELLED, **own, **names}
    return regions.replace(
        names=[chosen.get(label, f"label {label}") for label in range(len(regions.names))],
        file_notes=[*regions.file_notes, *notes],
    )


def _likely_slip(orbit: Orbit, beam: Fan, lower: np.ndarray, upper: np.ndarray) -> str | None:
    if max(orbit.radius, beam.fan) > _WIDEST_GANTRY:
        return f"a radius of {orbit.radius:g} and a fan of {beam.fan:g} are taken as cm, not mm"
    axis = np.array(orbit.centre[:2])
    if (axis < lower[:2]).any() or (axis > upper[:2]).any():
        return (
            f"the axis of rotation misses the scan, which has x from {lower[0]:.4g} to "
            f"{upper[0]:.4g} cm and y from {lower[1]:.4g} to {upper[1]:.4g} cm"
        )
    corners = np.array(list(itertools.product(*zip(lower[:2], upper[:2], strict=True))))
    if orbit.radius < np.linalg.norm(corners - axis, axis=1).max():
        return f"at a radius of {orbit.radius:g} cm the tube passes through the scanned volume"
    return None
