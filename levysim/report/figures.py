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
from levysim.report import axes, equations, style
from levysim.report.document import rate_text

# The slopes that a guide line may have, by their labels.
_GUIDES = {"1/4": 0.25, "1/2": 0.5, "1": 1.0, "2": 2.0}
_GUIDE_SHARE = 0.8  # of the errors, where a guide line comes nearest to them
_WIDEST_BAND = 100  # a factor to either side of an error: a wider band would flatten the curves
_DOTTED: dict[str, Any] = {"linestyle": ":", "linewidth": 1.1}
_OTHER_LEGEND_LINES = 2  # besides the methods': a slope, and the key to hollow markers


def _curve(panel: Axes, index: int, x: pd.Series, errors: pd.DataFrame) -> Any:
    """Errors with their 95% band. Zero and undefined ones cannot stand on a log axis."""
    shown = errors["error"].between(*axes.DRAWABLE).to_numpy()
    x = np.asarray(x, float)[shown]
    errors = errors[shown]
    if len(errors):
        low = np.maximum(errors["ci_low"], errors["error"] / _WIDEST_BAND)
        high = np.minimum(errors["ci_high"], errors["error"] * _WIDEST_BAND)
        panel.fill_between(x, low, high, color=style.colour(index), alpha=0.22, linewidth=0)
    return axes.curve(panel, index, x, errors["error"], errors["caveat"])


def _panels(results: Results, count: int) -> tuple[Figure, list[Axes]]:
    lines_below = len(results.methods) + _OTHER_LEGEND_LINES if _is_crowded(results) else 0
    return style.panels(count, size=style.with_a_legend_below(lines_below))


def _error_panels(results: Results) -> tuple[Figure, dict[float, Axes]]:
    orders = sorted(set(results.errors["p"]))
    observed = equations.observed(results.config)
    of_what = f"\nof {style.shortened(observed)}" if observed else ""
    figure, panels = _panels(results, len(orders))
    for p, panel in zip(orders, panels, strict=True):
        panel.set_title(f"p = {p:g}", fontsize=10)
        panel.set_ylabel(f"Lᵖ norm of the {results.config['error']} error{of_what}")
    return figure, dict(zip(orders, panels, strict=True))


def draw_errors(panel: Axes, results: Results, p: float) -> None:
    """Each method's errors, with its fitted rate and the theorem's slope."""
    errors = results.errors[results.errors["p"] == p]
    rates = results.rates[results.rates["p"] == p]
    handles, labels = [], []
    has_theorem = False
    for index, rate in enumerate(rates.itertuples()):
        rows = errors[errors["method"] == rate.method]
        handles.append(_curve(panel, index, rows["n"], rows))
        label = f"{style.shortened(rate.method)}: rate {rate_text(rate)}"
        if math.isfinite(rate.bound):
            label += f", theorem {rate.bound:.3g}"
            if math.isfinite(rate.rate):
                _theorem_slope(panel, index, rows, rate.bound)
                has_theorem = True
        labels.append(label)
    if has_theorem:
        handles += panel.plot([], [], color=style.GREY, **_DOTTED)
        labels.append("the theorem's slope")
    else:
        _guide(panel, errors, rates["rate"].max(), handles, labels)
    axes.add_key(panel, errors["caveat"], handles, labels)
    axes.finish(panel, sorted(set(results.errors["k"])), "every error is zero or undefined")
    _legend(panel, results, handles, labels)


def _theorem_slope(panel: Axes, index: int, errors: pd.DataFrame, rate: float) -> None:
    """A line that falls at this rate from the method's first meaningful error."""
    errors = errors[~are_meaningless(errors["caveat"])]
    n = errors["n"].to_numpy(float)
    line = errors["error"].iloc[0] * (n / n[0]) ** -rate
    panel.plot(n, line, color=style.colour(index), **_DOTTED)


def _guide(
    panel: Axes, errors: pd.DataFrame, rate: float, handles: list[Any], labels: list[str]
) -> None:
    """A line with the round slope nearest to `rate`, a little below the errors."""
    errors = errors[errors["error"].between(*axes.DRAWABLE)]
    errors = errors[~are_meaningless(errors["caveat"])]
    if errors.empty or math.isnan(rate):
        return
    name = min(_GUIDES, key=lambda name: abs(_GUIDES[name] - rate))
    slope = _GUIDES[name]
    n = np.array([errors["n"].min(), errors["n"].max()], float)
    height = _GUIDE_SHARE * (errors["error"] * (errors["n"] / n[0]) ** slope).min()
    handles += panel.plot(n, height * (n / n[0]) ** -slope, color=style.GREY, **_DOTTED)
    labels.append(f"slope −{name}")


def _is_crowded(results: Results) -> bool:
    """Whether the legend is too large to stand inside its panel."""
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
    subject = f"{results.config['protocol']} protocol, 95% bands"
    style.title(figure, axes.caption(results.config, subject))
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
        n = 2.0 ** rows["k"]
        counted = rows["counted_jumps"]
        (line,) = panel.plot(n, rows["expected_jumps"], **style.series(index, marker=""))
        spread = NORMAL_95 * rows["counted_jumps_se"].fillna(0)
        (points,) = panel.plot(n, counted, **style.series(index, linestyle=""))
        # As lines, since a legend keeps clear of those and not of `vlines`.
        panel.plot([n, n], [counted - spread, counted + spread], color=style.colour(index))
        handles.append((line, points))
    axes.finish(panel, sorted(set(cost["k"])), "no large jumps")
    panel.set_ylabel("large jumps per path")
    _legend(panel, results, handles, list(map(style.shortened, results.methods)))
    subject = "large jumps: expected (lines), counted (points, 95%)"
    style.title(figure, axes.caption(results.config, subject))
    return figure


DRAWERS: dict[str, Callable[[Any], Figure]] = {"errors": errors, "work": work, "jumps": jumps}
