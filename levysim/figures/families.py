"""A family of quantities as curves with their intervals, in one panel."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from levysim.figures import style
from levysim.functionals.families import Member
from levysim.report import families

_MOST_CURVES = 7  # one for each colour
_MOST_MARKERS = 40  # on a curve: more would merge into a thick line


def draw(panel: Axes, members: Sequence[Member], table: pd.DataFrame) -> None:
    """Draw the members against the name with the most values, with a curve for each of the rest.

    `table` has the columns `method, quantity, value, ci_low, ci_high, caveat`.
    """
    along = families.longest_axis(members)
    by_name = {member.name: member for member in members}
    rows = table[table["quantity"].isin(by_name)]
    has_methods = rows["method"].nunique() > 1

    def label(name: str, method: str) -> str:
        others = families.labels(by_name[name]).items()
        parts = [f"{key} = {value}" for key, value in others if key != along]
        return ", ".join([*parts, *[style.shortened(method)] * has_methods])

    rows = rows.assign(
        x=[dict(by_name[name].indices)[along] for name in rows["quantity"]],
        label=list(map(label, rows["quantity"], rows["method"])),
        value=style.drawable(rows["value"]),
    )
    panel.set_xlabel(along, parse_math=False)
    if rows["value"].isna().all():
        style.leave_empty(panel, "undefined for every member")
        return
    curves = list(rows.sort_values("x", kind="stable").groupby("label", sort=False))
    shown = families.spread(curves, _MOST_CURVES)
    entries = []
    for index, (name, curve) in enumerate(shown):
        line = style.curve(panel, index, curve["x"], curve["value"], curve["caveat"])
        low, high = style.drawable(curve["ci_low"]), style.drawable(curve["ci_high"])
        panel.fill_between(curve["x"], low, high, color=style.colour(index), alpha=0.22, lw=0)
        if len(curve) > _MOST_MARKERS:
            line.set_marker("")
        else:
            line.set_markersize(3)
            panel.vlines(curve["x"], low, high, style.colour(index), linewidth=1)
        entries += [(line, name)] if name else []
    entries += style.caveat_key(panel, rows["caveat"])
    if style.is_wide(rows["x"]) and rows["x"].median() < rows["x"].mean() / 2:
        panel.set_xscale("log")  # most values would else crowd at the left
    if entries:
        title = families.part(len(shown), len(curves), "curves").removeprefix(", ")
        style.legend(panel, entries, fontsize=8, title=title, title_fontsize=8)
