"""A parser for the PTX that NVRTC writes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from .errors import UnsupportedPtxError

NAME = r"[\w$%]+"
IGNORED = re.compile(r"//.*|^[ \t]*\.(?:version|target|address_size|file|loc)\b.*", re.MULTILINE)
LINKAGE = r"(?:\.(?:visible|extern|weak)\s+)*"
FUNCTION = re.compile(
    rf"{LINKAGE}\.(?P<kind>entry|func)\s*(?:\((?P<results>[^)]*)\))?\s*(?P<name>{NAME})\s*"
    r"(?:\((?P<parameters>[^)]*)\))?(?P<tuning>[^{;]*)(?P<end>[{;])"
)
VARIABLE = re.compile(
    rf"{LINKAGE}\.(?P<space>global|const|shared|local|param)\s+(?:\.align\s+(?P<align>\d+)\s+)?"
    r"\.(?P<type>[usbf](?:8|16|32|64))\s+(?:\.ptr\s*(?:\.global\s*)?\.align\s+\d+\s+)?"
    rf"(?P<name>{NAME})\s*(?:\[(?P<count>\d*)\])?\s*(?:=(?P<values>.*))?",
    re.DOTALL,
)
REGISTERS = re.compile(r"\.reg\s*\.(pred|[usbf](?:8|16|32|64))\s+(.*)", re.DOTALL)
INSTRUCTION = re.compile(rf"(?:@(!?{NAME})\s+)?([a-z][\w.:]*)\s*(.*)", re.DOTALL)
JUMP_TABLE = re.compile(rf"({NAME})\s*:\s*\.branchtargets([^;]*);")
LABEL = re.compile(rf"({NAME})\s*:(?!:)")
STATEMENT = re.compile(r"([^;]*);")
OPEN, CLOSE, SPACE = re.compile(r"\{"), re.compile(r"\}"), re.compile(r"\s*")


@dataclass
class Variable:
    space: str
    name: str
    type: str
    size: int  # bytes; 0 for dynamic shared memory
    alignment: int
    values: list[str]


@dataclass
class Registers:
    type: str
    name: str
    count: int | None  # `%r<3>` declares %r0 to %r2


@dataclass
class Instruction:
    line: int
    guard: str | None
    opcode: str
    modifiers: list[str]
    operands: list[str]


@dataclass
class Label:
    name: str


@dataclass
class JumpTable:
    name: str
    labels: list[str]


@dataclass
class Block:
    """Statements between braces, with the declarations that they alone see."""

    statements: list = field(default_factory=list)

    def find(self, kind: type) -> Iterator:
        """The statements of one kind, at any depth."""
        for statement in self.statements:
            if isinstance(statement, Block):
                yield from statement.find(kind)
            elif isinstance(statement, kind):
                yield statement


@dataclass
class Function:
    name: str
    is_kernel: bool
    parameters: list[Variable]  # results first
    max_threads: int | None  # from __launch_bounds__
    body: Block

    def variables(self, space: str) -> list[Variable]:
        return [variable for variable in self.body.find(Variable) if variable.space == space]


@dataclass
class Module:
    variables: list[Variable] = field(default_factory=list)
    functions: list[Function] = field(default_factory=list)

    def instructions(self) -> Iterator[Instruction]:
        for function in self.functions:
            yield from function.body.find(Instruction)


def parse(text: str) -> Module:
    scanner = _Scanner(IGNORED.sub("", text))
    module = Module()
    while not scanner.at_end():
        if header := scanner.take(FUNCTION):
            if header["end"] == "{":
                module.functions.append(_function(header, _block(scanner)))
        else:
            module.variables.append(_variable(scanner.statement()))
    return module


def split(operands: str) -> list[str]:
    """Split at the commas that are outside braces and parentheses."""
    parts = re.findall(r"(?:\{[^}]*\}|\([^)]*\)|[^,])+", operands)
    return [part.strip() for part in parts if part.strip()]


def bits(ptx_type: str) -> int:
    return int(ptx_type[1:])


def literal(operand: str) -> int | None:
    """The bits of a number, or None if the operand is not one."""
    if re.fullmatch(r"0[fF][0-9a-fA-F]{8}|0[dD][0-9a-fA-F]{16}", operand):
        return int(operand[2:], 16)
    if re.fullmatch(r"-?(0[xX][0-9a-fA-F]+|[1-9]\d*|0)U?", operand):
        return int(operand.rstrip("U"), 0)
    return None


class _Scanner:
    def __init__(self, text: str):
        self.text, self.position, self.line = text, 0, 1
        self._skip_to(0)

    def at_end(self) -> bool:
        return self.position == len(self.text)

    def take(self, pattern: re.Pattern) -> re.Match | None:
        if match := pattern.match(self.text, self.position):
            self._skip_to(match.end())
        return match

    def statement(self) -> str:
        if match := self.take(STATEMENT):
            return match[1].strip()
        raise UnsupportedPtxError(f"line {self.line}: unfinished statement")

    def _skip_to(self, position: int) -> None:
        position = SPACE.match(self.text, position).end()
        self.line += self.text.count("\n", self.position, position)
        self.position = position


def _function(header: re.Match, body: Block) -> Function:
    declarations = split(header["results"] or "") + split(header["parameters"] or "")
    max_threads = None
    for directive, values in re.findall(r"\.(\w+)([^.]*)", header["tuning"]):
        if directive == "maxntid":
            max_threads = 1
            for extent in split(values):
                max_threads *= int(extent)
        elif directive not in ("minnctapersm", "maxnreg", "noreturn"):
            raise UnsupportedPtxError(f"unknown directive .{directive} on {header['name']}")
    parameters = [_variable(declaration) for declaration in declarations]
    return Function(header["name"], header["kind"] == "entry", parameters, max_threads, body)


def _variable(text: str) -> Variable:
    match = VARIABLE.fullmatch(text)
    if not match:
        raise UnsupportedPtxError(f"unknown declaration `{text[:200]}`")
    element = bits(match["type"]) // 8
    count = 1 if match["count"] is None else int(match["count"] or 0)
    values = split((match["values"] or "").strip().strip("{}"))
    alignment = int(match["align"] or element)
    return Variable(
        match["space"], match["name"], match["type"], element * count, alignment, values
    )


def _block(scanner: _Scanner) -> Block:
    block = Block()
    while not scanner.take(CLOSE):
        if scanner.take(OPEN):
            block.statements.append(_block(scanner))
        elif table := scanner.take(JUMP_TABLE):
            block.statements.append(JumpTable(table[1], split(table[2])))
        elif label := scanner.take(LABEL):
            block.statements.append(Label(label[1]))
        else:
            block.statements.extend(_statement(scanner.line, scanner.statement()))
    return block


def _statement(line: int, text: str) -> Iterator[Instruction | Registers | Variable]:
    if match := INSTRUCTION.fullmatch(text):
        opcode, *modifiers = match[2].split(".")
        yield Instruction(line, match[1], opcode, modifiers, split(match[3]))
    elif match := REGISTERS.fullmatch(text):
        for declared in split(match[2]):
            name, _, count = declared.rstrip(">").partition("<")
            yield Registers(match[1], name, int(count) if count else None)
    elif text and not text.startswith(".pragma"):
        yield _variable(text)
