"""Changing a config's tree at a dotted key, as `--set`, `--sweep` and overrides do."""

from levysim.config.document import QUOTED, Element, Entry, check_size, plain, read_text
from levysim.errors import InputError

SWEEP = "sweep"
# The keys inside these are names of the user's choice, in which letter case counts.
_HOLD_NAMES = ("methods", "parameters", "quantities")
_INDEX_DIGITS = 9  # more than any list needs, and `int` refuses a text of thousands


def parse_sweep(option: str) -> tuple[str, Element]:
    """The key and the values of a `--sweep KEY=VALUES`, ready for `change`."""
    key, equals, text = (piece.strip() for piece in option.partition("="))
    place = f"--sweep {option[:QUOTED]}"
    if not (equals and key and text):
        raise InputError(f"{place}: write KEY=VALUES, as in --sweep measure.alpha=0.5,1,1.5")
    values = read_text(f"[{text}]", place, numbered=False)
    # One pair of brackets may stand around all the values.
    if values.items and len(values.items) == 1 and values.items[0].items is not None:
        values = values.items[0]
    return f"{SWEEP}.{key}", values


def overlap(key: str, other: str) -> bool:
    """Whether two dotted keys are the same, or one lies inside the other."""
    parent = ""
    for name, other_name in zip(key.split("."), other.split("."), strict=False):
        if not _are_same(name, other_name, exact=parent in _HOLD_NAMES):
            return False
        parent = plain(name)
    return True


def _are_same(name: str, other: str, *, exact: bool) -> bool:
    return name == other if exact else plain(name) == plain(other)


def sweep_sections(root: Element) -> list[Element]:
    """What stands under the key `sweep`. A valid config has it once at most."""
    return [value for key, value in root.entries or [] if plain(key.text or "") == SWEEP]


def change(root: Element, key: str, value: Element) -> None:
    """`assign`, for a change from outside. It takes the place of a sweep over the same key."""
    first, _, rest = key.partition(".")
    swept_key = rest if plain(first) == SWEEP else ""
    sections = sweep_sections(root)
    for section in sections:
        _stop_sweeping(section, swept_key or key)
    if not swept_key:
        assign(root, key, value)
        return
    axis = (Element(value.place, swept_key), value)
    if sections and sections[0].entries is not None:
        sections[0].entries.append(axis)
    else:
        assign(root, SWEEP, Element(value.place, entries=[axis]))


def _stop_sweeping(section: Element, key: str) -> None:
    """Take `key`, and every key that lies inside it, out of a sweep."""

    def is_inside(swept_key: str) -> bool:
        return overlap(swept_key, key) and swept_key.count(".") >= key.count(".")

    if section.entries:
        section.entries = [
            (name, values) for name, values in section.entries if not is_inside(name.text or "")
        ]


def parse_assignment(assignment: str) -> tuple[str, Element]:
    """The key and the value of a `--set KEY=VALUE`."""
    key, equals, text = assignment.partition("=")
    place = f"--set {assignment[:QUOTED]}"
    if not (equals and key.strip() and text.strip()):
        raise InputError(f"{place}: write KEY=VALUE, as in --set monte_carlo.loops=5")
    return key.strip(), read_text(text, place, numbered=False)


def assign(root: Element, key: str, value: Element, *, exact: bool = False) -> None:
    """Put `value` at a dotted key. Only names of the user's choice must be `exact`."""
    if root.items:
        _assign_in_list(root.items, key, value)
        return
    if root.entries is None:
        if not root.is_empty:
            raise InputError(
                f"{value.place}: {key} would be inside a plain value. "
                "Set the whole mapping, as in measure.alpha={plus: 0.8, minus: 0.2}"
            )
        root.entries = []
    _assign_in_mapping(root.entries, key, value, exact)


def _assign_in_list(elements: list[Element], key: str, value: Element) -> None:
    index, _, rest = key.partition(".")
    if not (index.isdecimal() and int(index[:_INDEX_DIGITS]) < len(elements)):
        last = len(elements) - 1
        raise InputError(f"{value.place}: {key} is inside a list. Name its entry, from 0 to {last}")
    if rest:
        assign(elements[int(index)], rest, value)
    else:
        elements[int(index)] = value


def _assign_in_mapping(entries: list[Entry], key: str, value: Element, exact: bool) -> None:
    names = [name.text or "" for name, _ in entries]
    first = _first_name(key, names)
    matches = [i for i, name in enumerate(names) if _are_same(name, first, exact=exact)]
    if matches:
        position = matches[0]
    else:
        position = len(entries)
        entries.append((Element(value.place, first), Element(value.place)))
    written_key, old_value = entries[position]
    if key == first:
        entries[position] = (Element(value.place, written_key.text), value)
        return
    check_size(value.place, depth=key.count("."), count=0)
    holds_names = not exact and plain(first) in _HOLD_NAMES
    assign(old_value, key.removeprefix(f"{first}."), value, exact=holds_names)


def _first_name(key: str, names: list[str]) -> str:
    """The start of a dotted key. A method's name may itself hold dots, so the longest one wins."""
    leading = [name for name in names if f"{key}.".startswith(f"{name}.")]
    return max(leading, key=len, default="") or key.partition(".")[0]
