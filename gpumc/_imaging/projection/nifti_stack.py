"""A stack of views as a compressed NIfTI file, which is put together without being held in memory.

Each image is compressed by itself. A series of gzip members is one gzip file (RFC 1952).
"""

import zlib
from pathlib import Path
from types import ModuleType

import numpy as np

from gpumc._base.errors import import_extra
from gpumc._formats.frame import MM_PER_CM
from gpumc._imaging.projection.gantry import Gantry

_DATA_OFFSET = 352  # bytes: the header, and four that say it has no extension


def nibabel() -> ModuleType:
    return import_extra("nibabel", "imaging", "Writing projections as NIfTI")


def packed_header(gantry: Gantry, views: int, channels: int, description: str) -> bytes:
    """As ITK reads it, the axes are u and v in mm from the detector's middle, and the view."""
    steps = MM_PER_CM * np.array(gantry.pixel_size)
    affine = np.diag([*steps, 1.0, 1.0])
    affine[:2, 3] = -steps * (np.array(gantry.pixels) - 1) / 2
    affine[:2] *= -1  # NIfTI's first two axes are the opposites of ITK's.
    header = nibabel().Nifti1Header(endianness="<")
    header.set_data_dtype("<f4")
    header.set_data_shape((*gantry.pixels, views) + (channels,) * (channels > 1))
    header.set_data_offset(_DATA_OFFSET)
    header.set_sform(affine, code="scanner")
    header.set_qform(affine, code="scanner")
    header.set_xyzt_units("mm")
    header["descrip"] = description.encode("ascii", "replace")
    return _packed(header.binaryblock.ljust(_DATA_OFFSET, b"\0"))


def packed_image(image: np.ndarray) -> bytes:
    """One image [u, v]."""
    return _packed(image.astype("<f4", copy=False).tobytes(order="F"))


def _packed(data: bytes) -> bytes:
    # Floats repeat only as runs, so a search for other matches is time wasted.
    packer = zlib.compressobj(1, wbits=zlib.MAX_WBITS + 16, strategy=zlib.Z_RLE)
    return packer.compress(data) + packer.flush()


def read_stack(path: Path, view: int | slice = slice(None)) -> np.ndarray:
    return np.asarray(nibabel().load(path).dataobj[:, :, view])
