"""Tables and sentences on a sweep."""

import pandas as pd

from levysim.analysis.results import WHOLE
from levysim.analysis.sweeps import (
    Ranking,
    SweepResults,
    extreme_estimate,
    headline_rows,
    least_error,
)
from levysim.report import answer, equations, sweep_answer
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
    rate_text,
    warning_blocks,
    with_error,
)
from levysim.report.summary import description


def _table(sweep: SweepResults, caption: str, cells: pd.DataFrame) -> TextTable:
    """A row for each point, and a column for each heading.

    `cells` has the columns point, heading, text and caveat.
    """
    headings = list(dict.fromkeys(cells["heading"]))
    texts = {(row.point, row.heading): row.text + marks(row.caveat) for row in cells.itertuples()}
    rows = []
    for point, labels in enumerate(sweep.labels):
        rows.append([*labels, *(texts.get((point, heading), "") for heading in headings)])
    caption += key_to_marks(cells["caveat"])
    return TextTable(caption, [*sweep.keys, *headings], rows, labels=len(sweep.keys))


def _with_errors(rows: pd.DataFrame, value: str, se: str) -> list[str]:
    return list(map(with_error, rows[value], rows[se]))


def place_of(rows: pd.DataFrame) -> str:
    """The grid and the order of the headline rows."""
    if_it_varies = {"k": "each point's finest grid", "p": "each point's own p"}
    words = []
    for column, phrase in if_it_varies.items():
        if column in rows:
            is_shared = rows[column].nunique() == 1
            words.append(f"{column} = {rows[column].iloc[0]:g}" if is_shared else phrase)
    return ", ".join(words)


def _error_tables(sweep: SweepResults) -> list[Block]:
    errors = headline_rows(sweep, "errors")
    cells = errors.assign(heading=errors["method"], text=_with_errors(errors, "error", "se"))
    tables: list[Block] = [_table(sweep, f"Errors at {place_of(errors)}", cells)]

    ratios = headline_rows(sweep, "differences")
    if len(ratios):
        cells = ratios.assign(
            heading=ratios["method"] + " / " + ratios["versus"],
            text=_with_errors(ratios, "ratio", "ratio_se"),
        )
        tables.append(_table(sweep, f"Ratios of errors at {place_of(ratios)}", cells))

    rates = headline_rows(sweep, "rates")
    cells = rates.assign(heading=rates["method"], text=list(map(rate_text, rates.itertuples())))
    return [*tables, _table(sweep, f"Rates for {place_of(rates)}: 95% intervals", cells)]


def _estimate_table(sweep: SweepResults, estimates: pd.DataFrame) -> TextTable:
    """An estimate's caveat is spelled out in its cell, so it gets no mark."""
    texts = []
    for row in estimates.itertuples():
        why_not_converged = f" (no: {row.caveat})" if row.caveat else ""
        texts.append(with_error(row.value, row.se) + why_not_converged)
    headings = estimates["quantity"] + " by " + estimates["method"]
    return _table(sweep, "Expectations", estimates.assign(heading=headings, text=texts, caveat=""))


def _other_points(
    sweep: SweepResults, ranking: Ranking, why_left_out: str, is_brief: bool = False
) -> str:
    """Sentences to follow the one that names the best point."""

    def named(points: list[int]) -> str:
        if is_brief and len(sweep.keys) == 1:
            return answer.named([sweep.labels[point][0] for point in points])
        names = [sweep.names[point] for point in points]
        return answer.named(names, "; ") if is_brief else "; ".join(names)

    text = ""
    if ranking.ties:
        text += f" These cannot be told from it: {named(ranking.ties)}."
    elif len(sweep.points) > 1:
        text += " It is clear of every other point."
    if ranking.left_out:
        text += f" Left out, {why_left_out}: {named(ranking.left_out)}."
    return text


def _best_error(
    sweep: SweepResults, method: str, rows: pd.DataFrame, is_brief: bool = False
) -> str:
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
    ranking = least_error(rows)
    if (best := ranking.best) is None:
        return f"No point has a meaningful error for {method}."
    return (
        f"The best point for {method} is {sweep.names[best['point']]}: its error, "
        f"{with_error(best['error'], best['se'])}, is the least."
        + _other_points(sweep, ranking, "as unstable, undefined or rounding noise", is_brief)
    )


def _extreme(sweep: SweepResults, subject: str, rows: pd.DataFrame, sign: int) -> str:
    """Where an estimate is largest, for the sign 1, or smallest, for -1."""
    ranking = extreme_estimate(rows, sign)
    if (best := ranking.best) is None:
        return f"No estimate of {subject} has converged."
    return (
        f"{subject} is {'largest' if sign > 0 else 'smallest'} at {sweep.names[best['point']]}: "
        f"{with_error(best['value'], best['se'])}."
        + _other_points(sweep, ranking, "as not converged")
    )


def _what_is_observed(sweep: SweepResults) -> list[str]:
    if len({equations.observed(point.config) for point in sweep.points}) > 1:
        return ["The points observe different things, so their errors are not of one kind."]
    return equations.what_is_observed(sweep.config)


def reading(sweep: SweepResults) -> list[Block]:
    """The tables, the best points, and the warnings."""
    if sweep.has_estimates:
        estimates = sweep.by_point("estimates")
        tables: list[Block] = [_estimate_table(sweep, estimates)]
        sentences = []
        for (quantity, method), rows in estimates.groupby(["quantity", "method"], sort=False):
            for sign in (1, -1):
                sentences.append(_extreme(sweep, f"{quantity} by {method}", rows, sign))
    else:
        tables = _error_tables(sweep)
        methods = headline_rows(sweep, "errors").groupby("method", sort=False)
        sentences = _what_is_observed(sweep)
        sentences += [_best_error(sweep, method, rows) for method, rows in methods]
    distinct = list(dict.fromkeys(sentences))
    return [*tables, Bullets(distinct), *warning_blocks(sweep.warnings)]


def _answer(sweep: SweepResults) -> Paragraph:
    method = sweep_answer.least_method(sweep)
    rows = headline_rows(sweep, "errors")
    best_point = _best_error(sweep, method, rows[rows["method"] == method], is_brief=True)
    return sweep_answer.sentences(sweep, best_point)


def _answer_if_any(sweep: SweepResults) -> list[Block]:
    return [] if sweep.has_estimates else [_answer(sweep)]


def in_brief(sweep: SweepResults) -> list[Block]:
    if sweep.has_estimates:
        return for_terminal(sweep)
    return sweep_answer.in_brief(sweep, _answer(sweep))


def for_terminal(sweep: SweepResults) -> list[Block]:
    if system := equations.of_a_system(sweep.config):
        system = [Paragraph("The first point has these equations:"), *system]
    return [*system, *reading(sweep), *_answer_if_any(sweep)]


def report(sweep: SweepResults) -> list[Block]:
    folders = (f"{point['folder']}/report.md" for point in sweep.record["points"])
    return [
        Heading(sweep.config.get("title", "A sweep"), 1),
        *_answer_if_any(sweep),
        Paragraph(f"{len(sweep.points)} points. The first has these settings:"),
        description(sweep.config, with_grids=not sweep.has_estimates),
        Paragraph("Every ± is one standard error."),
        Image("The outcomes against the swept values", "sweep.png"),
        *reading(sweep),
        Heading("Each point in full"),
        Links(dict(zip(sweep.names, folders, strict=True))),
    ]
