"""A run's progress: as a bar on a terminal, as plain lines in a log, or in a notebook's cell."""

import sys
import time
from typing import Any

from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

from levysim.runs.executors import Observer
from levysim.terminal import console, duration, print_line

SECONDS_BETWEEN_LINES = 10  # in a log, which keeps every line
_SECONDS_BETWEEN_UPDATES = 0.5  # in a notebook, where each is a message to the browser
_PATIENCE = 2  # seconds, before a run counts as long


class _Pace:
    """Words the progress, with the time left at the mean pace since the first report."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None

    def line(self, done: float, total: float, unit: str) -> str:
        now = time.monotonic()
        if self._first is None:
            self._first = (now, done)
        started, reused = self._first  # what was done by then came from checkpoints
        counted = f"{int(done):,} of {total:,.0f} {unit}" if unit else "of the work planned so far"
        line = f"{done / total:4.0%} {counted}"
        if reused < done < total:
            seconds_left = (now - started) * (total - done) / (done - reused)
            line += f", {duration(seconds_left)} left"
        return line


class Display(Observer):
    """A context in which a run's progress is shown."""

    def __init__(self) -> None:
        self._console = console(stderr=True)
        self._is_live = self._console.is_terminal and not self._console.is_dumb_terminal
        self._bar = Progress(
            SpinnerColumn("line"),
            BarColumn(bar_width=20),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
            disable=not self._is_live,
        )
        self._task = self._bar.add_task("Starting", total=None)
        self._pace = _Pace()
        self._next_line = 0.0  # when a log is due its next line; 0 until the first report

    def __enter__(self) -> "Display":
        if self._is_live:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_live:
            self._bar.stop()

    def say(self, message: str) -> None:
        # While the bar is up, only its console can write to the terminal without tearing it.
        shares_the_terminal = self._is_live and sys.stdout.isatty()
        print_line(self._console if shares_the_terminal else console(), message)

    def preparing(self, message: str) -> None:
        self._bar.update(self._task, description=message)
        if not self._is_live:
            print_line(self._console, message)

    def progress(self, done: float, total: float, unit: str = "paths") -> None:
        now = time.monotonic()
        line = self._pace.line(done, total, unit)
        self._next_line = self._next_line or now + _PATIENCE
        self._bar.update(self._task, description=line, completed=done, total=total)
        is_last = bool(unit) and done == total  # without a unit, the total may yet grow
        if not self._is_live and (now >= self._next_line or is_last):
            print_line(self._console, line.strip())
            self._next_line = now + SECONDS_BETWEEN_LINES


class CellDisplay(Observer):
    """The same in a notebook: one line that is rewritten, and needs no widgets."""

    def __init__(self) -> None:
        self._pace = _Pace()
        self._next_line = time.monotonic() + _PATIENCE
        self._handle: Any = None

    def __enter__(self) -> "CellDisplay":
        return self

    def __exit__(self, *_: object) -> None:
        if self._handle:
            self._show("")

    def _show(self, line: str) -> None:
        from IPython.display import display

        if self._handle:
            self._handle.update({"text/plain": line}, raw=True)
        else:
            self._handle = display({"text/plain": line}, raw=True, display_id=True)

    def say(self, message: str) -> None:
        print(message)

    def preparing(self, message: str) -> None:
        self._show(message)

    def progress(self, done: float, total: float, unit: str = "paths") -> None:
        line = self._pace.line(done, total, unit)
        if time.monotonic() >= self._next_line:
            self._show(line.strip())
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_UPDATES
