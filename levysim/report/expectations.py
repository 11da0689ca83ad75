"""Tables and sentences on expectations: weak errors, and multilevel estimates."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from levysim.convergence import caveats
from levysim.functionals.families import Member
from levysim.mlmc.estimates import Estimates, has_control
from levysim.mlmc.summary import ROUNDING
from levysim.report import families
from levysim.report.document import (
    ROUNDING_SLACK,
    UNDEFINED,
    Block,
    Paragraph,
    TextTable,
    key_to_marks,
    marks,
    rate_text,
    with_error,
)
from levysim.scheme.tamed_implicit import StepKind
from levysim.storage.results import Results

MOST_LISTED = 32  # quantities that get a table or a row of their own. The CSV files have all.

_WIDTH_DIGITS = 2  # an interval's ends show this many digits of its width
_POINT_DIGITS = 8  # for an interval of no width: as many as an exact value shows
_FLOAT_DIGITS = 15  # all that a float is sure to hold
_HOW_TO_READ = (
    "A weak error within 3 standard errors of 0 is shown as a 95% bound. A rate needs two "
    "grids whose errors stand out of the noise, with one sign."
)


def weak_error(row: Any) -> str:
    """Write a row of weak_errors.csv: its error, or a bound if that is lost in the noise."""
    if math.isnan(row.bound):
        return with_error(row.error, row.error_se) + marks(row.caveat)
    return f"within ±{_rounded_up(row.bound)}{marks(row.caveat)}"


def weak_rate(finest: Any, rate: Any) -> str:
    """Write a row of weak_rates.csv. If it has no rate, the `finest` error may say why."""
    if pd.isna(rate.rate) and not pd.isna(finest.bound) and caveats.ROUNDING not in finest.caveat:
        return "lost in noise"
    return rate_text(rate)


def weak_tables(results: Results) -> list[Block]:
    """Return each quantity's weak errors and their rates, if the study has quantities.

    A family has them on the finest grid, and for a few members on all grids.
    """
    errors, rates = results.weak_errors, results.weak_rates
    if errors.empty:
        return []
    tables = []
    for method, rows in errors[errors["k"] == errors["k"].max()].groupby("method", sort=False):
        texts = {row.quantity: weak_error(row) for row in rows.itertuples()}
        for key, members in families.families(results.config).items():
            caveats = rows["caveat"][rows["quantity"].isin([each.name for each in members])]
            caption = f"Weak errors of {key} by {method} at k = {rows['k'].max()}"
            tables.append(families.table(caption + key_to_marks(caveats), members, texts, True))
    shown = families.representatives(results.config)[:MOST_LISTED]
    tables += [_weak_error_table(results, member) for member in shown]
    part = families.part(len(shown), errors["quantity"].nunique())
    rates = rates[rates["quantity"].isin([member.name for member in shown])]
    return [*tables, _weak_rate_table(rates, part), Paragraph(_HOW_TO_READ)]


def tolerances(config: dict[str, Any]) -> dict[str, float | str]:
    """Return the tolerance of each entry of `quantities` as it is stored, if it has one."""
    found = {}
    for key, entry in config.get("quantities", {}).items():
        own = entry.get("tolerance") if isinstance(entry, dict) else None
        if written := own or config.get("tolerance"):
            found[key] = written
    return found


def has_levels(outcome: Estimates) -> bool:
    """Return whether a finer grid corrected some quantity, by more than rounding."""
    levels = outcome.levels
    sizes = levels["mean"].abs() + levels["se"]
    of_the_first = sizes.groupby([levels["method"], levels["quantity"]]).transform("first")
    is_a_correction = levels.duplicated(["method", "quantity"])
    return bool((is_a_correction & (sizes > ROUNDING * of_the_first)).any())


def estimate_tables(outcome: Estimates, is_short: bool) -> list[Block]:
    """Return one table of the single quantities, and one of each family.

    If `is_short`, a large family shows only some members.
    """
    tables: list[Block] = []
    by_key = tolerances(outcome.config)
    if singles := families.singles(outcome.config):
        written = {by_key[member.key] for member in singles}
        aim = f"to a root mean square error of {min(written)}" if len(written) == 1 else ""
        what = "Estimates" if any(member.derivative for member in singles) else "Expectations"
        caption = f"{what}, {aim or 'each to its own tolerance on the root mean square error'}"
        labels = {member.name: [families.title(member)] for member in singles}
        table = _estimate_table(outcome, caption, ["quantity"], labels)
        if not aim:
            table.header.append("tolerance")
            for row, name in zip(table.rows, _rows_of(outcome, labels)["quantity"], strict=True):
                row.append(str(by_key[name]))
        tables.append(table)
    for key, members in families.families(outcome.config).items():
        caption = f"{families.title(members[0], key)}, to a root mean square error of {by_key[key]}"
        tables += _family_tables(outcome, caption, members, is_short)
    return tables


def differences(outcome: Estimates) -> Iterator[str]:
    """Yield a sentence on the difference quotient of each derivative."""
    for key, members in families.by_key(outcome.config).items():
        for method, by_name in outcome.record.get("differences", {}).items():
            if found := [by_name[member.name] for member in members if member.name in by_name]:
                kinds = {"central" if each["sides"] == "both" else "one-sided" for each in found}
                steps = sorted(each["step"] for each in found)
                span = " to ".join(dict.fromkeys(f"{step:.3g}" for step in (steps[0], steps[-1])))
                yield (
                    f"{key} by {method} is the derivative by {members[0].derivative}, from "
                    f"{' or '.join(sorted(kinds))} differences on the same noise, with the step "
                    f"{span}. Its bias includes that of the difference."
                )


def transformations(outcome: Estimates) -> Iterator[str]:
    """Yield a sentence on each change of the law or of the grids that the estimate made."""
    by_name = outcome.record.get("transformations", {})
    for name, done in by_name.items():
        if "tilt" in done:
            yield (
                f"{name} needs a rare event, so its paths were drawn under an exponential tilt "
                f"{'upwards' if done['tilt'] > 0 else 'downwards'}, with weights of at most "
                f"{done['largest_weight']:.2g}."
            )
    if any("grading" in done for done in by_name.values()):
        yield "The grids were graded: their steps shorten towards T."


def _rows_of(outcome: Estimates, names: Iterable[str]) -> pd.DataFrame:
    return outcome.estimates[outcome.estimates["quantity"].isin(list(names))]


def _family_tables(
    outcome: Estimates, caption: str, members: list[Member], is_short: bool
) -> Iterator[Block]:
    """One name gets all columns. With more, a cell has only the value, and a sentence the rest."""
    rows = _rows_of(outcome, (member.name for member in members))
    names = list(families.labels(members[0]))
    if len(names) == 1:
        shown = families.some_rows(members, is_short)
        labels = {member.name: list(families.labels(member).values()) for member in shown}
        caption += families.part(len(shown), len(members), "members")
        yield _estimate_table(outcome, caption, names, labels)
        if len(shown) == len(members):
            return
    else:
        for method, of_method in rows.groupby("method", sort=False):
            texts = {
                row.quantity: with_error(row.value, row.se) + ("" if row.converged else " (no)")
                for row in of_method.itertuples()
            }
            yield families.table(f"{caption}, by {method}", members, texts, is_short)
    met = rows["converged"].sum()
    yield Paragraph(
        f"{'All' if met == len(rows) else f'{met} of the'} {len(rows)} estimates of "
        f"{members[0].key} have converged. The largest estimated bias is "
        f"{_rounded_up(rows['bias'].max(skipna=False))}. estimates.csv has each, with its interval."
    )


def _estimate_table(
    outcome: Estimates, caption: str, names: list[str], labels: dict[str, list[str]]
) -> TextTable:
    """Tabulate the quantities that have `labels`, which stand under the headings `names`."""
    estimates = _rows_of(outcome, labels)
    header = [*names, "method", "value", "estimated bias", "95% interval", "converged"]
    has_exact = estimates["exact"].notna().any()
    if has_exact:
        header.append("exact")
    rows = []
    for row in estimates.itertuples():
        cells = [
            *labels[row.quantity],
            row.method,
            with_error(row.value, row.se),
            _rounded_up(row.bias),
            _range(row.ci_low, row.ci_high),
            "yes" if row.converged else f"no: {row.caveat}",
        ]
        if has_exact:
            cells.append(_unless_nan(row.exact, ".8g"))
        rows.append(cells)
    return TextTable(caption, header, rows, labels=len(names) + 1)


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
    if (rows["step"].dropna() != StepKind.EULER).any():
        header.append("step")
        for row, step in zip(cells, rows["step"], strict=True):
            row.append(step)
    return TextTable(f"{name}: the first level, and each finer one's correction", header, cells)


def _weak_error_table(results: Results, member: Member) -> TextTable:
    name, entry = member.name, results.config["quantities"][member.key]
    rows = results.weak_errors[results.weak_errors["quantity"] == name]
    has_exact = isinstance(entry, dict) and "exact" in entry
    against = "its exact value" if has_exact else "the benchmark's, on the same paths"
    cells = [
        [row.method, str(row.k), with_error(row.value, row.se), weak_error(row)]
        for row in rows.itertuples()
    ]
    caption = f"E {name}, and that less {against}{key_to_marks(rows['caveat'])}"
    return TextTable(caption, ["method", "k", "value", "weak error"], cells)


def _weak_rate_table(rates: pd.DataFrame, part: str) -> TextTable:
    cells = [
        [row.quantity, row.method, rate_text(row) + marks(row.caveat)] for row in rates.itertuples()
    ]
    caption = f"Weak rates: 95% intervals{part}{key_to_marks(rates['caveat'])}"
    return TextTable(caption, ["quantity", "method", "rate"], cells, labels=2)


def _rounded_up(bound: float) -> str:
    """Round a bound up to two digits."""
    if bound == 0:
        return "0"
    if not 0 < bound < math.inf:
        return UNDEFINED
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return f"{math.ceil(bound / unit - ROUNDING_SLACK) * unit:.2g}"


def _unless_nan(number: float, spec: str) -> str:
    return "" if math.isnan(number) else format(number, spec)


def _range(low: float, high: float) -> str:
    """Write an interval with the digits that tell its ends apart."""
    if not math.isfinite(high - low):
        return UNDEFINED
    digits = _POINT_DIGITS
    if high > low:
        size = max(abs(low), abs(high))
        shared_digits = math.ceil(math.log10(size / (high - low)))
        digits = min(max(shared_digits, 0) + _WIDTH_DIGITS, _FLOAT_DIGITS)
    return f"{low:.{digits}g} to {high:.{digits}g}"
