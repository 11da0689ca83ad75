"""The one writer of verdicts: which method is ahead, what limits the error, and what to change.

The terminal, report.md and notebooks take these sentences from here, for a run and for a sweep.
Nothing is decided here. `convergence.verdicts` compares methods, `convergence.limits` finds what
limits an error, and `outcomes.sweeps` ranks the points of a sweep.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from levysim.convergence import caveats, limits
from levysim.messages import listing
from levysim.outcomes import sweeps
from levysim.outcomes.sweeps import Ranking, SweepResults
from levysim.report import methods
from levysim.report.document import (
    Block,
    Command,
    Paragraph,
    in_brackets,
    with_error,
    with_settings,
)
from levysim.storage.results import MEANINGS, TIME_STEP, WHOLE, Results

LEVELS_OFF = (
    "Under the published protocol the errors level off by construction, since a coarse step's "
    "noise is nearly independent of the benchmark's."
)

_MOST_NAMED = 3  # in one list: the table has them all
_AS_PERCENT_FROM = 0.5  # a smaller ratio is plainer as a factor
_ROUNDING = 1e-9  # of the error: a step's part below this share is floating-point noise
_SAME_JUMPS = 0.02  # the share by which two numbers of jumps may differ unmentioned
_SAME_WORK = 1.1  # a factor within which costs count as equal: it moves an error by about a tenth

_NOT_STORED = "not-stored"  # in place of a cause, if run.json has none
_CAUSES = {limits.STEP: "the time step", limits.CUTTING: "the cutting", limits.BOTH: "both"}
_WHY_UNKNOWN = {
    limits.UNDEFINED: "paths overflowed or became undefined",
    caveats.UNSTABLE: "even the finest grid is unstable",
    caveats.ROUNDING: "it is no larger than floating-point noise",
    caveats.HEAVY_TAIL: "a few paths carry it",
    caveats.NEAR_BENCHMARK: "the benchmark hides too much of it",
    limits.FEW_PATHS: "the paths are too few",
    limits.UNCLEAR: "the step's part is too uncertain",
    limits.NOT_COUNTED: "its benchmark has the same cutoff, which leaves the cutting's error out",
    _NOT_STORED: "these results were stored without that measurement",
}


class Comparison(NamedTuple):
    """The best method against another, on the grid of the answer."""

    versus: str
    ratio: float  # the best method's error over the other's
    ratio_se: float
    no_verdict_because: str  # empty if the best method is ahead


class _Advice(NamedTuple):
    sentence: str
    changes: limits.Changes | None = None  # of the command that follows it, if one does


class Standings:
    """How a run's methods stand for the `p` of its answer, on the grid `k` or else the finest."""

    def __init__(self, results: Results, k: int | None = None) -> None:
        self.results = results
        self.p = limits.headline_p(results.config["p"])
        finest = max(results.config["grids"]["coarse"])
        self.k = finest if k is None else k
        self.is_finest = self.k == finest
        ranked = sorted(self._rows(results.errors), key=lambda e: limits.rank(e.error, e.caveat))
        self.errors: dict[str, Any] = {row.method: row for row in ranked}  # the best first
        self.best, *others = self.errors
        self._stored = results.record.get(limits.KEY, {})
        if not self.is_finest:
            self._stored = self._stored.get("coarser", {}).get(str(self.k), {})
        self.comparisons = [self._comparison(other) for other in others]
        self.undecided = [pair for pair in self.comparisons if pair.no_verdict_because]
        self.beaten = [pair for pair in self.comparisons if not pair.no_verdict_because]

        # On the finest grid, these say what limits the best error, and what would lower it.
        self.limit = limits.Limit(_NOT_STORED)
        self.changes: limits.Changes = {}
        if stored := self._stored.get("limit"):
            step_error = _from_json(stored["step_error"]), _from_json(stored["step_error_se"])
            self.limit = limits.Limit(stored["cause"], *step_error)
            self.changes = dict(stored["changes"])

    @property
    def winner(self) -> str:
        """The winner is ahead of all other methods. The name is empty if there is none."""
        return self.best if self.beaten and not self.undecided else ""

    @property
    def limited_by(self) -> str:
        """The error is limited by "step", "cutting" or "both". It is empty if that is unknown."""
        cause = limits.STEP if self.limit.cause == limits.NOTHING_CUT else self.limit.cause
        return cause if cause in _CAUSES else ""

    def jumps(self, method: str) -> float:
        """Return the expected number of large jumps on a path."""
        return _expected_jumps(self.results, method, self.k)

    def _rows(self, table: pd.DataFrame) -> Iterator[Any]:
        return table[(table["p"] == self.p) & (table["k"] == self.k)].itertuples()

    def _comparison(self, other: str) -> Comparison:
        stored = self._stored.get("comparisons", {}).get(other)
        if stored is None:
            return self._comparison_from_the_table(other)
        why = stored["no_verdict_because"]
        if stored["ahead"] == other:  # the best is so only because this one means nothing
            why = "an error means nothing"
        return Comparison(other, _from_json(stored["ratio"]), _from_json(stored["ratio_se"]), why)

    def _comparison_from_the_table(self, other: str) -> Comparison:
        for row in self._rows(self.results.differences):
            if {row.method, row.versus} != {self.best, other}:
                continue
            ratio, se = row.ratio, row.ratio_se
            if row.method == other:
                ratio, se = (1 / ratio, se / ratio**2) if ratio else (math.nan, math.nan)
            if row.ahead == self.best:
                return Comparison(other, ratio, se, "")
            why = row.no_verdict_because or "these results were stored without caveats"
            return Comparison(other, ratio, se, why)
        why = "these results were stored without that comparison"
        return Comparison(other, math.nan, math.nan, why)


