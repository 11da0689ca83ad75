"""What a run or an estimate shows in full: its tables, and the content of its report.md."""

import math
from typing import Any

import pandas as pd

from levysim.mlmc.estimates import Estimates
from levysim.report import (
    answer,
    equations,
    expectations,
    families,
    findings,
    latex,
    methods,
    reproduction,
)
from levysim.report.document import (
    Block,
    Bullets,
    Heading,
    Image,
    Links,
    Paragraph,
    TextTable,
    key_to_marks,
    marks,
    pivot_table,
    rate_text,
    warning_blocks,
    with_error,
)
from levysim.report.equations import settings_text
from levysim.storage.results import Results
from levysim.storage.tables import h_as_text

FIGURES = {
    "errors": "Errors against the number of steps",
    "work": "Errors against steps plus large jumps",
    "cutoffs": "Each method's cutoff against time",
}


def description(config: dict[str, Any], with_grids: bool = True) -> Bullets:
    """Describe what was run."""
    lines = equations.lines(config)
    for name, method in config["methods"].items():
        lines.append(f"Method {name}: {settings_text(method)}")
    lines += methods.meanings(config)
    for name, quantity in config.get("quantities", {}).items():
        lines.append(f"Quantity {name}: {_quantity_text(quantity)}")
    if with_grids and "grids" in config:
        lines.append(_grids_and_paths(config))
    else:
        lines.append(f"Seed {config['monte_carlo']['seed']}")
    return Bullets(lines)


def rate_table(rates: pd.DataFrame) -> TextTable:
    cells = []
    for row in rates.sort_values("p", kind="stable").itertuples():
        theorem = "" if math.isnan(row.bound) else f" ({row.bound:.3g})"
        cells.append(([row.method], f"p = {row.p:g}", rate_text(row) + marks(row.caveat) + theorem))
    brackets = ", with Theorem 4.1's in brackets" if rates["bound"].notna().any() else ""
    caption = f"Rates in error ~ n^(-rate): 95% intervals{brackets}{key_to_marks(rates['caveat'])}"
    return pivot_table(caption, ["method"], cells)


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
            "" if math.isnan(row.eps) else f"{row.eps:.6g}",
            "" if math.isnan(row.log10_h) else h_as_text(row.log10_h, 6),
            f"{row.small_variance:.6g}",
            f"{row.expected_jumps:.7g}",
        ]
        if has_counts:
            cells.append(with_error(row.counted_jumps, row.counted_jumps_se))
        rows.append(cells)
    return TextTable("Cutoffs, and large jumps per path", header, rows)


def in_full(results: Results) -> list[Block]:
    """Return what a run prints under --verbose, and shows in a notebook."""
    return [
        *equations.of_a_system(results.config),
        *map(Paragraph, methods.meanings(results.config)),
        *reproduction.blocks(results),
        *_error_tables(results),
        rate_table(results.rates),
        cost_table(results.cost),
        *expectations.weak_tables(results),
        *findings.blocks(results),
        *answer.blocks(results, in_full=True),
    ]


def report(results: Results) -> list[Block]:
    """Return the content of a run's report.md."""
    if weak := expectations.weak_tables(results):
        weak = [Heading("Weak errors"), Image("Weak errors against the steps", "weak.png"), *weak]
    return [
        Heading(results.config.get("title", "Strong errors"), 1),
        *reproduction.blocks(results),
        *answer.blocks(results, in_full=True),
        Heading("The study"),
        description(results.config),
        Paragraph("A grid k has n = 2^k regular steps. Every ± is one standard error."),
        Heading("Findings"),
        *findings.blocks(results),
        Heading("Errors"),
        Image(FIGURES["errors"], "errors.png"),
        *_error_tables(results),
        Links({latex.ERRORS: latex.ERRORS}),
        rate_table(results.rates),
        *weak,
        Heading("Cost"),
        cost_table(results.cost),
        Image(FIGURES["work"], "work.png"),
        Image(FIGURES["cutoffs"], "cutoffs.png"),
    ]


def of_estimates(outcome: Estimates) -> list[Block]:
    """Return what an estimate prints, and shows in a notebook."""
    tables = expectations.estimate_tables(outcome, is_short=True)
    tables += map(Paragraph, expectations.transformations(outcome))
    return [*equations.of_a_system(outcome.config), *tables, *warning_blocks(outcome.warnings)]


def estimate_report(outcome: Estimates) -> list[Block]:
    """Return the content of an estimate's report.md."""
    levels = outcome.levels
    shown = families.representatives(outcome.config)[: expectations.MOST_LISTED]
    figure = Image("Each level's mean, variance, kurtosis, cost and samples", "levels.png")
    return [
        Heading(outcome.config.get("title", "Multilevel estimates"), 1),
        description(outcome.config, with_grids=False),
        Paragraph("Every ± is one standard error. An interval also allows for the estimated bias."),
        *expectations.estimate_tables(outcome, is_short=False),
        *map(Paragraph, expectations.differences(outcome)),
        *map(Paragraph, expectations.transformations(outcome)),
        *warning_blocks(outcome.warnings),
        Image("The estimates, and how they settled as the grid was refined", "estimates.png"),
        Heading("Levels" + families.part(len(shown), levels["quantity"].nunique())),
        *([figure] if expectations.has_levels(outcome) else []),
        *(
            expectations.level_table(families.title(each), levels[levels["quantity"] == each.name])
            for each in shown
        ),
    ]


def _quantity_text(stored: str | dict[str, Any]) -> str:
    if isinstance(stored, str):
        return stored
    wording = {"derivative": "derivative by"}
    return settings_text({wording.get(key, key): value for key, value in stored.items()})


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


def _error_tables(results: Results) -> list[TextTable]:
    """Return each method's errors, and then the first method's less each other's."""
    error = equations.what_is_measured(results.config)
    tables = []
    for name, rows in results.errors.groupby("method", sort=False):
        tables.append(_by_k_and_p(f"{name}: L^p norm of the {error}", rows, "error"))
    for name, rows in results.differences.groupby("versus", sort=False):
        tables.append(_by_k_and_p(f"{results.methods[0]} minus {name}", rows, "difference"))
    return tables


def _by_k_and_p(caption: str, rows: pd.DataFrame, column: str) -> TextTable:
    """Lay out `column` with its standard errors: a row for each k, and a column for each p."""
    cells = []
    for row in rows.sort_values(["k", "p"]).itertuples():
        text = with_error(getattr(row, column), row.se) + marks(row.caveat)
        cells.append(([str(row.k)], f"p = {row.p:g}", text))
    return pivot_table(caption + key_to_marks(rows["caveat"]), ["k"], cells)
