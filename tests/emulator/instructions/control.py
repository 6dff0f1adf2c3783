"""Branches, calls, and the instructions at which threads meet."""

from ..operation import Operation, elements, identifier

BRANCHES = {"bra", "brx", "ret", "exit"}
SHUFFLES = {"up": "kFromBelow", "down": "kFromAbove", "bfly": "kButterfly", "idx": "kFromLane"}
VOTES = {
    "ballot": "poll.ayes",
    "any": "poll.ayes != 0",
    "all": "poll.ayes == poll.voters",
    "uni": "poll.ayes == 0 || poll.ayes == poll.voters",
}
BARRIER_VOTES = {"popc": "poll.ayes", "or": VOTES["any"], "and": VOTES["all"]}


def branch(op: Operation) -> str:
    op.take("uni")
    return f"goto {identifier(op.operands[0])};"


def branch_by_index(op: Operation) -> str:
    op.require("idx")
    op.take("uni")
    labels = op.lookup(op.operands[1]).labels
    cases = " ".join(f"case {i}: goto {identifier(label)};" for i, label in enumerate(labels))
    beyond = _fault(op, "jump beyond the table")
    return f"switch ({op.read(op.operands[0], 'u32')}) {{ {cases} default: {beyond} }}"


def leave(op: Operation) -> str:
    op.take("uni")
    if op.opcode == "exit" and not op.context.function.is_kernel:
        raise op.unsupported("exit from a device function")
    return "goto done;"


def call(op: Operation) -> str:
    op.take("uni")
    name = next(operand for operand in op.operands if not operand.startswith("("))
    if name == "__assertfail":
        return _fault(op, "assertion failed")
    if name not in op.context.callable:
        raise op.unsupported(f"unknown function {name}")
    lists = (elements(operand) for operand in op.operands if operand != name)
    arguments = ["t", *(identifier(argument) for each in lists for argument in each)]
    return f"{identifier(name)}({', '.join(arguments)});"


def _fault(op: Operation, what: str) -> str:
    return f'fault(t, "{what}", {op.line});'


def fence(op: Operation) -> str:
    """Threads take turns, so every write is already visible."""
    op.take("sc", "acq_rel")
    op.require("cta", "gl", "gpu", "sys")
    return ";"


def barrier(op: Operation) -> str:
    if op.take("warp"):
        op.require("sync")
        return f"sync_warp(t, {op.read(op.operands[0], 'u32')}, {op.line});"
    op.take("cta")
    op.take("aligned")
    if op.require("sync", "red") == "sync":
        if op.operands != ["0"]:
            raise op.unsupported("named or partial barrier")
        return f"sync_block(t, false, {op.line});"
    if op.operands[1:-1] != ["0"]:
        raise op.unsupported("named or partial barrier")
    outcome = op.result(op.take_type(), BARRIER_VOTES[op.require(*BARRIER_VOTES)])
    aye = op.read(op.operands[-1], "bool")
    return f"{{ Poll poll = sync_block(t, {aye}, {op.line}); {outcome} }}"


def vote(op: Operation) -> str:
    op.require("sync")
    outcome = op.result(op.take_type(), VOTES[op.require(*VOTES)])
    aye, members = op.inputs("bool", "u32")
    return f"{{ Poll poll = vote(t, {members}, {aye}, {op.line}); {outcome} }}"


def shuffle(op: Operation) -> str:
    op.require("sync")
    op.require("b32")
    pattern = SHUFFLES[op.require(*SHUFFLES)]
    value, selector, bounds, members = op.inputs("u32", "u32", "u32", "u32")
    target, _, in_range = op.operands[0].partition("|")
    moved = f"shuffle(t, {members}, {value}, source < 0 ? lane(t) : source, {op.line})"
    return (
        f"{{ int source = source_lane({pattern}, lane(t), {selector}, {bounds}); "
        f"{op.write(target.strip(), 'u32', moved)} "
        f"{op.write(in_range.strip() or '_', 'bool', 'source >= 0')} }}"
    )


def active_mask(op: Operation) -> str:
    op.require("b32")
    return op.result("u32", f"active_lanes(t, {op.line})")


HANDLERS = {
    "activemask": active_mask,
    "bar": barrier,
    "barrier": barrier,
    "bra": branch,
    "brx": branch_by_index,
    "call": call,
    "exit": leave,
    "fence": fence,
    "membar": fence,
    "ret": leave,
    "shfl": shuffle,
    "trap": lambda op: _fault(op, "trap"),
    "vote": vote,
}
