"""The log-log figures of a study."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, Locator, MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from levysim.analysis.results import Results
from levysim.report import style
from levysim.report.document import rate_text

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_HOLLOW = {"markerfacecolor": "white", "linestyle": "", "markersize": 5.5}
_DRAWABLE = (1e-280, 1e280)


def _power(base: int, exponent: int) -> str:
    """In plain characters: matplotlib's math parser would double a figure's time."""
    return f"{base}{str(exponent).translate(_SUPERSCRIPTS)}"


def _number(value: float, _: object = None) -> str:
    if 1e-3 <= value < 1e5:
        return f"{value:g}"
    mantissa, exponent = f"{value:.4e}".split("e")
    return f"{float(mantissa):g}×".removeprefix("1×") + _power(10, int(exponent))


def _log_axis(axis: Any) -> None:
    """A handful of round ticks, however many decades the data span."""
    low, high = sorted(axis.get_view_interval())
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    decades = 10.0 ** np.arange(first, last + 1)
    locator: Locator = MaxNLocator(5, steps=[1, 2, 5, 10])  # for less than a decade
    for multiples in ([1], [1, 3], [1, 2, 5], [1, 1.5, 2, 3, 5, 7]):
        ticks = [t for t in np.outer(decades, multiples).ravel() if low <= t <= high]
        if len(ticks) >= 4:
            locator = FixedLocator(ticks, nbins=7)
            break
    axis.set_major_locator(locator)
    axis.set_major_formatter(FuncFormatter(_number))
    axis.set_minor_locator(NullLocator())


def _finish(panel: Axes, ks: list[int] | None, empty: str) -> None:
    """Log axes. With `ks`, the horizontal one counts steps."""
    if not any(len(np.asarray(line.get_xdata())) for line in panel.lines):
        panel.text(0.5, 0.5, empty, transform=panel.transAxes, ha="center", color=style.GREY)
        panel.set(xticks=[], yticks=[])
        return
    panel.set(xscale="log", yscale="log")
    _log_axis(panel.yaxis)
    if ks is None:
        _log_axis(panel.xaxis)
        return
    shown = ks[:: 1 + len(ks) // 11]
    panel.set_xticks([2.0**k for k in shown], [_power(2, k) for k in shown])
    panel.xaxis.set_minor_locator(NullLocator())
    panel.set_xlabel("regular steps n")


def _curve(panel: Axes, index: int, x: pd.Series, errors: pd.DataFrame) -> Any:
    """Errors with their 95% band. Zero and undefined ones cannot stand on a log axis."""
    shown = errors["error"].between(*_DRAWABLE).to_numpy()
    x, errors = np.asarray(x, float)[shown], errors[shown]
    if len(errors):
        low = np.maximum(errors["ci_low"], errors["error"] / 100)
        high = np.minimum(errors["ci_high"], errors["error"] * 100)
        panel.fill_between(x, low, high, color=style.colour(index), alpha=0.22, linewidth=0)
    line = panel.plot(x, errors["error"], **style.series(index))[0]
    doubtful = (errors["caveat"] != "").to_numpy()
    if doubtful.any():
        panel.plot(x[doubtful], errors["error"][doubtful], **style.series(index, **_HOLLOW))
    return line


def _with_key(panel: Axes, errors: pd.DataFrame, handles: list[Any], labels: list[str]) -> None:
    """Add the meaning of hollow markers to a legend."""
    if names := sorted({name for caveat in errors["caveat"] for name in caveat.split()}):
        handles += panel.plot([], [], **style.series(0, color=style.GREY, **_HOLLOW))
        labels.append(", ".join(names))


def _panels(results: Results, count: int) -> tuple[Figure, list[Axes]]:
    legend_height = 0.15 * (len(results.methods) + 2) if _is_crowded(results) else 0.0
    return style.panels(count, size=(3.9, 3.3 + legend_height))


def _error_panels(results: Results) -> tuple[Figure, dict[float, Axes]]:
    orders = sorted(set(results.errors["p"]))
    figure, axes = _panels(results, len(orders))
    for p, panel in zip(orders, axes, strict=True):
        panel.set_title(f"p = {p:g}", fontsize=10)
        panel.set_ylabel(f"Lᵖ norm of the {results.config['error']} error")
    return figure, dict(zip(orders, axes, strict=True))


def _caption(results: Results, what: str) -> str:
    name = results.config.get("title")
    return f"{name}\n{what}" if name else what[0].upper() + what[1:]


def draw_errors(panel: Axes, results: Results, p: float) -> None:
    """Each method's errors, with its fitted rate and the theorem's slope."""
    handles, labels, has_slope = [], [], False
    for index, rate in enumerate(results.rates[results.rates["p"] == p].itertuples()):
        errors = results.errors[
            (results.errors["p"] == p) & (results.errors["method"] == rate.method)
        ]
        handles.append(_curve(panel, index, errors["n"], errors))
        labels.append(f"{style.shortened(rate.method)}: rate {rate_text(rate)}")
        if math.isfinite(rate.bound):
            labels[-1] += f", theorem {rate.bound:.3g}"
        if math.isfinite(rate.bound + rate.rate):
            errors = errors[~errors["caveat"].str.contains("unstable|rounding")]
            n, start = errors["n"].to_numpy(float), errors["error"].iloc[0]
            slope = start * (n / n[0]) ** -rate.bound
            panel.plot(n, slope, ":", color=style.colour(index), linewidth=1.1)
            has_slope = True
    if has_slope:
        handles += panel.plot([], [], ":", color=style.GREY, linewidth=1.1)
        labels.append("the theorem's slope")
    _with_key(panel, results.errors[results.errors["p"] == p], handles, labels)
    _finish(panel, sorted(set(results.errors["k"])), "every error is zero or undefined")
    _legend(panel, results, handles, labels)


def _is_crowded(results: Results) -> bool:
    return len(results.methods) > 2 or bool(results.rates["bound"].notna().any())


def _legend(panel: Axes, results: Results, handles: list[Any], labels: list[str]) -> None:
    under_the_label = offset_copy(panel.transAxes, panel.get_figure(root=True), y=-0.5)
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under_the_label}
    style.legend(panel, handles, labels, fontsize=8, **below if _is_crowded(results) else {})


def errors(results: Results) -> Figure:
    figure, axes = _error_panels(results)
    for p, panel in axes.items():
        draw_errors(panel, results, p)
    style.title(figure, _caption(results, f"{results.config['protocol']} protocol, 95% bands"))
    return figure


def work(results: Results) -> Figure:
    """The work-precision figure."""
    figure, axes = _error_panels(results)
    table = results.errors.merge(results.cost[["method", "k", "expected_jumps"]])
    for p, panel in axes.items():
        groups = table[table["p"] == p].groupby("method", sort=False)
        handles = [
            _curve(panel, index, rows["n"] + rows["expected_jumps"], rows)
            for index, (_, rows) in enumerate(groups)
        ]
        labels = list(map(style.shortened, results.methods))
        _with_key(panel, table[table["p"] == p], handles, labels)
        _finish(panel, None, "every error is zero or undefined")
        panel.set_xlabel("steps + expected large jumps per path")
        _legend(panel, results, handles, labels)
    style.title(figure, _caption(results, "error against work, 95% bands"))
    return figure


def jumps(results: Results) -> Figure:
    figure, (panel,) = _panels(results, 1)
    handles = []
    cost = results.cost
    if "reference" in results.config:  # the benchmark's jumps are then no method's own
        cost = cost[cost["k"] < cost["k"].max()]
    for index, (_, rows) in enumerate(cost.groupby("method", sort=False)):
        rows = rows[(rows["counted_jumps"] > 0) & (rows["expected_jumps"] > 0)]
        n, colour = 2.0 ** rows["k"], style.colour(index)
        (line,) = panel.plot(n, rows["expected_jumps"], **style.series(index, marker=""))
        spread = 1.96 * rows["counted_jumps_se"].fillna(0)
        (points,) = panel.plot(n, rows["counted_jumps"], **style.series(index, linestyle=""))
        panel.vlines(n, rows["counted_jumps"] - spread, rows["counted_jumps"] + spread, colour)
        handles.append((line, points))
    _finish(panel, sorted(set(cost["k"])), "no large jumps")
    panel.set_ylabel("large jumps per path")
    _legend(panel, results, handles, list(map(style.shortened, results.methods)))
    style.title(figure, _caption(results, "large jumps: expected (lines), counted (points, 95%)"))
    return figure


DRAWERS = {"errors": errors, "work": work, "jumps": jumps}
