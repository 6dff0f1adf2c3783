"""The array engine works on parts that fit the cache, and no result shows their seams."""

import math

import numpy as np
import pytest

from gpumc._backends.arrays import ArrayBackend
from gpumc._base.philox import philox
from gpumc._cli.benchmark_problems import kobayashi_3ii
from gpumc._kernel.array.core.particle import Particles, Selection
from gpumc._prepare.build import tables_of
from gpumc._tables.bricks import Bricks


def philox_of_integers(counter, seed):
    (a, b, c, d), first_key, second_key = counter, seed % 2**32, seed >> 32
    for _ in range(10):
        first, second = divmod(a * 0xD2511F53, 2**32), divmod(c * 0xCD9E8D57, 2**32)
        a, b, c, d = second[0] ^ b ^ first_key, second[1], first[0] ^ d ^ second_key, first[1]
        first_key, second_key = (first_key + 0x9E3779B9) % 2**32, (second_key + 0xBB67AE85) % 2**32
    return [a, b, c, d]


@pytest.mark.parametrize("count", [0, 1, 7, 2**14 + 1, 2**15 + 11])
def test_philox_treats_each_counter_alone(count):
    counters = np.random.default_rng(1).integers(2**32, size=(4, count), dtype=np.uint32)
    words, seed = np.array(philox(tuple(counters), 2**64 - 59)), 2**64 - 59
    assert words.shape == counters.shape
    for n in {0, 1, 2**14 - 1, 2**14, 2**15, count - 1} & set(range(count)):
        assert words[:, n].tolist() == philox_of_integers(counters[:, n].tolist(), seed)


def test_gathering_keeps_every_word_of_the_selected_particles():
    rng = np.random.default_rng(2)
    words = rng.integers(2**32, size=(17, 9000), dtype=np.uint32)
    picks = [rng.choice(9000, count) for count in (5000, 0, 3)]
    parts = [Selection(Particles(words), index) for index in (*picks, None)]
    expected = np.hstack([*(words[:, index] for index in picks), words])
    np.testing.assert_array_equal(Particles.gather(parts).words, expected)


@pytest.mark.parametrize("bricks", [Bricks((37, 33, 70)), Bricks((5, 101, 90), 3)], ids=str)
def test_bricks_are_folded_in_c_order(bricks):
    plain = np.random.default_rng(3).random(math.prod(bricks.shape) * bricks.inner)
    sums, mean, m2 = bricks.arrange(plain), np.zeros_like(plain), np.zeros_like(plain)
    total = ArrayBackend().start(tables_of(kobayashi_3ii())).fold(sums, mean, m2, 4, 0.5, bricks)
    assert total == pytest.approx(plain.sum())
    np.testing.assert_allclose([mean, m2], [plain / 8, plain**2 / 8])
    assert not sums.any()
