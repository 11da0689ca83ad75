"""Files, `--set` options and Python mappings as one kind of tree, whose leaves are text.

YAML's own typing is never used: it reads 1e-13 as a string, NO as false and 010 as 8. Each leaf is
read later as what its key expects.
"""

from __future__ import annotations

import codecs
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from levysim.errors import InputError
from levysim.model.expressions.parser import MINUS_SIGNS

MAX_BYTES = 100_000
MAX_NODES = 5_000  # counted with aliases expanded
MAX_NESTING = 20

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNDECODABLE = "\ufffd"
_PASTED = str.maketrans(
    dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ") | dict.fromkeys("\u200b\ufeff\x1a", "")
)
_TYPESET_QUOTES = re.compile(r"([:\[,] *)“([^“”\"]*)”(?= *([,\]}#]|$))")
_STANDARD_TAGS = {
    f"tag:yaml.org,2002:{name}"
    for name in ("str", "int", "float", "bool", "null", "seq", "map", "merge", "timestamp", "value")
}


@dataclass
class Element:
    """Text, a list, a mapping or nothing. `place` is where it was written, as "study.yaml:3"."""

    place: str
    text: str | None = None
    items: list[Element] | None = None
    entries: list[tuple[Element, Element]] | None = None
    line: int = 0
    in_braces: bool = field(default=False, repr=False)
    is_null: bool = field(default=False, repr=False)  # written out, and not just left empty

    @property
    def is_empty(self) -> bool:
        return self.text is None and self.items is None and self.entries is None


def read_file(path: Path) -> Element:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"{path}: no such file. `levysim example` lists configs to start from"
        ) from None
    except OSError as error:
        reason = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"{path}: cannot read this config: {reason}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_BYTES:,} bytes")
    root = read_text(_decoded(data), str(path))
    if root.is_empty:
        raise InputError(f"{path}: the file is empty. `levysim example smoke` prints a config")
    return root


def _decoded(data: bytes) -> str:
    """Bytes of a legacy code page become UNDECODABLE, which only a comment may hold."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if data.count(0) > len(data) // 4:
        little_endian = data[1::2].count(0) > data[::2].count(0)
        return data.decode("utf-16-le" if little_endian else "utf-16-be", "replace")
    return data.decode("utf-8-sig", "replace")


def read_text(text: str, source: str, *, numbered: bool = True) -> Element:
    lines = text.translate(_PASTED).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    lines = [_tidied(line) for line in lines]
    text = "\n".join(lines)

    def place(line: int) -> str:
        return f"{source}:{line}" if numbered else source

    try:
        _check_nesting(text, source)
        documents = [own for own in yaml.compose_all(text, yaml.SafeLoader) if own.value != ""]
    except yaml.MarkedYAMLError as error:
        tabbed = [number for number, line in enumerate(lines, 1) if "\t" in line.split("#")[0]]
        if tabbed:
            message = "this line has a tab, which YAML forbids. Replace it with spaces"
            raise InputError("\n".join(f"{place(n)}: {message}" for n in tabbed[:20])) from None
        raise InputError(_syntax_message(error, lines, place)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{place(line)}: this holds the control character {error.character:#04x}. "
            "Save the config as plain UTF-8 text"
        ) from None
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{source}: a quoted value holds an escape that is no character") from None
    if len(documents) > 1:
        raise InputError(
            f"{place(documents[1].start_mark.line + 1)}: a second YAML document starts here, after "
            "---. A file holds one config: remove the ---, or split the file"
        )
    return _Converter(place).node(documents[0], 0) if documents else Element(place(1))


def _tidied(line: str) -> str:
    """Without what is harmless but refused by PyYAML: trailing tabs, and odd signs in a comment."""
    content, sign, comment = line.partition("#")
    stripped = content.rstrip(" \t")
    comment = "".join(c if c.isprintable() else " " for c in comment)
    padding = " " * (len(content) - len(stripped))
    return _TYPESET_QUOTES.sub(r'\1"\2"', stripped) + padding + sign + comment


def _check_nesting(text: str, source: str) -> None:
    """Before PyYAML's composer, which recurses."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, Loader=yaml.SafeLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        check_size(source, depth, count // 2)


