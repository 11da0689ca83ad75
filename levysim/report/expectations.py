"""Tables and sentences on expectations: weak errors, and multilevel estimates."""

import math
from typing import Any

import pandas as pd

from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results
from levysim.report.document import (
    UNDEFINED,
    Block,
    Paragraph,
    TextTable,
    key_to_marks,
    marks,
    rate_text,
    warnings,
    with_error,
)


def _weak_error(row: Any) -> str:
    text = (
        with_error(row.error, row.error_se)
        if math.isnan(row.bound)
        else f"within ±{_up(row.bound)}"
    )
    return text + marks(row.caveat)


def _up(value: float) -> str:
    """A bound to two digits, rounded up."""
    if not 0 < value < math.inf:
        return "0" if value == 0 else UNDEFINED
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.ceil(value / unit - 1e-9) * unit:.2g}"


def weak_tables(results: Results) -> list[Block]:
    blocks: list[Block] = []
    for name, rows in results.weak_errors.groupby("quantity", sort=False):
        has_exact = isinstance(results.config["quantities"][name], dict)
        against = "its exact value" if has_exact else "the benchmark's, on the same paths"
        cells = [
            [row.method, str(row.k), with_error(row.value, row.se), _weak_error(row)]
            for row in rows.itertuples()
        ]
        caption = f"E {name}, and that less {against}{key_to_marks(rows['caveat'])}"
        blocks.append(TextTable(caption, ["method", "k", "value", "weak error"], cells))
    if not blocks:
        return blocks
    rates = results.weak_rates
    cells = [
        [row.quantity, row.method, rate_text(row) + marks(row.caveat)] for row in rates.itertuples()
    ]
    caption = f"Weak rates: 95% intervals{key_to_marks(rates['caveat'])}"
    how_to_read = (
        "A weak error within 3 standard errors of 0 is shown as a 95% bound. A rate needs two "
        "grids whose errors stand out of the noise, with one sign."
    )
    return [
        *blocks,
        TextTable(caption, ["quantity", "method", "rate"], cells, 2),
        Paragraph(how_to_read),
    ]


def estimate_table(outcome: Estimates) -> TextTable:
    table = outcome.estimates
    has_exact = bool(table["exact"].notna().any())
    rows = [
        [
            row.quantity,
            row.method,
            with_error(row.value, row.se),
            _up(row.bias),
            _range(row.ci_low, row.ci_high),
            "yes" if row.converged else f"no: {row.caveat}",
            *(["" if math.isnan(row.exact) else f"{row.exact:.8g}"] if has_exact else []),
        ]
        for row in table.itertuples()
    ]
    header = ["quantity", "method", "value", "estimated bias", "95% interval", "converged"]
    caption = f"Expectations, to a root mean square error of {outcome.config['tolerance']}"
    return TextTable(caption, header + ["exact"] * has_exact, rows, labels=2)


def _range(low: float, high: float) -> str:
    if not math.isfinite(high - low):
        return UNDEFINED
    size = max(abs(low), abs(high))
    digits = math.ceil(math.log10(size / (high - low))) + 2 if high > low else 8
    return f"{low:.{min(max(digits, 2), 15)}g} to {high:.{min(max(digits, 2), 15)}g}"


def level_table(name: str, rows: pd.DataFrame) -> TextTable:
    cells = [
        [
            row.method,
            str(row.k),
            f"{row.samples:,}",
            with_error(row.mean, row.se),
            *("" if math.isnan(own) else f"{own:.2g}" for own in (row.variance, row.kurtosis)),
            f"{row.expected_jumps:.4g}",
        ]
        for row in rows.itertuples()
    ]
    header = ["method", "k", "samples", "mean", "variance", "kurtosis", "expected jumps"]
    return TextTable(f"{name}: the first level, and each finer one's correction", header, cells)


def reading(outcome: Estimates) -> list[Block]:
    return [estimate_table(outcome), *warnings(outcome.notes)]