def deciding(results: Results) -> Standings:
    """Return the standings on the finest of the grids whose best method beats the most others."""
    best = Standings(results)
    for k in reversed(results.config["grids"]["coarse"][:-1]):
        if best.undecided and len((coarser := Standings(results, k)).beaten) > len(best.beaten):
            best = coarser
    return best


def blocks(results: Results, *, in_full: bool = False) -> list[Block]:
    """Return a run's answer, and the command that follows its advice, if there is one.

    `in_full` adds the further commands that would settle what the run leaves open.
    """
    standings = Standings(results)
    first, *further = _advice(standings)
    verdict = deciding(results)
    limit = _what_limits(standings)
    if limit and not verdict.is_finest:
        limit = f"At k = {standings.k}, {limit[0].lower()}{limit[1:]}"
    opening = _joined(_who_is_ahead(verdict), *_on_finer_grids(verdict), limit, first.sentence)
    shown: list[Block] = []
    for sentence, changes in [_Advice(opening, first.changes), *(further if in_full else [])]:
        shown.append(Paragraph(sentence))
        if changes is not None:
            arguments = with_settings(results.record.get("arguments", "CONFIG"), changes)
            shown.append(Command(f"levysim run {arguments}"))
    return shown


def over_all_grids(results: Results, rows: pd.DataFrame, measures: dict[str, str]) -> str:
    """Compare two methods on every grid, from their `rows` of differences.csv for one p.

    `measures` has each method's label of that column in errors.csv.
    """
    finest = rows.iloc[-1]
    first, other = finest["method"], finest["versus"]
    sentences = []
    for leader, loser in ((first, other), (other, first)):
        if wins := (rows["ahead"] == leader).sum():
            where = f" of {loser} on {wins} of {len(rows)} grids"
            sentences.append(f"{_is_ahead(leader, where, measures[leader])}.")
    for why, grids in rows[rows["ahead"] == ""].groupby("no_verdict_because", sort=False):
        where = f"between {first} and {other} at k = {listing(list(grids['k']))}"
        sentences.append(f"There is {_no_verdict(where, why)}.")
    has_a_ratio = math.isfinite(finest["ratio"]) and caveats.ROUNDING not in finest["caveat"]
    if has_a_ratio and measures[first] == measures[other]:
        size = _relative_size(results, first, finest["k"], finest, finest["caveat"])
        sentences.append(f"At k = {finest['k']}, the measured error of {first} is {size}.")
    return _joined(*sentences)


def of_a_sweep(sweep: SweepResults) -> Paragraph:
    """Return the answer of a sweep of runs. Its best point is that of the usually best method."""
    points = standings_by_point(sweep)
    ((method, _),) = Counter(point.best for point in points).most_common(1)
    errors = sweeps.headline_rows(sweep, "errors")
    best = best_point(sweep, errors[errors["method"] == method], is_brief=True)
    return Paragraph(_joined(*_who_is_ahead_by_point(points), best, _what_limits_by_point(points)))


