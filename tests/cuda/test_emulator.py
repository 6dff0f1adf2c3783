"""The emulated device must catch broken kernels, and pass sound ones."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import cupy
import numpy as np
import pytest

from tests.emulator import DeviceFaultError, UnsupportedPtxError

pytestmark = pytest.mark.emulated


def kernel(parameters, body, attributes=""):
    source = f'extern "C" __global__ void {attributes} k({parameters}) {{ {body} }}'
    return cupy.RawKernel(source, "k")


def address(array, offset=0):
    return np.uint64(array.data.ptr + offset)


FILL = kernel("int* x", "x[threadIdx.x] = 7;")
COPY = kernel("const int* __restrict__ x, int* y", "y[threadIdx.x] = __ldg(x + threadIdx.x);")
MIRROR = """
    extern __shared__ int staged[];
    staged[threadIdx.x] = threadIdx.x;
    __syncthreads();
    x[threadIdx.x] = staged[blockDim.x - 1 - threadIdx.x];
"""
HISTOGRAM = """
    __shared__ double bins[4];
    if (threadIdx.x < 4) bins[threadIdx.x] = 0;
    __syncthreads();  /* first */
    for (int item; (item = atomicAdd(next, 1)) < 1000;) atomicAdd(bins + item % 4, 1.0);
    __syncthreads();  /* second */
    if (threadIdx.x < 4 && bins[threadIdx.x] > 0) atomicAdd(x + threadIdx.x, bins[threadIdx.x]);
