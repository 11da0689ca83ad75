"""The figure of a simulation.

Each state has a pair of panels: a few whole paths, and its law at T. A system has one more pair,
with its first two states against each other.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from levysim.arrays import Floats
from levysim.convergence.norms import NORMAL_95
from levysim.figures import style
from levysim.figures.style import LARGEST_DRAWN
from levysim.simulation.paths import Simulation

_MOST_PATHS = 20  # of each method: more would hide one another
_CENTRAL_99 = (0.005, 0.995)  # the quantiles between which the histogram lies
_FEWEST_BARS, _MOST_BARS = 10, 80
_BARS_EXPONENT = 0.4  # between those, n values get n to this power
_RESOLVED = 1e-9  # a span below this share of the values is too narrow to divide into bars
_LARGEST_COUNT = 1e9  # whole numbers up to this are taken for counts
_MOST_POINTS = 2000  # of each method in a scatter plot: more would make a blot
# For up to so many pairs of panels, these are the pairs in a row and a panel's size in inches. They
# keep the figure about as high as wide, and its text readable when it is shown whole.
_LAYOUTS = {1: (1, (5.0, 3.8)), 4: (1, (4.8, 2.7)), 10: (2, (3.4, 2.4)), math.inf: (3, (2.7, 1.9))}
_LEGEND_COLUMNS = 3


def figure(simulated: Simulation) -> Figure:
    names = simulated.state_names
    has_plane = len(names) > 1
    pair_count = len(names) + int(has_plane)
    in_a_row, size = next(layout for most, layout in _LAYOUTS.items() if pair_count <= most)
    whole, panels = style.panels(2 * pair_count, columns=2 * in_a_row, size=size)
    pairs = list(zip(panels[::2], panels[1::2], strict=True))

    config = simulated.record["config"]
    for state, (left, right) in zip(names, pairs, strict=False):
        symbol = style.shortened(state) if "states" in config["sde"] else "X"
        _draw_paths(left, simulated, state)
        lines = _draw_laws(right, simulated, state)
        left.set(xlabel="time t", ylabel=f"{symbol}(t)")
        right.set(xlabel=f"{symbol}(T)", ylabel="density")
        left.set_title(f"The first paths of {symbol}" if has_plane else "The first paths")
        right.set_title(f"The central 99% of {symbol}(T)" + ("" if has_plane else ", 95% bands"))

    entries = list(zip(lines, _method_labels(simulated), strict=True))
    if has_plane:
        _draw_plane(*pairs[-1], simulated)
        below = {"loc": "outside lower center", "ncols": _LEGEND_COLUMNS}
        style.legend(whole, entries, title="Densities have 95% bands", **below)
    else:
        style.legend(right, entries, loc="best")
    for panel in panels:
        panel.title.set_fontsize(10)
    if title := config.get("title"):
        style.title(whole, title)
    return whole


def _method_labels(simulated: Simulation) -> list[str]:
    labels = []
    for method, terminal in simulated.terminal.items():
        label = style.shortened(method)
        if failed := int((~np.isfinite(terminal)).sum()):
            label += f": {failed:,} of {len(terminal):,} paths failed, not shown"
        labels.append(label)
    return labels


def _whole_paths(simulated: Simulation) -> Iterator[tuple[Floats, dict[str, Floats], Any]]:
    """Yield the times, the states and the look of each path that is drawn."""
    for index, (method, paths) in enumerate(simulated.paths.items()):
        look = {"color": style.colour(index), "lw": 0.7, "alpha": 0.85}
        for path in range(min(len(paths), _MOST_PATHS)):
            yield *simulated.whole_path(method, path), look


def _draw_paths(panel: Axes, simulated: Simulation, state: str) -> None:
    for t, states, look in _whole_paths(simulated):
        panel.step(t, style.drawable(states[state]), where="post", **look)


def _draw_laws(panel: Axes, simulated: Simulation, state: str) -> list[Any]:
    """Draw each method's histogram at T, and return their lines for a legend."""
    edges = _bar_edges(simulated, state)
    return [
        _draw_histogram(panel, index, states[state], edges)
        for index, states in enumerate(simulated.states.values())
    ]


def _bar_edges(simulated: Simulation, state: str) -> Floats:
    """Return the edges that all methods' histograms share, for this state at T."""
    everything = np.concatenate([states[state] for states in simulated.states.values()])
    values = everything[np.abs(everything) < LARGEST_DRAWN]
    low, high = np.quantile(values, _CENTRAL_99) if len(values) else (0.0, 0.0)
    are_counts = 0 < high < _LARGEST_COUNT and (values == np.round(values)).all()
    if are_counts and high - low <= _MOST_BARS:
        return np.arange(np.floor(low) - 0.5, high + 1)  # one bar for each
    has_spread = high - low > _RESOLVED * abs(high)
    margin = 0.0 if has_spread else max(1.0, abs(high)) / 2
    bars = int(np.clip(len(values) ** _BARS_EXPONENT, _FEWEST_BARS, _MOST_BARS))
    return np.linspace(low - margin, high + margin, bars)


def _draw_histogram(panel: Axes, index: int, terminal: Floats, edges: Floats) -> Any:
    """Draw a histogram and return its line. Its 95% band takes each bar's count as Poisson."""
    counts, _ = np.histogram(terminal[np.isfinite(terminal)], edges)
    unit = len(terminal) * np.diff(edges)
    density = counts / unit
    spread = NORMAL_95 * np.sqrt(counts) / unit
    bottom = np.maximum(density - spread, 0)
    colour = style.colour(index)
    panel.stairs(density + spread, edges, baseline=bottom, fill=True, color=colour, alpha=0.2)
    return panel.stairs(density, edges, color=colour, ls=style.series(index)["linestyle"])


def _draw_plane(left: Axes, right: Axes, simulated: Simulation) -> None:
    """Draw the first two states against each other: along the whole paths, and at T."""
    first, second = simulated.state_names[:2]
    for _, states, look in _whole_paths(simulated):
        left.plot(style.drawable(states[first]), style.drawable(states[second]), **look)

    first_edges, second_edges = _bar_edges(simulated, first), _bar_edges(simulated, second)
    for index, states in enumerate(simulated.states.values()):
        x, y = states[first][:_MOST_POINTS], states[second][:_MOST_POINTS]
        shown = _is_within(x, first_edges) & _is_within(y, second_edges)
        right.scatter(x[shown], y[shown], 4, style.colour(index), alpha=0.4, lw=0)

    across, upward = style.shortened(first), style.shortened(second)
    left.set(xlabel=f"{across}(t)", ylabel=f"{upward}(t)", title="The first paths in the plane")
    right.set(xlabel=f"{across}(T)", ylabel=f"{upward}(T)", title="The central values at T")


def _is_within(x: Floats, edges: Floats) -> np.ndarray:
    return (edges[0] <= x) & (x <= edges[-1])
