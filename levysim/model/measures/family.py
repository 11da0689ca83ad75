"""A named kind of measure: its parameters, their ranges, and how they make the two sides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from levysim.model.measures.side import Measure, Side

# The range of a parameter's size. It leaves room for products and powers of several in a float.
SMALLEST_VALUE = 1e-12
LARGEST_VALUE = 1e12


@dataclass(frozen=True)
class Parameter:
    allows: Callable[[float], bool]
    rule: str  # what a message says of a value that is not allowed
    default: float | None = None
    form: str = "number"  # or "sides", for a (plus, minus) pair, or "list"

    def by_default(self, default: float) -> "Parameter":
        return replace(self, default=default)

    def by_side(self, default: float | None = None) -> "Parameter":
        return replace(self, default=default, form="sides")


@dataclass(frozen=True)
class Family:
    """`measure` takes the values in the order of `parameters`.

    For values that do not go together, it raises a `SettingError` with one parameter's name.
    """

    measure: Callable[..., Measure]
    parameters: Mapping[str, Parameter]


def is_in_range(value: float) -> bool:
    return SMALLEST_VALUE <= value <= LARGEST_VALUE


SCALE = Parameter(is_in_range, "must be positive, from 1e-12 to 1e12")
WEIGHT = Parameter(lambda v: v == 0 or is_in_range(v), "must be 0, or from 1e-12 to 1e12")
SIGNED = Parameter(lambda v: abs(v) <= LARGEST_VALUE, "must be within ±1e12")


def side_by_side(side: Callable[..., Side | None]) -> Callable[..., Measure]:
    """For a family whose parameters are all (plus, minus) pairs."""

    def measure(*pairs: Any) -> Measure:
        plus_values, minus_values = zip(*pairs, strict=True)
        return sharing_equal_sides(side(*plus_values), side(*minus_values))

    return measure


def sharing_equal_sides(plus: Side | None, minus: Side | None) -> Measure:
    """Equal sides become one object, so that its tables are built once."""
    return Measure(plus, plus if minus == plus else minus)
