"""The main figure of an estimate: its answer, and how that settled as the grid was refined.

The sum of the levels up to k estimates the expectation on the grid of 2^k steps. The answer's band
also allows for the bias that is left.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from levysim.convergence.norms import NORMAL_95
from levysim.figures import families as family_curves
from levysim.figures import style
from levysim.functionals.families import Member
from levysim.mlmc.estimates import Estimates
from levysim.report import families
from levysim.report.document import with_error

_MOST_ENTRIES = 9  # of `quantities`. Each has one panel, and a family two.
_MOST_IN_PAIRS = 6  # panels. More stand four in a row, or the figure would be too tall.
_SETTLING_MEMBERS = 5  # of a family: more bars would hide one another
_EXACT: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1.2}
_ROOM_FOR_A_LEGEND = 0.25  # share of the values' span, above and below them
_SIDE_BY_SIDE = 0.06  # of a step in k, between the bars of two series


def figure(outcome: Estimates) -> Figure:
    everything = list(families.by_key(outcome.config).values())
    levels = outcome.levels
    refined = set(levels["quantity"][levels.duplicated(["method", "quantity"])])

    def has_gaps(members: Sequence[Member]) -> bool:
        """A family that was estimated on a single grid has no gaps to show."""
        return bool(members[0].family) and members[0].name in refined

    # Those come first, so that each has its two panels in one row.
    entries = sorted(everything[:_MOST_ENTRIES], key=lambda members: not has_gaps(members))
    pairs = sum(map(has_gaps, entries))
    count = len(entries) + pairs
    in_pairs = 2 if count <= _MOST_IN_PAIRS else 4
    whole, panels = style.panels(count, columns=in_pairs if pairs else 3)
    unused = iter(panels)
    for members in entries:
        if members[0].family:
            _draw_family(next(unused), outcome, members)
        else:
            _draw_single(next(unused), outcome, members[0])
        if has_gaps(members):
            _draw_gaps(next(unused), outcome, members)
    subject = "estimates, with 95% intervals" + families.part(len(entries), len(everything))
    style.study_title(whole, outcome.config, subject)
    return whole


def _on_each_grid(outcome: Estimates, method: str, name: str) -> pd.DataFrame:
    """Return the columns `k, value, variance` of the sum of the levels up to each k."""
    levels = outcome.levels
    rows = levels[(levels["method"] == method) & (levels["quantity"] == name)]
    value = style.drawable(rows["mean"].cumsum(skipna=False))
    variance = style.drawable(rows["se"].pow(2).cumsum(skipna=False))
    return pd.DataFrame({"k": rows["k"], "value": value, "variance": variance})


def _draw_single(panel: Axes, outcome: Estimates, member: Member) -> None:
    rows = outcome.estimates[outcome.estimates["quantity"] == member.name]
    entries = []
    for index, row in enumerate(rows.itertuples()):
        grids = _on_each_grid(outcome, row.method, member.name)
        line = _draw_bars(panel, index, grids["k"], grids["value"], grids["variance"])
        value, low, high = style.drawable([row.value, row.ci_low, row.ci_high])
        if np.isfinite(value):
            panel.axhline(value, color=style.colour(index), linewidth=0.8)
        if np.isfinite([low, high]).all():
            panel.axhspan(low, high, color=style.colour(index), alpha=0.15, linewidth=0)
        whose = style.shortened(row.method) if len(rows) > 1 else "answer"
        unmet = "" if row.converged else f", not converged ({row.caveat})"
        entries.append((line, f"{whose}: {with_error(row.value, row.se)}{unmet}"))
    if np.isfinite(exact := style.drawable(rows["exact"])[0]):
        entries.append((panel.axhline(exact, **_EXACT), f"exact: {exact:.6g}"))
    _label_grids(panel)
    panel.margins(y=_ROOM_FOR_A_LEGEND)
    _name(panel, member, "on each grid")
    style.legend(panel, entries, fontsize=8)


def _draw_family(panel: Axes, outcome: Estimates, members: Sequence[Member]) -> None:
    family_curves.draw(panel, members, outcome.estimates)
    _name(panel, members[0], "")


def _draw_gaps(panel: Axes, outcome: Estimates, members: Sequence[Member]) -> None:
    """Draw how far some members lie from their answers on each grid, by the first method."""
    method = outcome.estimates["method"].iloc[0]
    entries = []
    for index, member in enumerate(families.spread(members, _SETTLING_MEMBERS)):
        grids = _on_each_grid(outcome, method, member.name)
        gaps = grids - grids.iloc[-1]  # what the finer levels add, which is independent of the rest
        line = _draw_bars(panel, index, grids["k"], gaps["value"], -gaps["variance"])
        labels = families.labels(member).items()
        entries.append((line, ", ".join(f"{name} = {value}" for name, value in labels)))
    _label_grids(panel)
    whose = f", by {style.shortened(method)}" if len(outcome.config["methods"]) > 1 else ""
    panel.set_title(f"How it settled{whose}", fontsize=10, parse_math=False)
    panel.set_ylabel("value minus the finest grid's")
    style.legend(panel, entries, fontsize=8)


def _draw_bars(panel: Axes, index: int, ks: pd.Series, values: pd.Series, variances: Any) -> Any:
    x = ks + _SIDE_BY_SIDE * index
    margins = NORMAL_95 * np.sqrt(variances)
    (line,) = panel.plot(x, values, **style.series(index))
    # The bars are lines, since a legend keeps clear of those and not of `vlines`.
    panel.plot([x, x], [values - margins, values + margins], color=style.colour(index), lw=1)
    return line


def _label_grids(panel: Axes) -> None:
    low, high = panel.get_xlim()
    panel.set_xlim(low - 0.3, high + 0.3)  # so that a lone grid has its tick
    panel.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    panel.set_xlabel("grid k, of 2ᵏ steps")


def _name(panel: Axes, member: Member, how: str) -> None:
    title = families.title(member, style.shortened(member.key))
    panel.set_title(title, fontsize=10, parse_math=False)
    what = f"derivative by {member.derivative}" if member.derivative else "expectation"
    panel.set_ylabel(f"{what} {how}".strip(), parse_math=False)
    panel.ticklabel_format(axis="y", useOffset=False)
