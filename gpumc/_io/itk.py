"""MetaImage and NRRD files, through SimpleITK."""

from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gpumc._errors import InputError, import_extra
from gpumc._io.frame import ImageFrame, Scan

SUFFIXES = (".mha", ".mhd", ".nrrd", ".nhdr")


def open_scan(path: Path) -> Scan:
    sitk = simple_itk("A MetaImage or NRRD image")
    reader = sitk.ImageFileReader()
    reader.SetImageIO("MetaImageIO" if path.suffix.lower() in (".mha", ".mhd") else "NrrdImageIO")
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    shape = reader.GetSize()
    if len(shape) != 3:
        raise InputError(f"one 3-D volume is needed, but the image has shape {shape}")
    if reader.GetNumberOfComponents() != 1:
        raise InputError(f"each voxel holds {reader.GetNumberOfComponents()} numbers, not one")
    steps = np.reshape(reader.GetDirection(), (3, 3)) * reader.GetSpacing()
    frame = ImageFrame.from_steps(shape, reader.GetOrigin(), steps)
    itemsize = sitk.Image([1, 1, 1], reader.GetPixelID()).GetSizeOfPixelComponent()
    return Scan(frame, 2 * itemsize, _slices(sitk, reader))  # ITK holds a copy of its own


def write(path: Path, voxels: np.ndarray, frame: ImageFrame) -> None:
    """Write an array [i, j, k]."""
    sitk = simple_itk("A MetaImage or NRRD image")
    image = sitk.GetImageFromArray(voxels.T)
    image.SetOrigin(frame.origin)
    image.SetSpacing(frame.spacing)
    image.SetDirection(frame.direction)
    sitk.WriteImage(image, str(path), useCompression=True, compressionLevel=1)


def simple_itk(purpose: str) -> ModuleType:
    return import_extra("SimpleITK", "imaging", purpose)


def _slices(sitk: ModuleType, reader: Any) -> Iterator[np.ndarray]:
    image = reader.Execute()
    for plane in sitk.GetArrayViewFromImage(image):
        yield plane.copy()  # a view would not keep the image alive
