"""Taking a table's long lists out of a config's text, before YAML reads it.

PyYAML would take half a minute over a table of 100,000 points. But a list of plain numbers needs no
YAML. Each is replaced by a list of one word, and by as many line breaks as it had, so that messages
still name the right lines.
"""

import re
from typing import NamedTuple

COLUMNS = ("at", "values")  # the keys of a table that hold lists

_SHORTEST = 50  # values. YAML reads shorter lists, and 64 of those stay within a config's limits.
_KEY = rf"""(?<![\w-])["']?(?:{"|".join(COLUMNS)})["']?[ ]*:(?:[ ]+&[\w-]+)?"""
_COMMENT = r"(?<=\s)\#[^\n]*+"
# A value may be any sum or product, but holds nothing that means something to YAML.
_VALUE = r"[\w.+\-−(][\w.+\-−*/^()% ]*+"
_ITEM = rf"""(?:{_VALUE}|"{_VALUE}"|'{_VALUE}')"""
_GAP = rf"(?:\s|{_COMMENT})*+"
_IN_BRACKETS = rf"\[{_GAP}(?:{_ITEM}{_GAP},{_GAP}){{{_SHORTEST},}}+(?:{_ITEM}{_GAP})?\]"
_LINE_OF_A_LIST = rf"-[ ]+{_ITEM}[ \t]*+(?:{_COMMENT})?(?=\n|\Z)"
_IN_LINES = rf"{_LINE_OF_A_LIST}(?:{_GAP}{_LINE_OF_A_LIST}){{{_SHORTEST},}}+(?!{_GAP}-[ \n])"
_LONG_LIST = re.compile(
    rf"(?P<key>{_KEY}{_GAP})(?:(?P<brackets>{_IN_BRACKETS})|{_IN_LINES})", re.IGNORECASE
)


class LongList(NamedTuple):
    texts: list[str]
    lines: int  # the breaks between its lines


def without_long_lists(text: str) -> tuple[str, dict[str, LongList]]:
    """The shortened text, and each list by the word that stands in for it."""
    found: dict[str, LongList] = {}
    stand_in = "long-list"
    while stand_in in text:
        stand_in += "-x"

    def shortened(match: re.Match[str]) -> str:
        listed = match[0].removeprefix(match["key"])
        word = f"{stand_in}-{len(found)}"
        lines = listed.count("\n")
        bare = re.sub(_COMMENT, "", listed)
        if match["brackets"]:
            items = bare[1:-1].split(",")
            replacement = f"[{word}" + "\n" * lines + "]"
        else:
            items = [line.strip().removeprefix("-") for line in bare.split("\n")]
            replacement = f"- {word}" + "\n" * lines
        texts = (item.strip().strip("\"'") for item in items)
        found[word] = LongList([item for item in texts if item], lines)
        return match["key"] + replacement

    with_plain_breaks = text.replace("\r\n", "\n").replace("\r", "\n")
    return _LONG_LIST.sub(shortened, with_plain_breaks), found