"""


def histogram(body=HISTOGRAM):
    counts = cupy.zeros(4)
    kernel("double* x, int* next", body)((3,), (64,), (counts, cupy.zeros(1, np.int32)))
    return counts.get()


class TestMemory:
    @pytest.mark.parametrize("length", [5, 64, 128])
    def test_one_element_too_many_is_a_fault(self, length):
        x, neighbour = cupy.zeros(length, np.int32), cupy.zeros(length, np.int32)
        FILL((1,), (length,), (x,))
        assert (x.get() == 7).all()
        with pytest.raises(DeviceFaultError, match=rf"(?s)out-of-bounds global.*thread {length},"):
            FILL((1,), (length + 1,), (x,))
        assert not neighbour.get().any()

    def test_reads_are_checked_too(self):
        x, y = cupy.zeros(8, np.int32), cupy.zeros(8, np.int32)
        with pytest.raises(DeviceFaultError, match=r"(?s)out-of-bounds.*ld\.global\.nc"):
            COPY((1,), (8,), (address(x, -4), y))

    def test_misalignment(self):
        x = cupy.zeros(8, np.int32)
        with pytest.raises(DeviceFaultError, match="misaligned global access of 4 bytes"):
            FILL((1,), (1,), (address(x, 2),))

    def test_null_and_host_pointers(self):
        host = np.zeros(4, np.int32)
        for pointer in (0, host.ctypes.data):
            with pytest.raises(DeviceFaultError, match="out-of-bounds global"):
                FILL((1,), (1,), (np.uint64(pointer),))

    def test_an_array_that_went_back_to_the_pool(self):
        dangling = address(cupy.zeros(8, np.int32))
        with pytest.raises(DeviceFaultError, match="out-of-bounds global"):
            FILL((1,), (1,), (dangling,))

    def test_a_copy_beyond_an_array(self):
        x, host = cupy.zeros(100), np.zeros(101)
        with pytest.raises(DeviceFaultError, match="out-of-bounds copy"):
            x.data.copy_to_host(host.ctypes.data, host.nbytes)

    def test_fresh_memory_is_poisoned_even_when_reused(self):
        cupy.zeros(100)
        assert np.isnan(cupy.empty(100).get()).all()
        x = cupy.zeros(2, np.int32)
        peek = kernel("int* x", "extern __shared__ int s[]; x[blockIdx.x] = s[0]; s[0] = 0;")
        peek((2,), (1,), (x,), shared_mem=4)
        assert x.get().tolist() == [-1, -1]

    @pytest.mark.parametrize("missing", [4, 256])
    def test_missing_shared_memory(self, missing):
        mirror, x = kernel("int* x", MIRROR), cupy.empty(64, np.int32)
        mirror((1,), (64,), (x,), shared_mem=256)
        assert x.get().tolist() == list(range(63, -1, -1))
        with pytest.raises(DeviceFaultError, match="out-of-bounds shared"):
            mirror((1,), (64,), (x,), shared_mem=256 - missing)

    def test_local_arrays(self):
        body = "int a[40]; for (int i = 0; i < n; ++i) a[i] = i * i; *x = a[*x];"
        squares, x = kernel("int* x, int n", body), cupy.full(1, 6, np.int32)
        squares((1,), (1,), (x, np.int32(40)))
        assert x.get() == 36
        with pytest.raises(DeviceFaultError, match="out-of-bounds local"):
            squares((1,), (1,), (x, np.int32(41)))

    def test_capacity(self, leave_free):
        leave_free(2**30)
        assert cupy.cuda.runtime.memGetInfo()[0] == 2**30
        with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
            cupy.empty(2**31, np.uint8)


class TestRaces:
    @pytest.mark.parametrize("reverse", [False, True])
    def test_sound_kernel_passes(self, emulator, reverse):
        emulator.settings.reversed_order = reverse
        assert histogram().tolist() == [250] * 4

    @pytest.mark.parametrize("reverse", [False, True])
    @pytest.mark.parametrize(
        ("sound", "broken", "space"),
        [
            ("atomicAdd(bins + item % 4, 1.0)", "bins[item % 4] += 1.0", "shared"),
            ("atomicAdd(x + threadIdx.x, ", "x[threadIdx.x] += (", "global"),
            ("atomicAdd(next, 1)", "(*next)++", "global"),
            ("__syncthreads();  /* first */", "", "shared"),
            ("__syncthreads();  /* second */", "", "shared"),
        ],
    )
    def test_a_lost_atomic_or_barrier_is_a_fault(self, emulator, sound, broken, space, reverse):
        emulator.settings.reversed_order = reverse
        with pytest.raises(DeviceFaultError, match=f"data race on {space}"):
            histogram(HISTOGRAM.replace(sound, broken))

    def test_reversed_order_changes_the_outcome_of_a_race(self, emulator):
        racy, x = kernel("int* x", "*x = 100 * blockIdx.x + threadIdx.x;"), cupy.empty(1, np.int32)
        for reverse, last in [(False, 231), (True, 0)]:
            with emulator.configured(check_races=False, reversed_order=reverse):
                racy((3,), (32,), (x,))
            assert x.get() == last

    def test_reading_what_another_block_wrote(self, emulator):
        emulator.settings.reversed_order = False  # the read must come second to be checked
        relay = kernel("int* x", "x[blockIdx.x + 1] = x[blockIdx.x] + 1;")
        with pytest.raises(DeviceFaultError, match="this read and the write by block 0, thread 0"):
            relay((2,), (1,), (cupy.zeros(3, np.int32),))

    def test_syncwarp_orders_its_own_warp_alone(self):
        body = MIRROR.replace("__syncthreads", "__syncwarp")
        mirror, x = kernel("int* x", body), cupy.empty(64, np.int32)
        mirror((1,), (32,), (x,), shared_mem=256)
        assert x.get()[:32].tolist() == list(range(31, -1, -1))
        with pytest.raises(DeviceFaultError, match="data race on shared"):
            mirror((1,), (64,), (x,), shared_mem=256)


class TestMeetings:
    @pytest.mark.parametrize(
        "other", ["x[1] = __shfl_sync(~0u, 1, 0);", 'asm volatile("bar.sync 0;"); x[1] = 1;']
    )
    def test_deadlock(self, other):
        body = f"if (threadIdx.x == 0) {{ __syncthreads(); x[0] = 1; }} else {{ {other} }}"
        with pytest.raises(DeviceFaultError, match="deadlock"):
            kernel("int* x", body)((1,), (2,), (cupy.zeros(2, np.int32),))
        assert histogram().sum() == 1000  # the device still works

    def test_a_lane_outside_its_mask(self):
        with pytest.raises(DeviceFaultError, match="own mask"):
            kernel("", "__syncwarp(1);")((1,), (2,), ())

    def test_shuffles_and_votes(self):
        i = np.arange(64)
        lane = i % 32
        expected = {
            "__shfl_down_sync(~0u, i, 3)": np.where(lane < 29, i + 3, i),
            "__shfl_up_sync(~0u, i, 3, 8)": np.where(i % 8 >= 3, i - 3, i),
            "__shfl_xor_sync(~0u, i, 5)": i ^ 5,
            "__shfl_sync(~0u, i, 2, 16)": i // 16 * 16 + 2,
            "__ballot_sync(~0u, i == 1 || i == 36)": np.where(i < 32, 2, 16),
            "__any_sync(~0u, i == 40)": i >= 32,
            "__all_sync(~0u, i != 40)": i < 32,
            "__syncthreads_count(i < 9)": np.full(64, 9),
            "i % 2 ? 0 : __activemask()": np.where(i % 2, 0, 0x55555555),
        }
        body = "".join(f"x[{64 * row} + i] = {call};" for row, call in enumerate(expected))
        x = cupy.empty((len(expected), 64), np.int32)
        kernel("int* x", f"int i = threadIdx.x; {body}")((1,), (64,), (x,))
        np.testing.assert_array_equal(x.get(), list(expected.values()))


class TestTranslation:
    @pytest.mark.parametrize(
        ("instruction", "complaint"),
        [
            ("sad.s32 %0, %0, %0, %0;", "unknown instruction"),
            ("add.sat.s32 %0, %0, %0;", r"unknown modifier \.sat"),
            ("mov.u32 %0, %%clock;", "unknown operand %clock"),
        ],
    )
    def test_the_unknown_is_an_error(self, instruction, complaint):
        with pytest.raises(UnsupportedPtxError, match=complaint):
            kernel("int* x", f'asm volatile("{instruction}" : "+r"(*x));').compile()

    def test_rounding_and_denormals_follow_each_instruction(self):
        body = """
            y[0] = __fadd_ru(x[0], x[1]); y[1] = __fadd_rd(x[0], -x[1]); y[2] = x[0] + x[1];
            y[3] = x[1] * x[1]; y[4] = double(x[1]) * 1e-300;
        """
        x, y = np.array([1, 1e-20], np.float32), cupy.empty(5)
        kernel("const float* x, double* y", body)((1,), (1,), (cupy.asarray(x), y))
        assert y.get().tolist() == [1 + 2**-23, 1 - 2**-24, 1, 0, float(x[1]) * 1e-300]
        assert x[1] * x[1] > 0  # the host's mode is back

    def test_calls_structs_and_constants(self):
        source = """
            struct Pair { char tag; double values[3]; };
            __constant__ short table[] = {10, -20, 30};
            __noinline__ double pick(const double* values, int i) {
              __syncthreads();
              return values[i] + table[i];
            }
            extern "C" __global__ void k(Pair pair, double* x) {
              x[threadIdx.x] = pair.tag * pick(pair.values, threadIdx.x);
            }
        """
        layout = np.dtype([("tag", np.int8), ("values", np.float64, 3)], align=True)
        x = cupy.empty(3)
        cupy.RawKernel(source, "k")((1,), (3,), (np.array([(2, [1, 2, 3])], layout), x))
        assert x.get().tolist() == [22, -36, 66]

    def test_a_failed_assertion(self):
        with pytest.raises(DeviceFaultError, match=r"(?s)assertion failed.*thread 3"):
            kernel("", "assert(threadIdx.x < 3);")((1,), (4,), ())


class TestDevices:
    def test_launches_are_logged_and_counted(self, emulator):
        histogram()
        launch = emulator.launches[-1]
        assert (launch.name, launch.grid, launch.block) == ("k", (3, 1, 1), (64, 1, 1))
        assert launch.shared_atomics == 1000
        assert 0 < launch.global_atomics - (1000 + 3 * 64) <= 3 * 4

        COPY((1,), (8,), (cupy.zeros(8, np.int32), cupy.zeros(8, np.int32)))
        launch = emulator.launches[-1]
        assert (launch.global_reads, launch.global_writes, launch.global_atomics) == (8, 8, 0)
        kernel("", 'asm volatile("membar.gl; membar.gl;");')((2,), (5,), ())
        assert emulator.launches[-1].instructions == 3 * 10  # with `ret`

    def test_every_index_of_a_grid_in_three_dimensions(self):
        body = """
            int i = blockIdx.x * blockDim.x + threadIdx.x;
            int j = blockIdx.y * blockDim.y + threadIdx.y;
            x[((blockIdx.z * blockDim.z + threadIdx.z) * 6 + j) * 8 + i] += gridDim.z;
        """
        x = cupy.zeros((10, 6, 8), np.int32)
        kernel("int* x", body)((2, 3, 5), (4, 2, 2), (x,))
        assert (x.get() == 5).all()

    def test_launch_limits(self):
        bounded = kernel("", "", "__launch_bounds__(64)")
        assert bounded.attributes["max_threads_per_block"] == 64
        for grid, block, shared in [((1,), (65,), 0), ((1, 65536), (1,), 0), ((1,), (1,), 50_000)]:
            with pytest.raises(DeviceFaultError, match="invalid launch"):
                bounded(grid, block, (), shared_mem=shared)
        bounded.max_dynamic_shared_size_bytes = 50_000
        bounded((1,), (64,), (), shared_mem=50_000)

    def test_occupancy(self, emulator):
        emulator.settings.registers_per_thread = 128
        blocks = cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor
        assert FILL.num_regs == 128
        assert blocks(FILL.kernel.ptr, 128, 0) == 4
        assert blocks(FILL.kernel.ptr, 128, 60_000) == 2

    def test_memory_of_another_device(self):
        x = cupy.zeros(1, np.int32)
        with cupy.cuda.Device(1), pytest.raises(DeviceFaultError, match="memory of device 0"):
            FILL((1,), (1,), (address(x),))

    def test_threads_use_both_devices_at_once(self, emulator):
        def work(device):
            with cupy.cuda.Device(device):
                return [histogram().tolist() for _ in range(50)]

        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(work, [0, 1, 0, 1])) == [[[250] * 4] * 50] * 4
        assert sorted(launch.device for launch in emulator.launches) == [0] * 100 + [1] * 100

    def test_a_subprocess_can_have_another_architecture(self, python_command):
        code = "import cupy; print(cupy.cuda.Device().compute_capability, cupy.arange(5).sum())"
        command = [*python_command, "--compute-capability", "120", "-c", code]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.stdout, done.stderr, done.returncode) == ("120 10\n", "", 0)
