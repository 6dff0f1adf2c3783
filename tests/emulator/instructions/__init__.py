"""The C++ statement for each PTX instruction, after NVIDIA's PTX ISA manual."""

from ..operation import Operation
from . import control, floating, integer, memory


def to_cpp(op: Operation) -> str:
    is_floating = "f32" in op.modifiers or "f64" in op.modifiers
    arithmetic = floating.HANDLERS if is_floating else integer.HANDLERS
    for handlers in (arithmetic, memory.HANDLERS, control.HANDLERS):
        if op.opcode in handlers:
            statement = handlers[op.opcode](op)
            if op.modifiers:
                raise op.unsupported(f"unknown modifier .{op.modifiers[0]}")
            return statement
    raise op.unsupported("unknown instruction")
