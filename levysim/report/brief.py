"""What `run` prints by default: one table, the answer, and the warnings, on one screen."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from levysim.analysis.results import Results
from levysim.report import answer, condensing, equations, expectations
from levysim.report.document import (
    Block,
    Command,
    Paragraph,
    TextTable,
    key_to_marks,
    marks,
    rate_text,
    with_error,
)
from levysim.report.standings import Standings

_SCREEN = 30  # lines
_FRAME = 5  # lines of the heading and the closing words, with the blank ones after them
_TABLE_FRAME = 2  # lines of a table's header
_MOST_ROWS = 16  # of the table: one for each method that a study may have
_FEWEST_ROWS = 4  # that warnings may leave it


def room_for_warnings(shown: list[Block]) -> int:
    """The lines of a screen that these blocks leave. A blank one follows each."""
    lines = _FRAME + len(shown) + 1
    for block in shown:
        if isinstance(block, TextTable):
            lines += condensing.lines_of([block.caption]) + _TABLE_FRAME + len(block.rows)
        elif isinstance(block, Paragraph | Command):
            lines += condensing.lines_of([block.text])
    return _SCREEN - lines


def blocks(results: Results) -> list[Block]:
    standings, answered = Standings(results), answer.blocks(results)
    warnings, names = results.warnings, results.methods
    shown = fitted(lambda rows: [_table(standings, rows), *answered], warnings, names)
    return [*shown, *condensing.warning_blocks(warnings, warnings, names, room_for_warnings(shown))]


def fitted(
    with_rows: Callable[[int], list[Block]], warnings: list[str], names: list[str]
) -> list[Block]:
    """The blocks with the longest table that leaves room for the warnings, or else the shortest."""
    needed = condensing.room_needed(warnings, names)
    for rows in range(_MOST_ROWS, _FEWEST_ROWS, -1):
        if room_for_warnings(shown := with_rows(rows)) >= needed:
            return shown
    return with_rows(_FEWEST_ROWS)


def what_is_measured(config: dict[str, Any]) -> str:
    """As "sup error of S"."""
    observed = equations.observed(config)
    return f"{config['error']} error" + (f" of {observed}" if observed else "")


def _table(standings: Standings, most_rows: int) -> TextTable:
    """The finest coarse grid. The p of the answer comes first, and others as far as they fit."""
    results = standings.results
    strong = _on_the_grid(results.errors, results.rates, "p", standings.k)
    weak = _on_the_grid(results.weak_errors, results.weak_rates, "quantity", standings.k)
    best_methods = list(standings.errors)[:most_rows]
    methods = [name for name in results.methods if name in best_methods]
    room = most_rows // len(methods) - 1  # further rows of each method
    quantities = list(results.config.get("quantities", ()))[:room]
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
        f"The {what_is_measured(results.config)}{of_means}, at k = {standings.k} "
        f"({2**standings.k:,} steps){part}{key_to_marks(caveats)}"
    )
    return TextTable(caption, ["method", "in", "error", "rate (95%)", "jumps"], rows, labels=2)


def _on_the_grid(
    errors: pd.DataFrame, rates: pd.DataFrame, column: str, k: int
) -> dict[tuple[str, Any], tuple[Any, Any]]:
    """A row of each table, by method and by the value in `column`. Both have the same order."""
    pairs = zip(errors[errors["k"] == k].itertuples(), rates.itertuples(), strict=True)
    return {(error.method, getattr(error, column)): (error, rate) for error, rate in pairs}
