"""The key `sweep`: one config as a study for each combination of values."""

import copy
import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

from levysim.config import document, edits, fields
from levysim.config.document import Element, plain
from levysim.config.edits import SWEEP
from levysim.config.schema import read_study
from levysim.errors import InputError
from levysim.study.study import Point, Study, Sweep

MAX_POINTS = 256
_MOST_MISTAKES = 10
_FREE_TO_CHANGE = ("title", "p", "theory", "tolerance", "monte_carlo.loops")


def read(tree: Element, *, needs: str = "") -> Study:
    """The study in a tree. With a sweep, it is the first point's, and holds all the points."""
    sections = [value for key, value in tree.entries or [] if plain(key.text or "") == SWEEP]
    if not sections:
        return read_study(tree, needs=needs)
    if len(sections) > 1:
        raise InputError(f"{sections[1].place}: sweep: duplicate key. Keep one of them")
    base = replace(
        tree, entries=[entry for entry in tree.entries or [] if entry[1] is not sections[0]]
    )
    axes = _axes(sections[0])
    if not axes:
        return read_study(base, needs=needs)
    count = math.prod(map(len, axes.values()))
    if count > MAX_POINTS:
        raise InputError(
            f"{sections[0].place}: sweep: it has {count:,} points, and the limit is {MAX_POINTS}. "
            "Remove some values"
        )
    points = []
    mistakes: dict[str, str] = {}
    for values in product(*(axis.items() for axis in axes.values())):
        labels, own = tuple(label for label, _ in values), copy.deepcopy(base)
        try:
            for key, (_, value) in zip(axes, values, strict=True):
                edits.assign(own, key, copy.deepcopy(value))
            points.append(Point(labels, read_study(own, needs=needs)))
        except InputError as error:
            place = ", ".join(f"{key} = {label}" for key, label in zip(axes, labels, strict=True))
            mistakes.setdefault(str(error), f"{error}\n    (in the sweep, at {place})")
    if mistakes:
        raise InputError("\n".join(list(mistakes.values())[:_MOST_MISTAKES]))
    first = points[0].study
    written = {key: list(map(document.to_python, axis.values())) for key, axis in axes.items()}
    sweep = Sweep(tuple(axes), tuple(points), _identity(first, list(axes)))
    return replace(first, config_json=json.dumps(first.config | {SWEEP: written}), sweep=sweep)


def _leaves(node: Element, prefix: str) -> Iterator[tuple[str, Element]]:
    """Keys may be dotted, or nested as in the rest of a config."""
    for key, value in node.entries or []:
        name = prefix + (key.text or "")
        yield from _leaves(value, f"{name}.") if value.entries else [(name, value)]


def _axes(section: Element) -> dict[str, dict[str, Element]]:
    """For each key, its values by their labels."""
    if section.entries is None and not section.is_empty:
        raise InputError(f"{section.place}: sweep: write it as {{measure.alpha: [0.5, 1, 1.5]}}")
    axes: dict[str, dict[str, Element]] = {}
    for key, node in _leaves(section, ""):
        where = f"{node.place}: sweep.{key[:80]}"
        if node.is_empty or node.items == [] or (node.items is None and "," in (node.text or "")):
            raise InputError(f"{where}: give its values in brackets, as [0.5, 1]")
        if plain(key.partition(".")[0]) == SWEEP or any(edits.overlap(key, k) for k in axes):
            raise InputError(f"{where}: this setting is swept already. Keep one of the two")
        axes[key] = {}
        for value in node.items or [node]:
            axes[key].setdefault(_label(value), value)
    return axes


def _label(value: Element) -> str:
    """A number in its shortest form, and anything else as it was written."""
    if value.items is not None:
        return f"[{', '.join(map(_label, value.items))}]"
    if value.entries is not None:
        return f"{{{', '.join(f'{key.text}: {_label(own)}' for key, own in value.entries)}}}"
    text = " ".join((value.text or "null").split())
    try:
        return text if text.isdecimal() else repr(fields.real(value)).removesuffix(".0")
    except InputError:
        return text


def _identity(first: Study, keys: list[str]) -> str:
    """Equal for two sweeps that differ only in their values, or as a continued run may."""
    tree = document.from_python(first.config, "config")
    for key in (*keys, *_FREE_TO_CHANGE):
        with suppress(InputError):  # it lies inside another of them
            edits.assign(tree, key, Element("", ""))
    text = json.dumps([document.to_python(tree), sorted(keys)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
