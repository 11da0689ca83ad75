"""The figures of weak errors, and of a multilevel estimate's levels."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import CARETDOWN

from levysim.convergence.norms import NORMAL_95
from levysim.figures import style
from levysim.mlmc.estimates import Estimates, has_control
from levysim.report import families
from levysim.report.expectations import weak_rate
from levysim.storage.results import Results

_MOST_PANELS = 12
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
    """Draw the weak errors with their 95% bars. One that is lost in the noise shows as a bound."""
    table = results.weak_errors
    names = [member.name for member in families.representatives(results.config)[:_MOST_PANELS]]
    quantities = table[table["quantity"].isin(names)].groupby("quantity", sort=False)
    size = style.with_a_legend_below(len(results.methods), _WEAK_PANEL_HEIGHT)
    figure, panels = style.panels(len(quantities), size=size)
    for panel, (name, errors) in zip(panels, quantities, strict=True):
        rates = results.weak_rates[results.weak_rates["quantity"] == name]
        _draw_weak_errors(panel, errors, rates)
        panel.set_title(style.shortened(name), fontsize=10, parse_math=False)
        panel.set_ylabel("size of the weak error")
    part = families.part(len(names), table["quantity"].nunique())
    style.study_title(figure, results.config, f"weak errors, 95% bars{part}")
    return figure


def levels(outcome: Estimates) -> Figure:
    """Draw one panel for each property of the levels, and a last one for the legend."""
    figure, (*panels, key) = style.panels(len(_LEVEL_PANELS) + 1)
    names = [member.name for member in families.representatives(outcome.config)]
    shown = outcome.levels[outcome.levels["quantity"].isin(names)]
    series = list(shown.groupby(["quantity", "method"], sort=False))[:_MOST_SERIES]
    ks = list(range(outcome.levels["k"].min(), outcome.levels["k"].max() + 1))
    for panel, (column, label) in zip(panels, _LEVEL_PANELS.items(), strict=True):
        for index, (_, rows) in enumerate(series):
            _draw_levels(panel, index, rows, column)
        style.log_axes(panel, ks, "zero or undefined")
        panel.set_ylabel(label)
    key.axis("off")
    entries = []
    for index, ((quantity, method), _) in enumerate(series):
        (line,) = key.plot([], [], **style.series(index))
        entries.append((line, f"{style.shortened(quantity)} by {style.shortened(method)}"))
    if has_control(outcome.levels).any():
        entries.append(style.key_entry(key, "variance without the control variates", _UNCONTROLLED))
    style.legend(key, entries, loc="center left")
    subject = "the first level (alone) and the corrections (lines)"
    style.study_title(figure, outcome.config, subject)
    return figure


def _draw_weak_errors(panel: Axes, errors: pd.DataFrame, rates: pd.DataFrame) -> None:
    """Draw one quantity's weak errors, by each method."""
    entries = []
    for index, rate in enumerate(rates.itertuples()):
        rows = errors[errors["method"] == rate.method]
        clear = rows[rows["bound"].isna() & rows["error"].abs().between(*style.DRAWABLE)]
        sizes = clear["error"].abs()
        margin = NORMAL_95 * clear["error_se"]
        line = style.curve(panel, index, clear["n"], sizes, clear["caveat"])
        panel.vlines(clear["n"], sizes - margin, sizes + margin, style.colour(index))
        lost = rows[rows["bound"].between(*style.DRAWABLE)]
        panel.plot(lost["n"], lost["bound"], **style.series(index, **_BOUND))
        label = f"{style.shortened(rate.method)}: rate {weak_rate(rows.iloc[-1], rate)}"
        entries.append((line, label))
    if errors["bound"].notna().any():
        entries.append(style.key_entry(panel, "lost in the noise: a 95% bound", _BOUND))
    entries += style.caveat_key(panel, errors["caveat"][errors["bound"].isna()])
    style.log_axes(panel, sorted(set(errors["k"])), "every error is zero or undefined")
    style.legend_below(panel, entries)


def _draw_levels(panel: Axes, index: int, rows: pd.DataFrame, column: str) -> None:
    """The first level stands alone. The line joins the corrections."""
    n = 2.0 ** rows["k"].to_numpy()
    sizes = rows[column].abs()
    sizes = sizes.where(sizes.between(*style.DRAWABLE)).to_numpy(float)
    first, corrections = slice(1), slice(1, None)
    for shown in (first, corrections):
        if np.isfinite(sizes[shown]).any():
            panel.plot(n[shown], sizes[shown], **style.series(index))
    if column == "variance":
        before = rows["uncontrolled_variance"].where(has_control(rows))
        before = before.where(before.between(*style.DRAWABLE)).to_numpy(float)
        panel.plot(n, before, color=style.colour(index), **_UNCONTROLLED)
        panel.vlines(n, sizes, before, style.colour(index), linestyles=":", linewidths=0.8)
    if column == "mean":
        margin = 2 * rows["se"].to_numpy()
        bottom = np.maximum(sizes - margin, sizes / 10)  # a log axis cannot reach 0
        panel.vlines(n, bottom, sizes + margin, style.colour(index))
