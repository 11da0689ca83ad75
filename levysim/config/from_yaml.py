"""YAML text into a config's tree, with PyYAML's errors put into plain words.

YAML's own typing is never used: it reads 1e-13 as a string, NO as false and 010 as 8.
"""

from collections.abc import Callable, Mapping
from pathlib import Path

import yaml

from levysim.config.document import Element, Entry, check_size
from levysim.config.long_lists import LongList, without_long_lists
from levysim.config.tidying import decoded, tidy_lines
from levysim.errors import InputError
from levysim.files import expanded

# Far above any real config. They stop a wrong file from using up the memory.
MAX_BYTES = 100_000  # apart from the long lists of tables
MAX_BYTES_WITH_TABLES = 100_000_000
_MOST_IN_LONG_LISTS = 4_000_000  # values, with aliases expanded: twice what tables may hold

_QUOTED_LINE = 100  # characters
_MOST_TABBED_LINES = 20  # that are told: a file indented with tabs has them on nearly every line

_STANDARD_TAGS = {
    f"tag:yaml.org,2002:{name}"
    for name in ("str", "int", "float", "bool", "null", "seq", "map", "merge", "timestamp", "value")
}


Place = Callable[[int], str]  # names a line, by its number, for a message


def read_file(path: Path) -> Element:
    path = expanded(path)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES_WITH_TABLES + 1)
    except FileNotFoundError:
        raise InputError(
            f"{path}: no such file. `levysim example` lists configs to start from"
        ) from None
    except OSError as error:
        reason = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"{path}: cannot read this config: {reason}") from None
    if len(data) > MAX_BYTES_WITH_TABLES:
        raise _too_large(path)
    text, long_lists = without_long_lists(decoded(data))
    size = len(data)
    if long_lists:  # neither they count, nor the line breaks that stand in for them
        size = len(text) - sum(held.lines for held in long_lists.values())
    if size > MAX_BYTES:
        raise _too_large(path)
    root = _tree(text, long_lists, str(path), numbered=True)
    root.folder = path.parent
    if root.is_empty:
        raise InputError(f"{path}: the file is empty. `levysim example smoke` prints a config")
    return root


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: the file is larger than the limit of {MAX_BYTES:,} bytes. Only the lists of "
        f"sde.tables may pass that, up to {MAX_BYTES_WITH_TABLES:,}, if they hold plain numbers"
    )


def read_text(text: str, source: str, *, numbered: bool = True) -> Element:
    """Messages name the `source`, and if it is `numbered`, the line."""
    return _tree(*without_long_lists(text), source, numbered)


def _tree(text: str, long_lists: Mapping[str, LongList], source: str, numbered: bool) -> Element:
    def place(line: int) -> str:
        return f"{source}:{line}" if numbered else source

    documents = _yaml_documents(tidy_lines(text), source, place)
    if not documents:
        return Element(place(1))
    if len(documents) > 1:
        raise InputError(
            f"{place(_line_of(documents[1]))}: a second YAML document starts here, after "
            "---. A file holds one config: remove the ---, or split the file"
        )
    return _Converter(place, long_lists).element(documents[0], depth=0)


def _line_of(parsed: yaml.Node) -> int:
    return parsed.start_mark.line + 1


def _yaml_documents(lines: list[str], source: str, place: Place) -> list[yaml.Node]:
    """PyYAML's trees of those that are not empty."""
    text = "\n".join(lines)
    try:
        _check_nesting(text, source)
        return [root for root in yaml.compose_all(text, yaml.SafeLoader) if root.value != ""]
    except yaml.MarkedYAMLError as error:
        message = _tabs_message(lines, place) or _syntax_message(error, lines, place)
        raise InputError(message) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(
            f"{place(line)}: this holds the control character {error.character:#04x}. "
            "Save the config as plain UTF-8 text"
        ) from None
    except InputError:  # a ValueError that is worded already
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{source}: a quoted value holds an escape that is no character") from None


