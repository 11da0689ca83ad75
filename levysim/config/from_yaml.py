"""YAML text into a config's tree, with PyYAML's errors put into plain words.

YAML's own typing is never used: it reads 1e-13 as a string, NO as false and 010 as 8.
"""

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from levysim.config.document import (
    COLUMNS,
    MAX_ELEMENTS,
    MAX_POINTS,
    MAX_POINTS_IN_ALL,
    Element,
    Entry,
    check_size,
)
from levysim.errors import InputError
from levysim.files import as_text, expanded

# These are far above any real config. They stop a wrong file from using up the memory.
_MAX_BYTES = 100_000_000
_MAX_CHARACTERS = 100_000  # of keys and values, apart from the lists of tables
_MOST_IN_TABLES = 4 * MAX_POINTS_IN_ALL  # values, with aliases expanded: twice what tables may hold

# What editors, web pages and haste leave in a config, and YAML would refuse or misread.
_PASTED_SIGNS = dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ") | dict.fromkeys(
    "\u200b\ufeff\x1a", ""
)
_TRAILING_TABS = re.compile(r"\t[ \t]{0,99}(?=#|$)", re.MULTILINE)
_COMMENT = re.compile(r"#.*")
_CONTROL_SIGN = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_TYPESET_QUOTES = re.compile(r"“(?<!\w “)([^“”\"\n]*)”(?= *([,\]}#]|$))", re.MULTILINE)
# As in {at:[0, 1]}, and not inside quotes that end on this line.
_TIGHT_COLON = re.compile(r""":(?<=\w:)(?=[][{},])(?![^"'#\n]{0,200}(?<![ \[{,:])["'])""")

_QUOTED_LINE = 100  # characters

_VALUE_EVENTS = (yaml.ScalarEvent, yaml.AliasEvent)
_STANDARD_TAGS = {
    f"tag:yaml.org,2002:{name}"
    for name in ("str", "int", "float", "bool", "null", "seq", "map", "merge", "timestamp", "value")
}

_Locate = Callable[[int], str]  # gives the location of a line, as "study.yaml:3"


def read_file(path: Path) -> Element:
    """Return the tree of a config file, in any of the encodings that editors save."""
    path = expanded(path)
    try:
        with path.open("rb") as file, as_text(file, errors="replace") as decoded:
            text = decoded.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"{path}: no such file. `levysim example` lists configs to start from"
        ) from None
    except OSError as error:
        reason = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"{path}: cannot read this config: {reason}") from None
    if len(text) > _MAX_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {_MAX_BYTES:,} bytes")
    root = read_text(text, str(path))
    root.folder = path.parent
    if root.is_empty:
        raise InputError(f"{path}: the file is empty. `levysim example smoke` prints a config")
    return root


def read_text(text: str, source: str, *, numbered: bool = True) -> Element:
    """Return the tree of a text. Messages name the `source`, and if `numbered`, the line."""

    def locate(line: int) -> str:
        return f"{source}:{line}" if numbered else source

    documents = _yaml_documents(_tidied(text), source, locate)
    if not documents:
        return Element(locate(1))
    if len(documents) > 1:
        raise InputError(
            f"{locate(_line_of(documents[1]))}: a second YAML document starts here, after "
            "---. A file holds one config: remove the ---, or split the file"
        )
    return _Converter(locate).element(documents[0], depth=0)


def _tidied(text: str) -> str:
    """Mend what pasting leaves in a config. Every line keeps its number."""
    for sign, plain_sign in _PASTED_SIGNS.items():
        text = text.replace(sign, plain_sign)
    text = _TRAILING_TABS.sub(" ", text)
    text = _COMMENT.sub(lambda comment: _CONTROL_SIGN.sub(" ", comment[0]), text)
    text = _TYPESET_QUOTES.sub(r'"\1"', text)
    return _TIGHT_COLON.sub(": ", text)


def _line_of(parsed: Any) -> int:
    return parsed.start_mark.line + 1


def _yaml_documents(text: str, source: str, locate: _Locate) -> list[yaml.Node]:
    """Return PyYAML's tree of each document in the text that is not empty."""
    try:
        _check_sizes(text, locate)
        return [root for root in yaml.compose_all(text, yaml.CSafeLoader) if root.value != ""]
    except yaml.MarkedYAMLError as error:
        lines = text.split("\n", _line_of_error(error))[: _line_of_error(error)]
        raise InputError(_syntax_message(error, lines, locate)) from None
    except yaml.reader.ReaderError as error:
        line = text.encode().count(b"\n", 0, error.position) + 1
        raise InputError(
            f"{locate(line)}: this holds the control character {error.character:#04x}. "
            "Save the config as plain UTF-8 text"
        ) from None
    except UnicodeError:
        raise InputError(f"{source}: this is not UTF-8 text") from None


