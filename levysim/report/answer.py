"""A run's answer: which method is ahead, what limits the error, and what to change."""

import math
from collections.abc import Sequence

from levysim.analysis.results import OMITTED, PUBLISHED, TIME_STEP, Results
from levysim.analysis.strong import limits
from levysim.analysis.strong.caveats import heavy_tail, near_benchmark, rounding, unstable
from levysim.analysis.warnings.wording import listing
from levysim.report import repeating
from levysim.report.document import Block, Paragraph, in_brackets, with_error
from levysim.report.standings import NOT_STORED, Comparison, Standings
from levysim.study.settings import FOLLOWS_N, MATCH_JUMPS, MATCH_VARIANCE

_MATCHES = (MATCH_JUMPS, MATCH_VARIANCE)
_MOST_NAMED = 3  # in one list. The table has them all.
_AS_PERCENT_FROM = 0.5  # a smaller ratio is plainer as a factor
_ROUNDING = 1e-9  # share of the error: a step's part below it is floating-point noise
_SAME_COST = 0.02  # share by which two numbers of jumps may differ unmentioned

_SCOPES = {
    TIME_STEP: " on the time step's error alone",
    PUBLISHED: " under the published protocol",
    OMITTED: " on the error of the time step and the omitted variance",
}
_WHY_UNKNOWN = {
    limits.UNDEFINED: "paths overflowed or became undefined",
    unstable.NAME: "even the finest grid is unstable",
    rounding.NAME: "it is no larger than floating-point noise",
    heavy_tail.NAME: "a few paths carry it",
    near_benchmark.NAME: "the benchmark hides too much of it",
    limits.FEW_PATHS: "the paths are too few",
    limits.UNCLEAR: "the step's part is too uncertain",
    limits.NOT_COUNTED: "its benchmark has the same cutoff, which leaves the cutting's error out",
    NOT_STORED: "these results were stored without that measurement",
}
_LEVELS_OFF = (
    "Under the published protocol the errors level off by construction, since a coarse step's "
    "noise is nearly independent of the benchmark's."
)
_CULPRITS = {
    limits.STEP: "the time step",
    limits.NOTHING_CUT: "the time step",
    limits.CUTTING: "the cutting",
    limits.BOTH: "both",
}


def named(names: Sequence[str], separator: str = ", ") -> str:
    """As "A, B and C", or "A, B and 5 more"."""
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    *others, last = names
    return f"{separator.join(others)} and {last}" if others else last


def culprit(cause: str) -> str:
    """Empty if it is not known."""
    return _CULPRITS.get(cause, "")


def blocks(results: Results) -> list[Block]:
    """The sentences, and the command that follows their advice, if there is one."""
    standings = Standings(results)
    advice, changes = _advice(standings)
    sentences = Paragraph(f"{_who_is_ahead(standings)} {_what_limits(standings)} {advice}".strip())
    if changes is None:
        return [sentences]
    return [sentences, repeating.command(results, changes)]


# Which method is ahead


def _who_is_ahead(standings: Standings) -> str:
    best = standings.errors[standings.best]
    place = f"At k = {standings.k} and p = {standings.p:g}"
    if not standings.comparisons:
        error = with_error(best.error, best.se) + in_brackets(best.caveat)
        return f"{place}, the error is {error}."

    undecided, beaten = standings.undecided, standings.beaten
    scope = _SCOPES.get(best.measures, "")
    if not undecided:
        whom = " of all others" if len(beaten) > 1 else ""
        lead = _lead(standings, beaten[0])
        return f"{place}, {best.method} is ahead{whom}{scope}: {lead}{_reversals(standings)}."

    # One reason must not be put in the mouth of a pair that has another.
    why = undecided[0].no_verdict_because
    tied = [pair.other for pair in undecided if pair.no_verdict_because == why]
    sentence = f"{place} there is no verdict between {named([best.method, *tied])}, since {why}"
    if beaten:
        others = named([pair.other for pair in beaten])
        sentence += f"; {best.method} is ahead of {others}{scope}: {_lead(standings, beaten[0])}"
    return sentence + "."


def _lead(standings: Standings, comparison: Comparison) -> str:
    best, other = standings.errors[standings.best], standings.errors[comparison.other]
    ratio, se = comparison.ratio, comparison.ratio_se
    if rounding.NAME in best.caveat:
        return f"its error is rounding noise, unlike that of {other.method}"
    size = f"{with_error(ratio, se)} times"
    if ratio >= _AS_PERCENT_FROM:
        size = f"({with_error(100 * (1 - ratio), 100 * se)})% below"
    text = f"its error is {size} that of {other.method}{in_brackets(best.caveat, other.caveat)}"
    jumps, other_jumps = standings.jumps(best.method), standings.jumps(other.method)
    if not math.isclose(jumps, other_jumps, rel_tol=_SAME_COST):
        text += f", with {count(jumps)} large jumps a path against {count(other_jumps)}"
    return text


