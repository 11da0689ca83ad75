"""The tables of a sweep, and its report. `answer` words its verdicts."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from levysim.convergence import limits
from levysim.functionals.families import Member
from levysim.outcomes.sweeps import SweepResults, headline_rows
from levysim.report import answer, brief, equations, families
from levysim.report.answer import Standings
from levysim.report.document import (
    Block,
    Bullets,
    Heading,
    Image,
    Links,
    Paragraph,
    TextTable,
    key_to_marks,
    marks,
    pivot_table,
    rate_text,
    warning_blocks,
    with_error,
)
from levysim.report.expectations import MOST_LISTED
from levysim.report.summary import description

_MOST_COLUMNS = 2  # of errors, one for each method: more would not fit in a line
_UNKNOWN = "?"
_NOT_FOR_DIFFERENCING = (
    "The points are not for differencing: each has its own error, which a difference quotient "
    "magnifies. For a sensitivity, use estimate, and give the quantity a derivative by a name in "
    "sde.parameters, as {value: x, derivative: r}."
)


def in_brief(sweep: SweepResults) -> list[Block]:
    """Return what a sweep prints by default: one table, the answer and the warnings."""
    if sweep.has_estimates:
        return in_full(sweep)
    points, answered = answer.standings_by_point(sweep), answer.of_a_sweep(sweep)

    def with_rows(rows: int) -> list[Block]:
        return [_brief_table(sweep, points, rows), answered]

    return brief.on_one_screen(with_rows, sweep.warnings, sweep.diagnostics)


def in_full(sweep: SweepResults) -> list[Block]:
    """Return what a sweep prints under --verbose, and shows in a notebook."""
    if system := equations.of_a_system(sweep.config):
        system = [Paragraph("The first point has these equations:"), *system]
    return [*system, *_tables_and_findings(sweep), *_answer_if_any(sweep)]


def report(sweep: SweepResults) -> list[Block]:
    """Return the content of a sweep's report.md."""
    folders = (f"{point['folder']}/report.md" for point in sweep.record["points"])
    return [
        Heading(sweep.config.get("title", "A sweep"), 1),
        *_answer_if_any(sweep),
        Paragraph(f"{len(sweep.points)} points. The first has these settings:"),
        description(sweep.config, with_grids=not sweep.has_estimates),
        Paragraph("Every ± is one standard error."),
        Image("The outcomes against the swept values", "sweep.png"),
        *_tables_and_findings(sweep),
        Heading("Each point in full"),
        Links(dict(zip(sweep.names, folders, strict=True))),
    ]


def grid_and_p(rows: pd.DataFrame) -> str:
    """Say which k and p these rows of the points have, as in "k = 8 and p = 2"."""
    if_it_varies = {"k": "each point's finest grid", "p": "each point's own p"}
    phrases = []
    for column, phrase in if_it_varies.items():
        if column in rows:
            is_shared = rows[column].nunique() == 1
            phrases.append(f"{column} = {rows[column].iloc[0]:g}" if is_shared else phrase)
    return " and ".join(phrases)


def representatives(sweep: SweepResults) -> dict[str, Member]:
    """Return some quantities of each point, by name. The points need not have the same ones."""
    members = (each for point in sweep.points for each in families.representatives(point.config))
    return {member.name: member for member in members}


def _answer_if_any(sweep: SweepResults) -> list[Block]:
    return [] if sweep.has_estimates else [answer.of_a_sweep(sweep)]


def _tables_and_findings(sweep: SweepResults) -> list[Block]:
    if sweep.has_estimates:
        estimates = sweep.by_point("estimates")
        members = list(representatives(sweep).values())[:MOST_LISTED]
        titles = {member.name: families.title(member) for member in members}
        shown = estimates[estimates["quantity"].isin(titles)]
        shown = shown.assign(subject=shown["quantity"].map(titles) + " by " + shown["method"])
        part = families.part(len(titles), estimates["quantity"].nunique())
        tables = [_estimate_table(sweep, shown, part)]
        sentences = []
        for subject, rows in shown.groupby("subject", sort=False):
            sentences += [answer.extreme_point(sweep, subject, rows, sign) for sign in (1, -1)]
    else:
        tables = _error_tables(sweep)
        by_method = headline_rows(sweep, "errors").groupby("method", sort=False)
        sentences = _what_is_observed(sweep)
        sentences += [answer.best_point(sweep, rows) for _, rows in by_method]
    distinct = list(dict.fromkeys([*sentences, _NOT_FOR_DIFFERENCING]))
    return [*tables, Bullets(distinct), *warning_blocks(sweep.warnings)]


