"""Changing a config's tree at a dotted key, as `--set`, `--sweep` and overrides do."""

import re
from dataclasses import replace
from fnmatch import fnmatchcase

from levysim.config.document import COLUMNS, QUOTED, Element, Entry, check_size, plain
from levysim.config.from_yaml import read_text
from levysim.config.keys import RANGE, among
from levysim.errors import InputError, Key

SWEEP = "sweep"

# The keys inside these are names of the user's choice, in which letter case counts.
_HOLD_NAMES = (
    *("methods", "quantities", "quantities.*.for", "drivers"),
    *("sde.parameters", "sde.tables", "sde.states", "sde.diffusion", "sde.jump"),
    *("sde.states.*.diffusion", "sde.states.*.jump"),
    *("sde.events.set", "sde.events.*.set"),
)
_HOLDS_PAIRS = "sde.correlation"
_PLACES_OF_OBSERVE = ("observe", "sde.observe")
_INDEX_DIGITS = 9  # more than any list needs, and `int` refuses a text of thousands


def parse_assignment(assignment: str) -> tuple[str, Element]:
    """Return the key and the value of a `--set KEY=VALUE`."""
    key, equals, text = assignment.partition("=")
    location = f"--set {assignment[:QUOTED]}"
    if not (equals and key.strip() and text.strip()):
        raise InputError(f"{location}: write KEY=VALUE, as in --set monte_carlo.loops=5")
    return key.strip(), read_text(text, location, numbered=False)


def parse_sweep(option: str) -> tuple[str, Element]:
    """Return the key and the values of a `--sweep KEY=VALUES`, ready for `change`."""
    key, equals, text = (piece.strip() for piece in option.partition("="))
    location = f"--sweep {option[:QUOTED]}"
    if not (equals and key and text):
        raise InputError(f"{location}: write KEY=VALUES, as in --sweep measure.alpha=0.5,1,1.5")
    values = read_text(f"[{text}]", location, numbered=False)
    # One pair of brackets may stand around all the values, and a range for them.
    if values.items and len(values.items) == 1:
        (only,) = values.items
        if only.items is not None or only.under(*RANGE):
            values = only
    return f"{SWEEP}.{key}", values


def overlap(key: str, other: str) -> bool:
    """Tell whether two dotted keys are the same, or one lies inside the other."""
    if plain(key) in _PLACES_OF_OBSERVE and plain(other) in _PLACES_OF_OBSERVE:
        return True
    parent: Key = ()
    for name, other_name in zip(key.split("."), other.split("."), strict=False):
        if not _are_same(name, other_name, parent):
            return False
        parent += (name,)
    return True


def motions_in(pair: str) -> list[str]:
    """Return the names in a key of `sde.correlation`, whatever stands between them."""
    return re.findall(r"\w+", pair)


def change(root: Element, key: str, value: Element) -> None:
    """Apply a `--set`, a `--sweep` or an override. It replaces any sweep over the same key."""
    first, _, rest = key.partition(".")
    swept_key = rest if plain(first) == SWEEP else ""
    sections = root.under(SWEEP)
    for section in sections:
        _stop_sweeping(section, swept_key or key)
    if not swept_key:
        assign(root, key, value)
        return
    if value.null_word:
        return
    axis = (Element(value.location, swept_key), value)
    if sections and sections[0].entries is not None:
        sections[0].entries.append(axis)
    else:
        assign(root, SWEEP, Element(value.location, entries=[axis]))


def assign(root: Element, key: str, value: Element) -> None:
    """Put `value` at a dotted key of a whole config. A null removes the key."""
    if value.null_word and not _is_a_name(root, value.null_word):
        value = replace(value, is_removed=True)
    if plain(key) in _PLACES_OF_OBSERVE:
        _remove_observe(root)
    _assign(root, key, value, parent=())


def _dotted(key: Key) -> str:
    return plain(".".join(key))


def _are_same(name: str, other: str, parent: Key) -> bool:
    """Tell whether two keys in the mapping at `parent` are the same."""
    if _dotted(parent) == _HOLDS_PAIRS:
        return sorted(motions_in(name)) == sorted(motions_in(other))
    if any(fnmatchcase(_dotted(parent), pattern) for pattern in _HOLD_NAMES):
        return name == other
    return plain(name) == plain(other)