def _check_sizes(text: str, locate: _Locate) -> None:
    """Refuse what is too large before the composer, which recurses and keeps every value."""
    depth = collections = values = in_a_row = 0
    for event in yaml.parse(text, Loader=yaml.CSafeLoader):
        if isinstance(event, _VALUE_EVENTS):
            values += 1
            in_a_row += 1
            if in_a_row > MAX_POINTS or values > 2 * MAX_POINTS_IN_ALL + MAX_ELEMENTS:
                raise _too_many_points(locate(_line_of(event)))
            continue
        in_a_row = 0
        opens = isinstance(event, yaml.CollectionStartEvent | yaml.DocumentStartEvent)
        collections += opens
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        check_size(locate(_line_of(event)), depth, collections)


def _too_many_points(location: str) -> InputError:
    return InputError(
        f"{location}: this list is too long. The limit is {MAX_POINTS:,} points in a table, and "
        f"{MAX_POINTS_IN_ALL:,} in all"
    )


def _line_of_error(error: yaml.MarkedYAMLError) -> int:
    mark = error.problem_mark or error.context_mark
    return mark.line + 1 if mark else 1


def _syntax_message(error: yaml.MarkedYAMLError, lines: list[str], locate: _Locate) -> str:
    number = len(lines)
    context = ""
    if error.context and error.context_mark:
        context = f" ({error.context}, line {error.context_mark.line + 1})"
    # PyYAML often notices a mistake one line late, so the line before is shown too.
    numbers_shown = range(max(number - 1, 1), number + 1)
    shown = "".join(f"\n    {n}: {lines[n - 1][:_QUOTED_LINE]}" for n in numbers_shown)
    remedy = "Check the indentation and brackets, and put a space after each colon"
    if "|" in lines[-1].partition("#")[0]:
        remedy = "Write abs(...) for an absolute value"
    if lines[-1].startswith("```"):
        remedy = "Remove the code fence"
    if re.match(r" *\t", lines[-1]):
        remedy = "YAML forbids tabs in the indentation, and this line has a tab. Use spaces"
    return f"{locate(number)}: this is not valid YAML: {error.problem}{context}. {remedy}{shown}"


class _Converter:
    """A converter of PyYAML's tree into elements, which writes out and counts its aliases."""

    def __init__(self, locate: _Locate) -> None:
        self.locate = functools.lru_cache(maxsize=1)(locate)  # a long list on one line shares it
        self.count = 0
        self.characters = 0
        self.count_in_tables = 0

    def element(self, parsed: yaml.Node, depth: int, *, is_column: bool = False) -> Element:
        line = _line_of(parsed)
        element = Element(self.locate(line), line=line)
        self._count(parsed, element.location, depth, is_column)
        if parsed.tag not in _STANDARD_TAGS:
            raise InputError(
                f"{element.location}: a config is plain data. Remove the tag {parsed.tag}"
            )
        if isinstance(parsed, yaml.SequenceNode):
            element.items = [
                self.element(child, depth + 1, is_column=is_column) for child in parsed.value
            ]
        elif isinstance(parsed, yaml.MappingNode):
            element.entries = self._entries(parsed, depth + 1)
            element.in_braces = bool(parsed.flow_style)
        elif parsed.tag.endswith(":null"):
            element.null_word = parsed.value
        elif parsed.value or parsed.style:  # type: ignore[attr-defined]
            element.text = parsed.value.strip()
        return element

    def _count(self, parsed: yaml.Node, location: str, depth: int, is_column: bool) -> None:
        is_scalar = isinstance(parsed, yaml.ScalarNode)
        if is_scalar and is_column and len(parsed.value) <= _MAX_CHARACTERS:
            self.count_in_tables += 1
            if self.count_in_tables > _MOST_IN_TABLES:
                raise _too_many_points(location)
            return
        self.count += 1
        check_size(location, depth, self.count)
        self.characters += len(parsed.value) if is_scalar else 0
        if self.characters > _MAX_CHARACTERS:
            raise InputError(
                f"{location}: the config is past the limit of {_MAX_CHARACTERS:,} characters. "
                "Only comments and the lists of tables do not count"
            )

    def _entries(self, mapping: yaml.MappingNode, depth: int) -> list[Entry]:
        entries: list[Entry] = []
        parents: list[Element] = []  # the mappings that the key << merges in
        for key, parsed in mapping.value:
            name = self.element(key, depth)
            name.text = name.null_word or name.text  # a key is never null
            name.null_word = ""
            value = self.element(parsed, depth, is_column=name.word in COLUMNS)
            listed = value.items or [value]
            holds_mappings = all(element.entries is not None for element in listed)
            is_merge = key.tag.endswith(":merge") and holds_mappings
            if not is_merge:
                entries.append((name, value))
            elif parents:
                location = self.locate(_line_of(key))
                raise InputError(
                    f"{location}: duplicate key <<. Merge both at once, as <<: [*a, *b]"
                )
            else:
                parents = listed
        for parent in parents:
            entries = _merged(parent, entries)
        return entries


def _merged(parent: Element, entries: list[Entry]) -> list[Entry]:
    """Put the parent's entries first. An overridden one keeps its place, since order matters."""
    inherited = []
    for key, value in parent.entries or []:
        overriding = [entry for entry in entries if entry[0].text == key.text]
        entries = [entry for entry in entries if entry[0].text != key.text]
        inherited += overriding or [(key, value)]
    return inherited + entries
