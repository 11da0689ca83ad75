"""Tables and sentences on a sweep."""

from typing import Any

import pandas as pd

from levysim.analysis.results import WHOLE
from levysim.analysis.sweeps import (
    Ranking,
    SweepResults,
    extreme_estimate,
    headline_rows,
    least_error,
)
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
    warnings,
    with_error,
)
from levysim.report.summary import description


def _table(sweep: SweepResults, caption: str, cells: pd.DataFrame) -> TextTable:
    """`cells` has the columns point, heading, text and caveat."""
    headings = list(dict.fromkeys(cells["heading"]))
    texts = {(row.point, row.heading): row.text + marks(row.caveat) for row in cells.itertuples()}
    rows = [
        [*labels, *(texts.get((point, heading), "") for heading in headings)]
        for point, labels in enumerate(sweep.labels)
    ]
    return TextTable(
        caption + key_to_marks(cells["caveat"]), [*sweep.keys, *headings], rows, len(sweep.keys)
    )


def _with_errors(rows: pd.DataFrame, value: str, se: str) -> list[str]:
    return list(map(with_error, rows[value], rows[se]))


def place_of(rows: pd.DataFrame) -> str:
    """The grid and the order of the headline rows."""
    words = [
        f"{name} = {rows[name].iloc[0]:g}" if rows[name].nunique() == 1 else each
        for name, each in (("k", "each point's finest grid"), ("p", "each point's own p"))
        if name in rows
    ]
    return ", ".join(words)


def _error_tables(sweep: SweepResults) -> list[Block]:
    errors, ratios, rates = (headline_rows(sweep, n) for n in ("errors", "differences", "rates"))
    texts = _with_errors(errors, "error", "se")
    tables: list[Block] = [
        _table(
            sweep,
            f"Errors at {place_of(errors)}",
            errors.assign(heading=errors["method"], text=texts),
        )
    ]
    if len(ratios):
        cells = ratios.assign(
            heading=ratios["method"] + " / " + ratios["versus"],
            text=_with_errors(ratios, "ratio", "ratio_se"),
        )
        tables.append(_table(sweep, f"Ratios of errors at {place_of(ratios)}", cells))
    cells = rates.assign(heading=rates["method"], text=list(map(rate_text, rates.itertuples())))
    return [*tables, _table(sweep, f"Rates for {place_of(rates)}: 95% intervals", cells)]


def _rest(sweep: SweepResults, ranking: Ranking, why_left_out: str) -> str:
    def named(points: list[int]) -> str:
        return "; ".join(sweep.names[point] for point in points)

    ties = f" These cannot be told from it: {named(ranking.ties)}." if ranking.ties else ""
    ties = ties or (" It is clear of every other point." if len(sweep.points) > 1 else "")
    return ties + (
        f" Left out, {why_left_out}: {named(ranking.left_out)}." if ranking.left_out else ""
    )


def _best_error(sweep: SweepResults, method: str, rows: pd.DataFrame) -> str:
    if len(rows) > 1 and rows["error"].nunique(dropna=False) == 1 and rows["error"].notna().all():
        return f"The error of {method} is the same at every point."
    changes_methods = any(key.lower().startswith(("methods", "reference")) for key in sweep.keys)
    if (rows["measures"] != WHOLE).any() and (changes_methods or rows["measures"].nunique() > 1):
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
        + _rest(sweep, ranking, "as unstable, undefined or rounding noise")
    )


def _extreme(sweep: SweepResults, key: Any, rows: pd.DataFrame, sign: int) -> str:
    ranking, subject = extreme_estimate(rows, sign), " by ".join(key)
    if (best := ranking.best) is None:
        return f"No estimate of {subject} has converged."
    return (
        f"{subject} is {'largest' if sign > 0 else 'smallest'} at {sweep.names[best['point']]}: "
        f"{with_error(best['value'], best['se'])}." + _rest(sweep, ranking, "as not converged")
    )


def reading(sweep: SweepResults) -> list[Block]:
    """The tables, the best points, and the warnings."""
    if sweep.has_estimates:
        rows = sweep.by_point("estimates")
        texts = pd.Series(_with_errors(rows, "value", "se")) + rows["caveat"].map(
            lambda c: c and f" (no: {c})"
        )
        cells = rows.assign(
            heading=rows["quantity"] + " by " + rows["method"], text=texts, caveat=""
        )
        tables: list[Block] = [_table(sweep, "Expectations", cells)]
        groups = rows.groupby(["quantity", "method"], sort=False)
        sentences = [_extreme(sweep, key, own, sign) for key, own in groups for sign in (1, -1)]
    else:
        tables = _error_tables(sweep)
        methods = headline_rows(sweep, "errors").groupby("method", sort=False)
        sentences = [_best_error(sweep, method, rows) for method, rows in methods]
    return [*tables, Bullets(list(dict.fromkeys(sentences))), *warnings(sweep.notes)]


def report(sweep: SweepResults) -> list[Block]:
    folders = (f"{point['folder']}/report.md" for point in sweep.record["points"])
    return [
        Heading(sweep.config.get("title", "A sweep"), 1),
        Paragraph(f"{len(sweep.points)} points. The first has these settings:"),
        description(sweep.config, with_grids=not sweep.has_estimates),
        Paragraph("Every ± is one standard error."),
        Image("The outcomes against the swept values", "sweep.png"),
        *reading(sweep),
        Heading("Each point in full"),
        Links(dict(zip(sweep.names, folders, strict=True))),
    ]
