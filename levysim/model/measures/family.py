"""A named kind of measure: its parameters, their ranges, and how they make the two sides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from levysim.model.measures.side import Measure, Side


@dataclass(frozen=True)
class Parameter:
    allows: Callable[[float], bool]
    rule: str
    default: float | None = None
    form: str = "number"  # or "sides", for a (plus, minus) pair, or "list"

    def by_side(self, default: float | None = None) -> "Parameter":
        return replace(self, default=default, form="sides")


@dataclass(frozen=True)
class Family:
    """`measure` takes the values in the order of `parameters`.

    For values that do not go together, it raises a `SettingError` with one parameter's name.
    """

    measure: Callable[..., Measure]
    parameters: Mapping[str, Parameter]


SCALE = Parameter(lambda v: 1e-12 <= v <= 1e12, "must be positive, from 1e-12 to 1e12")
WEIGHT = Parameter(lambda v: v == 0 or 1e-12 <= v <= 1e12, "must be 0, or from 1e-12 to 1e12")
SIGNED = Parameter(lambda v: abs(v) <= 1e12, "must be within ±1e12")


def side_by_side(side: Callable[..., Side | None]) -> Callable[..., Measure]:
    """For a family whose parameters are all (plus, minus) pairs."""

    def measure(*pairs: Any) -> Measure:
        plus, minus = (side(*values) for values in zip(*pairs, strict=True))
        return Measure(plus, plus if minus == plus else minus)

    return measure
