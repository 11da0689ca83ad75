"""The tables of one study, and its report."""

import math
from typing import Any

import pandas as pd

from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results, h_as_text
from levysim.report import answer, brief, equations, expectations
from levysim.report.document import (
    Block,
    Bullets,
    Heading,
    Image,
    Paragraph,
    TextTable,
    key_to_marks,
    marks,
    rate_text,
    with_error,
)
from levysim.report.equations import settings_text
from levysim.report.findings import reading

FIGURES = {
    "errors": "Errors against the number of steps",
    "work": "Errors against steps plus large jumps",
    "jumps": "Large jumps against the number of steps",
}


def description(config: dict[str, Any], with_grids: bool = True) -> Bullets:
    """What was run."""
    lines = equations.lines(config)
    for name, method in config["methods"].items():
        lines.append(f"Method {name}: {settings_text(method)}")
    for name, quantity in config.get("quantities", {}).items():
        text = quantity if isinstance(quantity, str) else settings_text(quantity)
        lines.append(f"Quantity {name}: {text}")
    if with_grids and "grids" in config:
        lines.append(_grids_and_paths(config))
    else:
        lines.append(f"Seed {config['monte_carlo']['seed']}")
    return Bullets(lines)


def _grids_and_paths(config: dict[str, Any]) -> str:
    sampling = config["monte_carlo"]
    reference = config.get("reference", "own")
    if not isinstance(reference, str):
        reference = f"({settings_text(reference)})"
    return (
        f"Benchmark of 2^{config['grids']['benchmark']} steps, reference {reference}, "
        f"{config['protocol']} protocol, {sampling['loops']:,} × {sampling['paths']:,} paths, "
        f"seed {sampling['seed']}"
    )


def by_k_and_p(caption: str, rows: pd.DataFrame, column: str) -> TextTable:
    """The values in `column` with their standard errors: a row for each k, a column for each p."""
    cells = {
        (row.k, row.p): with_error(getattr(row, column), row.se) + marks(row.caveat)
        for row in rows.itertuples()
    }
    orders = sorted(set(rows["p"]))
    header = ["k", *(f"p = {p:g}" for p in orders)]
    lines = []
    for k in sorted(set(rows["k"])):
        lines.append([str(k), *(cells[k, p] for p in orders)])
    return TextTable(caption + key_to_marks(rows["caveat"]), header, lines)


def error_tables(results: Results) -> list[TextTable]:
    """Each method's errors, and then the first method's less each other's."""
    error = brief.what_is_measured(results.config)
    tables = []
    for name, rows in results.errors.groupby("method", sort=False):
        tables.append(by_k_and_p(f"{name}: L^p norm of the {error}", rows, "error"))
    first, *others = results.methods
    for name in others:
        rows = results.differences[results.differences["versus"] == name]
        tables.append(by_k_and_p(f"{first} minus {name}", rows, "difference"))
    return tables


def rate_table(rates: pd.DataFrame) -> TextTable:
    def cell(row: Any) -> str:
        theorem = "" if math.isnan(row.bound) else f" ({row.bound:.3g})"
        return rate_text(row) + marks(row.caveat) + theorem

    brackets = ", with Theorem 4.1's in brackets" if rates["bound"].notna().any() else ""
    caption = f"Rates in error ~ n^(-rate): 95% intervals{brackets}{key_to_marks(rates['caveat'])}"
    header = ["method", *(f"p = {p:g}" for p in sorted(set(rates["p"])))]
    by_method = rates.groupby("method", sort=False)
    lines = [[name, *map(cell, rows.itertuples())] for name, rows in by_method]
    return TextTable(caption, header, lines)


def cost_table(cost: pd.DataFrame) -> TextTable:
    """Grids that share a cutoff share a row."""
    header = ["method", "k", "eps", "h", "small-jump variance", "expected jumps"]
    has_counts = cost["counted_jumps"].notna().any()
    if has_counts:
        header.append("counted")
    rows = []
    same_cutoff = ["method", "eps", "log10_h", "expected_jumps"]
    for _, grids in cost.groupby(same_cutoff, sort=False, dropna=False):
        row = next(grids.itertuples())
        coarsest, finest = grids["k"].min(), grids["k"].max()
        cells = [
            row.method,
            str(finest) if coarsest == finest else f"{coarsest} to {finest}",
            f"{row.eps:.6g}",
            "" if math.isnan(row.log10_h) else h_as_text(row.log10_h, 6),
            f"{row.small_variance:.6g}",
            f"{row.expected_jumps:.7g}",
        ]
        if has_counts:
            cells.append(with_error(row.counted_jumps, row.counted_jumps_se))
        rows.append(cells)
    return TextTable("Cutoffs, and large jumps per path", header, rows)


def for_terminal(results: Results) -> list[Block]:
    tables = [*error_tables(results), rate_table(results.rates), cost_table(results.cost)]
    weak = expectations.weak_tables(results)
    system = equations.of_a_system(results.config)
    answered = answer.blocks(results)
    return [*system, *tables, *weak, *reading(results, beside=answered), *answered]


def report(results: Results) -> list[Block]:
    if weak := expectations.weak_tables(results):
        weak = [Heading("Weak errors"), Image("Weak errors against the steps", "weak.png"), *weak]
    answered = answer.blocks(results)
    return [
        Heading(results.config.get("title", "Strong errors"), 1),
        *answered,
        Heading("The study"),
        description(results.config),
        Paragraph("A grid k has n = 2^k regular steps. Every ± is one standard error."),
        Heading("Findings"),
        *reading(results, beside=answered),
        Heading("Errors"),
        Image(FIGURES["errors"], "errors.png"),
        *error_tables(results),
        rate_table(results.rates),
        *weak,
        Heading("Cost"),
        cost_table(results.cost),
        Image(FIGURES["work"], "work.png"),
        Image(FIGURES["jumps"], "jumps.png"),
    ]


def of_estimates(outcome: Estimates) -> list[Block]:
    return [*equations.of_a_system(outcome.config), *expectations.reading(outcome)]


def estimate_report(outcome: Estimates) -> list[Block]:
    by_quantity = outcome.levels.groupby("quantity", sort=False)
    return [
        Heading(outcome.config.get("title", "Multilevel estimates"), 1),
        description(outcome.config, with_grids=False),
        Paragraph("Every ± is one standard error. An interval also allows for the estimated bias."),
        *expectations.reading(outcome),
        Heading("Levels"),
        Image("Each level's mean, variance, kurtosis, cost and samples", "levels.png"),
        *(expectations.level_table(name, rows) for name, rows in by_quantity),
    ]