def _what_is_observed(sweep: SweepResults) -> list[str]:
    if len({equations.observed(point.config) for point in sweep.points}) > 1:
        return ["The points observe different things, so their errors are not of one kind."]
    return equations.what_is_observed(sweep.config)


def _error_tables(sweep: SweepResults) -> list[TextTable]:
    rows = headline_rows(sweep, "errors")
    texts = map(with_error, rows["error"], rows["se"])
    tables = [_by_point(sweep, f"Errors at {grid_and_p(rows)}", rows, rows["method"], texts)]

    rows = headline_rows(sweep, "differences")
    if len(rows):
        caption = f"Ratios of errors at {grid_and_p(rows)}"
        texts = map(with_error, rows["ratio"], rows["ratio_se"])
        headings = rows["method"] + " / " + rows["versus"]
        tables.append(_by_point(sweep, caption, rows, headings, texts))

    rows = headline_rows(sweep, "rates")
    caption = f"Rates for {grid_and_p(rows)}: 95% intervals"
    texts = map(rate_text, rows.itertuples())
    return [*tables, _by_point(sweep, caption, rows, rows["method"], texts)]


def _estimate_table(sweep: SweepResults, estimates: pd.DataFrame, part: str) -> TextTable:
    """An estimate's caveat is spelled out in its cell, so it gets no mark."""
    texts = []
    for row in estimates.itertuples():
        why_not_converged = f" (no: {row.caveat})" if row.caveat else ""
        texts.append(with_error(row.value, row.se) + why_not_converged)
    unmarked = estimates.assign(caveat="")
    return _by_point(sweep, f"Expectations{part}", unmarked, estimates["subject"], texts)


def _by_point(
    sweep: SweepResults, caption: str, rows: pd.DataFrame, headings: pd.Series, texts: Iterable[str]
) -> TextTable:
    """Put the text of each of `rows` beside its point and under its heading, with its marks."""
    labels = sweep.labels
    cells = [
        (labels[row.point], heading, text + marks(row.caveat))
        for row, heading, text in zip(rows.itertuples(), headings, texts, strict=True)
    ]
    return pivot_table(caption + key_to_marks(rows["caveat"]), sweep.keys, cells)


def _brief_table(sweep: SweepResults, points: list[Standings], most_rows: int) -> TextTable:
    methods = list(dict.fromkeys(name for point in points for name in point.results.methods))
    has_all = len(methods) <= _MOST_COLUMNS
    rows, caveats = [], []
    for index in _shown_points(points, most_rows):
        point = points[index]
        errors = [point.errors.get(name) for name in (methods if has_all else [point.best])]
        cells = [with_error(row.error, row.se) + marks(row.caveat) if row else "" for row in errors]
        caveats += [row.caveat for row in errors if row]
        if len(methods) > 1:
            verdict = answer.deciding(point.results)
            where = "" if verdict.is_finest else f" at k = {verdict.k}"
            cells.append(verdict.winner + where if verdict.winner else _UNKNOWN)
        rows.append([*sweep.labels[index], *cells, point.limited_by or _UNKNOWN])

    header = [*sweep.keys, *(methods if has_all else ["least error"])]
    header += ["ahead", "limit"] if len(methods) > 1 else ["limit"]
    measured = {equations.what_is_measured(point.config) for point in sweep.points}
    what = min(measured) if len(measured) == 1 else "error, not of one kind at all points,"
    where = grid_and_p(pd.DataFrame([point.errors[point.best] for point in points]))
    part = f", {len(rows)} of {len(points)} points" if len(rows) < len(points) else ""
    caption = f"The {what} at {where}{part}{key_to_marks(caveats)}"
    return TextTable(caption, header, rows, labels=len(sweep.keys))


def _shown_points(points: list[Standings], most_rows: int) -> list[int]:
    """Return the indices of some evenly spread points, with the one that has the least error."""
    indices = np.linspace(0, len(points) - 1, min(len(points), most_rows)).round().astype(int)
    bests = [point.errors[point.best] for point in points]
    ranks = [limits.rank(best.error, best.caveat) for best in bests]
    least = ranks.index(min(ranks))
    indices[np.abs(indices - least).argmin()] = least
    return list(indices)
