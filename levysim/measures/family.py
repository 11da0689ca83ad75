"""What a family of measures consists of, and the usual ranges of its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from levysim.measures.measure import Measure

# The range of a parameter's size. It leaves room for products and powers of several in a float.
SMALLEST_VALUE = 1e-12
LARGEST_VALUE = 1e12


@dataclass(frozen=True)
class Parameter:
    """The allowed values, the default and the form of one key of a measure."""

    allows: Callable[[float], bool]
    rule: str  # what a message says of a value that is not allowed
    default: float | None = None
    form: Literal["number", "sides", "list"] = "number"  # "sides" gives a (plus, minus) pair

    def by_default(self, default: float) -> "Parameter":
        return replace(self, default=default)

    def by_side(self, default: float | None = None) -> "Parameter":
        """Return the parameter with a value for each sign of z, which a config may give once."""
        return replace(self, default=default, form="sides")


@dataclass(frozen=True)
class Family:
    """A parametric family of Lévy measures. `measure` takes values in the order of `parameters`.

    For values that do not go together, it raises a `SettingError` with one parameter's name.
    """

    measure: Callable[..., Measure]
    parameters: Mapping[str, Parameter]


def is_in_range(value: float) -> bool:
    return SMALLEST_VALUE <= value <= LARGEST_VALUE


# A scale is positive, a weight such as a rate may also be 0, and a signed value has either sign.
SCALE = Parameter(is_in_range, "must be positive, from 1e-12 to 1e12")
WEIGHT = Parameter(lambda v: v == 0 or is_in_range(v), "must be 0, or from 1e-12 to 1e12")
SIGNED = Parameter(lambda v: abs(v) <= LARGEST_VALUE, "must be within ±1e12")
