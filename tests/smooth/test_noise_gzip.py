"""The gzip writer of dose images, read back by Python's own."""

import gzip

import numpy as np
import pytest

from gpumc._formats.noise_gzip import gzip_noise


@pytest.mark.parametrize("size", [0, 3, 2**20, 19 * 2**20 + 1])
def test_noise_and_zeros_come_back_whole(tmp_path, size):
    noise = np.random.default_rng(1).random(size // 4 + 1, np.float32).tobytes()
    data = noise[: size // 2].ljust(size, b"\0")
    (tmp_path / "plain").write_bytes(data)
    gzip_noise(tmp_path / "plain", tmp_path / "packed")
    packed = (tmp_path / "packed").read_bytes()
    assert gzip.decompress(packed) == data
    assert len(packed) < 0.55 * size + 50
