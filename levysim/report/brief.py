"""What `run` prints by default: one table, the answer, and the warnings, on one screen."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from levysim.messages import Diagnostic, shortened
from levysim.report import answer, equations, expectations, families, reproduction
from levysim.report.answer import Standings
from levysim.report.document import (
    Block,
    Command,
    Paragraph,
    TextTable,
    key_to_marks,
    marks,
    rate_text,
    warning_blocks,
    with_error,
)
from levysim.storage.results import Results

_LINE_WIDTH = 80  # characters: the narrowest usual terminal
_SCREEN = 30  # lines
_FRAME = 5  # lines of the heading and the closing words, with the blank ones after them
_TABLE_FRAME = 2  # lines of a table's header
_MOST_ROWS = 16  # of the table: one for each method that a study may have
_FEWEST_ROWS = 4  # that warnings may leave it
_SHORTENED = Paragraph("These warnings are shortened. --verbose and report.md have them in full.")
_LINES_OF_THE_NOTE = 2  # with the blank one after it


def blocks(results: Results) -> list[Block]:
    standings, answered = answer.deciding(results), answer.blocks(results)
    of_the_paper = reproduction.blocks(results)

    def with_rows(rows: int) -> list[Block]:
        if of_the_paper and results.weak_errors.empty:
            return [*of_the_paper, *answered]
        return [*of_the_paper, _table(standings, rows), *answered]

    return on_one_screen(with_rows, results.warnings, results.diagnostics)


def on_one_screen(
    with_rows: Callable[[int], list[Block]],
    warnings: Sequence[str],
    diagnostics: Sequence[Diagnostic],
) -> list[Block]:
    """Return the blocks with the longest table that leaves room for the warnings, and then those.

    `warnings` are the full texts of `diagnostics`. If they do not fit, one of each kind is shown.
    No kind is ever left out.
    """
    forms = shortened(diagnostics)
    with_remedies = [longer for longer, _ in forms]
    needed = min(_warning_lines(warnings), _warning_lines(with_remedies) + _LINES_OF_THE_NOTE)
    for rows in range(_MOST_ROWS, _FEWEST_ROWS - 1, -1):
        shown = with_rows(rows)
        if _room_after(shown) >= needed:
            break
    return [*shown, *_fitted_warnings(list(warnings), forms, _room_after(shown))]


def _fitted_warnings(in_full: list[str], forms: list[tuple[str, str]], room: int) -> list[Block]:
    """Return the fullest form that fits in `room` lines, or else the shortest."""
    if _warning_lines(in_full) <= room:
        return warning_blocks(in_full)
    shown = [longer for longer, _ in forms]
    # The longest caveat loses its remedy first.
    for index in sorted(range(len(forms)), key=lambda index: -len(shown[index])):
        if _warning_lines(shown) + _LINES_OF_THE_NOTE > room:
            _, shown[index] = forms[index]
    note = [] if shown == in_full else [_SHORTENED]
    return [*warning_blocks(shown), *note]


def _lines(text: str) -> int:
    return len(textwrap.wrap(text, _LINE_WIDTH))


def _warning_lines(warnings: Sequence[str]) -> int:
    return sum(_lines(f"Warning: {warning}") for warning in warnings)


def _room_after(shown: list[Block]) -> int:
    """Return the lines of a screen that these blocks leave. A blank one follows each."""
    lines = _FRAME + len(shown) + 1
    for block in shown:
        if isinstance(block, TextTable):
            lines += _lines(block.caption) + _TABLE_FRAME + len(block.rows)
        elif isinstance(block, Paragraph | Command):
            lines += _lines(block.text)
    return _SCREEN - lines


def _table(standings: Standings, most_rows: int) -> TextTable:
    """Tabulate the grid of the answer: its p, and other rows as far as they fit."""
    results = standings.results
    strong = _on_the_grid(results.errors, results.rates, "p", standings.k)
    weak = _on_the_grid(results.weak_errors, results.weak_rates, "quantity", standings.k)
    best_methods = list(standings.errors)[:most_rows]
    methods = [name for name in results.methods if name in best_methods]
    room = most_rows // len(methods) - 1  # further rows of each method
    quantities = [member.name for member in families.representatives(results.config)[:room]]
    room -= len(quantities)
    other_orders = [p for p in results.config["p"] if p != standings.p][:room]

    rows, caveats = [], []
    for method in methods:
        jumps = answer.count(standings.jumps(method))
        for p in sorted([standings.p, *other_orders]):
            error, rate = strong[method, p]
            text = with_error(error.error, error.se) + marks(error.caveat)
            rows.append([method, f"L^{p:g}", text, rate_text(rate) + marks(rate.caveat), jumps])
            caveats += [error.caveat, rate.caveat]
            jumps = ""  # only in a method's first row
        for name in quantities:
            error, rate = weak[method, name]
            text = expectations.weak_error(error)
            rate_cell = expectations.weak_rate(error, rate) + marks(rate.caveat)
            rows.append([method, f"E {name}", text, rate_cell, ""])
            caveats += [error.caveat, rate.caveat]

    total = len(strong) + len(weak)
    part = f", {len(rows)} of {total} rows" if len(rows) < total else ""
    of_means = ", and that of means" if quantities else ""
    caption = (
        f"The {equations.what_is_measured(results.config)}{of_means}, at k = {standings.k} "
        f"({2**standings.k:,} steps){part}{key_to_marks(caveats)}"
    )
    return TextTable(caption, ["method", "in", "error", "rate (95%)", "jumps"], rows, labels=2)


def _on_the_grid(
    errors: pd.DataFrame, rates: pd.DataFrame, column: str, k: int
) -> dict[tuple[str, Any], tuple[Any, Any]]:
    """Return a row of each table, by method and by `column`. Both tables have the same order."""
    pairs = zip(errors[errors["k"] == k].itertuples(), rates.itertuples(), strict=True)
    return {(error.method, getattr(error, column)): (error, rate) for error, rate in pairs}
