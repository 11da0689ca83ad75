"""Warnings in fewer lines. Every kind stays: only repetitions and details go."""

import re
import textwrap
from collections.abc import Iterable, Sequence

from levysim.report.document import Block, Bullets, Paragraph

LINE_WIDTH = 80  # characters: the narrowest usual terminal
_LONGEST_PLACE = 60  # characters that say where a caveat applies

_CAVEAT = re.compile(r"(?P<name>[a-z-]+): (?P<place>.*? at k = .*?)\. (?P<advice>[A-Z].*)")
_NUMBERS = r"\d[\d,.e+-]*(, \d[\d,.e+-]*)*"
_SENTENCE_END = re.compile(r"(?<=[^ ]\.) (?=[A-Z])")
_SHORTENED = Paragraph("These warnings are shortened. --verbose and report.md have them in full.")
_LINES_OF_THE_NOTE = 2  # with the blank one after it


def lines_of(texts: Iterable[str]) -> int:
    """On a narrow terminal."""
    return sum(len(textwrap.wrap(text, LINE_WIDTH)) for text in texts)


def warning_blocks(
    in_full: Sequence[str], each: Sequence[str], names: Sequence[str], room: int
) -> list[Block]:
    """The fullest form that fits in `room` lines, or else the shortest.

    `each` are the warnings of every study that is shown, and `names` those of their methods.
    """
    if not in_full:
        return []
    if _lines_as_warnings(in_full) <= room:
        return [Bullets(list(in_full), is_warning=True)]
    kinds = _by_kind(each, names)
    shown = [_merged(alike, in_one_sentence=False) for alike in kinds]
    # The longest caveat loses its remedy first.
    for place in sorted(range(len(kinds)), key=lambda place: -len(shown[place])):
        if _lines_as_warnings(shown) + _LINES_OF_THE_NOTE > room:
            shown[place] = _merged(kinds[place], in_one_sentence=True)
    note = [] if shown == list(in_full) else [_SHORTENED]
    return [Bullets(shown, is_warning=True), *note]


def room_needed(warnings: Sequence[str], names: Sequence[str]) -> int:
    """The lines that they take with a remedy for each kind."""
    merged = [_merged(alike, in_one_sentence=False) for alike in _by_kind(warnings, names)]
    return min(_lines_as_warnings(warnings), _lines_as_warnings(merged) + _LINES_OF_THE_NOTE)


def _lines_as_warnings(warnings: Iterable[str]) -> int:
    return lines_of(f"Warning: {warning}" for warning in warnings)


def _by_kind(warnings: Sequence[str], names: Sequence[str]) -> list[list[str]]:
    """Those of one caveat are of a kind, as are others that differ only in names and numbers."""
    any_name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    particulars = re.compile(rf"(?<!\w)({any_name})(?!\w)|{_NUMBERS}")
    kinds: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        caveat = _CAVEAT.fullmatch(warning)
        kind = caveat["name"] if caveat else particulars.sub("", warning)
        kinds.setdefault(kind, []).append(warning)
    return list(kinds.values())


def _merged(alike: list[str], in_one_sentence: bool) -> str:
    """The first stands for all. Only a caveat's first sentence is sure to hold its substance."""
    caveat = _CAVEAT.fullmatch(alike[0])
    if not caveat:
        return alike[0] + (f" ({len(alike) - 1} more like it.)" if len(alike) > 1 else "")
    is_one_place = len(alike) == 1 and len(caveat["place"]) <= _LONGEST_PLACE
    place = caveat["place"] if is_one_place else "several errors"
    advice = _SENTENCE_END.split(caveat["advice"])[0] if in_one_sentence else caveat["advice"]
    return f"{caveat['name']}: {place}. {advice}"
