"""What a study's tables say, in sentences. Every verdict here is read from the tables."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from levysim.analysis.results import (
    MEANINGS,
    WHOLE,
    Results,
    h_as_text,
)
from levysim.analysis.strong import headline
from levysim.analysis.strong.caveats import are_meaningless, rounding, unstable
from levysim.analysis.warnings.wording import listing
from levysim.report import equations, repeating
from levysim.report.document import (
    Block,
    Bullets,
    Command,
    Paragraph,
    in_brackets,
    rate_text,
    warning_blocks,
    with_error,
)

_ASSUMED = (
    "Theorem 4.1's conditions were probed over [0, T] and the states reached, and none failed. "
    "Still assumed: that they hold for all x, and that c's Lipschitz constant in x has the same "
    "moments as c."
)
_COUPLING = (
    "The error of a Gaussian term for the small jumps depends on how it is coupled to them. So it "
    "is an upper bound for the best coupling's."
)
_SUP_LIMIT = (
    "Paths are step functions, so {} sup error cannot fall faster than about n^(-1/2), whatever "
    "the scheme. To see the error without that limit, set error: terminal."
)
_WITHOUT_CAVEATS = (
    "These results were stored without caveats, so no winner is named. To add them, repeat:"
)
_LEVELS_OFF = (
    "Under the published protocol the errors level off by construction: a coarse step's noise is "
    "nearly independent of the benchmark's. To see convergence, run the coupled protocol:"
)
_OWN_BENCHMARKS = (
    "Each method has its own benchmark here, which shares a fixed cutoff. To count the cutting's "
    "error too, measure all methods against one reference:"
)


def reading(results: Results, beside: Sequence[Block] = ()) -> list[Block]:
    """The findings, with all that qualifies them. No command that stands `beside` is repeated."""
    sentences = equations.what_is_observed(results.config)
    sentences += _findings(results) + _absent_bounds(results.rates)
    if results.rates["bound"].notna().any() and results.has_caveats:
        sentences.append(_ASSUMED)
    if results.config["error"] == "sup" and results.record.get("has_gaussian_term"):
        sentences.append(_sup_limit(results.config))
    if "reference" in results.config:
        sentences.append(reference(results.cost))
        methods = results.config["methods"].values()
        if any(method["small_jumps"] == "gaussian" for method in methods):
            sentences.append(_COUPLING)
    blocks = [Bullets(sentences), *warning_blocks(results.warnings)]
    for why, command in _next_commands(results):
        if command not in beside:
            blocks += [Paragraph(why), command]
    return blocks


def _sup_limit(config: dict[str, Any]) -> str:
    """A state that only integrates a noisy one, as a position does, is free of the limit."""
    if observed := equations.observed(config):
        return _SUP_LIMIT.format(f"if a Gaussian term moves {observed} directly, its")
    return _SUP_LIMIT.format("with a Gaussian term their")


def reference(cost: pd.DataFrame) -> str:
    """The shared reference, which is the finest grid of the cost table."""
    row = cost.loc[cost["k"].idxmax()]
    if math.isnan(row["log10_h"]):
        cutting = f"the fixed cutoff {row['eps']:g}"
    else:
        cutting = f"dynamic cutting with eps {row['eps']:g} and h {h_as_text(row['log10_h'], 3)}"
    return (
        f"All methods share one reference (k = {row['k']}): {cutting}, and every jump that a "
        f"method keeps. That is {row['expected_jumps']:,.1f} large jumps a path."
    )


def _next_commands(results: Results) -> Iterator[tuple[str, Command]]:
    """Commands that would answer what these results leave open, each after its reason."""
    changes: dict[str, str] = {}
    if not results.has_caveats:
        yield _WITHOUT_CAVEATS, repeating.command(results, changes)
    if results.config["protocol"] == "published":
        changes["protocol"] = "coupled"
        yield _LEVELS_OFF, repeating.command(results, changes)
    if results.has_caveats and (results.errors["measures"] != WHOLE).any():
        changes["reference"] = "shared"
        yield _OWN_BENCHMARKS, repeating.command(results, changes)


def _findings(results: Results) -> list[str]:
    """Sentences on one p: each method's convergence, and then how the methods compare."""
    p = headline.order(results.config["p"])
    errors = results.errors[results.errors["p"] == p]
    rates = results.rates[results.rates["p"] == p]
    differences = results.differences[results.differences["p"] == p]
    sentences = [
        _convergence(errors[errors["method"] == rate.method], rate) for rate in rates.itertuples()
    ]
    if not results.has_caveats:
        return sentences
    measures = dict(zip(errors["method"], errors["measures"], strict=True))
    if differences.empty:
        return [*sentences, *(f"This is {MEANINGS[kind]}." for kind in measures.values())]
    return sentences + [
        _comparison(rows, measures, results.cost)
        for _, rows in differences.groupby("versus", sort=False)
    ]


