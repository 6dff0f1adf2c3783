"""The Python mirror of kernels/imaging/view.h, against the host's compiler."""

import os
import subprocess

from gpumc._backends.packing import dtype_of
from gpumc._kernel import view_abi
from gpumc._kernel.abi import c_types
from gpumc._kernel.folder import kernel_folder
from tests.kernel.abi_assertions import c_name, checked, offset_assertions


def view_assertions():
    for kind in view_abi.Panel, view_abi.Sensor, view_abi.Tube, view_abi.Bundles, view_abi.View:
        name = kind.__name__
        yield from offset_assertions(name, dtype_of(kind))
        for field, c_type in c_types(kind).items():
            yield f"static_assert(kSame<decltype({name}::{field}), {c_name(c_type)}>);"
    for member in view_abi.SensorTable:
        yield f"static_assert(k{member.name.title()} == {member.value});"
    for constant in "MOST_CHANNELS", "RAYS_PER_BUNDLE", "SCATTER_BATCHES":
        c_constant = "k" + constant.title().replace("_", "")
        yield f"static_assert({c_constant} == {getattr(view_abi, constant)});"


def test_the_structs_and_constants_are_mirrored():
    command = [os.environ.get("CXX", "c++"), "-std=c++17", "-fsyntax-only", "-w", "-xc++", "-"]
    source = checked('#include "imaging/view.h"', view_assertions())
    command.append(f"-I{kernel_folder()}")
    assert subprocess.run(command, input=source, capture_output=True, encoding="utf-8").stderr == ""
