"""Log-log axes, with curves whose points are hollow where they have a caveat."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, Locator, MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from levysim.report import style
from levysim.report.document import caveat_names

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_HOLLOW = {"markerfacecolor": "white", "linestyle": "", "markersize": 5.5}
# Sizes that leave matplotlib room for margins and ticks before a float overflows.
SMALLEST_DRAWN, LARGEST_DRAWN = 1e-280, 1e280
DRAWABLE = (SMALLEST_DRAWN, LARGEST_DRAWN)
_PLAIN_FROM, _PLAIN_BELOW = 1e-3, 1e5  # ticks in between are written without a power of ten
# The ticks in one decade, from sparse to dense. The first that gives enough of them is taken.
_TICKS_OF_A_DECADE = ([1], [1, 3], [1, 2, 5], [1, 1.5, 2, 3, 5, 7])
_FEWEST_TICKS = 4
_MOST_GRID_LABELS = 10  # more would collide


def _power(base: int, exponent: int) -> str:
    """In plain characters: matplotlib's math parser would double a figure's time."""
    return f"{base}{str(exponent).translate(_SUPERSCRIPTS)}"


def _number(value: float, _: object = None) -> str:
    if _PLAIN_FROM <= value < _PLAIN_BELOW:
        return f"{value:g}"
    mantissa, exponent = f"{value:.4e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}×"
    return factor + _power(10, int(exponent))


def _log_axis(axis: Any) -> None:
    """A handful of round ticks, however many decades the data span."""
    low, high = sorted(axis.get_view_interval())
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    decades = 10.0 ** np.arange(first, last + 1)
    locator: Locator = MaxNLocator(5, steps=[1, 2, 5, 10])  # for less than a decade
    for multiples in _TICKS_OF_A_DECADE:
        ticks = [tick for tick in np.outer(decades, multiples).ravel() if low <= tick <= high]
        if len(ticks) >= _FEWEST_TICKS:
            locator = FixedLocator(ticks, nbins=7)
            break
    axis.set_major_locator(locator)
    axis.set_major_formatter(FuncFormatter(_number))
    axis.set_minor_locator(NullLocator())


def finish(panel: Axes, ks: list[int] | None, empty: str) -> None:
    """Log axes. With `ks`, the horizontal one counts steps. A panel with no data says `empty`."""
    if not any(len(np.asarray(line.get_xdata())) for line in panel.lines):
        panel.text(0.5, 0.5, empty, transform=panel.transAxes, ha="center", color=style.GREY)
        panel.set(xticks=[], yticks=[])
        return
    panel.set(xscale="log", yscale="log")
    _log_axis(panel.yaxis)
    if ks is None:
        _log_axis(panel.xaxis)
        return
    stride = 1 + len(ks) // (_MOST_GRID_LABELS + 1)
    shown = ks[::stride]
    panel.set_xticks([2.0**k for k in shown], [_power(2, k) for k in shown])
    panel.xaxis.set_minor_locator(NullLocator())
    panel.set_xlabel("regular steps n")


def curve(panel: Axes, index: int, x: Any, y: Any, caveats: Any) -> Any:
    """Draw the series with this index. Returns its line, for a legend."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    has_caveat = np.asarray(caveats != "", bool)
    (line,) = panel.plot(x, y, **style.series(index))
    if has_caveat.any():
        panel.plot(x[has_caveat], y[has_caveat], **style.series(index, **_HOLLOW))
    return line


def add_key(panel: Axes, caveats: Iterable[str], handles: list[Any], labels: list[str]) -> None:
    """Add the meaning of hollow markers to a legend."""
    if names := caveat_names(caveats):
        handles += panel.plot([], [], **style.series(0, color=style.GREY, **_HOLLOW))
        labels.append(", ".join(names))


def legend_below(panel: Axes, handles: list[Any], labels: list[str], drop: float = 0.5) -> None:
    """`drop` is in inches."""
    under_the_label = offset_copy(panel.transAxes, panel.get_figure(root=True), y=-drop)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under_the_label}
    style.legend(panel, handles, labels, fontsize=8, **place)


def caption(config: Mapping[str, Any], what: str) -> str:
    name = config.get("title")
    return f"{name}\n{what}" if name else what[0].upper() + what[1:]
