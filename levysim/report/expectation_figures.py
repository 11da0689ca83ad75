"""The figures of weak errors, and of a multilevel estimate's levels."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETDOWN

from levysim.analysis.multilevel.estimates import Estimates, has_control
from levysim.analysis.results import Results
from levysim.analysis.strong.statistics import NORMAL_95
from levysim.report import axes, style
from levysim.report.expectations import weak_rate

_MOST_SERIES = 16  # more would not fit the legend
_WEAK_PANEL_HEIGHT = 3.4  # inches
_BOUND: dict[str, Any] = {"marker": CARETDOWN, "linestyle": ""}
_UNCONTROLLED: dict[str, Any] = {"marker": "x", "linestyle": ""}
_LEVEL_PANELS = {
    "mean": "size of the mean, ± 2 s.e.",
    "variance": "variance of a sample",
    "kurtosis": "kurtosis",
    "cost": "cost of a sample, nominal µs",
    "samples": "samples",
}


def weak(results: Results) -> Figure:
    """Errors with their 95% bars. One that is lost in the noise shows as a bound."""
    quantities = results.weak_errors.groupby("quantity", sort=False)
    size = style.with_a_legend_below(len(results.methods), _WEAK_PANEL_HEIGHT)
    figure, panels = style.panels(len(quantities), size=size)
    for panel, (name, errors) in zip(panels, quantities, strict=True):
        rates = results.weak_rates[results.weak_rates["quantity"] == name]
        _draw_weak_errors(panel, errors, rates)
        panel.set_title(style.shortened(name), fontsize=10, parse_math=False)
        panel.set_ylabel("size of the weak error")
    style.title(figure, axes.caption(results.config, "weak errors, 95% bars"))
    return figure


def _draw_weak_errors(panel: Axes, errors: pd.DataFrame, rates: pd.DataFrame) -> None:
    """Those of one quantity, by each method."""
    handles, labels = [], []
    for index, rate in enumerate(rates.itertuples()):
        rows = errors[errors["method"] == rate.method]
        clear = rows[rows["bound"].isna() & rows["error"].abs().between(*axes.DRAWABLE)]
        sizes = clear["error"].abs()
        reach = NORMAL_95 * clear["error_se"]
        handles.append(axes.curve(panel, index, clear["n"], sizes, clear["caveat"]))
        panel.vlines(clear["n"], sizes - reach, sizes + reach, style.colour(index))
        lost = rows[rows["bound"].between(*axes.DRAWABLE)]
        panel.plot(lost["n"], lost["bound"], **style.series(index, **_BOUND))
        labels.append(f"{style.shortened(rate.method)}: rate {weak_rate(rows.iloc[-1], rate)}")
    if errors["bound"].notna().any():
        handles += panel.plot([], [], color=style.GREY, **_BOUND)
        labels.append("lost in the noise: a 95% bound")
    axes.add_key(panel, errors["caveat"][errors["bound"].isna()], handles, labels)
    axes.finish(panel, sorted(set(errors["k"])), "every error is zero or undefined")
    axes.legend_below(panel, handles, labels)


def levels(outcome: Estimates) -> Figure:
    """One panel for each property of the levels, and a last one for the legend."""
    figure, (*panels, key) = style.panels(len(_LEVEL_PANELS) + 1)
    series = list(outcome.levels.groupby(["quantity", "method"], sort=False))[:_MOST_SERIES]
    ks = list(range(outcome.levels["k"].min(), outcome.levels["k"].max() + 1))
    for panel, (column, label) in zip(panels, _LEVEL_PANELS.items(), strict=True):
        for index, (_, rows) in enumerate(series):
            _draw_levels(panel, index, rows, column)
        axes.finish(panel, ks, "zero or undefined")
        panel.set_ylabel(label)
    key.axis("off")
    handles, labels = [], []
    for index, ((quantity, method), _) in enumerate(series):
        handles += key.plot([], [], **style.series(index))
        labels.append(f"{style.shortened(quantity)} by {style.shortened(method)}")
    if has_control(outcome.levels).any():
        handles += key.plot([], [], color=style.GREY, **_UNCONTROLLED)
        labels.append("variance without the control variates")
    style.legend(key, handles, labels, loc="center left")
    title = axes.caption(outcome.config, "the first level (alone) and the corrections (lines)")
    style.title(figure, title)
    return figure


def _draw_levels(panel: Axes, index: int, rows: pd.DataFrame, column: str) -> None:
    """The first level stands alone. The line joins the corrections."""
    n = 2.0 ** rows["k"].to_numpy()
    sizes = rows[column].abs()
    sizes = sizes.where(sizes.between(*axes.DRAWABLE)).to_numpy(float)
    first, corrections = slice(1), slice(1, None)
    for shown in (first, corrections):
        if np.isfinite(sizes[shown]).any():
            panel.plot(n[shown], sizes[shown], **style.series(index))
    if column == "variance":
        before = rows["uncontrolled_variance"].where(has_control(rows))
        before = before.where(before.between(*axes.DRAWABLE)).to_numpy(float)
        panel.plot(n, before, color=style.colour(index), **_UNCONTROLLED)
        panel.vlines(n, sizes, before, style.colour(index), linestyles=":", linewidths=0.8)
    if column == "mean":
        reach = 2 * rows["se"].to_numpy()
        bottom = np.maximum(sizes - reach, sizes / 10)  # a log axis cannot reach 0
        panel.vlines(n, bottom, sizes + reach, style.colour(index))
