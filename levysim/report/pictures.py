"""Pictures of paths and of jumps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from levysim.analysis.simulation.solutions import Simulation
from levysim.analysis.strong.jump_picture import JumpPicture
from levysim.analysis.strong.statistics import NORMAL_95
from levysim.arrays import Floats
from levysim.report import style
from levysim.report.axes import LARGEST_DRAWN

_MOST_PATHS = 20  # of each method: more would hide one another
_CENTRAL_99 = (0.005, 0.995)  # the quantiles between which the histogram lies
_FEWEST_BARS, _MOST_BARS = 10, 80
_RESOLVED = 1e-9  # a span below this share of the values is too narrow to divide into bars
_LARGEST_COUNT = 1e9  # whole numbers up to this are taken for counts


def _bar_edges(simulated: Simulation) -> Floats:
    """One set for all methods' histograms of X(T)."""
    everything = np.concatenate(list(simulated.terminal.values()))
    values = everything[np.abs(everything) < LARGEST_DRAWN]
    low, high = np.quantile(values, _CENTRAL_99) if len(values) else (0.0, 0.0)
    are_counts = 0 < high < _LARGEST_COUNT and (values == np.round(values)).all()
    if are_counts and high - low <= _MOST_BARS:
        return np.arange(np.floor(low) - 0.5, high + 1)  # one bar for each
    has_spread = high - low > _RESOLVED * abs(high)
    margin = 0.0 if has_spread else max(1.0, abs(high)) / 2
    bars = int(np.clip(len(values) ** 0.4, _FEWEST_BARS, _MOST_BARS))
    return np.linspace(low - margin, high + margin, bars)


def _draw_paths(panel: Axes, index: int, simulated: Simulation, name: str) -> None:
    """With their jump times, if those were kept."""
    regular = [(simulated.times, x) for x in simulated.paths[name][:_MOST_PATHS]]
    for t, x in simulated.nodes.get(name, regular)[:_MOST_PATHS]:
        x = np.where(np.abs(x) < LARGEST_DRAWN, x, np.nan)
        panel.step(t, x, where="post", color=style.colour(index), lw=0.7, alpha=0.85)


def _draw_histogram(panel: Axes, index: int, terminal: Floats, edges: Floats) -> Any:
    """With a 95% band that takes each bar's count as Poisson. Returns its line, for a legend."""
    counts, _ = np.histogram(terminal[np.isfinite(terminal)], edges)
    unit = len(terminal) * np.diff(edges)
    density = counts / unit
    spread = NORMAL_95 * np.sqrt(counts) / unit
    bottom = np.maximum(density - spread, 0)
    colour = style.colour(index)
    panel.stairs(density + spread, edges, baseline=bottom, fill=True, color=colour, alpha=0.2)
    return panel.stairs(density, edges, color=colour, ls=style.series(index)["linestyle"])


def paths(simulated: Simulation) -> Figure:
    """A few whole paths of each method, beside the law of X(T)."""
    figure, (left, right) = style.panels(2, size=(5.0, 3.8))
    edges = _bar_edges(simulated)
    handles, labels = [], []
    for index, (name, terminal) in enumerate(simulated.terminal.items()):
        _draw_paths(left, index, simulated, name)
        handles.append(_draw_histogram(right, index, terminal, edges))
        label = style.shortened(name)
        if failed := int((~np.isfinite(terminal)).sum()):
            label += f": {failed:,} of {len(terminal):,} paths failed, not shown"
        labels.append(label)
    left.set(xlabel="time t", ylabel="X(t)")
    left.set_title("The first paths", fontsize=10)
    right.set(xlabel="X(T)", ylabel="density")
    right.set_title("The central 99% of X(T), 95% bands", fontsize=10)
    style.legend(right, handles, labels, loc="best")
    if name := simulated.record["config"].get("title"):
        style.title(figure, name)
    return figure


def cutoffs(picture: JumpPicture, title: str) -> Figure:
    """Each method's cutoffs over the same jumps."""
    figure, panels = style.panels(len(picture.cutoffs), size=(4.8, 3.7))
    reach = 3 * max(upper[-1] for upper, _ in picture.cutoffs.values())
    shown = np.abs(picture.sizes) < reach
    for index, (panel, name) in enumerate(zip(panels, picture.cutoffs, strict=True)):
        colour = style.colour(index)
        large = picture.large[name]
        upper, lower = picture.cutoffs[name]
        handles = [
            panel.scatter(picture.times[shown & large], picture.sizes[shown & large], 11, colour),
            panel.scatter(picture.times[~large], picture.sizes[~large], 3, style.GREY, lw=0),
            panel.plot(picture.curve_times, np.transpose([upper, lower]), color="black", lw=1.2)[0],
        ]
        panel.fill_between(picture.curve_times, lower, upper, color=colour, alpha=0.08, lw=0)
        panel.set(xlabel="time t", ylabel="jump size z", ylim=(-reach, reach))
        panel.set_title(f"{name}: {large.sum():,} large jumps", fontsize=10, parse_math=False)
        labels = ["large: simulated", "small: replaced", "cutoff"]
        style.legend(
            panel, handles, labels, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3
        )
    smallest = reach / 30  # `jump_picture` draws down to a tenth of the cutoff
    style.title(figure, f"{title}: one path's jumps of size {smallest:.1g} to {reach:.1g}")
    return figure


def time_grid(picture: JumpPicture, name: str, title: str, k: int = 4) -> Figure:
    """Regular times, the times of a method's large jumps, and the grid that merges them."""
    figure, (panel,) = style.panels(1, size=(7.0, 1.6))
    regular = np.linspace(0, picture.curve_times[-1], 2**k + 1)
    jumps = picture.times[picture.large[name]]
    regular_row, jump_row, merged_row = 2, 1, 0
    for index, (times, row, marker) in enumerate(
        [(regular, regular_row, "o"), (jumps, jump_row, "^")]
    ):
        for height in (row, merged_row):
            heights = np.full(len(times), height)
            panel.plot(times, heights, marker, color=style.colour(index), markersize=5)
    labels = [f"grid times (k = {k})", "jump times", "merged grid"]
    panel.set_yticks([regular_row, jump_row, merged_row], labels)
    panel.set(xlabel="time t", ylim=(-0.6, 2.6))
    style.title(figure, f"{title}: the jump-adapted grid of {name}")
    return figure
