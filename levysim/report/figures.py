"""The log-log figures of a study."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from levysim.analysis.results import Results
from levysim.analysis.strong.caveats import are_meaningless
from levysim.analysis.strong.statistics import NORMAL_95
from levysim.report import axes, style
from levysim.report.document import rate_text

_GUIDES = {"1/4": 0.25, "1/2": 0.5, "1": 1.0, "2": 2.0}


def _curve(panel: Axes, index: int, x: pd.Series, errors: pd.DataFrame) -> Any:
    """Errors with their 95% band. Zero and undefined ones cannot stand on a log axis."""
    shown = errors["error"].between(*axes.DRAWABLE).to_numpy()
    x, errors = np.asarray(x, float)[shown], errors[shown]
    if len(errors):
        low = np.maximum(errors["ci_low"], errors["error"] / 100)
        high = np.minimum(errors["ci_high"], errors["error"] * 100)
        panel.fill_between(x, low, high, color=style.colour(index), alpha=0.22, linewidth=0)
    return axes.curve(panel, index, x, errors["error"], errors["caveat"])


def _panels(results: Results, count: int) -> tuple[Figure, list[Axes]]:
    legend_height = 0.15 * (len(results.methods) + 2) if _is_crowded(results) else 0.0
    return style.panels(count, size=(3.9, 3.3 + legend_height))


def _error_panels(results: Results) -> tuple[Figure, dict[float, Axes]]:
    orders = sorted(set(results.errors["p"]))
    figure, panels = _panels(results, len(orders))
    for p, panel in zip(orders, panels, strict=True):
        panel.set_title(f"p = {p:g}", fontsize=10)
        panel.set_ylabel(f"Lᵖ norm of the {results.config['error']} error")
    return figure, dict(zip(orders, panels, strict=True))


def draw_errors(panel: Axes, results: Results, p: float) -> None:
    """Each method's errors, with its fitted rate and the theorem's slope."""
    handles, labels, has_slope = [], [], False
    for index, rate in enumerate(results.rates[results.rates["p"] == p].itertuples()):
        errors = results.errors[
            (results.errors["p"] == p) & (results.errors["method"] == rate.method)
        ]
        handles.append(_curve(panel, index, errors["n"], errors))
        labels.append(f"{style.shortened(rate.method)}: rate {rate_text(rate)}")
        if math.isfinite(rate.bound):
            labels[-1] += f", theorem {rate.bound:.3g}"
        if math.isfinite(rate.bound + rate.rate):
            errors = errors[~are_meaningless(errors["caveat"])]
            n, start = errors["n"].to_numpy(float), errors["error"].iloc[0]
            slope = start * (n / n[0]) ** -rate.bound
            panel.plot(n, slope, ":", color=style.colour(index), linewidth=1.1)
            has_slope = True
    if has_slope:
        handles += panel.plot([], [], ":", color=style.GREY, linewidth=1.1)
        labels.append("the theorem's slope")
    else:
        _guide(panel, results, p, handles, labels)
    axes.add_key(panel, results.errors["caveat"][results.errors["p"] == p], handles, labels)
    axes.finish(panel, sorted(set(results.errors["k"])), "every error is zero or undefined")
    _legend(panel, results, handles, labels)


def _guide(panel: Axes, results: Results, p: float, handles: list[Any], labels: list[str]) -> None:
    """The round slope nearest to the steepest rate, a little below the errors."""
    errors = results.errors[
        (results.errors["p"] == p) & results.errors["error"].between(*axes.DRAWABLE)
    ]
    errors = errors[~are_meaningless(errors["caveat"])]
    rate = results.rates["rate"][results.rates["p"] == p].max()
    if errors.empty or math.isnan(rate):
        return
    name, slope = min(_GUIDES.items(), key=lambda guide: abs(guide[1] - rate))
    n = np.array([errors["n"].min(), errors["n"].max()], float)
    height = 0.8 * (errors["error"] * (errors["n"] / n[0]) ** slope).min()
    handles += panel.plot(n, height * (n / n[0]) ** -slope, ":", color=style.GREY, linewidth=1.1)
    labels.append(f"slope −{name}")


def _is_crowded(results: Results) -> bool:
    return len(results.methods) > 2 or bool(results.rates["bound"].notna().any())


def _legend(panel: Axes, results: Results, handles: list[Any], labels: list[str]) -> None:
    if _is_crowded(results):
        axes.legend_below(panel, handles, labels)
    else:
        style.legend(panel, handles, labels, fontsize=8)


def errors(results: Results) -> Figure:
    figure, panels = _error_panels(results)
    for p, panel in panels.items():
        draw_errors(panel, results, p)
    style.title(
        figure, axes.caption(results.config, f"{results.config['protocol']} protocol, 95% bands")
    )
    return figure


def work(results: Results) -> Figure:
    """The work-precision figure."""
    figure, panels = _error_panels(results)
    table = results.errors.merge(results.cost[["method", "k", "expected_jumps"]])
    for p, panel in panels.items():
        groups = table[table["p"] == p].groupby("method", sort=False)
        handles = [
            _curve(panel, index, rows["n"] + rows["expected_jumps"], rows)
            for index, (_, rows) in enumerate(groups)
        ]
        labels = list(map(style.shortened, results.methods))
        axes.add_key(panel, table["caveat"][table["p"] == p], handles, labels)
        axes.finish(panel, None, "every error is zero or undefined")
        panel.set_xlabel("steps + expected large jumps per path")
        _legend(panel, results, handles, labels)
    style.title(figure, axes.caption(results.config, "error against work, 95% bands"))
    return figure


def jumps(results: Results) -> Figure:
    figure, (panel,) = _panels(results, 1)
    handles = []
    cost = results.cost
    if "reference" in results.config:  # the benchmark's jumps are then no method's own
        cost = cost[cost["k"] < cost["k"].max()]
    for index, (_, rows) in enumerate(cost.groupby("method", sort=False)):
        rows = rows[(rows["counted_jumps"] > 0) & (rows["expected_jumps"] > 0)]
        n, colour = 2.0 ** rows["k"], style.colour(index)
        (line,) = panel.plot(n, rows["expected_jumps"], **style.series(index, marker=""))
        spread = NORMAL_95 * rows["counted_jumps_se"].fillna(0)
        (points,) = panel.plot(n, rows["counted_jumps"], **style.series(index, linestyle=""))
        panel.vlines(n, rows["counted_jumps"] - spread, rows["counted_jumps"] + spread, colour)
        handles.append((line, points))
    axes.finish(panel, sorted(set(cost["k"])), "no large jumps")
    panel.set_ylabel("large jumps per path")
    _legend(panel, results, handles, list(map(style.shortened, results.methods)))
    style.title(
        figure, axes.caption(results.config, "large jumps: expected (lines), counted (points, 95%)")
    )
    return figure


DRAWERS: dict[str, Callable[[Any], Figure]] = {"errors": errors, "work": work, "jumps": jumps}
