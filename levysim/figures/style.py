"""What all figures share: colours, panels, log-log axes, legends, and saving into a folder.

No figure touches pyplot, or depends on the user's matplotlibrc. A point is hollow if it has a
caveat.
"""

import io
import math
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, Locator, MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from levysim.files import write_atomically
from levysim.report.document import FORMATS, caveat_names, figure_files

# Okabe and Ito's palette, which stays distinct under colour blindness. Markers and dashes
# carry the same information in greyscale.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", "-.")
_DPI = 110
GREY = "#666666"
_PANEL_WIDTH, _PANEL_HEIGHT = 3.9, 3.3  # in inches, as are the next two
_LEGEND_LINE = 0.15  # the height of a line of a legend below its panel
_TITLE_HEIGHT = 0.3
_LONE_PANEL_SCALE = 1.35
# A name of more characters is shortened. It keeps its end, where names of one family differ.
_LONGEST_NAME, _KEPT_END = 24, 9
# matplotlib has one set of settings, and one parser of formulas, for all threads.
_DRAWING = threading.RLock()
_TRUETYPE = {"pdf.fonttype": 42, "ps.fonttype": 42}  # journals refuse the default, Type 3
_WIDE = 30  # a span, as a factor, that takes a logarithmic axis

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_HOLLOW = {"markerfacecolor": "white", "linestyle": "", "markersize": 5.5}
# These sizes leave matplotlib room for margins and ticks before a float overflows.
LARGEST_DRAWN = 1e280
DRAWABLE = (1e-280, LARGEST_DRAWN)
_PLAIN_FROM, _PLAIN_BELOW = 1e-3, 1e5  # ticks in between are written without a power of ten
# The ticks in one decade, from sparse to dense. The first that gives enough of them is taken.
_TICKS_OF_A_DECADE = ([1], [1, 3], [1, 2, 5], [1, 1.5, 2, 3, 5, 7])
_FEWEST_TICKS = 4
_MOST_GRID_LABELS = 10  # more would collide

Legend = list[tuple[Any, str]]  # each entry's artist and label


@contextmanager
def default_settings() -> Iterator[None]:
    """Use matplotlib's defaults, since a matplotlibrc may ask for LaTeX or a missing font."""
    keys = [key for key in rcParamsDefault if key not in ("backend", "interactive")]
    with _settings({key: rcParamsDefault[key] for key in keys} | _TRUETYPE):
        yield


@contextmanager
def _settings(ours: Any) -> Iterator[None]:
    with _DRAWING:
        users: Any = {key: rcParams[key] for key in ours if rcParams[key] != ours[key]}
        rcParams.update({key: ours[key] for key in users})
        try:
            yield
        finally:
            # Not `rc_context`, which would undo what another thread has set in the meantime.
            rcParams.update({key: users[key] for key in users if rcParams[key] == ours[key]})


def symbols(text: str) -> str:
    """Write alpha and eps with the paper's letters."""
    return re.sub(r"\b(alpha|eps)\b", lambda word: "α" if word[0] == "alpha" else "ε", text)


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def series(index: int, **changes: Any) -> dict[str, Any]:
    """Return the look of a figure's curve with this index, as arguments of `plot`."""
    return {
        "color": colour(index),
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markersize": 4.5,
        "linewidth": 1.3,
    } | changes


