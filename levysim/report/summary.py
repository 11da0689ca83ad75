"""The tables of one study, and its report."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results, h_as_text
from levysim.analysis.simulation import law
from levysim.analysis.simulation.solutions import Simulation
from levysim.report import expectations
from levysim.report.document import (
    UNDEFINED,
    Block,
    Bullets,
    Heading,
    Image,
    Paragraph,
    TextTable,
    key_to_marks,
    marks,
    rate_text,
    warnings,
    with_error,
)
from levysim.report.findings import reading

FIGURES = {
    "errors": "Errors against the number of steps",
    "work": "Errors against steps plus large jumps",
    "jumps": "Large jumps against the number of steps",
}


def _settings(mapping: Mapping[str, Any]) -> str:
    def written(value: Any) -> str:
        if isinstance(value, Mapping):
            return f"({_settings(value)})"
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        return f"{value:.15g}" if isinstance(value, float) else str(value)

    return ", ".join(f"{key} {written(value)}" for key, value in mapping.items() if value != {})


def description(config: dict[str, Any], with_grids: bool = True) -> Bullets:
    sampling, reference = config["monte_carlo"], config.get("reference", "own")
    terms = config["measure"] if isinstance(config["measure"], list) else [config["measure"]]
    reference = reference if isinstance(reference, str) else f"({_settings(reference)})"
    return Bullets(
        [
            f"SDE: {_settings(config['sde'])}",
            f"Measure: {'; plus '.join(map(_settings, terms)) or 'none, so no jumps'}",
            *(f"Method {name}: {_settings(method)}" for name, method in config["methods"].items()),
            *(
                f"Quantity {name}: {own if isinstance(own, str) else _settings(own)}"
                for name, own in config.get("quantities", {}).items()
            ),
            f"Benchmark of 2^{config['grids']['benchmark']} steps, reference {reference}, "
            f"{config['protocol']} protocol, {sampling['loops']:,} × {sampling['paths']:,} paths, "
            f"seed {sampling['seed']}"
            if with_grids and "grids" in config
            else f"Seed {sampling['seed']}",
        ]
    )


def by_k_and_p(caption: str, rows: pd.DataFrame, column: str) -> TextTable:
    cells = {
        (r.k, r.p): with_error(getattr(r, column), r.se) + marks(r.caveat)
        for r in rows.itertuples()
    }
    ks, orders = sorted(set(rows["k"])), sorted(set(rows["p"]))
    return TextTable(
        caption + key_to_marks(rows["caveat"]),
        ["k", *(f"p = {p:g}" for p in orders)],
        [[str(k), *(cells[k, p] for p in orders)] for k in ks],
    )


def error_tables(results: Results) -> list[TextTable]:
    kind, errors, differences = results.config["error"], results.errors, results.differences
    first, *others = results.methods
    return [
        *(
            by_k_and_p(f"{name}: L^p norm of the {kind} error", rows, "error")
            for name, rows in errors.groupby("method", sort=False)
        ),
        *(
            by_k_and_p(
                f"{first} minus {name}", differences[differences["versus"] == name], "difference"
            )
            for name in others
        ),
    ]


def rate_table(rates: pd.DataFrame) -> TextTable:
    def cell(row: Any) -> str:
        theorem = "" if math.isnan(row.bound) else f" ({row.bound:.3g})"
        return rate_text(row) + marks(row.caveat) + theorem

    brackets = ", with Theorem 4.1's in brackets" if rates["bound"].notna().any() else ""
    return TextTable(
        f"Rates in error ~ n^(-rate): 95% intervals{brackets}{key_to_marks(rates['caveat'])}",
        ["method", *(f"p = {p:g}" for p in sorted(set(rates["p"])))],
        [[name, *map(cell, own.itertuples())] for name, own in rates.groupby("method", sort=False)],
    )


def cost_table(cost: pd.DataFrame) -> TextTable:
    """Grids that share a cutoff share a row."""
    counted = bool(cost["counted_jumps"].notna().any())
    rows = []
    keys = ["method", "eps", "log10_h", "expected_jumps"]
    for _, same in cost.groupby(keys, sort=False, dropna=False):
        row = next(same.itertuples())
        rows.append(
            [
                row.method,
                " to ".join(map(str, sorted({same["k"].min(), same["k"].max()}))),
                f"{row.eps:.6g}",
                "" if math.isnan(row.log10_h) else h_as_text(row.log10_h, 6),
                f"{row.small_variance:.6g}",
                f"{row.expected_jumps:.7g}",
                *([with_error(row.counted_jumps, row.counted_jumps_se)] if counted else []),
            ]
        )
    header = ["method", "k", "eps", "h", "small-jump variance", "expected jumps"]
    return TextTable("Cutoffs, and large jumps per path", header + ["counted"] * counted, rows)


def for_terminal(results: Results) -> list[Block]:
    tables = [*error_tables(results), rate_table(results.rates), cost_table(results.cost)]
    return [*tables, *expectations.weak_tables(results), *reading(results)]


def report(results: Results, name: str) -> list[Block]:
    if weak := expectations.weak_tables(results):
        weak[:0] = Heading("Weak errors"), Image("Weak errors against the steps", "weak.png")
    return [
        Heading(results.config.get("title", name), 1),
        description(results.config),
        Paragraph("A grid k has n = 2^k regular steps. Every ± is one standard error."),
        Heading("Findings"),
        *reading(results),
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


def of_simulation(simulated: Simulation) -> list[Block]:
    return [terminal_law(simulated), *_quantity_means(simulated), *warnings(simulated.notes)]


def _quantity_means(simulated: Simulation) -> list[Block]:
    caveats = simulated.record["quantity_caveats"]
    rows = [
        [name, method, with_error(*law.moment(values, 1)) + marks(caveats[method].get(name, ""))]
        for method, own in simulated.quantities.items()
        for name, values in own.items()
    ]
    key = key_to_marks(caveat for own in caveats.values() for caveat in own.values())
    caption = f"Means on this grid, whose bias `estimate` would remove{key}"
    return [TextTable(caption, ["quantity", "method", "mean"], rows, labels=2)] if rows else []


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


def terminal_law(simulated: Simulation) -> TextTable:
    """Moments and quartiles of X(T). They are undefined if any path failed."""
    rows, in_use = [], []
    for name, x in simulated.terminal.items():
        caveats = simulated.record["moment_caveats"][name]
        cells = []
        for moment, order in law.MOMENTS.items():
            caveat = caveats.get(moment, "")
            if caveat == law.ABSENT:
                cells.append("none" if order == 1 else "infinite")
            else:
                cells.append(with_error(*law.moment(x, order)) + marks(caveat))
                in_use.append(caveat)
        cells += [with_error(*law.quantile(x, share)) for share in law.QUARTILES.values()]
        failed = int((~np.isfinite(x)).sum())
        rows.append([name, *([UNDEFINED] * len(cells) if failed else cells), str(failed)])
    header = ["method", *law.MOMENTS, *law.QUARTILES, "failed"]
    return TextTable(f"The law of X(T){key_to_marks(in_use)}", header, rows)
