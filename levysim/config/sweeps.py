"""The key `sweep`: one config as a study for each combination of values.

The sweep is taken out of the tree. Each point is then the rest of the tree with that point's values
put in, and is read and checked as any other config is.
"""

import copy
import hashlib
import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

from levysim.config import document, edits
from levysim.config.document import QUOTED, Element, plain
from levysim.config.edits import SWEEP
from levysim.config.ranges import is_a_range, list_or_range
from levysim.config.schema import Needs, read_plan
from levysim.config.sections import number, real_number
from levysim.config.tables import name_of_inlined_table, table_of_key, with_tables_inlined
from levysim.errors import InputError
from levysim.expressions.parser import names_in
from levysim.expressions.vocabulary import CONSTANTS
from levysim.outcomes.sweeps import point_name
from levysim.plan.plan import Plan
from levysim.plan.settings import Settings, order_of_names

MAX_POINTS = 256  # all are planned, and kept in memory, before the first one runs
_MOST_MISTAKES = 10  # that are reported: more would mostly repeat these at other points
_FREE_TO_CHANGE = ("title", "p", "theory", "tolerance", "monte_carlo.loops")  # in a continued run
_IDENTITY_LENGTH = 16  # hex digits, as in a study's fingerprint
_LONGEST_LABELLED_LIST = 8  # a table's longer column is labelled by its length and a digest
_LIST_DIGEST_LENGTH = 8  # hex digits
_LONG_WITH_MARKS = r"\+?([0-9]_?){15,}[0-9]"  # as 1_000_000_...: a float is sure of 15 digits

Axes = dict[str, dict[str, Element]]  # for each swept key, its values by their labels


def separate(tree: Element) -> tuple[Element, Axes]:
    """Return the tree without its sweep, and the sweep's axes, if it has any."""
    sections = tree.under(SWEEP)
    if not sections:
        return tree, {}
    if len(sections) > 1:
        raise InputError(f"{sections[1].location}: sweep: duplicate key. Keep one of them")
    (section,) = sections
    axes = _axes(section)
    count = math.prod(map(len, axes.values()))
    if count > MAX_POINTS:
        raise InputError(
            f"{section.location}: sweep: it has {count:,} points, and the limit is {MAX_POINTS}. "
            "Remove some values"
        )
    others = [(key, value) for key, value in tree.entries or [] if value is not section]
    return replace(tree, entries=others, table_cache={}), axes


def read_points(base: Element, axes: Axes, needs: Needs) -> dict[tuple[str, ...], Plan]:
    """Return each point's plan by its labels. A mistake is reported at its first point only."""
    plans = {}
    mistakes: dict[str, str] = {}
    for labels in product(*axes.values()):
        try:
            plans[labels] = read_plan(_at_point(base, axes, labels), needs)
        except InputError as error:
            point = point_name(list(axes), labels)
            mistakes.setdefault(str(error), f"{error}\n    (in the sweep, at {point})")
    if mistakes:
        messages = list(mistakes.values())
        raise InputError("\n".join(messages[:_MOST_MISTAKES]))
    return plans


def with_axes(plans: Mapping[tuple[str, ...], Plan], axes: Axes) -> Settings:
    """Return the first point's settings, with a config that gives the whole sweep again."""
    first = next(iter(plans.values())).study
    names = [*(state.name for state in first.sde.states), *first.config["sde"]["parameters"]]
    stored: dict[str, list[Any]] = {}
    for index, (key, axis) in enumerate(axes.items()):
        a_point_with = {labels[index]: plan.study for labels, plan in plans.items()}
        stored[key] = []
        for label, value in axis.items():
            document.restore_names(value, names)
            if plain(key) == "sde" or plain(key).startswith("sde.tables"):
                value = _with_tables_inlined(value, key, a_point_with[label], axes)
            stored[key].append(document.to_python(value))
    return replace(first, config_json=json.dumps(first.config | {SWEEP: stored}))


def identity(first: Settings, axes: Axes) -> str:
    """Return a digest of all but the swept values and what a continued run may change."""
    config = first.config
    for name, quantity in config.get("quantities", {}).items():
        if isinstance(quantity, dict) and quantity.pop("tolerance", None) and len(quantity) == 1:
            config["quantities"][name] = quantity["value"]
    tree = document.from_python(config, "config")
    for key in (*axes, *_FREE_TO_CHANGE):
        with suppress(InputError):  # it lies inside another of them
            edits.assign(tree, key, Element("", text=""))
    kept = document.to_python(tree)
    kept.pop("quantiles", None)  # not left blank as those are, which would change stored identities
    if order := order_of_names(kept):
        kept["order"] = order
    text = json.dumps([kept, sorted(axes)], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_IDENTITY_LENGTH]


def _at_point(base: Element, axes: Axes, labels: tuple[str, ...]) -> Element:
    tree = copy.deepcopy(base)
    for key, label in zip(axes, labels, strict=True):
        edits.assign(tree, key, copy.deepcopy(axes[key][label]))
    return tree


def _with_tables_inlined(value: Element, key: str, point: Settings, axes: Axes) -> Element:
    tables = point.config["sde"].get("tables", {})
    from_files = {name: tables[name] for name, _ in point.table_sources}
    name = table_of_key(key)
    if name in from_files and list(map(table_of_key, axes)).count(name) > 1:
        raise InputError(
            f"{value.location}: sweep.{key}: only one of a table's file, at and values can be "
            f"swept. Sweep sde.tables.{name} itself, over a list of whole tables"
        )
    return with_tables_inlined(value, key, from_files)


def _leaves(element: Element, prefix: str) -> Iterator[tuple[str, Element]]:
    """Yield each swept key in dotted form, with its values. Keys may be dotted or nested."""
    for key, value in element.entries or []:
        name = prefix + (key.text or "")
        if value.entries and not is_a_range(value):
            yield from _leaves(value, f"{name}.")
        else:
            yield name, value


def _axes(section: Element) -> Axes:
    if section.entries is None and not section.is_empty:
        raise InputError(f"{section.location}: sweep: write it as {{measure.alpha: [0.5, 1, 1.5]}}")
    axes: Axes = {}
    for key, element in _leaves(section, ""):
        where = f"{element.location}: sweep.{key[:QUOTED]}"
        has_no_values = element.is_empty or element.items == []
        lacks_brackets = "," in (element.text or "")
        if has_no_values or lacks_brackets:
            raise InputError(f"{where}: give its values in brackets, as [0.5, 1]")
        is_the_sweep = plain(key.partition(".")[0]) == SWEEP
        if is_the_sweep or any(edits.overlap(key, earlier) for earlier in axes):
            raise InputError(f"{where}: this setting is swept already. Keep one of the two")
        axes[key] = {}
        for value in _values(element, where):
            label = _label(value, is_in_tables=plain(key).startswith("sde.tables"))
            axes[key].setdefault(label, value)
    return axes


def _values(axis: Element, where: str) -> list[Element]:
    """Return the values of one swept key, with a range written out."""
    if not is_a_range(axis):
        return axis.items or [axis]
    try:
        numbers = list_or_range(number({}), MAX_POINTS)(axis).value
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    texts = (repr(each).removesuffix(".0") for each in numbers)
    return [Element(axis.location, text, line=axis.line) for text in texts]


def _label(value: Element, is_in_tables: bool) -> str:
    """Label a number by its shortest form, and any other value as it was written."""
    if name := name_of_inlined_table(value):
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
        return repr(real_number(value)).removesuffix(".0")
    except InputError:
        return text
