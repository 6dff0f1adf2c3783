"""Packs a file of noisy floats as gzip, on several threads."""

import itertools
import os
import struct
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

_PIECE_BYTES = 1 << 20
_MOST_THREADS = 4
# A piece is only stored unless every 31st float of it packs to this share. Packing noise saves a
# seventh of its size, and takes most of the time of writing a large scan's dose.
_SAMPLE_STEP, _WORTHWHILE = 31, 0.75
# The magic number, deflate, no flags and no time, the fastest packing, and an unknown system.
_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x04\xff"


def gzip_noise(plain: Path, packed: Path) -> None:
    """The pieces are packed apart, and join into one ordinary stream (RFC 1951 and 1952)."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    checksum = size = 0
    with (
        plain.open("rb") as source,
        packed.open("wb") as target,
        ThreadPoolExecutor(threads) as pool,
    ):
        target.write(_HEADER)
        pieces = iter(lambda: source.read(_PIECE_BYTES), b"")
        while some := list(itertools.islice(pieces, 4 * threads)):
            try:
                deflated = pool.map(_deflate, some) if len(some) > 1 else map(_deflate, some)
            except RuntimeError:  # The process may start no more threads.
                deflated = map(_deflate, some)
            for piece in some:
                checksum, size = zlib.crc32(piece, checksum), size + len(piece)
            target.writelines(deflated)
        target.write(zlib.compressobj(wbits=-zlib.MAX_WBITS).flush())  # an empty last block
        target.write(struct.pack("<II", checksum, size % 2**32))


def _deflate(piece: bytes) -> bytes:
    sample = np.frombuffer(piece, np.uint32, len(piece) // 4)[::_SAMPLE_STEP].tobytes()
    return _packed(piece, int(len(_packed(sample, 1)) < _WORTHWHILE * len(sample)))


def _packed(piece: bytes, level: int) -> bytes:
    """Noisy floats repeat only as runs of zeros, so a search for other matches is time wasted."""
    packer = zlib.compressobj(level, wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
    return packer.compress(piece) + packer.flush(zlib.Z_SYNC_FLUSH)
