"""CuPy against NumPy: on the emulated device, this checks the translation of real kernels."""

import cupy
import cupyx
import cupyx.scipy.special
import numpy as np
import pytest
import scipy.special

SIZE = 1500  # several blocks, the last one partly filled
RANDOM = np.random.default_rng(1)
REALS = RANDOM.normal(0, 3, SIZE)
EXTREMES = [0.0, -0.0, 0.5, 1.5, 2.5, 1e-30, 1e9, -1e30, np.inf, -np.inf, np.nan]
INDICES = RANDOM.integers(0, 40, SIZE)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "name",
    [
        *["exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "arccos", "arctan2", "power"],
        *["floor", "rint", "divide", "maximum", "isfinite"],
    ],
)
def test_real_functions(name, dtype):
    x = np.concatenate([REALS, EXTREMES]).astype(dtype)
    inputs = [x, x[::-1]][: getattr(np, name).nin]
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(*inputs)
    actual = getattr(cupy, name)(*map(cupy.asarray, inputs)).get()
    limits = np.finfo(dtype)
    np.testing.assert_allclose(actual, expected, rtol=8 * limits.eps, atol=limits.tiny)


@pytest.mark.parametrize("name", ["erf", "erfc", "ndtri", "gammaln"])
def test_special_functions(name):
    x = np.linspace(0, 1, SIZE) if name == "ndtri" else REALS
    actual = getattr(cupyx.scipy.special, name)(cupy.asarray(x)).get()
    np.testing.assert_allclose(actual, getattr(scipy.special, name)(x), rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("dtype", [np.int8, np.uint16, np.int32, np.uint32, np.int64, np.uint64])
def test_integers(dtype):
    def mix(a, b):
        return a * b + (a ^ ~b), a // (b | 1), a % (b | 1), a >> 3, a < b, a.astype(np.float32)

    limits = np.iinfo(dtype)
    a, b = np.random.default_rng(2).integers(limits.min + 1, limits.max, (2, SIZE), dtype)
    for actual, expected in zip(mix(cupy.asarray(a), cupy.asarray(b)), mix(a, b), strict=True):
        np.testing.assert_array_equal(actual.get(), expected, strict=True)


def add_at(xp, values, indices):
    sums = xp.zeros(40, values.dtype)
    xp.add.at(sums, indices, values)
    return sums


def assign_masked(xp, x, i):
    x[i > 20] = x[i > 20] * 2
    return x


OPERATIONS = {
    "where": lambda xp, x, i: xp.where((x > 0) & ~(i == 3), x, -1.0),
    "take": lambda xp, x, i: xp.take(x, i),
    "mask": lambda xp, x, i: x[x > 1],
    "assign masked": assign_masked,
    "nonzero": lambda xp, x, i: xp.stack(xp.nonzero(i.reshape(30, 50) > 30)),
    "cumsum": lambda xp, x, i: xp.cumsum(x),
    "cumsum along an axis": lambda xp, x, i: xp.cumsum(i.reshape(30, 50), axis=1),
    "searchsorted": lambda xp, x, i: xp.searchsorted(xp.linspace(-5, 5, 17), x),
    "add.at": add_at,
    "add.at integers": lambda xp, x, i: add_at(xp, i, i),
    "bincount": lambda xp, x, i: xp.bincount(i, weights=x),
    "repeat": lambda xp, x, i: xp.repeat(x, i % 3),
    "concatenate": lambda xp, x, i: xp.concatenate([x, x[::2], x[:5]]),
    "sum": lambda xp, x, i: x.sum(),
    "sum along an axis": lambda xp, x, i: x.reshape(30, 50).sum(axis=0),
    "max": lambda xp, x, i: x.max(),
    "argmin": lambda xp, x, i: x.argmin(),
    "any and all": lambda xp, x, i: xp.stack([(x > 5).any(), (x > 50).any(), (x > -5).all()]),
    "interp": lambda xp, x, i: xp.interp(x, xp.linspace(-5, 5, 40), x[:40]),
    "truncate": lambda xp, x, i: xp.clip(x, -4, 4).astype(np.int32),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_array_operations(name):
    actual = OPERATIONS[name](cupy, cupy.asarray(REALS), cupy.asarray(INDICES))
    expected = OPERATIONS[name](np, REALS.copy(), INDICES)
    np.testing.assert_allclose(actual.get(), expected, rtol=1e-12, atol=1e-12, strict=True)


def test_streams_events_and_pinned_memory():
    pinned = cupyx.empty_pinned(SIZE)
    with cupy.cuda.Stream(non_blocking=True) as stream:
        start = stream.record()
        (cupy.asarray(REALS) * 2).get(out=pinned, blocking=False)
        end = stream.record()
    cupy.cuda.Stream.null.wait_event(end)
    end.synchronize()
    assert stream.done
    assert cupy.cuda.get_elapsed_time(start, end) > 0
    np.testing.assert_array_equal(pinned, 2 * REALS)


def test_attributes_agree_with_properties():
    device = cupy.cuda.Device()
    properties = cupy.cuda.runtime.getDeviceProperties(device.id)
    assert device.attributes["MultiProcessorCount"] == properties["multiProcessorCount"]
    assert device.compute_capability == f"{properties['major']}{properties['minor']}"
    assert 0 < device.mem_info[0] <= device.mem_info[1] == properties["totalGlobalMem"]