def count(jumps: float) -> str:
    """An expected number, to three digits or as a whole number."""
    rounded = float(f"{jumps:.3g}")
    return f"{jumps:,.0f}" if rounded >= 100 else f"{rounded:g}"


def _reversals(standings: Standings) -> str:
    """Where the tables have the winner behind, on another grid or for another p."""
    table = standings.results.differences
    takes_part = (table["method"] == standings.best) | (table["versus"] == standings.best)
    lost = table[takes_part & ~table["ahead"].isin(["", standings.best])]
    if lost.empty:
        return ""
    last = lost.iloc[-1]
    alike = lost[(lost["ahead"] == last["ahead"]) & (lost["p"] == last["p"])]
    return (
        f"; but {last['ahead']} beats it at k = {listing(list(alike['k']))} and p = {last['p']:g}"
    )


# What limits the error


def _what_limits(standings: Standings) -> str:
    """That of the best method."""
    found = standings.limit
    is_published = standings.results.config["protocol"] == "published"
    if is_published and found.cause in (limits.NOT_COUNTED, NOT_STORED):
        return _LEVELS_OFF
    of = f" of {standings.best}" if standings.comparisons else ""
    best = standings.errors[standings.best]
    alone = with_error(found.step_error, found.step_error_se)
    if found.step_error < _ROUNDING * best.error:
        alone = "next to none"
    evidence = f"the time step alone would give {alone}, against {with_error(best.error, best.se)}"
    if not culprit(found.cause):
        sentence = f"What limits the error{of} is not known, since {_WHY_UNKNOWN[found.cause]}"
        if math.isfinite(found.step_error):
            sentence += f": on these paths {evidence}"
    elif found.cause == limits.NOTHING_CUT:
        sentence = f"The time step limits the error{of}, since nothing that matters is cut"
    elif found.cause == limits.STEP:
        sentence = f"The time step limits the error{of}: alone it would still give {alone}"
    elif found.cause == limits.CUTTING:
        sentence = f"The cutting limits the error{of}: {evidence}"
    else:
        sentence = f"The time step and the cutting both count in the error{of}: {evidence}"
    return sentence + "."


# What to change


def _advice(standings: Standings) -> tuple[str, dict[str, str] | None]:
    """A sentence, and the settings of a command to follow it. None if there is no command."""
    config = standings.results.config
    cause = standings.limit.cause
    if not standings.results.has_caveats:
        return "To add what is missing, repeat the run, which reuses its paths:", {}
    if config["protocol"] == "published":
        return "To see convergence, run the coupled protocol:", {"protocol": "coupled"}
    measures = {row.measures for row in standings.errors.values()}
    if TIME_STEP in measures or len(measures) > 1:
        return "To count the cutting's error, use one reference:", {"reference": "shared"}
    if cause == NOT_STORED:
        return "To add it, repeat the run, which reuses its paths:", {}
    if cause == limits.FEW_PATHS:
        return "Use more paths.", None
    if not culprit(cause) and cause != limits.UNCLEAR:
        pointer = "The warnings say what to change." if standings.results.warnings else ""
        return pointer, None
    changes = standings.changes
    remedy = f"To lower it, {_remedy(standings, cause)}"
    if not changes:
        return f"{remedy}, as far as levysim's limits allow.", None
    return f"{remedy}:", changes


def _remedy(standings: Standings, cause: str) -> str:
    if cause in (limits.STEP, limits.NOTHING_CUT):
        return "use finer grids"
    methods = standings.results.config["methods"]
    cutoffs = {name: method.get("h", method["eps"]) for name, method in methods.items()}
    setter = standings.best  # the method whose cutoff decides the best one's
    if cutoffs[setter] in _MATCHES:
        setter = next(name for name, cutoff in cutoffs.items() if cutoff not in _MATCHES)
    if cutoffs[setter] in FOLLOWS_N:
        return "use finer grids, which the cutoff follows"
    grids = "" if cause == limits.CUTTING else "finer grids and "
    whose = "" if setter == standings.best else f" for {setter}, which {standings.best} matches"
    return f"use {grids}a smaller cutoff{whose}"