def _convergence(errors: pd.DataFrame, rate: Any) -> str:
    """One method's errors on its coarsest and finest grids, and its rate."""
    ends = errors.iloc[[0, -1]] if len(errors) > 1 else errors
    values = " and ".join(
        f"{with_error(end.error, end.se)} at k = {end.k}{in_brackets(end.caveat)}"
        for end in ends.itertuples()
    )
    if math.isnan(rate.rate):
        fitted = f"The fitted rate is undefined: {_why_no_rate(errors, rate)}"
    else:
        fitted = _fitted_rate(errors, rate)
    return f"For p = {rate.p:g}, the error of {rate.method} is {values}. {fitted}."


def _why_no_rate(errors: pd.DataFrame, rate: Any) -> str:
    meaningful = errors[~are_meaningless(errors["caveat"])]
    if meaningful["error"].isna().any():
        return "paths overflowed or became undefined"
    if unstable.NAME in rate.caveat:
        return "fewer than two grids are stable"
    if len(errors) == 1:
        return "there is only one grid"
    return "an error is zero, up to rounding"


def _fitted_rate(errors: pd.DataFrame, rate: Any) -> str:
    text = f"The rate is {rate_text(rate)}"
    if left_out := list(errors["k"][are_meaningless(errors["caveat"])]):
        text += f", without k = {listing(left_out)}"
    text += in_brackets(rate.caveat)
    if not math.isnan(rate.bound):
        text += f"; Theorem 4.1 gives {rate.bound:.3g} as n grows"
    return text


def _comparison(rows: pd.DataFrame, measures: dict[str, str], cost: pd.DataFrame) -> str:
    """The first method against one other. `measures` says what each method's error counts."""
    finest = rows.iloc[-1]
    first, other = finest["method"], finest["versus"]
    if measures[first] != measures[other]:
        return (
            f"{first} and {other} cannot be compared. For {first} this is "
            f"{MEANINGS[measures[first]]}; for {other} it is {MEANINGS[measures[other]]}."
        )
    sentences = [f"On {MEANINGS[measures[first]]}, {_verdict(rows, first, other)}."]
    undecided = rows[rows["ahead"] == ""]
    for why, grids in undecided.groupby("no_verdict_because", sort=False):
        sentences.append(f"At k = {listing(list(grids['k']))}, {why}.")
    if math.isfinite(finest["ratio"]) and rounding.NAME not in finest["caveat"]:
        sentences.append(_ratio(finest, cost))
    return " ".join(sentences)


def _verdict(rows: pd.DataFrame, first: str, other: str) -> str:
    leads = []
    for name in (first, other):
        if wins := (rows["ahead"] == name).sum():
            leads.append(f"{name} is ahead on {wins} of {len(rows)} grids")
    return " and ".join(leads) or f"there is no verdict between {first} and {other}"


def _ratio(row: pd.Series, cost: pd.DataFrame) -> str:
    """Two methods' errors on one grid, beside what each spends on jumps."""
    first, other = row["method"], row["versus"]
    jumps = cost[cost["k"] == row["k"]].set_index("method")["expected_jumps"]
    return (
        f"At k = {row['k']}, the measured error of {first} is "
        f"{with_error(row['ratio'], row['ratio_se'])} times that of {other}"
        f"{in_brackets(row['caveat'])}, with {jumps[first]:.5g} expected large jumps against "
        f"{jumps[other]:.5g}."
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