def _check_nesting(text: str, source: str) -> None:
    """Before PyYAML's composer, which recurses."""
    depth = 0
    for events, event in enumerate(yaml.parse(text, Loader=yaml.SafeLoader)):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        check_size(source, depth, events // 2)  # an element makes one event or two


def _tabs_message(lines: list[str], place: Place) -> str:
    """Empty if there is no tab outside the comments."""
    tabbed = [number for number, line in enumerate(lines, 1) if "\t" in line.partition("#")[0]]
    reason = "this line has a tab, which YAML forbids. Replace it with spaces"
    return "\n".join(f"{place(number)}: {reason}" for number in tabbed[:_MOST_TABBED_LINES])


def _syntax_message(error: yaml.MarkedYAMLError, lines: list[str], place: Place) -> str:
    mark = error.problem_mark or error.context_mark
    number = min(mark.line + 1, len(lines)) if mark else 1
    context = ""
    if error.context and error.context_mark:
        context = f" ({error.context}, line {error.context_mark.line + 1})"
    # PyYAML often notices a mistake one line late, so the line before is shown too.
    numbers_shown = range(max(number - 1, 1), number + 1)
    shown = "".join(f"\n    {n}: {lines[n - 1][:_QUOTED_LINE]}" for n in numbers_shown)
    remedy = "Check the indentation and brackets, and put a space after each colon"
    if "|" in lines[number - 1].partition("#")[0]:
        remedy = "Write abs(...) for an absolute value"
    return f"{place(number)}: this is not valid YAML: {error.problem}{context}. {remedy}{shown}"


class _Converter:
    """Turns PyYAML's tree into elements, with its aliases and merges written out."""

    def __init__(self, place: Place, long_lists: Mapping[str, LongList]) -> None:
        self.place = place
        self.long_lists = long_lists
        self.count = 0
        self.count_in_long_lists = 0

    def element(self, parsed: yaml.Node, depth: int, is_key: bool = False) -> Element:
        line = _line_of(parsed)
        element = Element(self.place(line), line=line)
        self.count += 1
        check_size(element.place, depth, self.count)
        if parsed.tag not in _STANDARD_TAGS:
            raise InputError(
                f"{element.place}: a config is plain data. Remove the tag {parsed.tag}"
            )
        if isinstance(parsed, yaml.SequenceNode) and (held := self._long_list(parsed)):
            element.items = [Element(element.place, text, line=line) for text in held.texts]
        elif isinstance(parsed, yaml.SequenceNode):
            element.items = [self.element(child, depth + 1) for child in parsed.value]
        elif isinstance(parsed, yaml.MappingNode):
            element.entries = self._entries(parsed, depth + 1)
            element.in_braces = bool(parsed.flow_style)
        elif parsed.tag.endswith(":null") and not is_key:
            element.null_word = parsed.value
        elif parsed.value or parsed.style:  # type: ignore[attr-defined]
            element.text = parsed.value.strip()
        return element

    def _long_list(self, sequence: yaml.SequenceNode) -> LongList | None:
        """The one that this list stands in for, if any."""
        words = [child.value for child in sequence.value if isinstance(child, yaml.ScalarNode)]
        if len(sequence.value) != 1 or not words or words[0] not in self.long_lists:
            return None
        held = self.long_lists[words[0]]
        self.count_in_long_lists += len(held.texts)
        if self.count_in_long_lists > _MOST_IN_LONG_LISTS:
            place = self.place(_line_of(sequence))
            raise InputError(f"{place}: the tables are past the limit of points. Use fewer")
        return held

    def _entries(self, mapping: yaml.MappingNode, depth: int) -> list[Entry]:
        entries: list[Entry] = []
        parents: list[Element] = []  # the mappings that the key << merges in
        for key, parsed in mapping.value:
            value = self.element(parsed, depth)
            listed = value.items or [value]
            holds_mappings = all(element.entries is not None for element in listed)
            is_merge = key.tag.endswith(":merge") and holds_mappings
            if not is_merge:
                entries.append((self.element(key, depth, is_key=True), value))
            elif parents:
                place = self.place(_line_of(key))
                raise InputError(f"{place}: duplicate key <<. Merge both at once, as <<: [*a, *b]")
            else:
                parents = listed
        for parent in parents:
            entries = _merged(parent, entries)
        return entries


def _merged(parent: Element, entries: list[Entry]) -> list[Entry]:
    """The parent's come first. An overridden one keeps its place, as the methods' order matters."""
    inherited = []
    for key, value in parent.entries or []:
        overriding = [entry for entry in entries if entry[0].text == key.text]
        entries = [entry for entry in entries if entry[0].text != key.text]
        inherited += overriding or [(key, value)]
    return inherited + entries
