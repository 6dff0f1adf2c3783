"""The elements of OpenMC's XML files, which are read within limits and with no entities."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from gpumc._base.errors import InputError
from gpumc._formats.text import read_text

MAX_BYTES = 64 * 2**20
MAX_ELEMENTS = 1_000_000
MAX_NESTING = 32
MAX_ID = 2**31 - 1

Value = TypeVar("Value")

_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>]*\?>")
_LONGEST_NAME = 60


class Node:
    """An element. As in OpenMC, a value may be either an attribute or the text of a child."""

    def __init__(self, element: Element) -> None:
        self._element, self.tag = element, element.tag

    def __str__(self) -> str:
        name, number = self._element.get("name"), self._element.get("id")
        label = self.tag.replace("_", " ") + (f" {number[:_LONGEST_NAME]}" if number else "")
        return label + (f" ({name[:_LONGEST_NAME]!r})" if name else "")

    def error(self, reason: str) -> InputError:
        return InputError(f"{self}: {reason}")

    def unsupported(self, what: str) -> InputError:
        return self.error(f"{what} is not supported")

    def has(self, key: str) -> bool:
        return key in self._element.attrib or self._element.find(key) is not None

    def child(self, tag: str) -> "Node | None":
        return next(iter(self.children(tag)), None)

    def children(self, *tags: str) -> list["Node"]:
        return [Node(each) for each in self._element if each.tag in tags]

    def by_id(self, *tags: str) -> dict[int, "Node"]:
        found: dict[int, Node] = {}
        for node in self.children(*tags):
            if found.setdefault(node.integer("id"), node) is not node:
                raise node.error("has the id of another")
        return found

    def text(self, key: str, default: str | None = None) -> str:
        value = self._element.get(key, self._element.findtext(key, default))
        if value is None:
            raise self.error(f"lacks {key}")
        return value.strip()

    def word(self, key: str, default: str | None = None) -> str:
        return " ".join(self.text(key, default).lower().split())

    def flag(self, key: str, default: bool) -> bool:
        return self.word(key)[:1] in ("1", "t", "y") if self.has(key) else default

    def numbers(self, key: str, *counts: int) -> np.ndarray:
        """Finite numbers. If any counts are given, there must be one of them."""
        values = np.array(self._converted(key, float, "numbers", counts), float)
        if not np.isfinite(values).all():
            raise self.error(f"{key} holds NaN or infinity")
        return values

    def number(self, key: str, default: float | None = None) -> float:
        return default if default is not None and not self.has(key) else self.numbers(key, 1).item()

    def integers(self, key: str, *counts: int) -> np.ndarray:
        values = self._converted(key, int, "whole numbers", counts)
        if not all(0 <= value <= MAX_ID for value in values):
            raise self.error(f"{key} must lie between 0 and {MAX_ID:,}")
        return np.array(values, np.int64)

    def integer(self, key: str, default: int | None = None) -> int:
        return (
            default if default is not None and not self.has(key) else self.integers(key, 1).item()
        )

    def _converted(
        self, key: str, convert: Callable[[str], Value], kind: str, counts: tuple[int, ...]
    ) -> list[Value]:
        text = self.text(key)
        try:
            values = list(map(convert, text.split()))
        except ValueError:
            raise self.error(f"{key} must be {kind}, got {text!r:.60}") from None
        if counts and len(values) not in counts:
            expected = " or ".join(map(str, counts))
            raise self.error(f"{key} has {len(values)} values, but needs {expected}")
        return values


def read_xml(path: Path) -> Node:
    """The declared encoding is ignored, since an editor that changes it leaves the words alone."""
    text = _DECLARATION.sub(r"\1", read_text(path, MAX_BYTES))
    builder, parser = TreeBuilder(), expat.ParserCreate()
    elements = depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal elements, depth
        elements, depth = elements + 1, depth + 1
        if elements > MAX_ELEMENTS:
            raise InputError(f"{path}: has more than {MAX_ELEMENTS:,} elements, which is the limit")
        if depth > MAX_NESTING:
            raise InputError(f"{path}: its elements are nested deeper than {MAX_NESTING}")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_entities(*_: Any) -> None:
        raise InputError(f"{path}: has a DOCTYPE, but entities are never expanded: write them out")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.buffer_text = builder.data, True
    parser.StartDoctypeDeclHandler = refuse_entities
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{path}: this is not valid XML: {error}") from None
    return Node(builder.close())
