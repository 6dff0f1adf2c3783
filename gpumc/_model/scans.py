"""Turns the CT scan of a geometry into its labels, materials and densities."""

from typing import TYPE_CHECKING

import numpy as np

from gpumc._formats.ct import read_ct
from gpumc._model.base import KeyedError, is_path
from gpumc._model.material import Material
from gpumc._model.placement import corner_fields
from gpumc._physics.calibration import Calibration, read_calibration

if TYPE_CHECKING:
    from gpumc._model.geometry import Geometry


def read_scan(geometry: "Geometry") -> np.ndarray:
    """Turn the scan into labels, and give its densities. Its path may name a patient."""
    geometry._refuse(["legend"], "comes from the scan, so it cannot be given with ct")
    notes = geometry.notes
    if is_path(geometry.ct):
        geometry._refuse(["lower", "upper"], "comes from the scan, so it cannot be given with ct")
        scan = read_ct(geometry.ct, geometry.series)
        ct_numbers = scan.values
        geometry._settle(frame=scan.frame, **corner_fields([scan.lower, scan.upper]))
        geometry._reference = scan.reference
        geometry._note(*scan.notes)
        notes += tuple(note.text for note in scan.notes if note.warning)
    else:
        ct_numbers = np.asarray(geometry.ct)
        if ct_numbers.ndim != 3 or ct_numbers.dtype.kind not in "iuf":
            raise KeyedError("ct", "must be a file, a folder, or a 3-D array of CT numbers")
    if geometry.calibration is None:
        calibration = Calibration.schneider()
    elif is_path(geometry.calibration):
        calibration = read_calibration(geometry.calibration)
        geometry._note(*calibration.file_notes)
    else:
        raise KeyedError("calibration", "must be the path of a table")
    tissues = calibration.convert(ct_numbers)
    tissues.labels.flags.writeable = tissues.density.flags.writeable = False
    materials = {
        name: Material(density=density, composition=composition)
        for name, (density, composition) in tissues.materials.items()
    }
    geometry._settle(scanned=True)
    geometry._settle(
        **geometry._joined(tuple(materials), materials, geometry.materials),
        labels=tissues.labels,
        density_map=tissues.density if geometry.density_map is None else geometry.density_map,
        notes=(*notes, *tissues.notes),
        ct=None,
        series=None,
        calibration=None,
    )
    return tissues.density
