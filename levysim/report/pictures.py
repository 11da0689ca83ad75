"""Pictures of paths and of jumps."""

import numpy as np
from matplotlib.figure import Figure

from levysim.analysis.simulation.solutions import Simulation
from levysim.analysis.strong.jump_picture import JumpPicture
from levysim.analysis.strong.statistics import NORMAL_95
from levysim.report import style

_DRAWABLE = 1e280
_MOST_PATHS = 20


def paths(simulated: Simulation) -> Figure:
    """A few whole paths of each method, beside the law of X(T)."""
    figure, (left, right) = style.panels(2, size=(5.0, 3.8))
    everything = np.concatenate(list(simulated.terminal.values()))
    finite = everything[np.abs(everything) < _DRAWABLE]
    low, high = np.quantile(finite, [0.005, 0.995]) if len(finite) else (0.0, 0.0)
    margin = 0.0 if high - low > 1e-9 * abs(high) else max(1.0, abs(high)) / 2
    edges = np.linspace(low - margin, high + margin, int(np.clip(len(finite) ** 0.4, 10, 80)))
    if high - low <= 80 and 0 < high < 1e9 and (finite == np.round(finite)).all():
        edges = np.arange(np.floor(low) - 0.5, high + 1)  # counts: one bar for each
    handles, labels = [], []
    for index, (name, terminal) in enumerate(simulated.terminal.items()):
        look, lost = style.series(index), int((~np.isfinite(terminal)).sum())
        overflowed = f": {lost:,} of {len(terminal):,} paths failed, not shown" if lost else ""
        labels.append(style.shortened(name) + overflowed)
        regular = [(simulated.times, x) for x in simulated.paths[name][:_MOST_PATHS]]
        for t, x in simulated.nodes.get(name, regular)[:_MOST_PATHS]:
            x = np.where(np.abs(x) < _DRAWABLE, x, np.nan)
            left.step(t, x, where="post", color=look["color"], lw=0.7, alpha=0.85)
        counts = np.histogram(terminal[np.isfinite(terminal)], edges)[0]
        unit = len(terminal) * np.diff(edges)
        density, spread = counts / unit, NORMAL_95 * np.sqrt(counts) / unit
        bottom = np.maximum(density - spread, 0)
        right.stairs(
            density + spread, edges, baseline=bottom, fill=True, color=look["color"], alpha=0.2
        )
        handles.append(right.stairs(density, edges, color=look["color"], ls=look["linestyle"]))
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
    figure, axes = style.panels(len(picture.cutoffs), size=(4.8, 3.7))
    reach = 3 * max(upper[-1] for upper, _ in picture.cutoffs.values())
    shown = np.abs(picture.sizes) < reach
    for index, (panel, name) in enumerate(zip(axes, picture.cutoffs, strict=True)):
        colour, large, (upper, lower) = (
            style.colour(index),
            picture.large[name],
            picture.cutoffs[name],
        )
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
    style.title(figure, f"{title}: one path's jumps of size {reach / 30:.1g} to {reach:.1g}")
    return figure


def time_grid(picture: JumpPicture, name: str, title: str, k: int = 4) -> Figure:
    """Regular times, the times of a method's large jumps, and the grid that merges them."""
    figure, (panel,) = style.panels(1, size=(7.0, 1.6))
    regular = np.linspace(0, picture.curve_times[-1], 2**k + 1)
    jumps = picture.times[picture.large[name]]
    for times, row, index, marker in ((regular, 2, 0, "o"), (jumps, 1, 1, "^")):
        for height in (row, 0):
            panel.plot(times, 0 * times + height, marker, color=style.colour(index), markersize=5)
    panel.set_yticks([2, 1, 0], [f"grid times (k = {k})", "jump times", "merged grid"])
    panel.set(xlabel="time t", ylim=(-0.6, 2.6))
    style.title(figure, f"{title}: the jump-adapted grid of {name}")
    return figure