def with_a_legend_below(lines: int, height: float = _PANEL_HEIGHT) -> tuple[float, float]:
    """Return the size of a panel that has so many lines of a legend below it."""
    return _PANEL_WIDTH, height + _LEGEND_LINE * lines


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (_PANEL_WIDTH, _PANEL_HEIGHT)
) -> tuple[Figure, list[Axes]]:
    """Make a figure of `count` panels, each of this `size` in inches."""
    columns = 2 if count == 4 else min(count, columns)  # four make a square
    rows = math.ceil(count / columns)
    scale = _LONE_PANEL_SCALE if count == 1 else 1.0
    width = scale * size[0] * columns
    height = scale * size[1] * rows + _TITLE_HEIGHT
    figure = _Figure((width, height), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for panel in axes:
        panel.grid(color="#E4E4E4", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(owner: Any, entries: Legend, **options: Any) -> None:
    """Add a legend that shows names as they are, even with a $ or a leading underscore."""
    options = {"frameon": False, "fontsize": 9} | options
    placeholders = ["x"] * len(entries)
    box = owner.legend([artist for artist, _ in entries], placeholders, **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False)


def shortened(name: str) -> str:
    if len(name) <= _LONGEST_NAME:
        return name
    end = f"…{name[-_KEPT_END:]}"
    return name[: _LONGEST_NAME - len(end)] + end


def title(figure: Figure, text: str) -> None:
    figure.suptitle(symbols(text), parse_math=False, fontsize=11, wrap="$" not in text)


def save(figure: Figure, folder: Path, stem: str) -> None:
    with warnings.catch_warnings():
        # A name in another script, or a very long one, spoils a label but not the run.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout not applied")
        layout = figure.get_layout_engine()
        if layout:
            layout.execute(figure)  # once, and not for each format
            figure.set_layout_engine(None)
        for suffix in FORMATS:
            image = io.BytesIO()
            undated = {"CreationDate": None} if suffix == "pdf" else {}
            figure.savefig(image, format=suffix, dpi=_DPI, metadata=undated)
            write_atomically(folder / f"{stem}.{suffix}", image.getvalue())


def leave_empty(panel: Axes, why: str) -> None:
    panel.text(0.5, 0.5, why, transform=panel.transAxes, ha="center", color=GREY)
    panel.set(xticks=[], yticks=[])


def log_axes(panel: Axes, ks: list[int] | None, empty: str) -> None:
    """Make both axes logarithmic. With `ks`, x counts steps. A panel of no points says `empty`."""
    points = (np.asarray(line.get_xydata()) for line in panel.lines)
    if not any(((xy > 0) & (xy < np.inf)).all(axis=1).any() for xy in points):
        leave_empty(panel, empty)
        return
    panel.set(xscale="log", yscale="log")
    log_ticks(panel.yaxis)
    if ks is None:
        log_ticks(panel.xaxis)
        return
    stride = 1 + len(ks) // (_MOST_GRID_LABELS + 1)
    shown = ks[::stride]
    panel.set_xticks([2.0**k for k in shown], [_power(2, k) for k in shown])
    panel.xaxis.set_minor_locator(NullLocator())
    panel.set_xlabel("regular steps n")


def curve(panel: Axes, index: int, x: Any, y: Any, caveats: Any) -> Any:
    """Draw the series with this index, and return its line for a legend."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    has_caveat = np.asarray(caveats != "", bool)
    (line,) = panel.plot(x, y, **series(index))
    if has_caveat.any():
        panel.plot(x[has_caveat], y[has_caveat], **series(index, **_HOLLOW))
    return line


def key_entry(panel: Axes, label: str, look: Mapping[str, Any]) -> tuple[Any, str]:
    """Return a legend's entry that explains a look which several series share."""
    (line,) = panel.plot([], [], **{**look, "color": GREY})
    return line, label


def caveat_key(panel: Axes, caveats: Iterable[str]) -> Legend:
    """Return the entry that explains hollow markers, if these cells have any caveat."""
    names = caveat_names(caveats)
    return [key_entry(panel, ", ".join(names), series(0, **_HOLLOW))] if names else []


def legend_below(panel: Axes, entries: Legend, drop: float = 0.5) -> None:
    """Add a legend that starts `drop` inches below the panel."""
    below = offset_copy(panel.transAxes, panel.get_figure(root=True), y=-drop)
    anchor = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    legend(panel, entries, fontsize=8, **anchor)


def legend_under_all(figure: Figure, entries: Legend, columns: int) -> None:
    """Add one legend below all panels, and make the figure taller by its height."""
    lines = math.ceil(len(entries) / columns)
    figure.set_figheight(figure.get_figheight() + _LEGEND_LINE * (lines + 1))
    legend(figure, entries, loc="outside lower center", ncols=columns, fontsize=8)


def drawable(values: Any) -> Any:
    """Return the values as an array, with NaN for those that are too large for an axis."""
    values = np.asarray(values, float)
    return np.where(np.abs(values) < LARGEST_DRAWN, values, np.nan)


def is_wide(values: Any) -> bool:
    """Return whether these values need a logarithmic axis."""
    return bool(0 < _WIDE * values.min() < values.max())


def study_title(figure: Figure, config: Mapping[str, Any], subject: str) -> None:
    """Give a figure its study's title, if there is one, and its subject."""
    name = config.get("title")
    title(figure, f"{name}\n{subject}" if name else subject[0].upper() + subject[1:])


class Drawings:
    """A folder of figures, where one that fails costs neither the answer nor the others."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.warnings: list[str] = []  # one for each failure

    def add(self, stem: str, draw: Callable[..., Figure], *arguments: Any) -> None:
        """Save the figure `draw(*arguments)` in each format."""
        with self.attempt(figure_files(stem)):
            save(draw(*arguments), self.folder, stem)

    @contextmanager
    def attempt(self, names: Iterable[str]) -> Iterator[None]:
        """Let the block write these files. If it fails they go, since they show older results."""
        paths = [self.folder / name for name in names]
        try:
            yield
        except Exception as error:
            reason = f"{type(error).__name__}: {error}".partition("\n")[0]
            self.warnings.append(f"Drawing failed for {paths[0]} ({reason}). No number is lost.")
            for path in paths:
                with suppress(OSError):
                    path.unlink()


class _Figure(Figure):
    def draw(self, renderer: Any) -> None:
        with default_settings():  # fonts are looked up, and ticks made, only now
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _settings(_TRUETYPE):  # fonts are embedded after `draw`
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Notebooks show a plain `Figure` only once pyplot has been used."""
        image = io.BytesIO()
        with default_settings():
            self.savefig(image, format="png", dpi=_DPI)
        return image.getvalue()


def log_ticks(axis: Any) -> None:
    """Give an axis a handful of round ticks, however many decades the data span."""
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


def _number(value: float, _: object = None) -> str:
    if _PLAIN_FROM <= value < _PLAIN_BELOW:
        return f"{value:g}"
    mantissa, exponent = f"{value:.4e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}×"
    return factor + _power(10, int(exponent))


def _power(base: int, exponent: int) -> str:
    """Write a power in plain characters: matplotlib's math parser would double the time."""
    return f"{base}{str(exponent).translate(_SUPERSCRIPTS)}"
