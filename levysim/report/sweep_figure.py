"""Errors, ratios and rates, or estimates, against the swept values."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from levysim.analysis.strong.statistics import NORMAL_95
from levysim.analysis.sweeps import SweepResults, fit_floats, headline_rows, swept_values
from levysim.arrays import Floats
from levysim.report import axes, style
from levysim.report.sweeps import place_of

_MOST_SERIES = 12  # more would not fit the legend
_WIDE = 30  # a span, as a factor, that takes a logarithmic axis


def _curves(rows: pd.DataFrame, name: Any, value: Any, low: Any, high: Any) -> pd.DataFrame:
    """What a panel draws: for each row, the name of its curve, a value and the ends of its bar."""
    return rows[["point", "caveat"]].assign(name=name, value=value, low=low, high=high)


def _by_method(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    return _curves(rows, rows["method"], rows[column], rows["ci_low"], rows["ci_high"])


def _panels(sweep: SweepResults) -> dict[str, pd.DataFrame]:
    """The curves of each panel, by the label of its vertical axis."""
    if sweep.has_estimates:
        by_quantity = sweep.by_point("estimates").groupby("quantity", sort=False)
        return {f"E {name}": _by_method(rows, "value") for name, rows in by_quantity}

    errors = headline_rows(sweep, "errors")
    panels = {f"error at {place_of(errors)}": _by_method(errors, "error")}
    pairs = headline_rows(sweep, "differences")
    if len(pairs):
        ratio = pairs["ratio"]
        reach = NORMAL_95 * pairs["ratio_se"]
        names = pairs["method"] + " / " + pairs["versus"]
        panels["ratio of errors"] = _curves(pairs, names, ratio, ratio - reach, ratio + reach)
    rates = headline_rows(sweep, "rates")
    low, high = rates["rate_low"], rates["rate_high"]
    panels["rate"] = _curves(rates, rates["method"], (low + high) / 2, low, high)
    return panels


class _Layout(NamedTuple):
    """The key with the most values runs along the axis. The others tell the curves apart."""

    key: str
    x: Floats  # (points,)
    text_ticks: list[str]  # the key's values at x = 0, 1, ..., if they are not numbers
    suffixes: list[str]  # for each point, the other keys' values, to follow a curve's name


def _layout(sweep: SweepResults) -> _Layout:
    labels = np.array(sweep.labels)  # (points, keys)
    along = int(np.argmax([len(set(column)) for column in labels.T]))
    values = swept_values(labels[:, along].tolist())
    if fit_floats(values):
        text_ticks = []
        x = np.array(values, float)
    else:
        text_ticks = list(dict.fromkeys(labels[:, along]))
        x = np.array([text_ticks.index(label) for label in labels[:, along]], float)
    short_keys = [style.symbols(key.rpartition(".")[2]) for key in sweep.keys]
    others = [i for i in range(len(sweep.keys)) if i != along]
    suffixes = []
    for point_labels in labels:
        suffixes.append("".join(f", {short_keys[i]} {point_labels[i]}" for i in others))
    return _Layout(sweep.keys[along], x, text_ticks, suffixes)


def _is_wide(values: Any) -> bool:
    return bool(0 < _WIDE * values.min() < values.max())


def _draw(panel: Axes, layout: _Layout, curves: pd.DataFrame) -> None:
    points = curves["point"]
    curves = curves.assign(x=layout.x[points], suffix=[layout.suffixes[point] for point in points])
    curves = curves[curves["value"].abs() < axes.LARGEST_DRAWN]
    handles, names = [], []
    groups = list(curves.groupby(["name", "suffix"], sort=False))[:_MOST_SERIES]
    for index, ((name, suffix), curve) in enumerate(groups):
        curve = curve.sort_values("x")
        handles.append(axes.curve(panel, index, curve["x"], curve["value"], curve["caveat"]))
        panel.vlines(curve["x"], curve["low"], curve["high"], style.colour(index))
        names.append(style.shortened(name) + suffix)
    axes.add_key(panel, curves["caveat"], handles, names)
    if layout.text_ticks:
        ticks = [style.shortened(text) for text in layout.text_ticks]
        panel.set_xticks(range(len(ticks)), ticks, rotation=15, parse_math=False)
    elif _is_wide(layout.x):
        panel.set_xscale("log")
    if _is_wide(curves["value"]):
        panel.set_yscale("log")
    panel.set_xlabel(style.symbols(layout.key), parse_math=False)
    if handles:
        axes.legend_below(panel, handles, names, drop=0.7 if layout.text_ticks else 0.5)


def figure(sweep: SweepResults) -> Figure:
    contents = _panels(sweep)
    layout = _layout(sweep)
    most_names = max(curves["name"].nunique() for curves in contents.values())
    legend_lines = min(most_names * len(set(layout.suffixes)) + 1, _MOST_SERIES)
    whole, panels = style.panels(len(contents), size=style.with_a_legend_below(legend_lines))
    for panel, (label, curves) in zip(panels, contents.items(), strict=True):
        _draw(panel, layout, curves)
        panel.set_ylabel(label, parse_math=False)
    style.title(whole, axes.caption(sweep.config, "against the swept values, 95% bars"))
    return whole
