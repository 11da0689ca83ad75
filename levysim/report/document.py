"""The parts of a report, as plain text, and their form in Markdown."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple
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


class Table(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1  # columns that hold names and not numbers


class Image(NamedTuple):
    description: str
    path: str


class Links(NamedTuple):
    targets: dict[str, str]


Block = Heading | Paragraph | Bullets | Command | Table | Image | Links


def with_error(value: float, se: float) -> str:
    """value ± se, to two digits of the standard error."""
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
        case Table(caption, header, rows, labels):
            rule = [":--"] * labels + ["--:"] * (len(header) - labels)
            lines = [map(escaped, header), rule, *(map(escaped, row) for row in rows)]
            return f"{escaped(caption)}\n\n" + "\n".join(f"| {' | '.join(c)} |" for c in lines)
