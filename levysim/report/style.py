"""What all figures share. None touches pyplot, or depends on the user's matplotlibrc."""

import io
import math
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from levysim.files import write_atomically

# Okabe and Ito's palette, which stays distinct under colour blindness. Markers and dashes
# carry the same information in greyscale.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", "-.")
_DPI = 110
GREY = "#666666"
PANEL_WIDTH, PANEL_HEIGHT = 3.9, 3.3  # in inches, as are the next two
_LEGEND_LINE = 0.15  # the height of a line of a legend below its panel
_TITLE_HEIGHT = 0.3
_LONE_PANEL_SCALE = 1.35
# Characters of a name. A longer one keeps its end too, where names of one family differ.
_LONGEST_NAME, _KEPT_END = 24, 9
FORMATS = ("png", "pdf")
# matplotlib has one set of settings, and one parser of formulas, for all threads.
_DRAWING = threading.RLock()


@contextmanager
def default_settings() -> Iterator[None]:
    """A matplotlibrc may ask for LaTeX, or for a font that is not there."""
    with _DRAWING:
        keys = [key for key in rcParamsDefault if key not in ("backend", "interactive")]
        users: Any = {key: rcParams[key] for key in keys if not _is_default(key)}
        rcParams.update({key: rcParamsDefault[key] for key in users})
        try:
            yield
        finally:
            # Not `rc_context`, which would undo what another thread has set in the meantime.
            rcParams.update({key: value for key, value in users.items() if _is_default(key)})


def _is_default(key: Any) -> bool:
    return bool(rcParams[key] == rcParamsDefault[key])


class _Figure(Figure):
    def draw(self, renderer: Any) -> None:
        with default_settings():  # fonts are looked up, and ticks made, only now
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _DRAWING:  # or else it would read the settings of another thread's figure
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Notebooks show a plain `Figure` only once pyplot has been used."""
        image = io.BytesIO()
        with default_settings():
            self.savefig(image, format="png", dpi=_DPI)
        return image.getvalue()


def symbols(text: str) -> str:
    """With the paper's letters."""
    return re.sub(r"\b(alpha|eps)\b", lambda word: "α" if word[0] == "alpha" else "ε", text)


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def series(index: int, **changes: Any) -> dict[str, Any]:
    """The look of a figure's curve with this index, as arguments of `plot`."""
    return {
        "color": colour(index),
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markersize": 4.5,
        "linewidth": 1.3,
    } | changes


def with_a_legend_below(lines: int, height: float = PANEL_HEIGHT) -> tuple[float, float]:
    """The size of a panel."""
    return PANEL_WIDTH, height + _LEGEND_LINE * lines


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (PANEL_WIDTH, PANEL_HEIGHT)
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each of this `size` in inches."""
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


def legend(owner: Any, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    """A legend that shows names as they are, even with a $ or a leading underscore."""
    options = {"frameon": False, "fontsize": 9} | options
    placeholders = ["x"] * len(labels)
    box = owner.legend(handles, placeholders, **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def shortened(name: str) -> str:
    if len(name) <= _LONGEST_NAME:
        return name
    end = f"…{name[-_KEPT_END:]}"
    return name[: _LONGEST_NAME - len(end)] + end


def title(figure: Figure, text: str) -> None:
    figure.suptitle(symbols(text), parse_math=False, fontsize=11, wrap="$" not in text)


def file_names(stem: str) -> tuple[str, ...]:
    return tuple(f"{stem}.{suffix}" for suffix in FORMATS)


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
