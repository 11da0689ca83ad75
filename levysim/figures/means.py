"""The figures of a simulation's means: over time with their bands, and over a family."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from levysim.convergence.norms import NORMAL_95
from levysim.figures import families as family_curves
from levysim.figures import style
from levysim.report import families
from levysim.simulation.caveats import ABSENT
from levysim.simulation.curves import caveat_of_the_mean, column_of
from levysim.simulation.paths import Simulation

_MOST_PANELS = 12
_MOST_INNER_LEVELS = 5  # that are drawn as lines within the band of the outermost two
_QUANTILE: dict[str, Any] = {"linestyle": ":", "linewidth": 1.0}
_INTERVAL_ALPHA, _BAND_ALPHA = 0.35, 0.12
_LEGEND_COLUMNS = 2


def over_time(simulated: Simulation) -> Figure:
    """Draw a panel for each state, and for some quantities, with the mean and the quantiles."""
    config, curves = simulated.config, simulated.curves
    present = list(curves["quantity"].unique())
    chosen = {*simulated.state_names, *(each.name for each in families.representatives(config))}
    names = [name for name in present if name in chosen][:_MOST_PANELS]
    levels = [a for a in config.get("quantiles", ()) if curves[column_of(a)].notna().any()]
    levels = families.spread(levels, _MOST_INNER_LEVELS + 2)

    whole, panels = style.panels(len(names))
    for panel, name in zip(panels, names, strict=True):
        by_method = curves[curves["quantity"] == name].groupby("method", sort=False)
        lines = [_draw_curve(panel, i, rows, levels) for i, (_, rows) in enumerate(by_method)]
        caveats = {caveat_of_the_mean(simulated, method, name) for method in simulated.states}
        remark = ", ".join(sorted(caveats - {""})).replace(ABSENT, "it has no mean")
        title = style.shortened(name) + (f" ({remark})" if remark else "")
        panel.set_title(title, fontsize=10, parse_math=False)
        panel.set_xlabel("time t")

    labels = [f"{style.shortened(method)}: mean" for method in simulated.states]
    entries = list(zip(lines, labels, strict=True))
    if levels:
        label = "quantiles at " + ", ".join(f"{level:g}" for level in levels)
        entries.append(style.key_entry(panels[0], label, _QUANTILE))
    style.legend_under_all(whole, entries, _LEGEND_COLUMNS)
    style.study_title(whole, config, "the law over time" + families.part(len(names), len(present)))
    return whole


def _draw_curve(panel: Axes, index: int, rows: pd.DataFrame, levels: list[float]) -> Any:
    t, colour = rows["t"], style.colour(index)
    mean, margin = style.drawable(rows["mean"]), NORMAL_95 * style.drawable(rows["se"])
    (line,) = panel.plot(t, mean, **style.series(index, markersize=2.5))
    panel.fill_between(t, mean - margin, mean + margin, color=colour, alpha=_INTERVAL_ALPHA, lw=0)
    quantiles = [style.drawable(rows[column_of(level)]) for level in levels]
    for values in quantiles:
        panel.plot(t, values, color=colour, marker="_" if len(t) == 1 else "", **_QUANTILE)
    if len(quantiles) > 1:
        panel.fill_between(t, quantiles[0], quantiles[-1], color=colour, alpha=_BAND_ALPHA, lw=0)
    if len(t) == 1:  # a band would have no width
        panel.vlines(t, mean - margin, mean + margin, colour)
    return line


def over_families(simulated: Simulation) -> Figure:
    """Draw a panel for each family, with its members' means."""
    everything = list(families.families(simulated.config).values())
    shown = everything[:_MOST_PANELS]
    means = simulated.means
    margin = NORMAL_95 * means["se"]
    table = means.assign(
        value=means["mean"], ci_low=means["mean"] - margin, ci_high=means["mean"] + margin
    )
    whole, panels = style.panels(len(shown))
    for panel, members in zip(panels, shown, strict=True):
        family_curves.draw(panel, members, table)
        panel.set_title(style.shortened(members[0].key), fontsize=10, parse_math=False)
        panel.set_ylabel("mean")
    part = families.part(len(shown), len(everything), "families")
    style.study_title(whole, simulated.config, f"means on this grid, with 95% intervals{part}")
    return whole
