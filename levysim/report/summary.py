"""The tables of one study, and what they say."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from levysim.analysis.cautions import listing
from levysim.analysis.results import Results, h_as_text
from levysim.report.document import (
    Block,
    Bullets,
    Command,
    Heading,
    Image,
    Paragraph,
    Table,
    with_error,
)

FIGURES = {
    "errors": "Errors against the number of steps",
    "work": "Errors against steps plus large jumps",
    "jumps": "Large jumps against the number of steps",
}
CLEAR_LEAD = 3  # standard errors


def _settings(mapping: Mapping[str, Any]) -> str:
    def written(value: Any) -> str:
        if isinstance(value, Mapping):
            return f"({_settings(value)})"
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        return f"{value:.15g}" if isinstance(value, float) else str(value)

    return ", ".join(f"{key} {written(value)}" for key, value in mapping.items() if value != {})


def description(config: dict[str, Any]) -> Bullets:
    sampling = config["monte_carlo"]
    return Bullets(
        [
            f"SDE: {_settings(config['sde'])}",
            f"Measure: {_settings(config['measure'])}",
            *(f"Method {name}: {_settings(method)}" for name, method in config["methods"].items()),
            f"Benchmark of 2^{config['grids']['benchmark']} steps, {config['protocol']} protocol, "
            f"{sampling['loops']:,} × {sampling['paths']:,} paths, seed {sampling['seed']}",
        ]
    )


def by_k_and_p(caption: str, rows: pd.DataFrame, column: str, se: str = "se") -> Table:
    cells = {(r.k, r.p): with_error(getattr(r, column), getattr(r, se)) for r in rows.itertuples()}
    ks, orders = sorted(set(rows["k"])), sorted(set(rows["p"]))
    return Table(
        caption,
        ["k", *(f"p = {p:g}" for p in orders)],
        [[str(k), *(cells[k, p] for p in orders)] for k in ks],
    )


def error_tables(results: Results) -> list[Table]:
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


def rate_table(rates: pd.DataFrame) -> Table:
    def cell(row: Any) -> str:
        theorem = "" if math.isnan(row.bound) else f" [{row.bound:.3g}]"
        return with_error(row.rate, row.se) + theorem

    brackets = ", with Theorem 4.1's in brackets" if rates["bound"].notna().any() else ""
    return Table(
        f"Fitted rates in error ~ n^(-rate){brackets}",
        ["method", *(f"p = {p:g}" for p in sorted(set(rates["p"])))],
        [[name, *map(cell, own.itertuples())] for name, own in rates.groupby("method", sort=False)],
    )


def cost_table(cost: pd.DataFrame) -> Table:
    """Grids that share a cutoff share a row."""
    counted = bool(cost["counted_jumps"].notna().any())
    rows = []
    for _, same in cost.groupby(["method", "eps", "log10_h"], sort=False, dropna=False):
        row = next(same.itertuples())
        rows.append(
            [
                row.method,
                str(row.k) if len(same) == 1 else "all",
                f"{row.eps:.6g}",
                "" if math.isnan(row.log10_h) else h_as_text(row.log10_h, 6),
                f"{row.small_variance:.6g}",
                f"{row.expected_jumps:.7g}",
                *([with_error(row.counted_jumps, row.counted_jumps_se)] if counted else []),
            ]
        )
    header = ["method", "k", "eps", "h", "small-jump variance", "expected jumps"]
    return Table("Cutoffs, and large jumps per path", header + ["counted"] * counted, rows)


def findings(results: Results) -> list[str]:
    """Sentences on one p: the nearest to 2, whose estimates are steady."""
    p = min(results.config["p"], key=lambda order: abs(order - 2))
    errors, rates, differences = (
        table[table["p"] == p] for table in (results.errors, results.rates, results.differences)
    )
    sentences = [
        _convergence(errors[errors["method"] == rate.method], rate) for rate in rates.itertuples()
    ]
    return sentences + [
        _comparison(rows, results.cost) for _, rows in differences.groupby("versus", sort=False)
    ]


def _convergence(errors: pd.DataFrame, rate: Any) -> str:
    ends = errors.iloc[sorted({0, len(errors) - 1})].itertuples()
    values = " and ".join(f"{with_error(end.error, end.se)} at k = {end.k}" for end in ends)
    fitted = f"The fitted rate is {with_error(rate.rate, rate.se)}"
    if math.isnan(rate.rate):
        overflowed = errors["error"].isna().any()
        why = "paths overflowed" if overflowed else "an error is zero, up to rounding"
        fitted += f": {'there is only one grid' if len(errors) == 1 else why}"
    elif not math.isnan(rate.bound):
        fitted += f"; Theorem 4.1 gives {rate.bound:.3g} as n grows"
    return f"For p = {rate.p:g}, the error of {rate.method} is {values}. {fitted}."


def _comparison(rows: pd.DataFrame, cost: pd.DataFrame) -> str:
    last = rows.iloc[-1]
    first, other = last["method"], last["versus"]
    if rows["se"].isna().all():
        return f"{first} and {other} cannot be compared: no difference has a standard error."
    margin = CLEAR_LEAD * rows["se"]
    wins = {first: (rows["difference"] < -margin).sum(), other: (rows["difference"] > margin).sum()}
    leads = [
        f"{name} is ahead on {count} of {len(rows)} grids" for name, count in wins.items() if count
    ]
    verdict = " and ".join(leads) or f"Neither {first} nor {other} is ahead on any grid"
    sentence = f"{verdict}, by more than {CLEAR_LEAD} standard errors."
    if not math.isfinite(last["ratio"]):
        return sentence
    jumps = cost[cost["k"] == last["k"]].set_index("method")["expected_jumps"]
    return (
        f"{sentence} At k = {last['k']}, the error of {first} is "
        f"{with_error(last['ratio'], last['ratio_se'])} times that of {other}, with "
        f"{jumps[first]:.5g} expected large jumps against {jumps[other]:.5g}."
    )


def _absent_bounds(rates: pd.DataFrame) -> list[str]:
    sentences = []
    absent = rates[rates["no_bound_because"] != ""]
    for reason, rows in absent.groupby("no_bound_because", sort=False):
        orders = sorted(set(rows["p"]))
        at = "" if len(orders) == rates["p"].nunique() else f" at p = {listing(orders)}"
        names = ", ".join(dict.fromkeys(rows["method"]))
        sentences.append(f"Theorem 4.1 gives no rate for {names}{at}: {reason}.")
    return sentences


def reading(results: Results) -> list[Block]:
    """The findings, with all that qualifies them."""
    blocks: list[Block] = [Bullets(findings(results) + _absent_bounds(results.rates))]
    if results.notes:
        blocks.append(Bullets(results.notes, is_warning=True))
    if results.config["protocol"] == "published":
        blocks += [
            Paragraph(
                "Under the published protocol the errors level off by construction: a coarse "
                "step's noise is nearly independent of the benchmark's. To see convergence, run "
                "the coupled protocol:"
            ),
            Command(
                f"levysim run {results.record.get('arguments', 'CONFIG')} --set protocol=coupled"
            ),
        ]
    return blocks


def for_terminal(results: Results) -> list[Block]:
    tables = [*error_tables(results), rate_table(results.rates), cost_table(results.cost)]
    return [*tables, *reading(results)]


def report(results: Results, name: str) -> list[Block]:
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
        Heading("Cost"),
        cost_table(results.cost),
        Image(FIGURES["work"], "work.png"),
        Image(FIGURES["jumps"], "jumps.png"),
    ]


def terminal_law(terminal: Mapping[str, np.ndarray]) -> Table:
    """Mean, variance and median of X(T). They are undefined if any path overflowed."""
    rows = []
    for name, x in terminal.items():
        with np.errstate(all="ignore"):
            # Half the gap between two order statistics is the median's standard error.
            reach = 0.5 / math.sqrt(len(x))
            low, median, high = np.quantile(x, [0.5 - reach, 0.5, 0.5 + reach])
            squares = (x - x.mean()) ** 2 * np.divide(len(x), len(x) - 1)
            means = [(v.mean(), v.std() / np.sqrt(len(x) - 1)) for v in (x, squares)]
            estimates = [*means, (median, (high - low) / 2 if len(x) > 1 else math.nan)]
        overflowed = int((~np.isfinite(x)).sum())
        cells = [with_error(math.nan if overflowed else value, se) for value, se in estimates]
        rows.append([name, *cells, str(overflowed)])
    return Table("The law of X(T)", ["method", "mean", "variance", "median", "overflowed"], rows)
