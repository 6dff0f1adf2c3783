"""Turns the text of instructions into the records of cpp/instruction.h.

An opcode or a modifier that is not listed here raises, so that the model never guesses.
"""

import re
import struct
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from tools.warp_model.listing import Instruction

ZERO_REGISTER, FIRST_UNIFORM_REGISTER = 255, 256
TRUE_PREDICATE, FIRST_UNIFORM_PREDICATE = 7, 8


class UnknownInstructionError(Exception):
    """The machine code holds something that the model does not know."""


class Kind(IntEnum):
    REGISTER, IMMEDIATE, CONSTANT, ADDRESS, PREDICATE, SIGN = range(6)


def _struct(**fields: object) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


OPERAND = _struct(
    value="i8",
    **dict.fromkeys(["kind", "index", "uniform_index", "bank", "scale"], "i4"),
    **dict.fromkeys(["negated", "inverted", "absolute", "wide"], "?"),
)
_FLAGS = {
    "flushes": {"FTZ"},
    "is_unsigned": {"U32", "U64", "U16", "U8"},
    "high": {"HI"},
    "extended": {"X", "EX"},
    "saturates": {"SAT"},
    "wraps": {"W"},
}
# A comparison has a bit for each outcome that it accepts: less, equal, greater and unordered.
_COMPARISONS = "F LT EQ LE GT NE GE NUM NAN LTU EQU LEU GTU NEU GEU T"
_CHOICES = {
    "comparison": {name: bits for bits, name in enumerate(_COMPARISONS.split())},
    "join": {"AND": 0, "OR": 1, "XOR": 2},
    "rounding": {"RN": 0, "RM": 1, "FLOOR": 1, "RP": 2, "CEIL": 2, "RZ": 3, "TRUNC": 3},
    "bytes": {"U8": 1, "U16": 2, "64": 8, "U64": 8, "S64": 8, "F64": 8, "128": 16},
    "exponent": {"D8": -3, "D4": -2, "D2": -1, "M2": 1, "M4": 2, "M8": 3},
}
INSTRUCTION = _struct(
    operation="S24",
    guard=OPERAND,
    operands=(OPERAND, 5),
    results=(OPERAND, 2),
    conditions=(OPERAND, 3),
    **dict.fromkeys(_CHOICES, "i4"),
    **dict.fromkeys([*_FLAGS, "is_uniform"], "?"),
)

_FLOAT = "FTZ SAT RM RP RZ"
_COMPARE = f"{_COMPARISONS} AND OR XOR"
_ACCESS = "E U8 U16 32 64 128 CONSTANT STRONG GPU SYS"
# For each opcode, the modifiers that select an operation of its own, and then all the others.
_OPCODES = {
    **dict.fromkeys(["BREAK", "BRX", "BSSY", "BSYNC", "EXIT", "NOP", "WARPSYNC"], ("", "")),
    **dict.fromkeys(["DADD", "FCHK", "IABS", "MOV", "POPC", "PRMT", "R2UR", "SEL"], ("", "")),
    **dict.fromkeys(["BREV", "R2P", "S2R", "YIELD"], ("", "")),
    **dict.fromkeys(["LD", "LDC", "LDG", "LDL", "LDS", "ST", "STG", "STL", "STS"], ("", _ACCESS)),
    **dict.fromkeys(["ATOMG", "ATOMS", "RED"], ("ADD CAST INC F64", f"{_ACCESS} RN SPIN POPC")),
    **dict.fromkeys(["FADD", "FFMA"], ("", _FLOAT)),
    **dict.fromkeys(["FMNMX", "FSEL"], ("", "FTZ")),
    **dict.fromkeys(["I2F", "I2FP"], ("", "F32 S32 U32 U16 RM RP RZ")),
    **dict.fromkeys(["IMNMX", "SGXT"], ("", "U32")),
    **dict.fromkeys(["LOP3", "PLOP3"], ("", "LUT")),
    "BAR": ("", "SYNC DEFER_BLOCKING"),
    "BMOV": ("CLEAR", "32"),
    "BRA": ("CONV DIV", ""),
    "CALL": ("", "REL NOINC"),
    "CS2R": ("32", ""),
    "F2F": ("F64 F32", "FTZ"),
    "F2I": ("", "FTZ NTZ U32 TRUNC FLOOR CEIL"),
    "FLO": ("U32 SH", ""),
    "FMUL": ("", f"{_FLOAT} D2 D4 D8 M2 M4 M8"),
    "FRND": ("", "FTZ TRUNC FLOOR CEIL"),
    "FSET": ("", f"{_COMPARE} BF FTZ"),
    "FSETP": ("", f"{_COMPARE} FTZ"),
    "IADD3": ("", "X"),
    "IMAD": ("WIDE HI", "U32 X MOV SHL IADD"),
    "ISETP": ("", f"{_COMPARE} U32 EX"),
    "LEA": ("SX32", "HI X"),
    "MATCH": ("ANY", ""),
    "MUFU": ("RCP RSQ SQRT EX2 LG2", ""),
    "P2R": ("B1 B2 B3", ""),
    "REDUX": ("SUM", "S32"),
    "RET": ("", "REL NODEC"),
    "SHF": ("L R", "W HI U32 S32 U64 S64"),
    "SHFL": ("IDX UP DOWN BFLY", ""),
    "VOTE": ("ANY ALL", ""),
}
# These act on the uniform registers, which the model holds as 32 equal lanes.
_UNIFORM = {"S2UR": "S2R", "VOTEU": "VOTE", "R2UR": "R2UR", "REDUX": "REDUX"}
_SPECIAL_REGISTERS = "SR_TID.X", "SR_CTAID.X", "SR_LANEID", "SR_LTMASK"

