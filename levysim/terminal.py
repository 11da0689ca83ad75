"""Printing a job's progress and its summary: on a terminal, in a log, or in a notebook's cell."""

import os
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn
from rich.table import Table as RichTable
from rich.text import Text

from levysim.execution.executors import Observer
from levysim.report.document import Block, Bullets, Command, Heading, Paragraph, TextTable

_LOG_WIDTH = 200  # characters, where there is no terminal: wide, so that few tables are split
_COLUMN_GAP = 3  # characters that Rich leaves between two columns
# A duration takes the next unit from one and a half of it.
_MINUTES_FROM = 90  # seconds
_HOURS_FROM = 90 * 60
_SECONDS_BETWEEN_LINES = 10  # in a log, which keeps every line
_SECONDS_BETWEEN_UPDATES = 0.5  # in a notebook, where each is a message to the browser
_PATIENCE = 2  # seconds before a log or a cell shows progress, which a short job does not need
_NOTICEABLE_FALL = 0.005  # of the share that is done, which is shown in whole percent


def show(blocks: Iterable[Block]) -> None:
    """Print the blocks of a report. Images and links are left out."""
    out = _new_console()
    for block in blocks:
        match block:
            case Heading(text):
                out.print(text, style="bold", soft_wrap=True)
            case Paragraph(text):
                out.print(text, soft_wrap=True)
            case Command(text):
                out.print(f"    {text}", soft_wrap=True)
            case Bullets(warnings, True):
                for warning in warnings:
                    out.print(f"Warning: {warning}", style="yellow", soft_wrap=True)
            case Bullets(sentences):
                out.print("\n".join(f"- {sentence}" for sentence in sentences), soft_wrap=True)
            case TextTable():
                _show_table(out, block)
        out.print()


def duration(seconds: float) -> str:
    if seconds < _MINUTES_FROM:
        return f"{seconds:.0f} s"
    if seconds < _HOURS_FROM:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


class Display(Observer):
    """Shows progress as a bar on a terminal, or else as plain lines. It is a context manager."""

    def __init__(self) -> None:
        self._console = _new_console(stderr=True)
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
        _print_line(self._console if shares_the_terminal else _new_console(), message)

    def preparing(self, message: str) -> None:
        self._bar.update(self._task, description=message)
        if not self._is_live:
            _print_line(self._console, message)

    def progress(self, done: float, total: float, unit: str = "paths") -> None:
        now = time.monotonic()
        line = self._pace.line(done, total, unit)
        self._next_line = self._next_line or now + _PATIENCE
        if unit or now >= self._next_line:  # an estimate's plan changes often at first
            self._bar.update(self._task, description=line, completed=done, total=total)
        is_last = bool(unit) and done == total  # without a unit, the total may yet grow
        if not self._is_live and (now >= self._next_line or is_last):
            _print_line(self._console, line.strip())
            self._next_line = now + _SECONDS_BETWEEN_LINES


class CellDisplay(Observer):
    """Shows progress in a notebook, as one line that is rewritten and needs no widgets."""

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


class _Pace:
    """Formats the progress, with the time that is left at the mean pace since the first report."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None
        self._done = self._highest_share = 0.0
        self._shown_from = time.monotonic() + _PATIENCE

    def line(self, done: float, total: float, unit: str) -> str:
        now = time.monotonic()
        if self._first is None or done < self._done / 2:  # a further run counts from 0
            self._first = (now, done)
        self._done = done
        started, reused = self._first  # what was done by then came from checkpoints
        counted = f"{int(done):,} of {total:,.0f} {unit}" if unit else "of the work planned so far"
        if not unit and done / total < self._highest_share - _NOTICEABLE_FALL:
            counted += f" (down from {self._highest_share:.0%}, as more proved necessary)"
        if now >= self._shown_from:
            self._highest_share = max(self._highest_share, done / total)
        line = f"{done / total:4.0%} {counted}"
        if reused < done < total:
            seconds_left = (now - started) * (total - done) / (done - reused)
            line += f", {duration(seconds_left)} left"
        return line


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit. But a reader that has left, such as `head`, must not stop the run."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


def _new_console(stderr: bool = False) -> Console:
    return _Console(force_jupyter=False, stderr=stderr, markup=False, highlight=False, emoji=False)


def _print_line(out: Console, text: str) -> None:
    with suppress(OSError):  # a log that cannot be written must not stop the run
        out.print(text, soft_wrap=True)


def _show_table(out: Console, table: TextTable) -> None:
    """Print a table. Columns that do not fit continue below, since a number must never be cut."""
    available = out.width if out.is_terminal else _LOG_WIDTH
    widths = [_column_width(table, column) for column in range(len(table.header))]
    out.print(table.caption, style="bold", soft_wrap=True)
    for columns in _column_groups(widths, table.labels, available):
        wide = _new_console()
        wide.width = max(available, sum(widths[column] for column in columns))
        wide.print(_rich_table(table, columns))


def _column_width(table: TextTable, column: int) -> int:
    """Return the width of a column and of the gap that follows it."""
    cells = [row[column] for row in (table.header, *table.rows)]
    return max(Text(cell).cell_len for cell in cells) + _COLUMN_GAP


def _column_groups(widths: list[int], label_count: int, available: int) -> list[list[int]]:
    """Split the columns into groups that fit. Each repeats the labels."""
    labels = list(range(label_count))
    groups = [labels.copy()]
    for column in range(label_count, len(widths)):
        needed = sum(widths[i] for i in [*groups[-1], column]) - _COLUMN_GAP
        if needed > available and groups[-1] != labels:
            groups.append(labels.copy())
        groups[-1].append(column)
    return groups


def _rich_table(table: TextTable, columns: list[int]) -> RichTable:
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        is_label = column < table.labels
        shown.add_column(Text(table.header[column]), justify="left" if is_label else "right")
    for row in table.rows:
        shown.add_row(*(Text(row[column]) for column in columns))
    return shown
