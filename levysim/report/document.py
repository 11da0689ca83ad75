"""The blocks of a report, as plain text, and their form in Markdown.

A report is a list of blocks, which knows nothing of where it will be shown. This module writes it
as Markdown, `notebook` as HTML and `terminal` as text. Numbers are rounded here too, to the digits
that their uncertainty supports.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

from levysim import files

UNDEFINED = "undefined"
REPORT = "report.md"
FORMATS = ("png", "pdf")  # of each figure
SIGNATURE = "<!-- Written by levysim. Edits here are lost when it is redrawn. -->"
ROUNDING_SLACK = 1e-9  # keeps a round number from being rounded outwards for its last bits

_MOST_DIGITS = 8  # of a value, however small its standard error
_PLAIN_DECADES = range(-4, 5)  # values of these orders are written without a power of ten
_LOWEST_DECADE = -307  # the smallest power of ten that is a normal float
_MOST_DECIMALS = 3  # of an interval's ends
_NARROWEST = 1e-3  # the width at which they all show
_SPARE_DECADES = 0.2  # an interval is at least 10^this, or 1.6, units of its last decimal wide

_MARKUP = re.compile(
    r"""
    [\\`\[\]|$~&]
    | (?<![ ])\* | \*(?![ ])      # a star, unless it has a space on both sides
    | (?<![^\W_])_ | _(?![^\W_])  # an underscore, unless it is inside a word
    """,
    re.VERBOSE,
)
_TAG_START = re.compile(r"<(?! )")
_BLOCK_START = re.compile(r"^([#>]|[-+] |\d+(?=[.)] ))")  # of a heading, a quotation or a list


class Heading(NamedTuple):
    text: str
    level: int = 2


class Paragraph(NamedTuple):
    text: str


class Bullets(NamedTuple):
    items: list[str]
    is_warning: bool = False


class Command(NamedTuple):
    text: str


class TextTable(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1  # columns that hold names and not numbers


class Image(NamedTuple):
    description: str
    path: str


class Links(NamedTuple):
    targets: dict[str, str]


Block = Heading | Paragraph | Bullets | Command | TextTable | Image | Links


def figure_files(*stems: str) -> list[str]:
    return [f"{stem}.{suffix}" for stem in stems for suffix in FORMATS]


def warning_blocks(warnings: list[str]) -> list[Block]:
    return [Bullets(warnings, is_warning=True)] if warnings else []


def pivot_table(
    caption: str, label_names: Sequence[str], cells: Iterable[tuple[Sequence[str], str, str]]
) -> TextTable:
    """Lay out cells, each given as its row's labels, its column's heading and its text.

    Rows and columns come in the order in which they first occur. A missing cell is blank.
    """
    texts = {(tuple(labels), heading): text for labels, heading, text in cells}
    headings = list(dict.fromkeys(heading for _, heading in texts))
    rows = [
        [*labels, *(texts.get((labels, heading), "") for heading in headings)]
        for labels in dict.fromkeys(labels for labels, _ in texts)
    ]
    return TextTable(caption, [*label_names, *headings], rows, labels=len(label_names))


def with_error(value: float, se: float, exponent: int = 0) -> str:
    """Write (value ± se) 10^exponent, to two digits of the standard error."""
    if not math.isfinite(value):
        return UNDEFINED
    text, power = _digits_and_power(value, se)
    if power is None and not exponent:
        return text
    return f"({text})e{(power or 0) + exponent}"


def with_error_in_brackets(value: float, se: float) -> str:
    """Write 0.0248 ± 0.0017 as 0.0248(17), for a table that has little room."""
    text = with_error(value, se)
    small = re.fullmatch(r"(\S+) ± 0\.0*([1-9]\d*)", text)
    return f"{small[1]}({small[2]})" if small else text


def rate_text(row: Any) -> str:
    """Write the interval of a row of rates.csv."""
    if math.isnan(row.rate):
        return UNDEFINED
    if not math.isfinite(row.rate_high - row.rate_low):
        return f"about {row.rate:.1f}"
    return _interval(row.rate_low, row.rate_high)


def marks(caveat: str) -> str:
    """Write a cell's caveats by their initials, as " [hn]"."""
    return f" [{initials(caveat)}]" if caveat else ""


def initials(caveat: str) -> str:
    return "".join(name[0] for name in caveat.split())


def caveat_names(caveats: Iterable[str]) -> list[str]:
    """Return the caveats that occur in these cells, each of which lists some between spaces."""
    return sorted({name for caveat in caveats for name in caveat.split()})


def in_brackets(caveat: str) -> str:
    """Write a cell's caveats by name, to follow a number in a sentence."""
    names = caveat_names([caveat])
    return f" ({', '.join(names)})" if names else ""


def key_to_marks(caveats: Iterable[str]) -> str:
    """Say what the initials in these cells' `marks` stand for, to end a caption."""
    key = ", ".join(f"{name[0]}: {name}" for name in caveat_names(caveats))
    return f" ({key})" if key else ""


def markdown(blocks: Iterable[Block]) -> str:
    return "\n\n".join([*map(_markdown, blocks), SIGNATURE]) + "\n"


def with_settings(arguments: str, changes: Mapping[str, str]) -> str:
    """Add to a job's quoted `arguments` a --set for each change, and drop those it overwrites."""
    kept: list[str] = []
    for word in files.split(arguments):
        assigned = word.partition("=")[0].strip() if kept[-1:] == ["--set"] else ""
        if any(f"{assigned}.".startswith(f"{key}.") for key in changes):
            kept.pop()
        else:
            kept.append(word)
    for key, value in changes.items():
        kept += ["--set", f"{key}={value}"]
    return files.join(kept)


def _digits_and_power(value: float, se: float) -> tuple[str, int | None]:
    """Return the text of value ± se, and the power of ten that was taken out of it, if any."""
    if not 0 < se < math.inf:
        return f"{value:.4g} ± {'0' if se == 0 else '?'}", None
    decade = math.floor(math.log10(max(abs(value), se)))
    for_two_digits = 1 - math.floor(math.log10(se))
    decimals = min(for_two_digits, _MOST_DIGITS - 1 - decade)
    if decade in _PLAIN_DECADES and decimals >= 0:
        return f"{value:.{decimals}f} ± {se:.{decimals}f}", None
    decimals = max(decimals + decade, 0)
    power = max(decade, _LOWEST_DECADE)
    unit = 10.0**power
    return f"{value / unit:.{decimals}f} ± {se / unit:.{decimals}f}", power


def _interval(low: float, high: float) -> str:
    """Round the ends outwards, to the digits that the width supports."""
    width = max(high - low, _NARROWEST)
    decimals = math.ceil(-math.log10(width) + _SPARE_DECADES)
    decimals = min(max(decimals, 1), _MOST_DECIMALS)
    scale = 10**decimals
    low = math.floor(low * scale + ROUNDING_SLACK) / scale
    high = math.ceil(high * scale - ROUNDING_SLACK) / scale
    return f"{low:.{decimals}f} to {high:.{decimals}f}"


def _escaped(text: str) -> str:
    """Escape the text, so that Markdown shows it as it is."""
    text = _MARKUP.sub(r"\\\g<0>", text)
    text = _TAG_START.sub("&lt;", text)
    if _BLOCK_START.match(text):
        return f"&#{ord(text[0])};{text[1:]}"
    return text


def _markdown(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"{'#' * level} {_escaped(text)}"
        case Paragraph(text):
            return _escaped(text)
        case Bullets(items, is_warning):
            lead = "**Warning.** " if is_warning else ""
            return "\n".join(f"- {lead}{_escaped(item)}" for item in items)
        case Command(text):
            return f"    {text}"
        case Image(description, path):
            return f"![{_escaped(description)}]({quote(path)})"
        case Links(targets):
            return " · ".join(f"[{_escaped(text)}]({quote(to)})" for text, to in targets.items())
        case TextTable():
            return _markdown_table(block)


def _markdown_table(table: TextTable) -> str:
    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    numbers = len(table.header) - table.labels
    alignments = [":--"] * table.labels + ["--:"] * numbers
    lines = [line(map(_escaped, table.header)), line(alignments)]
    lines += [line(map(_escaped, row)) for row in table.rows]
    return f"{_escaped(table.caption)}\n\n" + "\n".join(lines)
