"""The answer of a sweep of runs, and the one table that is printed with it."""

from collections import Counter

import numpy as np

from levysim.analysis import protocol
from levysim.analysis.results import Results
from levysim.analysis.strong import headline
from levysim.analysis.sweeps import SweepResults
from levysim.report import answer, brief, condensing
from levysim.report.document import Block, Paragraph, TextTable, key_to_marks, marks, with_error
from levysim.report.standings import Standings

_MOST_COLUMNS = 2  # of errors, one for each method. More would not fit in a line.
_UNKNOWN = "?"


def _standings(sweep: SweepResults) -> list[Standings]:
    return [Standings(point) for point in sweep.points if isinstance(point, Results)]


def _place(points: list[Standings]) -> str:
    ks = {point.k for point in points}
    orders = {point.p for point in points}
    grid = f"k = {min(ks)}" if len(ks) == 1 else "each point's finest grid"
    order = f"p = {min(orders):g}" if len(orders) == 1 else "each point's own p"
    return f"{grid} and {order}"


def least_method(sweep: SweepResults) -> str:
    """The one that has the least error most often."""
    counts = Counter(point.best for point in _standings(sweep))
    method, _ = counts.most_common(1)[0]
    return method


def sentences(sweep: SweepResults, best_point: str) -> Paragraph:
    """`best_point` is the sentence on the points' ranking."""
    points = _standings(sweep)
    found = [_who_is_ahead(points), best_point, _what_limits(points)]
    return Paragraph(" ".join(filter(None, found)))


def _share(count: int, points: list[Standings]) -> str:
    return "every point" if count == len(points) else f"{count} of {len(points)} points"


def _who_is_ahead(points: list[Standings]) -> str:
    compared = [point for point in points if point.comparisons]
    if not compared:
        return ""
    wins = Counter(point.winner for point in compared if point.winner)
    clauses = [f"{name} is ahead at {_share(count, points)}" for name, count in wins.most_common()]
    found = [answer.named(clauses)] if clauses else []
    if undecided := [point for point in compared if point.undecided]:
        found.append(_no_verdict(undecided, points))
    measures = {row.measures for point in points for row in point.errors.values()}
    is_partial = any(map(protocol.leaves_out_the_cutting, measures))
    opening = "Without the cutting's error" if is_partial else "Of the methods"
    return f"{opening}, {'; '.join(found)}."


def _no_verdict(undecided: list[Standings], points: list[Standings]) -> str:
    """With the reason that most of them give."""
    reasons = Counter(point.undecided[0].no_verdict_because for point in undecided)
    why, count = reasons.most_common(1)[0]
    because = "since" if count == len(undecided) else f"at {count} of them since"
    where = "any point" if len(undecided) == len(points) else _share(len(undecided), points)
    return f"there is no verdict at {where}, {because} {why}"


def _what_limits(points: list[Standings]) -> str:
    culprits = Counter(map(_culprit, points))
    clauses = [f"by {name} at {_share(n, points)}" for name, n in culprits.most_common() if name]
    if not clauses:
        return "What limits the error is not known: each point's report.md says why."
    return (
        f"The least error is limited {answer.named(clauses)}; each point's report.md says what "
        "to change."
    )


def _culprit(point: Standings) -> str:
    return answer.culprit(point.limit.cause)


def in_brief(sweep: SweepResults, answered: Paragraph) -> list[Block]:
    points = _standings(sweep)
    each = [warning for point in sweep.points for warning in point.warnings]
    names = [name for point in sweep.points for name in point.config["methods"]]
    shown = brief.fitted(lambda rows: [_table(sweep, points, rows), answered], each, names)
    room = brief.room_for_warnings(shown)
    return [*shown, *condensing.warning_blocks(sweep.warnings, each, names, room)]


def _shown_places(points: list[Standings], most_rows: int) -> list[int]:
    """Of too many points, some that are evenly spread, with the one that has the least error."""
    places = np.linspace(0, len(points) - 1, min(len(points), most_rows)).round().astype(int)
    bests = [point.errors[point.best] for point in points]
    ranks = [headline.rank(best.error, best.caveat) for best in bests]
    least = ranks.index(min(ranks))
    places[np.abs(places - least).argmin()] = least
    return list(places)


def _table(sweep: SweepResults, points: list[Standings], most_rows: int) -> TextTable:
    methods = list(dict.fromkeys(name for point in points for name in point.results.methods))
    has_all = len(methods) <= _MOST_COLUMNS
    rows, caveats = [], []
    for place in _shown_places(points, most_rows):
        point = points[place]
        errors = [point.errors.get(name) for name in (methods if has_all else [point.best])]
        cells = [with_error(row.error, row.se) + marks(row.caveat) if row else "" for row in errors]
        caveats += [row.caveat for row in errors if row]
        if len(methods) > 1:
            cells.append(point.winner or _UNKNOWN)
        # One word must do, as "step" for "the time step".
        limit = _culprit(point).split()[-1] if _culprit(point) else _UNKNOWN
        rows.append([*sweep.labels[place], *cells, limit])

    header = [*sweep.keys, *(methods if has_all else ["least error"])]
    header += ["ahead", "limit"] if len(methods) > 1 else ["limit"]
    measured = {brief.what_is_measured(point.config) for point in sweep.points}
    what = min(measured) if len(measured) == 1 else "error, not of one kind at all points,"
    part = f", {len(rows)} of {len(points)} points" if len(rows) < len(points) else ""
    caption = f"The {what} at {_place(points)}{part}{key_to_marks(caveats)}"
    return TextTable(caption, header, rows, labels=len(sweep.keys))