def _stop_sweeping(section: Element, key: str) -> None:
    """Take `key`, and every key that lies inside it, out of a sweep."""

    def is_inside(swept_key: str) -> bool:
        return overlap(swept_key, key) and swept_key.count(".") >= key.count(".")

    if section.entries:
        section.entries = [
            (name, values) for name, values in section.entries if not is_inside(name.text or "")
        ]


def _is_a_name(root: Element, word: str) -> bool:
    """Tell whether a state or a parameter has this name."""
    sections = [named for sde in root.under("sde") for named in sde.under("states", "parameters")]
    return any(key.text == word for section in sections for key, _ in section.entries or [])


def _remove_observe(root: Element) -> None:
    """Remove `observe` from both of the places where it may stand."""
    for section in (root, *root.under("sde")):
        if section.entries:
            section.entries = [
                (name, value) for name, value in section.entries if name.word != "observe"
            ]


def _assign(root: Element, key: str, value: Element, parent: Key) -> None:
    """Assign inside `root`, which stands at `parent`. The dotted `key` goes on from there."""
    if root.items:
        _assign_in_list(root.items, key, value, parent)
        return
    if root.entries is None:
        if not root.is_empty:
            raise InputError(
                f"{value.location}: {key} would be inside a plain value. "
                "Set the whole mapping, as in measure.alpha={plus: 0.8, minus: 0.2}"
            )
        root.entries = []
    _assign_in_mapping(root.entries, key, value, parent)


def _assign_in_list(elements: list[Element], key: str, value: Element, parent: Key) -> None:
    index, _, rest = key.partition(".")
    is_an_index = index.isdecimal() and len(index) <= _INDEX_DIGITS
    if not (is_an_index and int(index) < len(elements)):
        last = len(elements) - 1
        raise InputError(
            f"{value.location}: {key} is inside a list. Name its entry, from 0 to {last}"
        )
    if rest:
        _assign(elements[int(index)], rest, value, (*parent, index))
    elif value.is_removed:
        del elements[int(index)]
    else:
        elements[int(index)] = value


def _assign_in_mapping(entries: list[Entry], key: str, value: Element, parent: Key) -> None:
    if _dotted(parent[:-1]) == "sde.tables" and plain(key) == "file":  # it brings other points
        entries[:] = [(k, v) for k, v in entries if not (k.word in COLUMNS and v.items)]
    names = [name.text or "" for name, _ in entries]
    first = _first_name(key, names)
    matches = [i for i, name in enumerate(names) if _are_same(name, first, parent)]
    if matches:
        position = matches[0]
    else:
        _refuse_unknown_owner(key, names, value.location, parent)
        position = len(entries)
        entries.append((Element(value.location, first), Element(value.location)))
    written_key, old_value = entries[position]
    if key == first and value.is_removed and matches:
        del entries[position]
        return
    if key == first:  # even a null stays here, so that a mistyped key is reported
        entries[position] = (Element(value.location, written_key.text), value)
        return
    check_size(value.location, depth=key.count("."))
    _assign(old_value, key.removeprefix(f"{first}."), value, (*parent, first))


def _refuse_unknown_owner(key: str, names: list[str], location: str, parent: Key) -> None:
    """Refuse a key inside an unknown state, driver or table, since a slip would add a new one."""
    kind = {"sde.states": "state", "drivers": "driver", "sde.tables": "table"}.get(_dotted(parent))
    name, _, rest = key.partition(".")
    starts_a_driver = kind == "driver" and plain(rest) == "type"
    starts_a_table = kind == "table" and plain(rest) in ("file", *COLUMNS)
    if not (kind and rest) or starts_a_driver or starts_a_table:
        return
    known = among(name, names, f"{kind}s") if names else f"The config names no {kind}s"
    whole_key = ".".join((*parent, name[:QUOTED]))
    raise InputError(
        f"{location}: {whole_key}: unknown {kind}. {known}. To add one, set it whole, as "
        f"{whole_key}={{...}}"
    )


def _first_name(key: str, names: list[str]) -> str:
    """Return the start of a dotted key. A method's name may hold dots, so the longest wins."""
    leading = [name for name in names if f"{key}.".startswith(f"{name}.")]
    return max(leading, key=len, default="") or key.partition(".")[0]
