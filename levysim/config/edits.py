"""Changing a config's tree at a dotted key, as `--set`, `--sweep` and overrides do."""

from levysim.config.document import Element, check_size, plain, read_text
from levysim.errors import InputError

SWEEP = "sweep"
_HOLD_NAMES = ("methods", "parameters", "quantities")


def parse_sweep(option: str) -> tuple[str, Element]:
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


def change(root: Element, key: str, value: Element) -> None:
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
    entry = Element(value.place, swept), value
    if not sweeps or sweeps[0].entries is None:
        return assign(root, SWEEP, Element(value.place, entries=[entry]))
    sweeps[0].entries.append(entry)


def parse_assignment(assignment: str) -> tuple[str, Element]:
    """The key and the value of a `--set KEY=VALUE`."""
    key, equals, text = assignment.partition("=")
    place = f"--set {assignment[:60]}"
    if not (equals and key.strip() and text.strip()):
        raise InputError(f"{place}: write KEY=VALUE, as in --set monte_carlo.loops=5")
    return key.strip(), read_text(text, place, numbered=False)


def assign(root: Element, key: str, value: Element, *, exact: bool = False) -> None:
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
        root.entries.append((Element(value.place, first), Element(value.place)))
    position = found[0] if found else -1
    if len(key) > len(first):
        check_size(value.place, key.count("."), 0)
        holds_names = not exact and plain(first) in _HOLD_NAMES
        assign(root.entries[position][1], key[len(first) + 1 :], value, exact=holds_names)
    else:
        root.entries[position] = (Element(value.place, root.entries[position][0].text), value)
