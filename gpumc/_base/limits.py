"""How large a problem may be, and the check that memory can hold it."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from gpumc._base.errors import InputError

# The kernels index voxels and bins with signed 32-bit lanes.
MAX_VOXELS = 2**31 - 1
MAX_AXIS = 32_000
MAX_BINS = 2**31 - 1
MAX_GROUPS = 1024
MAX_MATERIALS = 4096
MAX_SOLIDS = 20_000
MAX_SOLID_SHAPES = 1_000_000  # in all copies of all solids, with those that carve them
# This bounds lengths in cm, cross sections in 1/cm and their inverses, so that their products
# fit a float32.
MAX_SCALE = 1e12
MAX_DENSITY = 100.0  # g/cm³; osmium has 22.6

# For each version of Linux control groups: the folder under /sys/fs/cgroup, the files that hold
# the limit and the use, and the entry of memory.stat for cached files that the kernel can drop.
_CGROUP_V1 = ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
_CGROUP_V2 = ("", "memory.max", "memory.current", "inactive_file")


def require_grid(shape: Sequence[int], what: str) -> None:
    """Refuse a grid of voxels that is empty or past the limits."""
    size = " × ".join(f"{length:,}" for length in shape)
    if min(shape) < 1:
        raise InputError(f"{what} has no voxels: its shape is {size}")
    if max(shape) > MAX_AXIS:
        raise InputError(f"{what} has {size} voxels; the limit is {MAX_AXIS:,} along an axis")
    if math.prod(map(int, shape)) > MAX_VOXELS:
        raise InputError(f"{what} has {size} voxels; the limit is {MAX_VOXELS:,} in all")


def require_memory(n_bytes: float, what: str) -> None:
    """Refuse, before it is allocated, what the host's memory cannot hold."""
    available = available_memory()
    if available is not None and n_bytes > available:
        raise InputError(
            f"{what} needs {_describe(n_bytes)} of memory, "
            f"but only {_describe(available)} are available"
        )


def available_memory(root: Path = Path("/")) -> int | None:
    """The bytes that this process can still take, or None on a system that does not say."""
    bounds = [*_cgroup_headroom(root), *_ulimit_headroom(root)]
    if (kibibytes := _entry(root / "proc/meminfo", "MemAvailable:")) is not None:
        bounds.append(1024 * kibibytes)
    elif "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(bounds, default=None)


def _cgroup_headroom(root: Path) -> Iterator[int]:
    """The room under each limit of a container or a batch job, and of the groups above it."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit_file, usage_file, cache_entry = _CGROUP_V1 if controllers else _CGROUP_V2
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / mount / level
            limit, usage = _read(folder / limit_file), _read(folder / usage_file)
            if limit.isdigit() and usage.isdigit():
                cache = _entry(folder / "memory.stat", cache_entry) or 0
                yield max(0, int(limit) - int(usage) + cache)


def _ulimit_headroom(root: Path) -> Iterator[int]:
    """The room under `ulimit -v` and `ulimit -d`, which some batch systems set."""
    limits = _read(root / "proc/self/limits")
    for name, usage_entry in ("Max address space", "VmSize:"), ("Max data size", "VmData:"):
        soft_limit = limits.partition(name)[2].split()[:1]
        if soft_limit and soft_limit[0].isdigit():
            kibibytes = _entry(root / "proc/self/status", usage_entry) or 0
            yield max(0, int(soft_limit[0]) - 1024 * kibibytes)


def _entry(path: Path, key: str) -> int | None:
    rows = (line.split() for line in _read(path).splitlines())
    return next((int(row[1]) for row in rows if row[:1] == [key]), None)


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _describe(n_bytes: float) -> str:
    return f"{int(n_bytes):,} bytes ({n_bytes / 2**30:,.1f} GiB)"
