"""HDF5 that is written whole or not at all, and in which all that is read back has a checksum."""

import contextlib
import io
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np

from gpumc._base.limits import require_memory
from gpumc._base.xp import Array, to_host
from gpumc._formats.files import PathLike
from gpumc._formats.output import atomic_write

# HDF5's own Fletcher checksum passes a chunk that has been overwritten with zeros.
_CHECKSUM = "crc32"
_CHUNK_ITEMS = 1 << 16
_SAMPLED_ITEMS = 1 << 14
_LIBRARY_VERSIONS = "v110", "v110"  # the first whose metadata all have checksums
_LONGEST_TEXT = 1 << 28


class _PatientFile(io.FileIO):
    """Keeps a failed write to itself, since HDF5 cannot close a file after one, and may crash."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextlib.contextmanager
def new_file(path: PathLike) -> Iterator[h5py.File]:
    with atomic_write(path) as draft, _PatientFile(draft, "x+") as stream:
        try:
            with h5py.File(stream, "w", libver=_LIBRARY_VERSIONS, track_order=True) as file:
                yield file
        finally:
            if stream.failure:
                raise stream.failure


def open_file(path: Path) -> h5py.File:
    """Open without a lock: files are replaced whole, and many parallel file systems have none.

    HDF5 refuses to open a file twice in one process with different locking, so a file that the
    user's own code has open is joined on that code's terms.
    """
    for locking in False, None, True:
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "locking" not in str(error):
                raise
    return h5py.File(path, "r", locking="best-effort")


def link_name(name: str) -> str:
    """Any text as the name of a group: what HDF5 cannot take is escaped as in a URL."""
    if name in ("", "."):
        return "%2E" if name else "%"
    return "".join(
        letter
        if letter.isprintable() and letter not in "/%"
        else quote(letter, safe="", errors="surrogatepass")
        for letter in name
    )


def write_array(group: h5py.Group, name: str, array: Array, *, compress: bool = False) -> None:
    """From the host or the GPU, a chunk at a time. Chunks of zeros take no room."""
    if array.ndim == 0 or array.size == 0:
        whole = to_host(array)
        group.create_dataset(name, data=whole).attrs[_CHECKSUM] = zlib.crc32(whole.tobytes())
        return
    chunk = list(array.shape)
    for axis, length in enumerate(array.shape):
        # In equal parts, since the last chunk is stored whole.
        parts = math.ceil(length / max(_CHUNK_ITEMS // math.prod(chunk[axis + 1 :]), 1))
        chunk[axis] = math.ceil(length / parts)
    options: dict[str, Any] = {}
    if compress:
        options = {
            "compression": "gzip",
            "compression_opts": 1,
            "shuffle": _gains_by_shuffle(array),
        }
    dataset = group.create_dataset(name, array.shape, array.dtype, chunks=tuple(chunk), **options)
    checksum = 0
    for start in range(0, len(array), chunk[0]):
        slab = np.ascontiguousarray(to_host(array[start : start + chunk[0]]))
        checksum = zlib.crc32(slab.data, checksum)
        if slab.view(np.uint8).any():
            dataset[start : start + chunk[0]] = slab
    dataset.attrs[_CHECKSUM] = checksum


def _gains_by_shuffle(array: Array) -> bool:
    """Smooth values do. The densities of a scan do not, since a few thousand of them recur."""
    sample = to_host(array[len(array) // 2]).reshape(-1)
    middle = sample[max(len(sample) - _SAMPLED_ITEMS, 0) // 2 :][:_SAMPLED_ITEMS]
    octets = np.ascontiguousarray(middle).view(np.uint8).reshape(len(middle), -1)
    return len(zlib.compress(octets.T.tobytes(), 1)) <= len(zlib.compress(octets.tobytes(), 1))


def write_text(group: h5py.Group, name: str, text: str) -> None:
    write_array(group, name, np.frombuffer(text.encode(), np.uint8))


def member(group: h5py.Group, *names: str) -> Any:
    """A group or dataset of this very file."""
    for name in names:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is missing")
        group = group[name]
    return group


def read_array(
    group: h5py.Group, name: str, dtype: Any = None, size: int | None = None
) -> np.ndarray:
    """Numbers of the type and count expected, which are checked before memory is taken."""
    dataset = member(group, name)
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"{dataset.name} refers to another file")
    if dataset.dtype.kind not in "fiu" or (dtype is not None and dataset.dtype != dtype):
        raise ValueError(f"{dataset.name} has the type {dataset.dtype}")
    if size is not None and dataset.shape != (size,):
        raise ValueError(f"{dataset.name} has the shape {dataset.shape}, not {(size,)}")
    n_bytes = math.prod(dataset.shape) * dataset.dtype.itemsize
    require_memory(n_bytes, f"{dataset.file.filename}: {dataset.name}")
    array = np.asarray(dataset[()])
    if zlib.crc32(array.data) != dataset.attrs.get(_CHECKSUM):
        raise ValueError(f"{dataset.name} fails its checksum")
    if array.size and not np.isfinite([array.min(), array.max()]).all():
        raise ValueError(f"{dataset.name} holds NaN or infinity")
    return array


def read_text(group: h5py.Group, name: str) -> str:
    if (length := math.prod(member(group, name).shape)) > _LONGEST_TEXT:
        raise ValueError(f"{name} claims to be {length:,} bytes long")
    return read_array(group, name, np.uint8).tobytes().decode()
