"""Families of quantities: the key `for` makes one *member* for each combination of its values.

A stored config holds a family as it was typed. Tables have a row for each member, so
`members_in` finds those again from a stored config alone.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

from levysim.expressions.parser import NAME, names_in, parse
from levysim.expressions.tree import Expression, states_in
from levysim.functionals.functional import Functional
from levysim.functionals.on_dates import At
from levysim.functionals.quantity import Indices, Quantity, functionals_of

_TYPED_DIGITS = 12  # a value that has no more is written in full in a member's name
_ROUNDED_DIGITS = 6  # of any other value, as 1/3, if they tell it from the rest


class Member(NamedTuple):
    """A member is one row of a table of quantities. A quantity without `for` is its own member."""

    name: str  # as call[K=90,u=0.5]
    key: str  # under `quantities`, as call
    indices: Indices = ()
    derivative: str = ""

    @property
    def family(self) -> str:
        return self.key if self.indices else ""


def members_of(key: str, axes: Mapping[str, Sequence[float]]) -> list[Member]:
    """Return a member for each combination of the values. The last name varies fastest."""
    if not axes:
        return [Member(key, key)]
    members = []
    for combination in product(*(_labelled(values).items() for values in axes.values())):
        values, labels = zip(*combination, strict=True)
        inside = ",".join(f"{name}={label}" for name, label in zip(axes, labels, strict=True))
        members.append(Member(f"{key}[{inside}]", key, tuple(zip(axes, values, strict=True))))
    return members


def members_in(config: Mapping[str, Any]) -> list[Member]:
    """Return the members of all quantities of a stored config, in the order of their rows."""
    members = []
    for key, stored in config.get("quantities", {}).items():
        entry = stored if isinstance(stored, Mapping) else {}
        typed_axes = entry.get("for", {}).items()
        axes = {name: stored_numbers(values, config["sde"]) for name, values in typed_axes}
        derivative = entry.get("derivative", "")
        members += [member._replace(derivative=derivative) for member in members_of(key, axes)]
    return members


def evenly_spaced(first: float, last: float, count: int) -> list[float]:
    """Return the numbers of a range as they would be typed: 0.3, where 3 * 0.1 is another float."""
    start, end = Fraction(repr(first)), Fraction(repr(last))
    return [float(start + (end - start) * index / (count - 1)) for index in range(count)]


def stored_numbers(stored: Any, sde: Mapping[str, Any]) -> list[float]:
    """Return the numbers of a stored list or range. They may hold the parameters of `sde`."""
    if not isinstance(stored, Mapping):
        return [stored_number(each, sde) for each in stored]
    first, last = stored_number(stored["from"], sde), stored_number(stored["to"], sde)
    return evenly_spaced(first, last, stored["count"])


def stored_number(stored: float | str, sde: Mapping[str, Any]) -> float:
    """Return the value of a stored number, which is text if it holds a parameter of `sde`."""
    if not isinstance(stored, str):
        return stored
    named = {"t0": sde.get("t0", 0.0), "T": sde["T"], **sde["parameters"]}
    without_calls = re.sub(rf"{NAME}\s*\(", "(", stored)  # a parameter may be called gamma
    used = names_in(without_calls).intersection(named)
    known = {name: stored_number(named[name], sde) for name in used}
    return parse(stored, (), known).constant or 0.0


def sharing_their_dates(members: list[Quantity]) -> list[Quantity]:
    """Write at(u, f(x)) as f(at(u, x)), if the family then has fewer functionals to update."""
    rewritten = list(map(_reading_the_states, members))
    return rewritten if len(functionals_of(rewritten)) < len(functionals_of(members)) else members


def _reading_the_states(quantity: Quantity) -> Quantity:
    if any(functional.inner for functional in quantity.functionals):
        return quantity
    functionals: list[Functional] = []

    def variable_for(functional: Functional) -> Expression:
        if functional not in functionals:
            functionals.append(functional)
        return Expression(str(functionals.index(functional)))

    def rewritten(functional: Functional) -> Expression:
        # Under a stop, a path may end before the date, and t is then the time of that.
        if type(functional) is At or (
            isinstance(functional, At) and "t" not in functional.of.variables
        ):
            readings = {
                name: variable_for(replace(functional, of=Expression(name)))
                for name in states_in(functional.of)
            }
            return functional.of.substituted(t=functional.time, **readings)
        return variable_for(functional)

    values = {name: rewritten(each) for name, each in quantity.functional_by_name.items()}
    expression = quantity.expression.substituted(**values)
    return replace(quantity, expression=expression, functionals=tuple(functionals))


def _labelled(values: Sequence[float]) -> dict[float, str]:
    """Return a different text for each different value."""

    def short(value: float) -> str:
        typed = f"{value:.{_TYPED_DIGITS}g}"
        return typed if float(typed) == value else f"{value:.{_ROUNDED_DIGITS}g}"

    labels = {value: short(value) for value in values}
    if len(set(labels.values())) == len(labels):
        return labels
    return {value: repr(value).removesuffix(".0") for value in values}
