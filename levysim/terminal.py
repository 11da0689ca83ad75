"""Progress and reports on a terminal, or as plain lines where there is none."""

import sys
import time
from collections.abc import Iterable
from contextlib import suppress

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn
from rich.table import Table as RichTable
from rich.text import Text

from levysim.report.document import Block, Bullets, Command, Heading, Paragraph, Table
from levysim.runs.executors import Observer

SECONDS_BETWEEN_LINES = 10


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def show(blocks: Iterable[Block]) -> None:
    console = _console()
    for block in blocks:
        match block:
            case Heading(text):
                console.print(text, style="bold", soft_wrap=True)
            case Paragraph(text):
                console.print(text, soft_wrap=True)
            case Command(text):
                console.print(f"    {text}", soft_wrap=True)
            case Bullets(items, True):
                for item in items:
                    console.print(f"Warning: {item}", style="yellow", soft_wrap=True)
            case Bullets(items):
                console.print("\n".join(f"- {item}" for item in items), soft_wrap=True)
            case Table():
                _show_table(console, block)
        console.print()


def _show_table(console: Console, table: Table) -> None:
    """Too many columns for the terminal continue below, since a number must never be cut."""
    width = console.width if console.is_terminal else 200
    lines = [table.header, *table.rows]
    widths = [max(Text(line[i]).cell_len for line in lines) + 3 for i in range(len(table.header))]
    labels = list(range(table.labels))
    parts = [labels.copy()]
    for column in range(table.labels, len(widths)):
        if parts[-1] != labels and sum(widths[i] for i in [*parts[-1], column]) - 3 > width:
            parts.append(labels.copy())
        parts[-1].append(column)
    console.print(table.caption, style="bold", soft_wrap=True)
    for part in parts:
        shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for i in part:
            shown.add_column(Text(table.header[i]), justify="left" if i in labels else "right")
        for row in table.rows:
            shown.add_row(*(Text(row[i]) for i in part))
        wide = _console()
        wide.width = max(width, sum(widths[i] for i in part))
        wide.print(shown)


def _line(console: Console, text: str) -> None:
    with suppress(OSError):  # a log that cannot be written must not stop the run
        console.print(text, soft_wrap=True)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Display(Observer):
    """A context in which a run's progress is shown."""

    def __init__(self) -> None:
        self._console = _console(stderr=True)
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
        self._first: tuple[float, float] | None = None
        self._next_line = 0.0

    def __enter__(self) -> "Display":
        if self._is_live:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_live:
            self._bar.stop()

    def say(self, message: str) -> None:
        # While the bar is up, only its console can write to the terminal without tearing it.
        _line(self._console if self._is_live and sys.stdout.isatty() else _console(), message)

    def preparing(self, message: str) -> None:
        self._bar.update(self._task, description=message)
        if not self._is_live:
            _line(self._console, message)

    def progress(self, done: float, total: float, unit: str = "paths") -> None:
        now = time.monotonic()
        if self._first is None:
            self._first, self._next_line = (now, done), now + 2
        started, reused = self._first
        line = f"{done / total:4.0%} " + (
            f"{done:,.0f} of {total:,} {unit}" if unit else "of the work planned so far"
        )
        if reused < done < total:
            line += f", {duration((now - started) * (total - done) / (done - reused))} left"
        self._bar.update(self._task, description=line, completed=done, total=total)
        if not self._is_live and (now >= self._next_line or (unit and done == total)):
            _line(self._console, line.strip())
            self._next_line = now + SECONDS_BETWEEN_LINES