def standings_by_point(sweep: SweepResults) -> list[Standings]:
    return [Standings(point) for point in sweep.points if isinstance(point, Results)]


def best_point(sweep: SweepResults, rows: pd.DataFrame, *, is_brief: bool = False) -> str:
    """Say at which point of a sweep one method's error is least. `rows` has one for each point."""
    method = rows["method"].iloc[0]
    if len(rows) > 1 and rows["error"].nunique(dropna=False) == 1 and rows["error"].notna().all():
        return f"The error of {method} is the same at every point."
    changes_methods = any(key.lower().startswith(("methods", "reference")) for key in sweep.keys)
    is_partial = (rows["measures"] != WHOLE).any()
    # Partial errors can be ranked only if every point leaves out the same thing.
    if is_partial and (changes_methods or rows["measures"].nunique() > 1):
        return (
            f"No value is called best for {method}: its errors leave out the cutting's, or part of "
            "it. To count it, add --set reference=shared, under the coupled protocol."
        )
    ranking = sweeps.least_error(rows)
    if (best := ranking.best) is None:
        return f"No point has a meaningful error for {method}."
    error = with_error(best["error"], best["se"])
    if best["caveat"]:
        error += f", which has a caveat ({best['caveat']})"
    return _joined(
        f"The best point for {method} is {sweep.names[best['point']]}: its error, {error}, is the "
        f"least{_costs_if_unequal(sweep, rows, ranking)}.",
        *_other_points(sweep, ranking, "as unstable, undefined or rounding noise", is_brief),
    )


def extreme_point(sweep: SweepResults, subject: str, rows: pd.DataFrame, sign: int) -> str:
    """Say at which point of a sweep an estimate is largest, for the sign 1, or smallest, for -1."""
    ranking = sweeps.extreme_estimate(rows, sign)
    if (best := ranking.best) is None:
        return f"No estimate of {subject} has converged."
    return _joined(
        f"{subject} is {'largest' if sign > 0 else 'smallest'} at {sweep.names[best['point']]}: "
        f"{with_error(best['value'], best['se'])}.",
        *_other_points(sweep, ranking, "as not converged", is_brief=False),
    )


def count(jumps: float) -> str:
    """Write an expected number to three digits, or as a whole number."""
    rounded = float(f"{jumps:.3g}")
    return f"{jumps:,.0f}" if rounded >= 100 else f"{rounded:g}"


# Which method is ahead


def _is_ahead(method: str, where: str, measures: str) -> str:
    """A lead in an error that is not the whole one says so."""
    scope = "" if measures == WHOLE else f", judged by {MEANINGS[measures]}"
    return f"{method} is ahead{where}{scope}"


def _no_verdict(where: str, why: str) -> str:
    return f"no verdict {where}, since {why}"


def _relative_size(results: Results, method: str, k: int, pair: Any, caveat: str) -> str:
    """Set a method's error against another's, with their jumps if those differ.

    `pair` is a `Comparison`, or a row of differences.csv.
    """
    size = f"{with_error(pair.ratio, pair.ratio_se)} times"
    if _AS_PERCENT_FROM <= pair.ratio < 1:
        size = f"({with_error(100 * (1 - pair.ratio), 100 * pair.ratio_se)})% below"
    text = f"{size} that of {pair.versus}{in_brackets(caveat)}"
    jumps, other_jumps = (_expected_jumps(results, name, k) for name in (method, pair.versus))
    if not math.isclose(jumps, other_jumps, rel_tol=_SAME_JUMPS):
        text += f", with {count(jumps)} large jumps a path against {count(other_jumps)}"
    return text


def _who_is_ahead(standings: Standings) -> str:
    best = standings.errors[standings.best]
    opening = f"At k = {standings.k} and p = {standings.p:g}"
    if not standings.comparisons:
        error = with_error(best.error, best.se) + in_brackets(best.caveat)
        return f"{opening}, the error is {error}."
    if standings.winner:
        whom = " of all others" if len(standings.beaten) > 1 else ""
        return f"{opening}, {_lead(standings, whom)}{_reversals(standings)}."

    # Only the methods that share the first reason are named with it.
    why = standings.undecided[0].no_verdict_because
    tied = [pair.versus for pair in standings.undecided if pair.no_verdict_because == why]
    sentence = f"{opening} there is {_no_verdict(f'between {_named([best.method, *tied])}', why)}"
    if standings.beaten:
        whom = f" of {_named([pair.versus for pair in standings.beaten])}"
        sentence += f"; {_lead(standings, whom)}"
    return sentence + "."


