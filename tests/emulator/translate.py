"""PTX to C++: one function per function, one local per register, one statement per instruction."""

from collections import ChainMap, defaultdict

from . import layout, ptx
from .instructions import to_cpp
from .instructions.control import BRANCHES
from .layout import Layout
from .operation import Address, Bytes, Context, Operation, Register, cpp_type, identifier


def translate(module: ptx.Module) -> str:
    helpers: dict[str, str] = {}
    callable_names = {function.name for function in module.functions if not function.is_kernel}
    flushes = layout.flushes_by_default(module)
    definitions = []
    for function in module.functions:
        atomics = layout.fetching_atomics(function)
        names = ChainMap(_variables(module, function))
        definitions.append(
            _function(Context(function, callable_names, flushes, atomics, helpers, names))
        )
    return "\n".join(
        [
            '#include "arithmetic.h"',
            '#include "memory.h"',
            "using namespace emulator;",
            *(f"static auto {name}{definition}" for definition, name in helpers.items()),
            *(f"{_signature(function)};" for function in module.functions),
            *definitions,
        ]
    )


def _variables(module: ptx.Module, function: ptx.Function) -> dict[str, Address | Bytes]:
    dynamic = Address("t.launch->dynamic_shared_start")
    names = {each.name: dynamic for each in module.variables if each.space == "shared"}
    places = [
        ("t.launch->variables + ", Layout.of(layout.global_variables(module))),
        ("frame + ", Layout.of(function.variables("local"))),
        ("", layout.shared_layout(module, function)),
    ]
    if function.is_kernel:
        places.append(("", Layout.of(function.parameters)))
    else:
        names |= {parameter.name: Bytes(parameter.size) for parameter in function.parameters}
    for base, place in places:
        names |= {name: Address(f"{base}{offset}") for name, offset in place.offsets.items()}
    return names


def _signature(function: ptx.Function) -> str:
    if function.is_kernel:
        return f'extern "C" void {identifier(function.name)}(Thread& t)'
    parameters = "".join(f", u8* {identifier(each.name)}" for each in function.parameters)
    return f"static void {identifier(function.name)}(Thread& t{parameters})"


def _function(context: Context) -> str:
    frame_size = Layout.of(context.function.variables("local")).size
    return "\n".join(
        [
            _signature(context.function) + " {",
            "const u8* const parameters = t.launch->parameters;",
            f"const u32 frame = push_frame(t, {frame_size});" if frame_size else "",
            "u64 executed = 0;",
            "bool carry = false;",
            *_block(context.function.body, context),
            "done: t.counts.instructions += executed;",
            "t.local_bytes = frame;" if frame_size else "",
            "}",
        ]
    )


def _block(block: ptx.Block, context: Context) -> list[str]:
    declared = _declarations(block)
    context.names = context.names.new_child(declared)
    lines = []
    uncounted = 0  # instructions are counted once per straight run

    def count() -> None:
        nonlocal uncounted
        if uncounted:
            lines.append(f"executed += {uncounted};")
        uncounted = 0

    for statement in block.statements:
        match statement:
            case ptx.Instruction():
                uncounted += 1
                if statement.opcode in BRANCHES:
                    count()
                lines.append(_instruction(statement, context))
            case ptx.Label(name):
                count()
                lines.append(f"{identifier(name)}:;")
            case ptx.Block():
                count()
                lines.extend(_block(statement, context))
    count()
    context.names = context.names.parents
    return ["{", *_locals(declared), *lines, "}"]


def _instruction(instruction: ptx.Instruction, context: Context) -> str:
    op = Operation(instruction, context)
    guard = f"if ({op.read(instruction.guard, 'bool')}) " if instruction.guard else ""
    return guard + to_cpp(op)


def _declarations(block: ptx.Block) -> dict[str, object]:
    declared: dict[str, object] = {}
    for statement in block.statements:
        match statement:
            case ptx.Registers(kind, name, count):
                names = [name] if count is None else [f"{name}{i}" for i in range(count)]
                declared |= {name: Register(cpp_type(kind)) for name in names}
            case ptx.Variable(space="param"):
                declared[statement.name] = Bytes(statement.size)
            case ptx.JumpTable():
                declared[statement.name] = statement
    return declared


def _locals(declared: dict[str, object]) -> list[str]:
    by_type = defaultdict(list)
    for name, meaning in declared.items():
        match meaning:
            case Register(kind, used=True):
                by_type[kind].append(identifier(name))
            case Bytes(size):
                by_type["alignas(16) u8"].append(f"{identifier(name)}[{size}]")
    return [f"{kind} {', '.join(names)};" for kind, names in by_type.items()]