_PREDICATE = re.compile(r"(U?)P([0-6T])")
_REGISTER = re.compile(r"(?:S(?=RZ))?(U?)R(\d+|Z)(?:\.(64|U32|X\d+|B[0-3]|SIGN))?")


def encode(instructions: Sequence[Instruction]) -> np.ndarray:
    records = np.zeros(len(instructions), INSTRUCTION)
    for record, instruction in zip(records, instructions, strict=True):
        try:
            _encode(instruction, record)
        except (KeyError, ValueError) as error:
            raise UnknownInstructionError(f"{instruction}: {error}") from error
    return records


def _encode(instruction: Instruction, record: np.void) -> None:
    opcode, modifiers = instruction.opcode, instruction.modifiers
    record["is_uniform"] = opcode in _UNIFORM or opcode.startswith("U")
    opcode = _UNIFORM.get(opcode, opcode.removeprefix("U"))
    selecting, others = (names.split() for names in _OPCODES[opcode])
    if unknown := set(modifiers) - {*selecting, *others}:
        raise ValueError(f"unknown modifiers {unknown}")
    record["operation"] = ".".join([opcode, *(each for each in modifiers if each in selecting)])
    for flag, names in _FLAGS.items():
        record[flag] = not names.isdisjoint(modifiers)
    record["bytes"] = 4
    for field, values in _CHOICES.items():
        for modifier in values.keys() & modifiers:
            record[field] = values[modifier]

    record["guard"] = _operand(instruction.guard)
    record["operands"], record["results"] = _operand("RZ"), _operand("PT")
    record["conditions"] = _operand("PT" if opcode in ("BRA", "BREAK", "EXIT", "CALL") else "!PT")
    for field, texts in _by_role(opcode, instruction.operands).items():
        for place, text in enumerate(texts):
            record[field][place] = _operand(text, is_double=opcode == "DADD")


def _by_role(opcode: str, texts: Sequence[str]) -> dict[str, list[str]]:
    """Predicates that are written come before the sources, and those that are read after them."""
    is_predicate = [bool(_PREDICATE.fullmatch(t.lstrip("!")) or ".SIGN" in t) for t in texts]
    predicates = [text for text, chosen in zip(texts, is_predicate, strict=True) if chosen]
    values = [place for place, chosen in enumerate(is_predicate) if not chosen]
    if opcode in ("BRA", "BREAK", "EXIT", "CALL"):
        written = 0
    elif opcode in ("FSETP", "ISETP", "PLOP3"):
        written = 2
    elif opcode in ("FCHK", "VOTE"):
        written = 1
    else:
        written = values[1] - 1 if len(values) > 1 else len(predicates)
    return {
        "operands": [texts[place] for place in values],
        "results": predicates[:written],
        "conditions": predicates[written:],
    }


def _operand(text: str, *, is_double: bool = False) -> np.ndarray:
    operand = np.zeros((), OPERAND)
    operand["index"], operand["uniform_index"], operand["scale"] = ZERO_REGISTER, ZERO_REGISTER, 1
    if (bits := _immediate(text, is_double)) is not None:
        operand["kind"], operand["value"] = Kind.IMMEDIATE, bits
        return operand
    operand["negated"], operand["inverted"] = text[0] == "-", text[0] in "~!"
    operand["absolute"] = "|" in text
    text = text.lstrip("-~!").replace("|", "")
    if predicate := _PREDICATE.fullmatch(text):
        operand["kind"], operand["index"] = Kind.PREDICATE, TRUE_PREDICATE
        if predicate[2] != "T":
            operand["index"] = int(predicate[2]) + FIRST_UNIFORM_PREDICATE * bool(predicate[1])
    elif address := re.fullmatch(r"(?:c\[(\w+)\])?\[(.*)\]", text):
        operand["kind"] = Kind.CONSTANT if address[1] else Kind.ADDRESS
        operand["bank"] = int(address[1] or "0", 16)
        for term in address[2].split("+"):
            _add_term(operand, term)
    else:
        operand["index"], suffix = _register(text)
        operand["kind"] = Kind.SIGN if suffix == "SIGN" else Kind.REGISTER
        operand["value"] = int(suffix[1]) if suffix.startswith("B") else 0  # a byte of it
    return operand


def _immediate(text: str, is_double: bool) -> int | None:
    """The bits of a number, or the index of a convergence barrier or a special register."""
    if text in _SPECIAL_REGISTERS:
        return _SPECIAL_REGISTERS.index(text)
    if re.fullmatch(r"-?0x[0-9a-f]+", text):
        return int(text, 16)
    if re.fullmatch(r"B\d+|PR", text):
        return int(text.strip("BPR") or 0)
    if re.fullmatch(r"[-+]?(\d.*|INF|QNAN)", text):
        number, whole = ("d", "q") if is_double else ("f", "I")
        return struct.unpack(whole, struct.pack(number, float(text.replace("QNAN", "NAN"))))[0]
    return None


def _register(text: str) -> tuple[int, str]:
    if not (found := _REGISTER.fullmatch(text)):
        raise ValueError(f"unknown operand {text}")
    uniform, number, suffix = found.groups("")
    index = ZERO_REGISTER if number == "Z" else int(number) + FIRST_UNIFORM_REGISTER * bool(uniform)
    return index, suffix


def _add_term(operand: np.ndarray, term: str) -> None:
    if "R" not in term:
        operand["value"] = int(term, 16)
    elif term.startswith("U"):
        operand["uniform_index"] = _register(term)[0]
    else:
        operand["index"], suffix = _register(term)
        operand["wide"] = suffix == "64"
        operand["scale"] = int(suffix[1:]) if suffix.startswith("X") else 1
