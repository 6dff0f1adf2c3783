"""PTX made ready to run on one device."""

import ctypes
from dataclasses import dataclass

from . import layout, ptx
from .build import shared_library
from .layout import Layout
from .memory import Memory
from .operation import identifier
from .translate import translate

MAX_THREADS_PER_BLOCK = 1024
DEFAULT_SHARED_BYTES = 48 << 10  # a block gets more only if its kernel asks

# Linking against nothing saves a good part of a small kernel's build.
KERNEL_FLAGS = ("-O1", "-nostdlib", "-fno-plt", "-Werror=frame-larger-than=16384")


class Module:
    def __init__(self, text: str, device: int, memory: Memory):
        self.text, self.device = text, device
        parsed = ptx.parse(text)
        self._library = ctypes.CDLL(shared_library(text, lambda: translate(parsed), KERNEL_FLAGS))
        self.flushes = layout.flushes_by_default(parsed)
        self.kernels = {
            function.name: self._kernel(parsed, function)
            for function in parsed.functions
            if function.is_kernel
        }
        self.variable_offsets = Layout.of(layout.global_variables(parsed)).offsets
        image = layout.global_image(parsed)
        self.variables = memory.allocate(len(image)) if image else 0
        ctypes.memmove(self.variables, image, len(image))

    def quote(self, line: int) -> str:
        return " ".join(self.text.split("\n")[line - 1].split())

    def _kernel(self, parsed: ptx.Module, function: ptx.Function) -> "Kernel":
        entry = self._library[identifier(function.name)]
        parameters = Layout.of(function.parameters)
        static_shared = layout.shared_layout(parsed, function).size
        return Kernel(
            module=self,
            name=function.name,
            entry=ctypes.cast(entry, ctypes.c_void_p).value,
            parameters=[(parameters.offsets[each.name], each.size) for each in function.parameters],
            parameter_bytes=parameters.size,
            max_threads=function.max_threads or MAX_THREADS_PER_BLOCK,
            local_bytes=Layout.of(function.variables("local")).size,
            static_shared=static_shared,
            max_dynamic_shared=DEFAULT_SHARED_BYTES - static_shared,
            pauses=layout.may_pause(parsed, function),
        )


@dataclass
class Kernel:
    module: Module
    name: str
    entry: int
    parameters: list[tuple[int, int]]  # offset and size
    parameter_bytes: int
    max_threads: int
    local_bytes: int
    static_shared: int
    max_dynamic_shared: int
    pauses: bool

    def pack(self, arguments: int) -> ctypes.Array:
        """Copy the arguments from an array of pointers, trusting their sizes as the driver does."""
        packed = ctypes.create_string_buffer(self.parameter_bytes)
        pointers = (ctypes.c_void_p * len(self.parameters)).from_address(arguments)
        for pointer, (offset, size) in zip(pointers, self.parameters, strict=True):
            ctypes.memmove(ctypes.byref(packed, offset), pointer, size)
        return packed
