"""The key `sweep`: one config as a study for each combination of values.

The sweep is taken out of the tree. Each point is then the rest of the tree with that point's values
put in, and is read and checked as any other config is.
"""

import copy
import hashlib
import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

from levysim.analysis.sweeps import point_name
from levysim.config import document, edits, fields
from levysim.config.document import QUOTED_LONG, Element, plain
from levysim.config.edits import SWEEP
from levysim.config.schema import Needs, read_plan
from levysim.config.tables import name_of_held_file, with_files_held
from levysim.errors import InputError
from levysim.model.expressions.tokens import names_in
from levysim.model.expressions.vocabulary import CONSTANTS
from levysim.study.plan import Plan
from levysim.study.settings import Settings, order_of_names

MAX_POINTS = 256  # all are planned, and kept in memory, before the first one runs
_MOST_MISTAKES = 10  # that are told: more would mostly repeat these at other points
_FREE_TO_CHANGE = ("title", "p", "theory", "tolerance", "monte_carlo.loops")  # in a continued run
_IDENTITY_LENGTH = 16  # hex digits, as in a study's fingerprint
_LONGEST_LABELLED_LIST = 8  # a table's longer column is labelled by its length and a digest
_LIST_DIGEST_LENGTH = 8  # hex digits
_LONG_WITH_MARKS = r"\+?([0-9]_?){15,}[0-9]"  # as 1_000_000_...: a float is sure of 15 digits

Axes = dict[str, dict[str, Element]]  # for each swept key, its values by their labels


def separate(tree: Element) -> tuple[Element, Axes]:
    """The tree without its sweep, and the sweep's axes, if it has any."""
    sections = edits.sweep_sections(tree)
    if not sections:
        return tree, {}
    if len(sections) > 1:
        raise InputError(f"{sections[1].place}: sweep: duplicate key. Keep one of them")
    (section,) = sections
    axes = _axes(section, tree.folder)
    count = math.prod(map(len, axes.values()))
    if count > MAX_POINTS:
        raise InputError(
            f"{section.place}: sweep: it has {count:,} points, and the limit is {MAX_POINTS}. "
            "Remove some values"
        )
    others = [(key, value) for key, value in tree.entries or [] if value is not section]
    return replace(tree, entries=others), axes


def read_points(base: Element, axes: Axes, needs: Needs) -> dict[tuple[str, ...], Plan]:
    """Each point's plan, by its labels. A mistake is told once, with the first point it spoils."""
    plans = {}
    mistakes: dict[str, str] = {}
    for labels in product(*axes.values()):
        try:
            plans[labels] = read_plan(_at_point(base, axes, labels), needs)
        except InputError as error:
            place = point_name(list(axes), labels)
            mistakes.setdefault(str(error), f"{error}\n    (in the sweep, at {place})")
    if mistakes:
        messages = list(mistakes.values())
        raise InputError("\n".join(messages[:_MOST_MISTAKES]))
    return plans


def _at_point(base: Element, axes: Axes, labels: tuple[str, ...]) -> Element:
    tree = copy.deepcopy(base)
    for key, label in zip(axes, labels, strict=True):
        edits.assign(tree, key, copy.deepcopy(axes[key][label]))
    return tree


def with_axes(first: Settings, axes: Axes) -> Settings:
    """The first point's settings, with a config that gives the whole sweep again."""
    names = [state.name for state in first.sde.states]
    written = {}
    for key, axis in axes.items():
        for value in axis.values():
            document.restore_names(value, [*names, *first.config["sde"]["parameters"]])
        written[key] = [document.to_python(value) for value in axis.values()]
    return replace(first, config_json=json.dumps(first.config | {SWEEP: written}))


def identity(first: Settings, axes: Axes) -> str:
    """Equal for two sweeps that differ only in their values, or as a continued run may."""
    tree = document.from_python(first.config, "config")
    for key in (*axes, *_FREE_TO_CHANGE):
        with suppress(InputError):  # it lies inside another of them
            edits.assign(tree, key, Element(place="", text=""))
    kept = document.to_python(tree)
    kept.pop("quantiles", None)  # not left blank as those are, which would change stored identities
    if order := order_of_names(kept):
        kept["order"] = order
    text = json.dumps([kept, sorted(axes)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_IDENTITY_LENGTH]


def _leaves(element: Element, prefix: str) -> Iterator[tuple[str, Element]]:
    """Keys may be dotted, or nested as in the rest of a config."""
    for key, value in element.entries or []:
        name = prefix + (key.text or "")
        if value.entries:
            yield from _leaves(value, f"{name}.")
        else:
            yield name, value


def _axes(section: Element, folder: Path) -> Axes:
    if section.entries is None and not section.is_empty:
        raise InputError(f"{section.place}: sweep: write it as {{measure.alpha: [0.5, 1, 1.5]}}")
    axes: Axes = {}
    for key, element in _leaves(section, ""):
        where = f"{element.place}: sweep.{key[:QUOTED_LONG]}"
        has_no_values = element.is_empty or element.items == []
        lacks_brackets = "," in (element.text or "")
        if has_no_values or lacks_brackets:
            raise InputError(f"{where}: give its values in brackets, as [0.5, 1]")
        is_the_sweep = plain(key.partition(".")[0]) == SWEEP
        if is_the_sweep or any(edits.overlap(key, earlier) for earlier in axes):
            raise InputError(f"{where}: this setting is swept already. Keep one of the two")
        axes[key] = {}
        for value in element.items or [element]:
            label = _label(value, is_in_tables=plain(key).startswith("sde.tables"))
            axes[key].setdefault(label, with_files_held(value, key, folder))
    return axes


def _label(value: Element, is_in_tables: bool) -> str:
    """A number in its shortest form, and anything else as it was written."""
    if name := name_of_held_file(value):
        return name
    if is_in_tables and value.items and len(value.items) > _LONGEST_LABELLED_LIST:
        texts = json.dumps(document.to_python(value))
        digest = hashlib.sha256(texts.encode()).hexdigest()[:_LIST_DIGEST_LENGTH]
        return f"[{len(value.items)} values {digest}]"
    if value.items is not None:
        return "[" + ", ".join(_label(item, is_in_tables) for item in value.items) + "]"
    if value.entries is not None:
        entries = [
            f"{key.text}: {_label(inner, is_in_tables or key.word == 'tables')}"
            for key, inner in value.entries
        ]
        return "{" + ", ".join(entries) + "}"
    text = " ".join((value.text or "null").split())
    if text.isdecimal():  # a float would round a long seed
        return text
    if re.fullmatch(_LONG_WITH_MARKS, text):
        return text.lstrip("+").replace("_", "")
    if any(name.lower() in CONSTANTS for name in names_in(text).difference(CONSTANTS)):
        return text  # E may be a state or a parameter, and not Euler's number
    try:
        return repr(fields.real(value)).removesuffix(".0")
    except InputError:
        return text
