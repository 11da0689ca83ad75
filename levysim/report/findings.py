"""What a run's tables say, in sentences: errors, rates, Theorem 4.1, and what they measure."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from levysim.convergence import caveats, limits
from levysim.convergence.caveats import are_meaningless
from levysim.messages import listing
from levysim.report import answer, equations, methods
from levysim.report.document import (
    Block,
    Bullets,
    in_brackets,
    rate_text,
    warning_blocks,
    with_error,
)
from levysim.storage.results import MEANINGS, Results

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


def blocks(results: Results) -> list[Block]:
    """Return the findings, with all that qualifies them."""
    sentences = equations.what_is_observed(results.config)
    sentences += _errors_and_verdicts(results)
    sentences += _absent_bounds(results.rates)
    if results.rates["bound"].notna().any() and results.has_caveats:
        sentences.append(_ASSUMED)
    if results.config["error"] == "sup" and results.record.get("has_gaussian_term"):
        sentences.append(_sup_limit(results.config))
    if "reference" in results.config:
        sentences.append(methods.shared_reference(results.config, results.cost))
        if any(method["small_jumps"] != "omit" for method in results.config["methods"].values()):
            sentences.append(_COUPLING)
    return [Bullets(sentences), *warning_blocks(results.warnings)]


def _errors_and_verdicts(results: Results) -> Iterator[str]:
    """Yield, for one p, each method's convergence, what is measured, and the comparisons."""
    p = limits.headline_p(results.config["p"])
    errors = results.errors[results.errors["p"] == p]
    for rate in results.rates[results.rates["p"] == p].itertuples():
        yield _convergence(errors[errors["method"] == rate.method], rate)
    if not results.has_caveats:
        yield "These results were stored without caveats, so no winner is named."
        return
    for kind, rows in errors.groupby("measures", sort=False):
        yield f"For {', '.join(rows['method'].unique())}, this is {MEANINGS[kind]}."
    measures = dict(zip(errors["method"], errors["measures"], strict=True))
    differences = results.differences[results.differences["p"] == p]
    for _, rows in differences.groupby("versus", sort=False):
        yield answer.over_all_grids(results, rows, measures)


def _convergence(errors: pd.DataFrame, rate: Any) -> str:
    """State one method's errors on its coarsest and finest grids, and its rate."""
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
    if caveats.UNSTABLE in rate.caveat:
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


def _absent_bounds(rates: pd.DataFrame) -> Iterator[str]:
    absent = rates[rates["no_bound_because"] != ""]
    for reason, rows in absent.groupby("no_bound_because", sort=False):
        orders = sorted(set(rows["p"]))
        at = "" if len(orders) == rates["p"].nunique() else f" at p = {listing(orders)}"
        names = ", ".join(dict.fromkeys(rows["method"]))
        yield f"Theorem 4.1 gives no rate for {names}{at}: {reason}."


def _sup_limit(config: dict[str, Any]) -> str:
    """A state that only integrates a noisy one, as a position does, is free of the limit."""
    if observed := equations.observed(config):
        return _SUP_LIMIT.format(f"if a Gaussian term moves {observed} directly, its")
    return _SUP_LIMIT.format("with a Gaussian term their")