def _on_finer_grids(verdict: Standings) -> Iterator[str]:
    """Say why the grids that are finer than the verdict's do not support one."""
    finer = (k for k in verdict.results.config["grids"]["coarse"] if k > verdict.k)
    reasons = [Standings(verdict.results, k).undecided[0].no_verdict_because for k in finer]
    if reasons:
        yield f"No finer grid supports this verdict, since {', or '.join(dict.fromkeys(reasons))}."


def _lead(standings: Standings, whom: str) -> str:
    """Say that the best method is ahead, and by how much of the nearest one that it beats."""
    pair = standings.beaten[0]
    best, other = standings.errors[standings.best], standings.errors[pair.versus]
    size = f"rounding noise, unlike that of {other.method}"
    if caveats.ROUNDING not in best.caveat:
        caveat = f"{best.caveat} {other.caveat}"
        size = _relative_size(standings.results, best.method, standings.k, pair, caveat)
    return f"{_is_ahead(best.method, whom, best.measures)}: its error is {size}"


def _reversals(standings: Standings) -> str:
    """Say where the tables have the winner behind, on another grid or for another p."""
    table = standings.results.differences
    takes_part = (table["method"] == standings.best) | (table["versus"] == standings.best)
    lost = table[takes_part & ~table["ahead"].isin(["", standings.best])]
    if lost.empty:
        return ""
    last = lost.iloc[-1]
    ks = lost["k"][(lost["ahead"] == last["ahead"]) & (lost["p"] == last["p"])]
    return f"; but {last['ahead']} beats it at k = {listing(list(ks))} and p = {last['p']:g}"


def _who_is_ahead_by_point(points: list[Standings]) -> Iterator[str]:
    points = [deciding(point.results) for point in points]
    decided = [point for point in points if point.winner]
    wins = Counter((point.winner, point.errors[point.winner].measures) for point in decided)
    leads = [
        _is_ahead(method, f" at {_so_many(number, points)}", measures)
        for (method, measures), number in wins.most_common()
    ]
    if leads:
        ks = sorted({point.k for point in decided})
        where = f", each on the finest grid that supports a verdict (k = {listing(ks)})"
        are_finest = all(point.is_finest for point in decided)
        yield f"Of the methods, {_named(leads)}{'' if are_finest else where}."
    reasons = Counter(point.undecided[0].no_verdict_because for point in points if point.undecided)
    for why, number in reasons.most_common():
        where = "any point" if number == len(points) else _so_many(number, points)
        yield f"There is {_no_verdict(f'on the methods at {where}', why)}."


# Which point of a sweep is best


def _costs_if_unequal(sweep: SweepResults, rows: pd.DataFrame, ranking: Ranking) -> str:
    work = sweeps.work_by_point(sweep, rows).drop(ranking.left_out)
    if work.max() <= _SAME_WORK * work.min():
        return ""
    return (
        f", but costs differ: its path takes {work[ranking.best['point']]:,.0f} steps and large "
        f"jumps, in a range of {work.min():,.0f} to {work.max():,.0f}"
    )


def _other_points(
    sweep: SweepResults, ranking: Ranking, why_left_out: str, is_brief: bool
) -> Iterator[str]:
    """Yield the sentences that follow the one which names the best point."""

    def named(points: list[int]) -> str:
        if is_brief and len(sweep.keys) == 1:
            return _named([sweep.labels[point][0] for point in points])
        names = [sweep.names[point] for point in points]
        return _named(names, "; ") if is_brief else "; ".join(names)

    if ranking.ties:
        yield f"These cannot be told from it: {named(ranking.ties)}."
    elif len(sweep.points) > 1:
        yield "It is clear of every other point."
    if ranking.left_out:
        yield f"Left out, {why_left_out}: {named(ranking.left_out)}."


# What limits the error


