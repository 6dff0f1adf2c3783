"""NIfTI files, through nibabel. ITK would read NaN and the rest of a truncated file as zeros."""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gpumc._base.errors import InputError, import_extra
from gpumc._formats.frame import ImageFrame
from gpumc._formats.noise_gzip import gzip_noise
from gpumc._formats.notes import FileNote
from gpumc._formats.scan import MAX_HEADER_BYTES, Scan, Segment, rescale
from gpumc._formats.unpacking import require_small_extensions

SUFFIXES = (".nii", ".nii.gz", ".hdr", ".img")

# NIfTI's axes point right, anterior and superior. The matrix is its own inverse.
_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0])
_MM_PER_UNIT = {"meter": 1e3, "micron": 1e-3}
# Two voxel sizes in one header contradict each other if they differ by more than this share.
_SIZE_TOLERANCE = 0.005
# TotalSegmentator and Connectome Workbench list the names of labels in an extension of the header.
_NAMED_LABEL = re.compile(
    r'<Label\s[^<>]{0,200}?\bKey="(\d{1,5})"[^<>]{0,200}>\s{0,80}'
    r"(?:<!\[CDATA\[(.{1,200}?)\]\]>|([^<]{1,200})</)"
)


def open_scan(path: Path, role: str) -> Scan:
    nibabel = _nibabel()
    require_small_extensions(path)
    image = nibabel.load(path)
    if not isinstance(image, nibabel.Nifti1Pair):
        raise InputError("this is not NIfTI; Analyze files do not say which side is left")
    if len(image.shape) < 3 or any(length != 1 for length in image.shape[3:]):
        raise InputError(f"one 3-D volume is needed, but the image has shape {image.shape}")
    dtype = image.get_data_dtype()
    if dtype.kind not in "iuf":
        raise InputError("the voxels are colours or complex numbers, not single real numbers")
    if image.dataobj.offset > MAX_HEADER_BYTES:
        raise InputError(f"its header is past the limit of {MAX_HEADER_BYTES:,} bytes")
    frame, doubt = _frame(image.header, image.shape[:3])
    notes = (FileNote(f"the header of {role} contradicts itself: {doubt}", True),) if doubt else ()
    scaled = (image.dataobj.slope, image.dataobj.inter) != (1, 0)
    voxel_bytes = 4 if scaled else dtype.itemsize
    return Scan(frame, voxel_bytes, _slices(image, scaled), notes, segments=_segments(image.header))


def write(path: Path, voxels: np.ndarray, frame: ImageFrame) -> None:
    """Write an array [i, j, k]."""
    affine = np.eye(4)
    affine[:3] = _RAS_TO_LPS @ np.column_stack([frame.steps, frame.origin])
    image = _nibabel().Nifti1Image(voxels, affine, dtype=voxels.dtype)
    image.set_sform(affine, code="scanner")
    if frame.shear:
        # A qform cannot hold a shear. It keeps the plane of the slices, as DICOM converters do.
        normal = np.cross(affine[:3, 0], affine[:3, 1])
        normal *= np.sign(normal @ affine[:3, 2]) / np.linalg.norm(normal)
        affine = affine.copy()
        affine[:3, 2] = frame.spacing[2] * normal
    image.header.set_qform(affine, code="scanner")
    image.header.set_xyzt_units("mm")
    if path.suffix == ".gz" and voxels.dtype.kind == "f":
        image.to_filename(plain := path.with_suffix(""))
        gzip_noise(plain, path)
        plain.unlink()
    else:
        image.to_filename(path)


def _nibabel() -> ModuleType:
    return import_extra("nibabel", "imaging", "A NIfTI image")


def _frame(header: Any, shape: tuple[int, ...]) -> tuple[ImageFrame, str | None]:
    """The grid, and how the header's two transforms and its voxel size disagree, if they do.

    The sform goes first, as in most viewers, unless the other two agree on another voxel size.
    """
    mm = _MM_PER_UNIT.get(header.get_xyzt_units()[0], 1.0)
    forms = (header.get_sform(coded=True), header.get_qform(coded=True))
    affines = [mm * _RAS_TO_LPS @ affine[:3] for affine, code in forms if code]
    if not affines:
        raise InputError("the header gives no orientation: qform_code and sform_code are both 0")
    frames = [ImageFrame.from_steps(shape, affine[:, 3], affine[:, :3]) for affine in affines]
    first, last = frames[0], frames[-1]
    if np.linalg.det(first.steps) * np.linalg.det(last.steps) < 0:
        raise InputError("the header's qform and sform are mirror images, so left may be right")
    stated = mm * np.abs(header["pixdim"][1:4])
    # For tilted slices, some converters state the step of the table, and some their distance.
    distances = 1 / np.linalg.norm(np.linalg.inv(first.steps), axis=1)
    if not np.isclose([first.spacing, distances], stated, _SIZE_TOLERANCE).any(axis=0).all():
        sizes = (" × ".join(f"{x:.4g}" for x in size) for size in (first.spacing, stated))
        used = "sform" if last is first else "qform, which agrees with pixdim,"
        doubt = "its sform gives voxels of {} mm, and its pixdim {} mm".format(*sizes)
        return last, f"{doubt}; the {used} was followed"
    apart = np.linalg.norm(first.outline() - last.outline(), axis=1).max()
    if apart > max(first.spacing) / 2 and not first.shear:
        return first, f"its sform and qform lie up to {apart:.3g} mm apart; the sform was followed"
    return first, None


def _segments(header: Any) -> tuple[Segment, ...]:
    contents = (extension.content for extension in header.extensions)
    text = " ".join(part.decode(errors="replace") for part in contents if b"<LabelTable" in part)
    return tuple(
        Segment(literal or html.unescape(escaped).strip(), int(key))
        for key, literal, escaped in _NAMED_LABEL.findall(text)
        if 0 < int(key) < 2**16
    )


def _slices(image: Any, scaled: bool) -> Iterator[np.ndarray]:
    proxy = image.dataobj
    columns, rows, count = proxy.shape[:3]
    slice_bytes = columns * rows * proxy.dtype.itemsize
    with image.file_map["image"].get_prepare_fileobj("rb") as file:
        file.seek(proxy.offset)
        for index in range(count):
            data = file.read(slice_bytes)
            if len(data) < slice_bytes:
                raise InputError(f"the file is cut short: it holds {index} of {count} slices")
            stored = np.frombuffer(data, proxy.dtype).reshape(rows, columns)
            yield rescale(stored, proxy.slope, proxy.inter) if scaled else stored
        # gzip verifies its checksum on reaching the end.
        if len(file.read(MAX_HEADER_BYTES + 1)) > MAX_HEADER_BYTES:
            raise InputError(
                f"over {MAX_HEADER_BYTES:,} bytes follow the voxels that its header describes"
            )
