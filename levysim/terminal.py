"""Reports on a terminal, or as plain lines where there is none."""

import os
from collections.abc import Iterable
from contextlib import suppress

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from levysim.report.document import Block, Bullets, Command, Heading, Paragraph, TextTable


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
            case Bullets(items, True):
                for item in items:
                    out.print(f"Warning: {item}", style="yellow", soft_wrap=True)
            case Bullets(items):
                out.print("\n".join(f"- {item}" for item in items), soft_wrap=True)
            case TextTable():
                _show_table(out, block)
        out.print()


def _show_table(out: Console, table: TextTable) -> None:
    """Too many columns for the terminal continue below, since a number must never be cut."""
    width = out.width if out.is_terminal else 200
    lines = [table.header, *table.rows]
    widths = [max(Text(line[i]).cell_len for line in lines) + 3 for i in range(len(table.header))]
    labels = list(range(table.labels))
    parts = [labels.copy()]
    for column in range(table.labels, len(widths)):
        if parts[-1] != labels and sum(widths[i] for i in [*parts[-1], column]) - 3 > width:
            parts.append(labels.copy())
        parts[-1].append(column)
    out.print(table.caption, style="bold", soft_wrap=True)
    for part in parts:
        shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for i in part:
            shown.add_column(Text(table.header[i]), justify="left" if i in labels else "right")
        for row in table.rows:
            shown.add_row(*(Text(row[i]) for i in part))
        wide = console()
        wide.width = max(width, sum(widths[i] for i in part))
        wide.print(shown)


def print_line(out: Console, text: str) -> None:
    with suppress(OSError):  # a log that cannot be written must not stop the run
        out.print(text, soft_wrap=True)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
