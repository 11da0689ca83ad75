"""The parts of a report, as plain text, and their form in Markdown."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple
from urllib.parse import quote

UNDEFINED = "undefined"
SIGNATURE = "<!-- Written by levysim. Edits here are lost when it is redrawn. -->"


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


def warnings(notes: list[str]) -> list[Block]:
    return [Bullets(notes, is_warning=True)] if notes else []


def with_error(value: float, se: float, exponent: int = 0) -> str:
    """(value ± se) 10^exponent, to two digits of the standard error."""
    if exponent and math.isfinite(value):
        text, _, own = with_error(value, se).partition(")e")
        return f"({text.lstrip('(')})e{int(own or 0) + exponent}"
    if not math.isfinite(value):
        return UNDEFINED
    if not se > 0 or math.isinf(se):
        return f"{value:.4g} ± {'0' if se == 0 else '?'}"
    size = math.floor(math.log10(max(abs(value), se)))
    decimals = min(1 - math.floor(math.log10(se)), 7 - size)
    if -4 <= size < 5 and decimals >= 0:
        return f"{value:.{decimals}f} ± {se:.{decimals}f}"
    digits, unit = max(decimals + size, 0), 10.0 ** max(size, -307)
    return f"({value / unit:.{digits}f} ± {se / unit:.{digits}f})e{max(size, -307)}"


def interval(low: float, high: float) -> str:
    """Rounded outwards, to the digits that its width supports."""
    decimals = min(max(math.ceil(-math.log10(max(high - low, 1e-3)) + 0.2), 1), 3)
    unit = 10**decimals
    ends = math.floor(low * unit + 1e-9) / unit, math.ceil(high * unit - 1e-9) / unit
    return f"{ends[0] + 0.0:.{decimals}f} to {ends[1] + 0.0:.{decimals}f}"


def rate_text(row: Any) -> str:
    """The interval of a row of rates.csv."""
    if math.isnan(row.rate):
        return UNDEFINED
    if not math.isfinite(row.rate_high - row.rate_low):
        return f"about {row.rate:.1f}"
    return interval(row.rate_low, row.rate_high)


def marks(caveat: str) -> str:
    """A cell's caveats by their initials, as " [hn]"."""
    return f" [{''.join(name[0] for name in caveat.split())}]" if caveat else ""


def key_to_marks(caveats: Iterable[str]) -> str:
    names = sorted({name for caveat in caveats for name in caveat.split()})
    return f" ({', '.join(f'{name[0]}: {name}' for name in names)})" if names else ""


def escaped(text: str) -> str:
    """Text that Markdown shows as it is."""
    text = re.sub(r"([\\`\[\]|$~&]|(?<! )\*|\*(?! )|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)
    text = re.sub(r"<(?! )", "&lt;", text)
    return re.sub(r"^([#>]|[-+] |\d+(?=[.)] ))", lambda m: f"&#{ord(m[0][0])};{m[0][1:]}", text)


def markdown(blocks: Iterable[Block]) -> str:
    return "\n\n".join([*map(_markdown, blocks), SIGNATURE]) + "\n"


def _markdown(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"{'#' * level} {escaped(text)}"
        case Paragraph(text):
            return escaped(text)
        case Bullets(items, is_warning):
            return "\n".join(f"- {'**Warning.** ' * is_warning}{escaped(item)}" for item in items)
        case Command(text):
            return f"    {text}"
        case Image(description, path):
            return f"![{escaped(description)}]({quote(path)})"
        case Links(targets):
            return " · ".join(f"[{escaped(text)}]({quote(to)})" for text, to in targets.items())
        case TextTable(caption, header, rows, labels):
            rule = [":--"] * labels + ["--:"] * (len(header) - labels)
            lines = [map(escaped, header), rule, *(map(escaped, row) for row in rows)]
            return f"{escaped(caption)}\n\n" + "\n".join(f"| {' | '.join(c)} |" for c in lines)
