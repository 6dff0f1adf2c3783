"""A run's progress on standard error: a bar on a terminal, and occasional lines in a log."""

import datetime
import sys
import time
from typing import Any

_BAR_SECONDS = 0.2
_PATIENCE_SECONDS = 1.0  # A bar that was not asked for appears only after this long.
_FIRST_LINE_SECONDS, _MOST_LINE_SECONDS = 5.0, 300.0


class Progress:
    """Shows progress always if `wanted` is True, never if False, and on a terminal if None."""

    def __init__(self, wanted: bool | None, histories: int, fraction: float) -> None:
        self._on_terminal = wanted is not False and sys.stderr is not None and sys.stderr.isatty()
        self.is_shown = self._on_terminal or bool(wanted)
        self._start = time.perf_counter()
        self._first = self._now = histories, fraction
        self._rel_error: float | None = None
        self.stage = ""  # Words to show in place of the histories, while none of those count.
        self._wanted = wanted
        self._bar: Any = None
        self._due = float("inf")
        if self._on_terminal:
            self._due = 0.0 if wanted else _PATIENCE_SECONDS
        elif wanted:
            self._due = _FIRST_LINE_SECONDS

    def update(self, histories: int, fraction: float, rel_error: float | None) -> None:
        """`fraction` says how far the run has come toward its nearest goal."""
        self._now, self._rel_error = (histories, min(fraction, 1.0)), rel_error
        self.tick()

    def tick(self) -> None:
        if (elapsed := time.perf_counter() - self._start) >= self._due:
            pause = _BAR_SECONDS if self._on_terminal else min(elapsed, _MOST_LINE_SECONDS)
            self._due = elapsed + pause
            self._show(elapsed)

    def close(self) -> None:
        if self._bar is not None or self._wanted:
            self._show(time.perf_counter() - self._start)
        if self._bar is not None:
            self._bar.stop()

    def _show(self, elapsed: float) -> None:
        fraction, text = self._now[1], self._describe(elapsed)
        if not self._on_terminal:
            print(f"{fraction:4.0%}  {text}", file=sys.stderr, flush=True)
            return
        if self._bar is None:
            self._bar = _start_bar()
        self._bar.update(self._bar.task_ids[0], completed=fraction, description=text, refresh=True)

    def _describe(self, elapsed: float) -> str:
        if self.stage:
            return self.stage
        histories, fraction = self._now
        parts = [f"{histories:.3g} histories", f"{(histories - self._first[0]) / elapsed:.3g}/s"]
        if self._rel_error is not None and self._rel_error < float("inf"):
            parts.append(f"error {self._rel_error:.2%}")
        if self._first[1] < fraction < 1:
            left = min(elapsed * (1 - fraction) / (fraction - self._first[1]), 1e9)
            parts.append(f"{datetime.timedelta(seconds=round(left))} left")
        return ", ".join(parts)


def _start_bar() -> Any:
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(20), progress.TaskProgressColumn(), "{task.description}"
    bar = progress.Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False
    )
    bar.add_task("", total=1.0)
    bar.start()
    return bar
