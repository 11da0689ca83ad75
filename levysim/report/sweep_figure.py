"""Errors, ratios and rates, or estimates, against the swept values."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from levysim.analysis.strong.statistics import NORMAL_95
from levysim.analysis.sweeps import SweepResults, headline_rows, swept_values
from levysim.report import axes, style
from levysim.report.sweeps import place_of

_MOST_SERIES = 12
_WIDE = 30  # a span, as a factor, that takes a logarithmic axis


def _curves(rows: pd.DataFrame, name: Any, value: Any, low: Any, high: Any) -> pd.DataFrame:
    return rows[["point", "caveat"]].assign(name=name, value=value, low=low, high=high)


def _panels(sweep: SweepResults) -> dict[str, pd.DataFrame]:
    if sweep.has_estimates:
        return {
            f"E {name}": _curves(own, own["method"], own["value"], own["ci_low"], own["ci_high"])
            for name, own in sweep.by_point("estimates").groupby("quantity", sort=False)
        }
    errors, gaps, rates = (headline_rows(sweep, n) for n in ("errors", "differences", "rates"))
    panels = {
        f"error at {place_of(errors)}": _curves(
            errors, errors["method"], errors["error"], errors["ci_low"], errors["ci_high"]
        )
    }
    if len(gaps):
        ratio, reach = gaps["ratio"], NORMAL_95 * gaps["ratio_se"]
        names = gaps["method"] + " / " + gaps["versus"]
        panels["ratio of errors"] = _curves(gaps, names, ratio, ratio - reach, ratio + reach)
    low, high = rates["rate_low"], rates["rate_high"]
    return panels | {"rate": _curves(rates, rates["method"], (low + high) / 2, low, high)}


def _draw(panel: Axes, sweep: SweepResults, curves: pd.DataFrame) -> None:
    """The key with the most values runs along the axis. The others tell the curves apart."""
    labels = np.array(sweep.labels)
    along = int(np.argmax([len(set(column)) for column in labels.T]))
    values, distinct = (
        swept_values(labels[:, along].tolist()),
        list(dict.fromkeys(labels[:, along])),
    )
    is_text = isinstance(values[0], str)
    x = np.array([distinct.index(own) for own in values] if is_text else values, float)
    others = [i for i in range(len(sweep.keys)) if i != along]
    suffixes = [
        "".join(f", {style.symbols(sweep.keys[i].rpartition('.')[2])} {own[i]}" for i in others)
        for own in labels
    ]
    curves = curves.assign(
        x=x[curves["point"]], suffix=[suffixes[point] for point in curves["point"]]
    )
    curves = curves[curves["value"].abs() < axes.DRAWABLE[1]]
    handles, names = [], []
    groups = list(curves.groupby(["name", "suffix"], sort=False))[:_MOST_SERIES]
    for index, ((name, suffix), own) in enumerate(groups):
        own = own.sort_values("x")
        handles.append(axes.curve(panel, index, own["x"], own["value"], own["caveat"]))
        panel.vlines(own["x"], own["low"], own["high"], style.colour(index))
        names.append(style.shortened(name) + suffix)
    axes.add_key(panel, curves["caveat"], handles, names)
    if is_text:
        panel.set_xticks(
            range(len(distinct)), map(style.shortened, distinct), rotation=15, parse_math=False
        )
    elif 0 < _WIDE * x.min() < x.max():
        panel.set_xscale("log")
    if 0 < _WIDE * curves["value"].min() < curves["value"].max():
        panel.set_yscale("log")
    panel.set_xlabel(style.symbols(sweep.keys[along]), parse_math=False)
    if handles:
        axes.legend_below(panel, handles, names, drop=0.7 if is_text else 0.5)


def figure(sweep: SweepResults) -> Figure:
    contents = _panels(sweep)
    series = max(len(own) for own in contents.values()) / len({own[0] for own in sweep.labels})
    whole, panels = style.panels(
        len(contents), size=(3.9, 3.3 + 0.15 * min(series + 1, _MOST_SERIES))
    )
    for panel, (label, curves) in zip(panels, contents.items(), strict=True):
        _draw(panel, sweep, curves)
        panel.set_ylabel(label, parse_math=False)
    style.title(whole, axes.caption(sweep.config, "against the swept values, 95% bars"))
    return whole
