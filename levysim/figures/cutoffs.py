"""The figure of a run's cutoffs against time, with a panel for each side of each driver."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from levysim.figures import style
from levysim.outcomes.cutoffs import REFERENCE

_SIDES = {"+": "z > 0", "-": "z < 0"}
_OF_THE_REFERENCE: dict[str, Any] = {"color": style.GREY, "linestyle": ":", "linewidth": 1.3}
_LOW_SHARE = 0.1  # of the time. Lower cutoffs, such as DC's near 0, do not choose the axis.
_SHOWN_DECADES = 12  # of a logarithmic axis: a weight may vanish, and a cutoff with it
_PANEL = (3.9, 2.7)  # inches
_MOST_IN_PAIRS = 6  # panels. More stand four in a row, or the figure would be too tall.
_LEGEND_COLUMNS = 3


def figure(curves: pd.DataFrame, config: Mapping[str, Any]) -> Figure:
    """Draw the table of `outcomes.cutoffs.curves`."""
    contents = dict(_panel_contents(curves)) if len(curves) else {}
    count = max(len(contents), 1)
    whole, panels = style.panels(count, columns=2 if count <= _MOST_IN_PAIRS else 4, size=_PANEL)
    k = max(config["grids"]["coarse"])
    style.study_title(whole, config, f"cutoffs at k = {k}: jumps above them are drawn")
    if not contents:
        style.leave_empty(panels[0], "no jumps, so nothing is cut")
        return whole

    looks = {name: style.series(i, marker="") for i, name in enumerate(config["methods"])}
    looks[REFERENCE] = _OF_THE_REFERENCE
    for panel, (title, rows) in zip(panels, contents.items(), strict=True):
        _draw(panel, rows, looks)
        panel.set_title(title, fontsize=10, parse_math=False)
    entries = []
    for name in curves["method"].unique():
        (line,) = panels[0].plot([], [], **looks[name])
        entries.append((line, _label(name)))
    style.legend_under_all(whole, entries, _LEGEND_COLUMNS)
    return whole


def _label(method: str) -> str:
    return "shared reference" if method == REFERENCE else style.shortened(method)


def _panel_contents(curves: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each panel's title and rows. Two sides that have the same cutoffs share a panel."""
    for driver, of_driver in curves.groupby("driver", sort=False):
        whose = f"{style.shortened(driver)}: " if driver else ""
        sides = {_SIDES[sign]: rows for sign, rows in of_driver.groupby("side")}
        first, *others = sides.values()
        if others and np.allclose(first["cutoff"], others[0]["cutoff"], atol=0):
            sides = {"both signs": first}
        for side, rows in sides.items():
            yield whose + side, rows


def _draw(panel: Axes, rows: pd.DataFrame, looks: Mapping[str, dict[str, Any]]) -> None:
    drawable = rows["cutoff"].between(*style.DRAWABLE)
    if not drawable.any():
        style.leave_empty(panel, "no jump is cut")
        return
    by_method = rows[drawable].groupby("method")["cutoff"]
    low, high = by_method.quantile(_LOW_SHARE).min(), by_method.max().max()
    is_wide = style.is_wide(np.array([low, high]))
    shown = rows["cutoff"].where(drawable if is_wide else rows["cutoff"] < style.LARGEST_DRAWN)
    for name, curve in rows.groupby("method", sort=False):
        panel.plot(curve["t"], shown[curve.index], **looks[name])
    if is_wide:
        panel.set_yscale("log")
        panel.set_ylim(max(low / 3, high * 10.0**-_SHOWN_DECADES), 1.5 * high)
        style.log_ticks(panel.yaxis)
    else:
        panel.set_ylim(-0.02 * high, 1.08 * high)
    uncut = [name for name, curve in rows.groupby("method") if not curve["cutoff"].any()]
    note = f"\nthe cutoff is 0 for {', '.join(map(_label, uncut))}" if uncut else ""
    panel.set_xlabel(f"time t{note}", parse_math=False)
    panel.set_ylabel("cutoff of |z|")