def check_size(place: str, depth: int, count: int) -> None:
    if depth > MAX_NESTING or count > MAX_NODES:
        raise InputError(
            f"{place}: the config is past the limit of {MAX_NESTING} levels or {MAX_NODES:,} "
            "values, counted with its aliases written out"
        )


def _syntax_message(error: yaml.MarkedYAMLError, lines: list[str], place: Any) -> str:
    mark = error.problem_mark or error.context_mark
    number = min(mark.line + 1, len(lines)) if mark else 1
    started = error.context_mark
    context = f" ({error.context}, line {started.line + 1})" if error.context and started else ""
    # PyYAML often notices a mistake one line late.
    shown = "".join(
        f"\n    {n}: {lines[n - 1][:100]}" for n in range(max(number - 1, 1), number + 1)
    )
    remedy = "Check the indentation and brackets, and put a space after each colon"
    if "|" in lines[number - 1].partition("#")[0]:
        remedy = "Write abs(...) for an absolute value"
    return f"{place(number)}: this is not valid YAML: {error.problem}{context}. {remedy}{shown}"


class _Converter:
    def __init__(self, place: Any) -> None:
        self.place = place
        self.count = 0

    def node(self, source: yaml.Node, depth: int, is_key: bool = False) -> Element:
        line = source.start_mark.line + 1
        node = Element(self.place(line), line=line)
        self.count += 1
        check_size(node.place, depth, self.count)
        if source.tag not in _STANDARD_TAGS:
            raise InputError(f"{node.place}: a config is plain data. Remove the tag {source.tag}")
        if isinstance(source, yaml.SequenceNode):
            node.items = [self.node(item, depth + 1) for item in source.value]
        elif isinstance(source, yaml.MappingNode):
            node.entries, node.in_braces = self._entries(source, depth + 1), bool(source.flow_style)
        elif source.tag.endswith(":null") and not is_key:
            node.is_null = bool(source.value)
        elif source.value or source.style:  # type: ignore[attr-defined]
            node.text = source.value.strip()
        return node

    def _entries(self, mapping: yaml.MappingNode, depth: int) -> list[tuple[Element, Element]]:
        own: list[tuple[Element, Element]] = []
        merged: list[Element] = []
        for key, value in mapping.value:
            converted = self.node(value, depth)
            parents = converted.items or [converted]
            if not (key.tag.endswith(":merge") and all(p.entries is not None for p in parents)):
                own.append((self.node(key, depth, is_key=True), converted))
            elif merged:
                place = self.place(key.start_mark.line + 1)
                raise InputError(f"{place}: duplicate key <<. Merge both at once, as <<: [*a, *b]")
            else:
                merged = parents
        for parent in merged:
            # An entry that is overridden keeps its place, since the order of methods matters.
            inherited = []
            for name, value in parent.entries or []:
                overriding = [entry for entry in own if entry[0].text == name.text]
                own = [entry for entry in own if entry[0].text != name.text]
                inherited += overriding or [(name, value)]
            own[:0] = inherited
        return own


def to_python(node: Element) -> Any:
    if node.entries is not None:
        return {key.text: to_python(value) for key, value in node.entries}
    return node.text if node.items is None else list(map(to_python, node.items))


def from_python(value: Any, place: str, depth: int = 0) -> Element:
    check_size(place, depth, 0)
    if value is None:
        return Element(place)
    if isinstance(value, Mapping):
        entries = [
            (Element(place, str(k)), from_python(v, place, depth + 1)) for k, v in value.items()
        ]
        return Element(place, entries=entries)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | numbers.Number):
        return Element(place, items=[from_python(item, place, depth + 1) for item in value])
    return Element(place, str(value).strip())


def plain(word: str) -> str:
    """A key or keyword, whatever its letter case and its dashes or underscores."""
    return re.sub(r"[-_ ]", "-", word.translate(MINUS_SIGNS).lower())
