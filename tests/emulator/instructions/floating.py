"""Floating-point instructions. The approximate ones are computed to full precision."""

from ..operation import Operation
from .integer import set_predicate

ROUNDINGS = {"rn": "kNearest", "rz": "kTowardZero", "rm": "kDown", "rp": "kUp"}
TO_WHOLE = {"rni": "nearbyint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}

# {f} is the suffix of the C function for the instruction's type.
ROUNDED = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "fma": "__builtin_fma{f}({0}, {1}, {2})",
    "mad": "__builtin_fma{f}({0}, {1}, {2})",
    "rcp": "1 / {0}",
    "sqrt": "__builtin_sqrt{f}({0})",
    "rsqrt": "1 / __builtin_sqrt({0})",
    "sin": "__builtin_sin{f}({0})",
    "cos": "__builtin_cos{f}({0})",
    "tanh": "__builtin_tanh{f}({0})",
    "ex2": "__builtin_exp2{f}({0})",
    "lg2": "__builtin_log2{f}({0})",
}
EXACT = {
    "abs": "__builtin_fabs{f}({0})",
    "neg": "-{0}",
    "copysign": "__builtin_copysign{f}({1}, {0})",
    "min": "minimum({0}, {1})",
    "max": "maximum({0}, {1})",
}
COMPARISONS = {
    "eq": "{0} == {1}",
    "ne": "__builtin_islessgreater({0}, {1})",
    "lt": "{0} < {1}",
    "le": "{0} <= {1}",
    "gt": "{0} > {1}",
    "ge": "{0} >= {1}",
    "equ": "!__builtin_islessgreater({0}, {1})",
    "neu": "{0} != {1}",
    "ltu": "!({0} >= {1})",
    "leu": "!({0} > {1})",
    "gtu": "!({0} <= {1})",
    "geu": "!({0} < {1})",
    "num": "!__builtin_isunordered({0}, {1})",
    "nan": "__builtin_isunordered({0}, {1})",
}
CLASSES = {
    "finite": "__builtin_isfinite({0})",
    "infinite": "__builtin_isinf({0})",
    "number": "!__builtin_isnan({0})",
    "notanumber": "__builtin_isnan({0})",
}


def evaluate(
    op: Operation, formula: str, kind: str, inputs: list[str], flush: bool, rounding: str = "rn"
) -> str:
    """The formula on inputs of one type, with the CPU in the mode that the instruction asks for."""
    suffix = "f" if kind == "f32" else ""
    if rounding == "rn" and flush == op.context.flushes:
        return formula.format(*inputs, f=suffix)
    names = "abc"[: len(inputs)]
    parameters = ", ".join(f"{kind} {name}" for name in names)
    definition = f"({parameters}) {{ return {formula.format(*names, f=suffix)}; }}"
    helpers = op.context.helpers
    helper = helpers.setdefault(definition, f"formula{len(helpers)}")
    mode = ROUNDINGS[rounding] + (" | kFlush" if flush else "")
    usual = "kFlush" if op.context.flushes else "kNearest"
    return f"in_mode<{helper}, {mode}, {usual}>({', '.join(inputs)})"


def _inputs(op: Operation, formula: str, kind: str) -> list[str]:
    return op.inputs(*[kind for position in "012" if f"{{{position}}}" in formula])


def rounded(op: Operation) -> str:
    formula, kind = ROUNDED[op.opcode], op.require("f32", "f64")
    op.take("approx", "full")
    flush, rounding = bool(op.take("ftz")), op.take(*ROUNDINGS) or "rn"
    value = evaluate(op, formula, kind, _inputs(op, formula, kind), flush, rounding)
    return op.result(kind, f"clamp_to_unit({kind}({value}))" if op.take("sat") else value)


def exact(op: Operation) -> str:
    formula, kind = EXACT[op.opcode], op.require("f32", "f64")
    flush, inputs = bool(op.take("ftz")), _inputs(op, formula, kind)
    # Only min and max compare; the others move bits, whatever the CPU's mode.
    mode = flush if op.opcode in ("min", "max") else op.context.flushes
    value = evaluate(op, formula, kind, inputs, mode)
    return op.result(kind, f"flushed({value})" if flush else value)


def _comparison(op: Operation) -> str:
    formula, kind = COMPARISONS[op.require(*COMPARISONS)], op.require("f32", "f64")
    inputs = [op.read(operand, kind) for operand in op.operands[1:3]]
    return evaluate(op, formula, kind, inputs, bool(op.take("ftz")))


def compare(op: Operation) -> str:
    return set_predicate(op, _comparison(op))


def compare_to_mask(op: Operation) -> str:
    return op.result(op.require("u32", "s32"), f"({_comparison(op)}) ? -1 : 0")


def classify(op: Operation) -> str:
    formula, kind = CLASSES[op.require(*CLASSES)], op.require("f32", "f64")
    return op.result("bool", formula.format(*op.inputs(kind)))


def convert(op: Operation) -> str:
    target, source = op.take_type(), op.take_type()
    flush, rounding = bool(op.take("ftz")), op.take(*ROUNDINGS) or "rn"
    whole, saturate = op.take(*TO_WHOLE), op.take("sat")
    formula = f"__builtin_{TO_WHOLE[whole]}{{f}}({{0}})" if whole else "{0}"
    formula = f"{target}({formula})" if target[0] == "f" else f"to_integer<{target}>({formula})"
    if source[0] != "f" or whole in ("rni", "rzi"):
        flush = op.context.flushes  # the result is the same in either mode
    value = evaluate(op, formula, source, op.inputs(source), flush, rounding)
    if flush and source == target and not whole:
        value = f"flushed({value})"
    return op.result(target, f"clamp_to_unit({value})" if saturate and target[0] == "f" else value)


HANDLERS = {
    **dict.fromkeys(ROUNDED, rounded),
    **dict.fromkeys(EXACT, exact),
    "cvt": convert,
    "set": compare_to_mask,
    "setp": compare,
    "testp": classify,
}
