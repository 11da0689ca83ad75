"""The kinds of Lévy measure. A new kind is one subclass of `Side` and one entry in `FAMILIES`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from levysim.model.measures.side import Measure, Side
from levysim.model.measures.stable import StableSide
from levysim.model.measures.tempered import TemperedSide
from levysim.model.measures.typed import typed_side

__all__ = ["FAMILIES", "Family", "Measure", "Parameter", "Side", "typed_side"]


@dataclass(frozen=True)
class Parameter:
    allows: Callable[[float], bool]
    rule: str
    default: float | None = None


@dataclass(frozen=True)
class Family:
    """A measure given by numbers. `side` takes them in the order of `parameters`."""

    side: Callable[..., Side]
    parameters: Mapping[str, Parameter]

    def measure(self, values: Mapping[str, tuple[float, float]]) -> Measure:
        """The measure with each parameter given as (plus, minus)."""
        plus, minus = (
            self.side(*(values[name][i] for name in self.parameters)) if values["c"][i] else None
            for i in (0, 1)
        )
        return Measure(plus, plus if minus == plus else minus)


def _scale(default: float | None) -> Parameter:
    return Parameter(lambda v: 1e-12 <= v <= 1e12, "must be positive, from 1e-12 to 1e12", default)


_C = Parameter(lambda c: c == 0 or 1e-12 <= c <= 1e12, "must be 0, or from 1e-12 to 1e12", 1.0)

FAMILIES = {
    "truncated-stable": Family(
        StableSide,
        {
            "alpha": Parameter(lambda a: 0 < a < 2, "must lie strictly between 0 and 2"),
            "c": _C,
            "radius": _scale(1.0),
        },
    ),
    "tempered-stable": Family(
        TemperedSide,
        {
            "alpha": Parameter(lambda a: 0 <= a < 2, "must be at least 0 and below 2"),
            "c": _C,
            "lambda": _scale(None),
        },
    ),
    "stable": Family(
        lambda alpha, c: StableSide(alpha, c, math.inf),
        {
            "alpha": Parameter(
                lambda a: 1 < a < 2,
                "must be above 1 and below 2: stable needs alpha > 1, or the compensated integral "
                "diverges. For a smaller alpha use truncated-stable or tempered-stable",
            ),
            "c": _C,
        },
    ),
}