def _what_limits(standings: Standings) -> str:
    cause, step_error, step_error_se = standings.limit
    is_published = standings.results.config["protocol"] == "published"
    if is_published and cause in (limits.NOT_COUNTED, _NOT_STORED):
        return ""  # the advice explains that protocol
    best = standings.errors[standings.best]
    error = f"the error of {best.method}" if standings.comparisons else "the error"
    alone = with_error(step_error, step_error_se)
    if step_error < _ROUNDING * best.error:
        alone = "next to none"
    evidence = f"the time step alone would give {alone}, against {with_error(best.error, best.se)}"
    match cause:
        case limits.NOTHING_CUT:
            return f"The time step limits {error}, since nothing that matters is cut."
        case limits.STEP:
            return f"The time step limits {error}: alone it would still give {alone}."
        case limits.CUTTING:
            return f"The cutting limits {error}: {evidence}."
        case limits.BOTH:
            return f"The time step and the cutting both count in {error}: {evidence}."
    if_measured = f": on these paths {evidence}" if math.isfinite(step_error) else ""
    return f"What limits {error} is not known, since {_WHY_UNKNOWN[cause]}{if_measured}."


def _what_limits_by_point(points: list[Standings]) -> str:
    causes = Counter(point.limited_by for point in points if point.limited_by)
    if not causes:
        return "What limits the error is not known: each point's report.md says why."
    clauses = [f"by {_CAUSES[cause]} at {_so_many(n, points)}" for cause, n in causes.most_common()]
    return (
        f"The least error is limited {_named(clauses)}; each point's report.md says what to change."
    )


# What to change


def _advice(standings: Standings) -> list[_Advice]:
    """Return at least one piece of advice, the most urgent first.

    No remedy for the error is given while the experiment itself could mislead.
    """
    results = standings.results
    is_published = results.config["protocol"] == "published"
    coupled = {"protocol": "coupled"} if is_published else {}
    measures = {row.measures for row in standings.errors.values()}
    advice = []
    if not results.has_caveats:
        advice.append(
            _Advice("To add what is missing, repeat the run, which reuses its paths:", {})
        )
    elif not is_published and len(measures) == 1 and TIME_STEP not in measures:
        advice.append(_remedy(standings))
    if is_published:
        sentence = f"{LEVELS_OFF} To see convergence, run the coupled protocol:"
        advice.append(_Advice(sentence, coupled))
    if results.has_caveats and (results.errors["measures"] != WHOLE).any():
        sentence = "To count the cutting's error, use one reference:"
        advice.append(_Advice(sentence, coupled | {"reference": "shared"}))
    return advice


def _remedy(standings: Standings) -> _Advice:
    cause = standings.limit.cause
    if cause == _NOT_STORED:
        return _Advice("To add it, repeat the run, which reuses its paths:", {})
    if cause == limits.FEW_PATHS:
        return _Advice("Use more paths.")
    if not standings.limited_by and cause != limits.UNCLEAR:
        return _Advice("The warnings say what to change." if standings.results.warnings else "")
    sentence = f"To lower it, use {_what_to_refine(standings)}"
    has_eps = "eps" in standings.results.config["methods"][_setter(standings)]
    if not (standings.changes or has_eps):
        return _Advice(f"{sentence}.")  # a custom cutoff without eps has no number to change
    if not standings.changes:
        return _Advice(f"{sentence}, as far as levysim's limits allow.")
    return _Advice(f"{sentence}:", standings.changes)


def _setter(standings: Standings) -> str:
    """Return the method whose cutoff decides the best one's."""
    settings = standings.results.config["methods"]
    return next(name for name in (standings.best, *settings) if not methods.matches(settings[name]))


def _what_to_refine(standings: Standings) -> str:
    if standings.limited_by == limits.STEP:
        return "finer grids"
    setter = _setter(standings)
    if methods.follows_n(standings.results.config["methods"][setter]):
        return "finer grids, which the cutoff follows"
    grids = "" if standings.limited_by == limits.CUTTING else "finer grids and "
    whose = "" if setter == standings.best else f" for {setter}, which {standings.best} matches"
    return f"{grids}a smaller cutoff{whose}"


# Small parts


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _named(names: Sequence[str], separator: str = ", ") -> str:
    """Write "A, B and C", or "A, B and 5 more"."""
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    *others, last = names
    return f"{separator.join(others)} and {last}" if others else last


def _so_many(number: int, points: list[Standings]) -> str:
    return "every point" if number == len(points) else f"{number} of {len(points)} points"


def _expected_jumps(results: Results, method: str, k: int) -> float:
    cost = results.cost
    return float(cost["expected_jumps"][(cost["method"] == method) & (cost["k"] == k)].iloc[0])


def _from_json(stored: float | None) -> float:
    """run.json has null for NaN."""
    return math.nan if stored is None else stored
