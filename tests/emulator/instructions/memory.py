"""Instructions that move data: between registers, and to and from memory."""

from ..operation import Bytes, Operation, elements, identifier
from ..ptx import bits
from .floating import evaluate

SPACES = {
    "global": "kGlobal",
    "const": "kGlobal",
    "shared": "kShared",
    "local": "kLocal",
    "param": "kParameter",
}
UPDATES = {
    "add": "old + {0}",
    "and": "old & {0}",
    "or": "old | {0}",
    "xor": "old ^ {0}",
    "min": "minimum(old, {0})",
    "max": "maximum(old, {0})",
    "exch": "{0}",
    "cas": "old == {0} ? {1} : old",
    "inc": "old >= {0} ? 0 : old + 1",
    "dec": "old == 0 || old > {0} ? {0} : old - 1",
}


def move(op: Operation) -> str:
    kind = op.take_type()
    targets, sources = (elements(operand) for operand in op.operands)
    if len(targets) == len(sources) == 1:
        return op.result(kind, *op.inputs(kind))
    width = bits(kind) // max(len(targets), len(sources))
    if len(sources) > 1:
        parts = (f"u64({op.read(x, f'u{width}')}) << {i * width}" for i, x in enumerate(sources))
        return op.result(kind, " | ".join(parts))
    parts = (op.write(x, f"u{width}", f"whole >> {i * width}") for i, x in enumerate(targets))
    return f"{{ u64 whole = {op.read(sources[0], kind)}; {' '.join(parts)} }}"


def select(op: Operation) -> str:
    kind = op.take_type()
    yes, no, condition = op.inputs(kind, kind, "bool")
    return op.result(kind, f"{condition} ? {yes} : {no}")


def convert_address(op: Operation) -> str:
    sign, space = "-" if op.take("to") else "+", SPACES[op.require(*SPACES)]
    op.require("u64")
    return op.result("u64", f"{op.inputs('u64')[0]} {sign} window({space})")


def is_in_space(op: Operation) -> str:
    space = SPACES[op.require("global", "shared", "local")]
    return op.result("bool", f"space_of({op.inputs('u64')[0]}) == {space}")


def _pointer(op: Operation, operand: str, space: str | None, access: str, size: int) -> str:
    """A checked host pointer to the bytes at `[base+offset]`."""
    base, _, offset = (part.strip() for part in operand.strip("[]").partition("+"))
    offset = int(offset or 0)
    if isinstance(argument := op.context.names.get(base), Bytes):
        if not 0 <= offset <= argument.size - size:
            raise op.unsupported(f"outside {base}")
        return f"{identifier(base)} + {offset}"
    address = f"{op.read(base, 'u64')} + {offset}"
    if space == "param" and any(base == each.name for each in op.context.function.parameters):
        return f"parameters + {address}"  # the compiler chose this offset
    return f"locate<{SPACES.get(space, 'kGeneric')}, {access}, {size}>(t, {address}, {op.line})"


def _vector(op: Operation, operand: str) -> list[str]:
    parts = elements(operand)
    if len(parts) > 1:
        op.require(f"v{len(parts)}")
    return parts


def load(op: Operation) -> str:
    space, kind, targets = op.take(*SPACES), op.take_type(), _vector(op, op.operands[0])
    op.take("ca", "cg", "cs", "lu", "cv")
    read_only = op.take("nc") or op.opcode == "ldu" or space == "const"
    access = "kReadOnly" if read_only else "kRead"
    op.take("volatile")
    pointer = _pointer(op, op.operands[1], space, access, len(targets) * bits(kind) // 8)
    if len(targets) == 1:
        return op.write(targets[0], kind, f"*({kind}*)({pointer})")
    parts = (op.write(target, kind, f"at[{index}]") for index, target in enumerate(targets))
    return f"{{ auto at = ({kind}*)({pointer}); {' '.join(parts)} }}"


def store(op: Operation) -> str:
    space, kind, sources = op.take(*SPACES), op.take_type(), _vector(op, op.operands[1])
    op.take("wb", "cg", "cs", "wt")
    op.take("volatile")
    pointer = _pointer(op, op.operands[0], space, "kWrite", len(sources) * bits(kind) // 8)
    parts = (f"at[{index}] = {op.read(source, kind)};" for index, source in enumerate(sources))
    return f"{{ auto at = ({kind}*)({pointer}); {' '.join(parts)} }}"


def atomic(op: Operation) -> str:
    space, update, kind = op.take("global", "shared"), op.require(*UPDATES), op.take_type()
    op.take("relaxed")
    op.take("cta", "gpu", "sys")
    target, address, *sources = op.operands if op.opcode == "atom" else ["_", *op.operands]
    values = [op.read(source, kind) for source in sources]
    if kind[0] == "f" and update == "add":
        flush = kind == "f32" and space != "shared"
        new = evaluate(op, "{0} + {1}", kind, ["old", *values], flush)
    else:
        new = UPDATES[update].format(*values)
    pointer = _pointer(op, address, space, "kAtomic", bits(kind) // 8)
    # Without a pause here, the first thread to reach a queue would take all its work.
    pause = " give_way(t);" if op.line in op.context.fetching_atomics else ""
    return (
        f"{{ auto at = ({kind}*)({pointer}); {kind} old = *at; *at = {new}; "
        f"{op.write(target, kind, 'old')}{pause} }}"
    )


HANDLERS = {
    "atom": atomic,
    "cvta": convert_address,
    "isspacep": is_in_space,
    "ld": load,
    "ldu": load,
    "mov": move,
    "red": atomic,
    "selp": select,
    "st": store,
}
