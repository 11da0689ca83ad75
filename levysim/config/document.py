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
from levysim.model.parser import MINUS_SIGNS

SWEEP = "sweep"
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
_HOLD_NAMES = ("methods", "parameters", "quantities")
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
class Node:
    """Text, a list, a mapping or nothing. `place` is where it was written, as "study.yaml:3"."""

    place: str
    text: str | None = None
    items: list[Node] | None = None
    entries: list[tuple[Node, Node]] | None = None
    line: int = 0
    in_braces: bool = field(default=False, repr=False)
    is_null: bool = field(default=False, repr=False)  # written out, and not just left empty

    @property
    def is_empty(self) -> bool:
        return self.text is None and self.items is None and self.entries is None


def read_file(path: Path) -> Node:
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


def read_text(text: str, source: str, *, numbered: bool = True) -> Node:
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
    return _Converter(place).node(documents[0], 0) if documents else Node(place(1))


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
        _check_size(source, depth, count // 2)


def _check_size(place: str, depth: int, count: int) -> None:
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

    def node(self, source: yaml.Node, depth: int, is_key: bool = False) -> Node:
        line = source.start_mark.line + 1
        node = Node(self.place(line), line=line)
        self.count += 1
        _check_size(node.place, depth, self.count)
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

    def _entries(self, mapping: yaml.MappingNode, depth: int) -> list[tuple[Node, Node]]:
        own: list[tuple[Node, Node]] = []
        merged: list[Node] = []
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


def to_python(node: Node) -> Any:
    if node.entries is not None:
        return {key.text: to_python(value) for key, value in node.entries}
    return node.text if node.items is None else list(map(to_python, node.items))


def from_python(value: Any, place: str, depth: int = 0) -> Node:
    _check_size(place, depth, 0)
    if value is None:
        return Node(place)
    if isinstance(value, Mapping):
        entries = [
            (Node(place, str(k)), from_python(v, place, depth + 1)) for k, v in value.items()
        ]
        return Node(place, entries=entries)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | numbers.Number):
        return Node(place, items=[from_python(item, place, depth + 1) for item in value])
    return Node(place, str(value).strip())


def parse_sweep(option: str) -> tuple[str, Node]:
    """The key and the values of a `--sweep KEY=VALUES`, ready for `change`."""
    key, equals, text = (part.strip() for part in option.partition("="))
    place = f"--sweep {option[:60]}"
    if not (equals and key and text):
        raise InputError(f"{place}: write KEY=VALUES, as in --sweep measure.alpha=0.5,1,1.5")
    values = read_text(f"[{text}]", place, numbered=False)
    # One pair of brackets may stand around all the values.
    if values.items and len(values.items) == 1 and values.items[0].items is not None:
        values = values.items[0]
    return f"{SWEEP}.{key}", values


def overlap(key: str, other: str) -> bool:
    """Whether two dotted keys are the same, or one lies inside the other."""
    pairs = list(zip(key.split("."), other.split("."), strict=False))
    parents = ["", *(plain(own) for own, _ in pairs)]
    return all(
        a == b if parent in _HOLD_NAMES else plain(a) == plain(b)
        for parent, (a, b) in zip(parents, pairs, strict=False)
    )


def change(root: Node, key: str, value: Node) -> None:
    """`assign`, for a change from outside. It takes the place of a sweep over the same key."""
    first, _, rest = key.partition(".")
    swept = rest if plain(first) == SWEEP else ""
    sweeps = [own for name, own in root.entries or [] if plain(name.text or "") == SWEEP]
    for sweep in sweeps:
        inside = f"{swept or key}."
        sweep.entries = sweep.entries and [
            (name, values)
            for name, values in sweep.entries
            if not (
                overlap(name.text or "", swept or key)
                and (name.text or "").count(".") + 1 >= inside.count(".")
            )
        ]
    if not swept:
        return assign(root, key, value)
    entry = Node(value.place, swept), value
    if not sweeps or sweeps[0].entries is None:
        return assign(root, SWEEP, Node(value.place, entries=[entry]))
    sweeps[0].entries.append(entry)


def parse_assignment(assignment: str) -> tuple[str, Node]:
    """The key and the value of a `--set KEY=VALUE`."""
    key, equals, text = assignment.partition("=")
    place = f"--set {assignment[:60]}"
    if not (equals and key.strip() and text.strip()):
        raise InputError(f"{place}: write KEY=VALUE, as in --set monte_carlo.loops=5")
    return key.strip(), read_text(text, place, numbered=False)


def plain(word: str) -> str:
    """A key or keyword, whatever its letter case and its dashes or underscores."""
    return re.sub(r"[-_ ]", "-", word.translate(MINUS_SIGNS).lower())


def assign(root: Node, key: str, value: Node, *, exact: bool = False) -> None:
    """Put `value` at a dotted key. Only names of the user's choice must be `exact`."""
    index, _, rest = key.partition(".")
    if root.items and index.isdecimal() and int(index[:9]) < len(root.items):
        if rest:
            return assign(root.items[int(index)], rest, value)
        root.items[int(index)] = value
        return
    if root.items:
        last = len(root.items) - 1
        raise InputError(f"{value.place}: {key} is inside a list. Name its entry, from 0 to {last}")
    if root.entries is None:
        if not root.is_empty:
            raise InputError(
                f"{value.place}: {key} would be inside a plain value. "
                "Set the whole mapping, as in measure.alpha={plus: 0.8, minus: 0.2}"
            )
        root.entries = []
    names = [name.text or "" for name, _ in root.entries]
    # A method's name may itself hold dots.
    name = max((n for n in names if f"{key}.".startswith(f"{n}.")), key=len, default=None)
    first = name or key.split(".")[0]
    found = [i for i, n in enumerate(names) if (n == first if exact else plain(n) == plain(first))]
    if not found:
        root.entries.append((Node(value.place, first), Node(value.place)))
    position = found[0] if found else -1
    if len(key) > len(first):
        _check_size(value.place, key.count("."), 0)
        holds_names = not exact and plain(first) in _HOLD_NAMES
        assign(root.entries[position][1], key[len(first) + 1 :], value, exact=holds_names)
    else:
        root.entries[position] = (Node(value.place, root.entries[position][0].text), value)
