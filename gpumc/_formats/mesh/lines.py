"""Name the line of a mesh's text that is at fault."""

import re
from pathlib import Path

from gpumc._base.errors import InputError

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"


def refuse_line(path: Path, text: str, pattern: str, fault: str) -> None:
    """Refuse the first line that matches the pattern, in which `{number}` stands for a number."""
    if match := re.search(pattern.format(number=_NUMBER), text, re.MULTILINE):
        line = text[match.start() : match.start() + 80].partition("\n")[0].strip()
        number = text.count("\n", 0, match.start()) + 1
        raise InputError(f"{path}: line {number:,}: {fault}, but it reads {line!r}")
