"""A water cylinder as a scanner would store it, with its exposure and its dose report."""

import numpy as np
import pydicom
from pydicom import uid

from tests.formats.anatomy import item, save_object
from tests.formats.scans import slice_dataset

PIXEL, STEP, SLICES = 10.0, 10.0, 30  # The first two are in mm.
CORNER = np.array([-105.0, -290.0, -445.0])  # The image is 24 cm wide, and spans z from -45 to -15.
HEIGHTS = CORNER[2] + STEP * np.arange(SLICES)
STUDY, EVENT = "2.25.10", "2.25.11"


def code(value):
    return [item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning="-")]


HEADER = {
    "StudyInstanceUID": STUDY,
    "FrameOfReferenceUID": "2.25.12",
    "PatientID": "P-17",
    "PatientPosition": "HFS",
    "PixelSpacing": [PIXEL, PIXEL],
    "KVP": 100,
    "DistanceSourceToPatient": 595,
    "TotalCollimationWidth": 38.4,
    "SpiralPitchFactor": 0.8,
    "TableFeedPerRotation": 30.7,
    "DataCollectionCenterPatient": [0, -188, 0],
    "XRayTubeCurrent": 200,
    "CTDIvol": 12.0,
    "CTDIPhantomTypeCodeSequence": code("113691"),
    "IrradiationEventUID": EVENT,
}
_GROUPS = {
    "CTXRayDetailsSequence": ["KVP"],
    "CTAcquisitionDetailsSequence": ["TotalCollimationWidth"],
    "CTTableDynamicsSequence": ["SpiralPitchFactor", "TableFeedPerRotation"],
    "CTGeometrySequence": ["DistanceSourceToDataCollectionCenter"],
    "PixelMeasuresSequence": ["PixelSpacing"],
    "PlaneOrientationSequence": ["ImageOrientationPatient"],
    "PixelValueTransformationSequence": ["RescaleSlope", "RescaleIntercept"],
}


def _pixels():
    x = np.arange(24) - 11.5
    return np.where(np.hypot(x, x[:, None]) < 10, 1024, 24).astype(np.int16)


def write_scan(folder, *, feet_first=False, edit=None, **changes):
    """A change may be None to leave an attribute out, or a function of the slice's z in mm."""
    folder.mkdir(exist_ok=True)
    for number, z in enumerate(HEIGHTS[::-1] if feet_first else HEIGHTS):
        fields = HEADER | {key: new(z) if callable(new) else new for key, new in changes.items()}
        corner = [*CORNER[:2], z]
        if feet_first:  # The images are stored as the gantry saw them, with the left on the left.
            fields |= {"PatientPosition": "FFS", "ImageOrientationPatient": [-1, 0, 0, 0, 1, 0]}
            corner[0] += 23 * PIXEL
        dataset = slice_dataset(_pixels(), corner, InstanceNumber=number + 1, **fields)
        if edit:
            edit(dataset)
        dataset.save_as(folder / f"IM{number}", enforce_file_format=True)
    return folder


def write_enhanced(path, currents):
    fields = HEADER | {"DistanceSourceToDataCollectionCenter": 595}
    flat = slice_dataset(_pixels(), CORNER, **fields)
    dataset = item(Modality="CT", StudyInstanceUID=STUDY, SeriesInstanceUID="2.25.1")
    dataset.set_pixel_data(np.stack([_pixels()] * SLICES), "MONOCHROME2", 16)
    shared = {
        group: [item(**{key: flat.get(key) for key in keys})] for group, keys in _GROUPS.items()
    }
    dataset.SharedFunctionalGroupsSequence = [item(**shared)]
    dataset.PerFrameFunctionalGroupsSequence = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[*CORNER[:2], z])],
            CTPositionSequence=[item(DataCollectionCenterPatient=[0, -188, z])],
            CTExposureSequence=[
                item(XRayTubeCurrentInmA=ma, CTDIvol=12, CTDIPhantomTypeCodeSequence=code("113690"))
            ],
        )
        for z, ma in zip(HEIGHTS, currents, strict=True)
    ]
    dataset.SOPClassUID = uid.EnhancedCTImageStorage
    dataset.save_as(path, enforce_file_format=True)
    return path


def _content(concept, **attributes):
    return item(ConceptNameCodeSequence=code(concept), **attributes)


def _number(concept, value, unit):
    measured = item(NumericValue=value, MeasurementUnitsCodeSequence=code(unit))
    return _content(concept, ValueType="NUM", MeasuredValueSequence=[measured])


def acquisition(ctdivol, dlp, event=EVENT, kind="116152004", kvp=100, phantom="113691"):
    """A container of TID 10013."""
    parameters = [
        _number("113827", 38.4, "mm"),
        _number("113828", 0.8, "{ratio}"),
        _content("113831", ContentSequence=[_number("113733", kvp, "kV")]),
    ]
    dose = [
        _number("113830", ctdivol, "mGy"),
        _content("113835", ConceptCodeSequence=code(phantom)),
        _number("113838", dlp, "mGy.cm"),
    ]
    parts = [
        _content("113820", ConceptCodeSequence=code(kind)),
        _content("113769", UID=event),
        _content("113822", ContentSequence=parameters),
        _content("113829", ContentSequence=dose),
    ]
    return _content("113819", ValueType="CONTAINER", ContentSequence=parts)


def write_report(path, *acquisitions, study=STUDY):
    report = _content("113701", ContentSequence=list(acquisitions))
    report.update({"Modality": "SR", "StudyInstanceUID": study, "SeriesInstanceUID": "2.25.2"})
    save_object(path, report, pydicom.uid.XRayRadiationDoseSRStorage)
    return path
