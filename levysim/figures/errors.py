"""The log-log figures of a run: errors against steps and against work, and large jumps."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from levysim.convergence.caveats import are_meaningless
from levysim.convergence.norms import NORMAL_95
from levysim.figures import style
from levysim.report import equations
from levysim.report.document import rate_text
from levysim.storage.results import Results

# A guide line has one of these slopes, which are keyed by their labels.
_GUIDES = {"1/4": 0.25, "1/2": 0.5, "1": 1.0, "2": 2.0}
_GUIDE_SHARE = 0.8  # of the errors, where a guide line comes nearest to them
_WIDEST_BAND = 100  # a factor to either side of an error: a wider band would flatten the curves
_DOTTED: dict[str, Any] = {"linestyle": ":", "linewidth": 1.1}
_OTHER_LEGEND_LINES = 2  # besides the methods': a slope, and the key to hollow markers


def errors(results: Results) -> Figure:
    """Draw the errors against the number of steps, with a panel for each p."""
    figure, panels = _error_panels(results)
    for p, panel in panels.items():
        draw_errors(panel, results, p)
    style.study_title(figure, results.config, f"{results.config['protocol']} protocol, 95% bands")
    return figure


def work(results: Results) -> Figure:
    """Draw the work-precision figure, where work is a path's steps and large jumps."""
    figure, panels = _error_panels(results)
    table = results.errors.merge(results.cost[["method", "k", "expected_jumps"]])
    for p, panel in panels.items():
        of_p = table[table["p"] == p]
        entries = []
        for index, (method, rows) in enumerate(of_p.groupby("method", sort=False)):
            line = _curve(panel, index, rows["n"] + rows["expected_jumps"], rows)
            entries.append((line, style.shortened(method)))
        entries += style.caveat_key(panel, of_p["caveat"])
        style.log_axes(panel, None, "every error is zero or undefined")
        panel.set_xlabel("steps + expected large jumps per path")
        _legend(panel, results, entries)
    style.study_title(figure, results.config, "error against work, 95% bands")
    return figure


def jumps(results: Results) -> Figure:
    """Draw the expected and the counted large jumps against the number of steps."""
    figure, (panel,) = _panels(results, 1)
    entries = []
    cost = results.cost
    if "reference" in results.config:  # the benchmark's jumps are then no method's own
        cost = cost[cost["k"] < cost["k"].max()]
    for index, (method, rows) in enumerate(cost.groupby("method", sort=False)):
        rows = rows[(rows["counted_jumps"] > 0) & (rows["expected_jumps"] > 0)]
        n = 2.0 ** rows["k"]
        counted = rows["counted_jumps"]
        (line,) = panel.plot(n, rows["expected_jumps"], **style.series(index, marker=""))
        spread = NORMAL_95 * rows["counted_jumps_se"].fillna(0)
        (points,) = panel.plot(n, counted, **style.series(index, linestyle=""))
        # The bars are lines, since a legend keeps clear of those and not of `vlines`.
        panel.plot([n, n], [counted - spread, counted + spread], color=style.colour(index))
        entries.append(((line, points), style.shortened(method)))
    style.log_axes(panel, sorted(set(cost["k"])), "no large jumps")
    panel.set_ylabel("large jumps per path")
    _legend(panel, results, entries)
    subject = "large jumps: expected (lines), counted (points, 95%)"
    style.study_title(figure, results.config, subject)
    return figure


DRAWERS: dict[str, Callable[[Any], Figure]] = {"errors": errors, "work": work}


def draw_errors(panel: Axes, results: Results, p: float) -> None:
    """Draw each method's errors, with its fitted rate and the theorem's slope."""
    errors = results.errors[results.errors["p"] == p]
    rates = results.rates[results.rates["p"] == p]
    entries = []
    has_theorem = False
    for index, rate in enumerate(rates.itertuples()):
        rows = errors[errors["method"] == rate.method]
        line = _curve(panel, index, rows["n"], rows)
        label = f"{style.shortened(rate.method)}: rate {rate_text(rate)}"
        if math.isfinite(rate.bound):
            label += f", theorem {rate.bound:.3g}"
            if math.isfinite(rate.rate):
                _theorem_slope(panel, index, rows, rate.bound)
                has_theorem = True
        entries.append((line, label))
    if has_theorem:
        entries.append(style.key_entry(panel, "the theorem's slope", _DOTTED))
    else:
        entries += _guide(panel, errors, rates["rate"].max())
    entries += style.caveat_key(panel, errors["caveat"])
    style.log_axes(panel, sorted(set(results.errors["k"])), "every error is zero or undefined")
    _legend(panel, results, entries)


def _curve(panel: Axes, index: int, x: pd.Series, errors: pd.DataFrame) -> Any:
    """Draw errors with their 95% band. Zero and undefined ones cannot stand on a log axis."""
    shown = errors["error"].between(*style.DRAWABLE).to_numpy()
    x = np.asarray(x, float)[shown]
    errors = errors[shown]
    if len(errors):
        low = np.maximum(errors["ci_low"], errors["error"] / _WIDEST_BAND)
        high = np.minimum(errors["ci_high"], errors["error"] * _WIDEST_BAND)
        panel.fill_between(x, low, high, color=style.colour(index), alpha=0.22, linewidth=0)
    return style.curve(panel, index, x, errors["error"], errors["caveat"])


def _theorem_slope(panel: Axes, index: int, errors: pd.DataFrame, rate: float) -> None:
    """Draw a line that falls at this rate from the method's first meaningful error."""
    errors = errors[~are_meaningless(errors["caveat"])]
    n = errors["n"].to_numpy(float)
    line = errors["error"].iloc[0] * (n / n[0]) ** -rate
    panel.plot(n, line, color=style.colour(index), **_DOTTED)


def _guide(panel: Axes, errors: pd.DataFrame, rate: float) -> style.Legend:
    """Draw a line with the round slope nearest to `rate`, a little below the errors."""
    errors = errors[errors["error"].between(*style.DRAWABLE)]
    errors = errors[~are_meaningless(errors["caveat"])]
    if errors.empty or math.isnan(rate):
        return []
    name = min(_GUIDES, key=lambda name: abs(_GUIDES[name] - rate))
    slope = _GUIDES[name]
    n = np.array([errors["n"].min(), errors["n"].max()], float)
    height = _GUIDE_SHARE * (errors["error"] * (errors["n"] / n[0]) ** slope).min()
    (line,) = panel.plot(n, height * (n / n[0]) ** -slope, color=style.GREY, **_DOTTED)
    return [(line, f"slope −{name}")]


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


def _is_crowded(results: Results) -> bool:
    """Return whether the legend is too large to stand inside its panel."""
    return len(results.methods) > 2 or bool(results.rates["bound"].notna().any())


def _legend(panel: Axes, results: Results, entries: style.Legend) -> None:
    if _is_crowded(results):
        style.legend_below(panel, entries)
    else:
        style.legend(panel, entries, fontsize=8)
