"""Reports on a terminal, or as plain lines where there is none."""

import os
from collections.abc import Iterable
from contextlib import suppress

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from levysim.report.document import Block, Bullets, Command, Heading, Paragraph, TextTable

_LOG_WIDTH = 200  # characters, where there is no terminal: wide, so that few tables are split
_COLUMN_GAP = 3  # characters that Rich leaves between two columns
# A duration takes the next unit from one and a half of it.
_MINUTES_FROM = 90  # seconds
_HOURS_FROM = 90 * 60


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit. But a reader that has left, such as `head`, must not stop the run."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


def console(stderr: bool = False) -> Console:
    return _Console(force_jupyter=False, stderr=stderr, markup=False, highlight=False, emoji=False)


def show(blocks: Iterable[Block]) -> None:
    out = console()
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


def _show_table(out: Console, table: TextTable) -> None:
    """Too many columns for the terminal continue below, since a number must never be cut."""
    available = out.width if out.is_terminal else _LOG_WIDTH
    widths = [_column_width(table, column) for column in range(len(table.header))]
    out.print(table.caption, style="bold", soft_wrap=True)
    for columns in _column_groups(widths, table.labels, available):
        wide = console()
        wide.width = max(available, sum(widths[column] for column in columns))
        wide.print(_rich_table(table, columns))


def _column_width(table: TextTable, column: int) -> int:
    """With the gap that follows it."""
    cells = [row[column] for row in (table.header, *table.rows)]
    return max(Text(cell).cell_len for cell in cells) + _COLUMN_GAP


def _column_groups(widths: list[int], label_count: int, available: int) -> list[list[int]]:
    """Each group repeats the columns of labels, and takes as many others as fit, or else one."""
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


def print_line(out: Console, text: str) -> None:
    with suppress(OSError):  # a log that cannot be written must not stop the run
        out.print(text, soft_wrap=True)


def duration(seconds: float) -> str:
    if seconds < _MINUTES_FROM:
        return f"{seconds:.0f} s"
    if seconds < _HOURS_FROM:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
