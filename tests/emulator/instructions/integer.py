"""Arithmetic, logic and comparisons on integers and predicates."""

from ..operation import Operation
from ..ptx import bits

OPERATORS = {"add": "+", "sub": "-", "and": "&", "or": "|", "xor": "^"}
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
COMPARISONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}

# Opcode: the function in arithmetic.h, its inputs, and its result; T is the instruction's type.
FUNCTIONS = {
    "abs": ("magnitude", "T", "T"),
    "bfe": ("extract_field", "T u8 u8", "T"),
    "bfi": ("insert_field", "T T u8 u8", "T"),
    "brev": ("reverse_bits", "T", "T"),
    "clz": ("leading_zeros", "T", "u32"),
    "div": ("quotient", "T T", "T"),
    "max": ("maximum", "T T", "T"),
    "min": ("minimum", "T T", "T"),
    "neg": ("-", "T", "T"),
    "popc": ("__builtin_popcountll", "T", "u32"),
    "prmt": ("permute_bytes", "T T T", "T"),
    "rem": ("modulo", "T T", "T"),
    "shl": ("shift_left", "T u32", "T"),
    "shr": ("shift_right", "T u32", "T"),
}


def call_function(op: Operation) -> str:
    name, inputs, result = FUNCTIONS[op.opcode]
    kind = op.take_type()
    arguments = op.inputs(*inputs.replace("T", kind).split())
    return op.result(result.replace("T", kind), f"{name}({', '.join(arguments)})")


def logic(op: Operation) -> str:
    kind = op.take_type()
    a, b = op.inputs(kind, kind)
    return op.result(kind, f"{a} {OPERATORS[op.opcode]} {b}")


def complement(op: Operation) -> str:
    kind = op.take_type()
    (a,) = op.inputs(kind)
    return op.result(kind, f"!{a}" if kind == "bool" else f"~{a}")


def add_or_subtract(op: Operation) -> str:
    kind = op.take_type()
    return _sum(op, kind, *op.inputs(kind, kind), sign=OPERATORS[op.opcode[:3]])


def multiply(op: Operation) -> str:
    part, kind = op.require("lo", "hi", "wide"), op.take_type()
    wide = f"{kind[0]}{2 * bits(kind)}"
    result = wide if part == "wide" else kind
    a, b, *addend = op.inputs(kind, kind, *([] if op.opcode == "mul" else [result]))
    product = f"{a} * {b}" if part == "lo" else f"{wide}({a}) * {wide}({b})"
    if part == "hi":
        product += f" >> {bits(kind)}"
    if addend:
        return _sum(op, result, f"{result}({product})", addend[0], sign="+")
    return op.result(result, product)


def _sum(op: Operation, kind: str, a: str, b: str, sign: str) -> str:
    """addc, subc and madc read the carry flag; .cc sets it."""
    unsigned = f"u{bits(kind)}"
    carry = f" {sign} carry" if op.opcode.endswith("c") else ""
    if not op.take("cc"):
        return op.result(kind, f"{a} {sign} {b}{carry}")
    exact = f"u128({unsigned}({a})) {sign} {unsigned}({b}){carry}"
    return f"{{ u128 sum = {exact}; {op.result(kind, 'sum')} carry = sum >> {bits(kind)} & 1; }}"


def funnel_shift(op: Operation) -> str:
    direction, limit = op.require("l", "r"), op.require("wrap", "clamp")
    op.require("b32")
    low, high, count = op.inputs("u32", "u32", "u32")
    count = f"({count} & 31)" if limit == "wrap" else f"minimum({count}, 32u)"
    both = f"(u64({high}) << 32 | {low})"
    return op.result(
        "u32", f"{both} << {count} >> 32" if direction == "l" else f"{both} >> {count}"
    )


def find_highest_bit(op: Operation) -> str:
    as_shift, kind = op.take("shiftamt"), op.require("u32", "u64")
    (a,) = op.inputs(kind)
    position = f"leading_zeros({a})" if as_shift else f"{bits(kind) - 1} - leading_zeros({a})"
    return op.result("u32", f"{a} ? {position} : ~0u")


def convert(op: Operation) -> str:
    target, source = op.take_type(), op.take_type()
    return op.result(target, *op.inputs(source))


def compare(op: Operation) -> str:
    operator, kind = COMPARISONS[op.require(*COMPARISONS)], op.take_type()
    a, b = (op.read(operand, kind) for operand in op.operands[1:3])
    return set_predicate(op, f"{a} {operator} {b}")


def set_predicate(op: Operation, test: str) -> str:
    if combine := op.take("and", "or", "xor"):
        test = f"({test}) {OPERATORS[combine]} {op.read(op.operands[3], 'bool')}"
    return op.result("bool", test)


HANDLERS = {
    **dict.fromkeys(FUNCTIONS, call_function),
    **dict.fromkeys(["and", "or", "xor"], logic),
    **dict.fromkeys(["add", "addc", "sub", "subc"], add_or_subtract),
    **dict.fromkeys(["mul", "mad", "madc"], multiply),
    "bfind": find_highest_bit,
    "cvt": convert,
    "not": complement,
    "setp": compare,
    "shf": funnel_shift,
}
