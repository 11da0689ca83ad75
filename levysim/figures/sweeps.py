"""The figure of a sweep: errors, ratios and rates, or estimates, against the swept values."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from levysim.arrays import Floats
from levysim.convergence.norms import NORMAL_95
from levysim.figures import style
from levysim.outcomes.sweeps import SweepResults, fit_floats, headline_rows, swept_values
from levysim.report import families
from levysim.report.methods import matches
from levysim.report.sweeps import grid_and_p, representatives

_MOST_PANELS = 12
_MOST_SERIES = 12  # more would not fit the legend


class _Layout(NamedTuple):
    """The key with the most values runs along the axis. The others tell the curves apart."""

    key: str
    x: Floats  # (points,)
    text_ticks: list[str]  # the key's values at x = 0, 1, ..., if they are not numbers
    others: list[dict[str, str]]  # for each point, the other keys' values


def figure(sweep: SweepResults) -> Figure:
    layout = _layout(sweep)
    everything = list(_panels(sweep).items())
    contents = {axis: _labelled(sweep, layout, rows) for axis, rows in everything[:_MOST_PANELS]}
    most_labels = max(curves["label"].nunique() for curves in contents.values())
    legend_lines = min(most_labels + 1, _MOST_SERIES)
    whole, panels = style.panels(len(contents), size=style.with_a_legend_below(legend_lines))
    for panel, (label, curves) in zip(panels, contents.items(), strict=True):
        _draw(panel, layout, curves)
        panel.set_ylabel(label, parse_math=False)
    part = families.part(len(contents), len(everything))
    style.study_title(whole, sweep.config, f"against the swept values, 95% bars{part}")
    return whole


def _curves(rows: pd.DataFrame, name: Any, value: Any, low: Any, high: Any) -> pd.DataFrame:
    """Return what a panel draws: each row's curve by name, its value and the ends of its bar."""
    return rows[["point", "caveat"]].assign(name=name, value=value, low=low, high=high)


def _by_method(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    return _curves(rows, rows["method"], rows[column], rows["ci_low"], rows["ci_high"])


def _panels(sweep: SweepResults) -> dict[str, pd.DataFrame]:
    """Return the curves of each panel, by the label of its vertical axis."""
    if sweep.has_estimates:
        return _estimate_panels(sweep)

    errors = headline_rows(sweep, "errors")
    panels = {f"error at {grid_and_p(errors)}": _by_method(errors, "error")}
    pairs = headline_rows(sweep, "differences")
    if len(pairs):
        ratio = pairs["ratio"]
        margin = NORMAL_95 * pairs["ratio_se"]
        names = pairs["method"] + " / " + pairs["versus"]
        panels["ratio of errors"] = _curves(pairs, names, ratio, ratio - margin, ratio + margin)
    rates = headline_rows(sweep, "rates")
    low, high = rates["rate_low"], rates["rate_high"]
    panels["rate"] = _curves(rates, rates["method"], (low + high) / 2, low, high)
    return panels


def _estimate_panels(sweep: SweepResults) -> dict[str, pd.DataFrame]:
    """A family has one panel, with a curve for each of a few members."""
    members = representatives(sweep)
    rows = sweep.by_point("estimates")
    rows = rows[rows["quantity"].isin(members)]
    has_methods = rows["method"].nunique() > 1
    panels = {}
    keys = rows["quantity"].map(lambda name: members[name].key)
    for key, of_key in rows.groupby(keys, sort=False):
        member = members[of_key["quantity"].iloc[0]]
        names = of_key["method"]
        if member.family:
            names = of_key["quantity"].str.removeprefix(key).str.strip("[]")
            names += (" by " + of_key["method"]) if has_methods else ""
        axis = families.title(member, key) if member.derivative else f"E {key}"
        panels[axis] = _curves(of_key, names, of_key["value"], of_key["ci_low"], of_key["ci_high"])
    return panels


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
    others = [dict(zip(sweep.keys, of_point, strict=True)) for of_point in sweep.labels]
    for values_by_key in others:
        del values_by_key[sweep.keys[along]]
    return _Layout(sweep.keys[along], x, text_ticks, others)


def _method_of(key: str) -> str:
    """Return the method whose setting the key is, or "" if it is of the whole study."""
    section, *rest = key.split(".")
    return rest[0] if section.lower() == "methods" and rest else ""


def _short_key(key: str, keys: list[str], curve: str) -> str:
    """Keep the key's last words, as many as tell whose setting it is."""
    words = key.split(".")
    if method := _method_of(key):
        return " ".join(words[2:] if method == curve else words[1:])
    others = [other for other in keys if other != key]
    for first in range(len(words) - 1, 0, -1):
        if not any(other.split(".")[first - len(words) :] == words[first:] for other in others):
            return " ".join(words[first:])
    return " ".join(words)


def _labelled(sweep: SweepResults, layout: _Layout, curves: pd.DataFrame) -> pd.DataFrame:
    """A curve's label has the settings that it depends on. Points that agree in those are one."""
    keys = sweep.keys
    methods_by_point = [point.config["methods"] for point in sweep.points]
    labels = []
    for name, point in zip(curves["name"], curves["point"], strict=True):
        # A ratio depends on two methods, and so does a method whose cutoff is a match.
        methods = methods_by_point[point]
        stands_alone = name in methods and not matches(methods[name])
        parts = [style.shortened(name)]
        for key, value in layout.others[point].items():
            if not stands_alone or _method_of(key) in ("", name):
                parts.append(f"{style.symbols(_short_key(key, keys, name))} {value}".strip())
        labels.append(", ".join(parts))
    curves = curves.assign(x=layout.x[curves["point"]], label=labels)
    return curves.drop_duplicates(["name", "label", "x"])


def _draw(panel: Axes, layout: _Layout, curves: pd.DataFrame) -> None:
    curves = curves[curves["value"].abs() < style.LARGEST_DRAWN]
    if curves.empty:
        style.leave_empty(panel, "undefined at every point")
        return
    entries = []
    groups = list(curves.groupby(["name", "label"], sort=False))[:_MOST_SERIES]
    for index, ((_, label), curve) in enumerate(groups):
        curve = curve.sort_values("x")
        line = style.curve(panel, index, curve["x"], curve["value"], curve["caveat"])
        panel.vlines(curve["x"], curve["low"], curve["high"], style.colour(index))
        entries.append((line, label))
    entries += style.caveat_key(panel, curves["caveat"])
    if layout.text_ticks:
        ticks = [style.shortened(text) for text in layout.text_ticks]
        panel.set_xticks(range(len(ticks)), ticks, rotation=15, parse_math=False)
    elif style.is_wide(layout.x):
        panel.set_xscale("log")
    if style.is_wide(curves["value"]):
        panel.set_yscale("log")
    panel.set_xlabel(style.symbols(layout.key), parse_math=False)
    style.legend_below(panel, entries, drop=0.7 if layout.text_ticks else 0.5)
