"""What a study's tables say, in sentences. Every verdict here is read from the tables."""

import math
from typing import Any

import pandas as pd

from levysim.analysis.results import OMITTED, PUBLISHED, TIME_STEP, WHOLE, Results, h_as_text
from levysim.analysis.strong.caveats import are_meaningless
from levysim.analysis.warnings.general import listing
from levysim.report.document import (
    Block,
    Bullets,
    Command,
    Paragraph,
    rate_text,
    warnings,
    with_error,
)

_MEASURED = {
    WHOLE: "the whole error, of the time step and the cutting",
    TIME_STEP: "the error of the time step alone, without the cutting's",
    OMITTED: "the error of the time step, and the omitted small jumps taken as Gaussian",
    PUBLISHED: "the error under the published sharing of noise, without the cutting's",
}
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
    "Paths are step functions, so with a Gaussian term their sup error cannot fall faster than "
    "about n^(-1/2), whatever the scheme. To see the error without that limit, set error: terminal."
)


def reading(results: Results) -> list[Block]:
    """The findings, with all that qualifies them."""
    sentences = _findings(results) + _absent_bounds(results.rates)
    if results.rates["bound"].notna().any() and results.has_caveats:
        sentences.append(_ASSUMED)
    if results.config["error"] == "sup" and results.record.get("has_gaussian_term"):
        sentences.append(_SUP_LIMIT)
    if "reference" in results.config:
        sentences.append(reference(results.cost))
        if any(own["small_jumps"] == "gaussian" for own in results.config["methods"].values()):
            sentences.append(_COUPLING)
    return [Bullets(sentences), *warnings(results.notes), *_next_command(results)]


def reference(cost: pd.DataFrame) -> str:
    row = cost.loc[cost["k"].idxmax()]
    cutting = f"the fixed cutoff {row['eps']:g}"
    if not math.isnan(row["log10_h"]):
        cutting = f"dynamic cutting with eps {row['eps']:g} and h {h_as_text(row['log10_h'], 3)}"
    return (
        f"All methods share one reference (k = {row['k']}): {cutting}, and every jump that a "
        f"method keeps. That is {row['expected_jumps']:,.1f} large jumps a path."
    )


def _next_command(results: Results) -> list[Block]:
    command = f"levysim run {results.record.get('arguments', 'CONFIG')}"
    blocks: list[Block] = []
    if not results.has_caveats:
        why = (
            "These results were stored without caveats, so no winner is named. To add them, repeat:"
        )
        blocks += [Paragraph(why), Command(command)]
    if results.config["protocol"] == "published":
        command += " --set protocol=coupled"
        why = (
            "Under the published protocol the errors level off by construction: a coarse step's "
            "noise is nearly independent of the benchmark's. To see convergence, run the coupled "
            "protocol:"
        )
        blocks += [Paragraph(why), Command(command)]
    if results.has_caveats and (results.errors["measures"] != WHOLE).any():
        why = (
            "Each method has its own benchmark here, which shares a fixed cutoff. To count the "
            "cutting's error too, measure all methods against one reference:"
        )
        blocks += [Paragraph(why), Command(f"{command} --set reference=shared")]
    return blocks


def _findings(results: Results) -> list[str]:
    """Sentences on one p: the nearest to 2, whose estimates are steady."""
    p = min(results.config["p"], key=lambda order: abs(order - 2))
    errors, rates, differences = (
        table[table["p"] == p] for table in (results.errors, results.rates, results.differences)
    )
    sentences = [
        _convergence(errors[errors["method"] == rate.method], rate) for rate in rates.itertuples()
    ]
    if not results.has_caveats:
        return sentences
    measures = dict(zip(errors["method"], errors["measures"], strict=True))
    if differences.empty:
        return [*sentences, *(f"This is {_MEASURED[kind]}." for kind in measures.values())]
    return sentences + [
        _comparison(rows, measures, results.cost)
        for _, rows in differences.groupby("versus", sort=False)
    ]


def _qualified(caveat: str) -> str:
    return f" ({', '.join(caveat.split())})" if caveat else ""


def _convergence(errors: pd.DataFrame, rate: Any) -> str:
    ends = errors.iloc[sorted({0, len(errors) - 1})].itertuples()
    values = " and ".join(
        f"{with_error(end.error, end.se)} at k = {end.k}{_qualified(end.caveat)}" for end in ends
    )
    left_out = are_meaningless(errors["caveat"])
    if math.isnan(rate.rate):
        why = "an error is zero, up to rounding"
        if errors["error"][~left_out].isna().any():
            why = "paths overflowed or became undefined"
        elif "unstable" in rate.caveat:
            why = "fewer than two grids are stable"
        elif len(errors) == 1:
            why = "there is only one grid"
        fitted = f"The fitted rate is undefined: {why}"
    else:
        without = f", without k = {listing(list(errors['k'][left_out]))}" if left_out.any() else ""
        fitted = f"The rate is {rate_text(rate)}{without}{_qualified(rate.caveat)}"
        if not math.isnan(rate.bound):
            fitted += f"; Theorem 4.1 gives {rate.bound:.3g} as n grows"
    return f"For p = {rate.p:g}, the error of {rate.method} is {values}. {fitted}."


def _comparison(rows: pd.DataFrame, measures: dict[str, str], cost: pd.DataFrame) -> str:
    last = rows.iloc[-1]
    first, other = last["method"], last["versus"]
    if measures[first] != measures[other]:
        return (
            f"{first} and {other} cannot be compared. For {first} this is "
            f"{_MEASURED[measures[first]]}; for {other} it is {_MEASURED[measures[other]]}."
        )
    wins = {name: (rows["ahead"] == name).sum() for name in (first, other)}
    leads = [f"{name} is ahead on {n} of {len(rows)} grids" for name, n in wins.items() if n]
    verdict = " and ".join(leads) or f"there is no verdict between {first} and {other}"
    sentences = [f"On {_MEASURED[measures[first]]}, {verdict}."]
    undecided = rows[rows["ahead"] == ""].groupby("no_verdict_because", sort=False)
    sentences += [f"At k = {listing(list(own['k']))}, {why}." for why, own in undecided]
    if math.isfinite(last["ratio"]) and "rounding" not in last["caveat"]:
        jumps = cost[cost["k"] == last["k"]].set_index("method")["expected_jumps"]
        sentences.append(
            f"At k = {last['k']}, the measured error of {first} is "
            f"{with_error(last['ratio'], last['ratio_se'])} times that of {other}"
            f"{_qualified(last['caveat'])}, with {jumps[first]:.5g} expected large jumps against "
            f"{jumps[other]:.5g}."
        )
    return " ".join(sentences)


def _absent_bounds(rates: pd.DataFrame) -> list[str]:
    sentences = []
    absent = rates[rates["no_bound_because"] != ""]
    for reason, rows in absent.groupby("no_bound_because", sort=False):
        orders = sorted(set(rows["p"]))
        at = "" if len(orders) == rates["p"].nunique() else f" at p = {listing(orders)}"
        names = ", ".join(dict.fromkeys(rows["method"]))
        sentences.append(f"Theorem 4.1 gives no rate for {names}{at}: {reason}.")
    return sentences
