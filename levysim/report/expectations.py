"""Tables and sentences on expectations: weak errors, and multilevel estimates."""

import math
from typing import Any

import pandas as pd

from levysim.analysis.multilevel.estimates import Estimates, has_control
from levysim.analysis.results import Results
from levysim.analysis.strong.caveats import rounding
from levysim.engines.drifts import StepKind
from levysim.report.document import (
    ROUNDING_SLACK,
    UNDEFINED,
    Block,
    Paragraph,
    TextTable,
    key_to_marks,
    marks,
    rate_text,
    warning_blocks,
    with_error,
)

_WIDTH_DIGITS = 2  # an interval's ends show this many digits of its width
_POINT_DIGITS = 8  # for an interval of no width: as many as an exact value shows
_FLOAT_DIGITS = 15  # all that a float is sure to hold
_HOW_TO_READ = (
    "A weak error within 3 standard errors of 0 is shown as a 95% bound. A rate needs two "
    "grids whose errors stand out of the noise, with one sign."
)


def weak_error(row: Any) -> str:
    if math.isnan(row.bound):
        return with_error(row.error, row.error_se) + marks(row.caveat)
    return f"within ±{_rounded_up(row.bound)}{marks(row.caveat)}"


def weak_rate(finest: Any, rate: Any) -> str:
    """Most often a rate is missing because the errors are too small to be seen."""
    if pd.isna(rate.rate) and not pd.isna(finest.bound) and rounding.NAME not in finest.caveat:
        return "lost in noise"
    return rate_text(rate)


def _rounded_up(bound: float) -> str:
    """To two digits."""
    if bound == 0:
        return "0"
    if not 0 < bound < math.inf:
        return UNDEFINED
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return f"{math.ceil(bound / unit - ROUNDING_SLACK) * unit:.2g}"


def weak_tables(results: Results) -> list[Block]:
    """Each quantity's weak errors, and their rates. Nothing, if the study has no quantities."""
    by_quantity = results.weak_errors.groupby("quantity", sort=False)
    tables = [_weak_error_table(results, name, rows) for name, rows in by_quantity]
    if not tables:
        return []
    return [*tables, _weak_rate_table(results.weak_rates), Paragraph(_HOW_TO_READ)]


def _weak_error_table(results: Results, name: str, rows: pd.DataFrame) -> TextTable:
    has_exact = isinstance(results.config["quantities"][name], dict)
    against = "its exact value" if has_exact else "the benchmark's, on the same paths"
    cells = [
        [row.method, str(row.k), with_error(row.value, row.se), weak_error(row)]
        for row in rows.itertuples()
    ]
    caption = f"E {name}, and that less {against}{key_to_marks(rows['caveat'])}"
    return TextTable(caption, ["method", "k", "value", "weak error"], cells)


def _weak_rate_table(rates: pd.DataFrame) -> TextTable:
    cells = [
        [row.quantity, row.method, rate_text(row) + marks(row.caveat)] for row in rates.itertuples()
    ]
    caption = f"Weak rates: 95% intervals{key_to_marks(rates['caveat'])}"
    return TextTable(caption, ["quantity", "method", "rate"], cells, labels=2)


def estimate_table(outcome: Estimates) -> TextTable:
    header = ["quantity", "method", "value", "estimated bias", "95% interval", "converged"]
    has_exact = outcome.estimates["exact"].notna().any()
    if has_exact:
        header.append("exact")
    rows = []
    for row in outcome.estimates.itertuples():
        cells = [
            row.quantity,
            row.method,
            with_error(row.value, row.se),
            _rounded_up(row.bias),
            _range(row.ci_low, row.ci_high),
            "yes" if row.converged else f"no: {row.caveat}",
        ]
        if has_exact:
            cells.append(_unless_nan(row.exact, ".8g"))
        rows.append(cells)
    caption = f"Expectations, to a root mean square error of {outcome.config['tolerance']}"
    return TextTable(caption, header, rows, labels=2)


def _unless_nan(number: float, spec: str) -> str:
    return "" if math.isnan(number) else format(number, spec)


def _range(low: float, high: float) -> str:
    """With the digits that tell its ends apart."""
    if not math.isfinite(high - low):
        return UNDEFINED
    digits = _POINT_DIGITS
    if high > low:
        size = max(abs(low), abs(high))
        shared_digits = math.ceil(math.log10(size / (high - low)))
        digits = min(max(shared_digits, 0) + _WIDTH_DIGITS, _FLOAT_DIGITS)
    return f"{low:.{digits}g} to {high:.{digits}g}"


def level_table(name: str, rows: pd.DataFrame) -> TextTable:
    cells = [
        [
            row.method,
            str(row.k),
            f"{row.samples:,}",
            with_error(row.mean, row.se),
            _unless_nan(row.variance, ".2g"),
            _unless_nan(row.kurtosis, ".2g"),
            f"{row.expected_jumps:.4g}",
        ]
        for row in rows.itertuples()
    ]
    header = ["method", "k", "samples", "mean", "variance", "kurtosis", "expected jumps"]
    if has_control(rows).any():
        header.append("variance without controls")
        for row, variance in zip(cells, rows["uncontrolled_variance"], strict=True):
            row.append(_unless_nan(variance, ".2g"))
    if (rows["step"] == StepKind.MILSTEIN).any():
        header.append("step")
        for row, step in zip(cells, rows["step"], strict=True):
            row.append(step)
    return TextTable(f"{name}: the first level, and each finer one's correction", header, cells)


def reading(outcome: Estimates) -> list[Block]:
    return [estimate_table(outcome), *warning_blocks(outcome.warnings)]
