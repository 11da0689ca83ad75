"""A random start: an expression of independent draws.

Each `normal(...)` or `uniform(...)` in the text becomes a variable with the standard law, shifted
and scaled. A path's start is the expression's value at one uniform number for each variable.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from levysim.arrays import Floats
from levysim.errors import InputError
from levysim.model.expressions.parser import Special
from levysim.model.expressions.tree import Expression, apply

_SPREAD_SIZE = 1000  # so it reaches about the 0.1% tails, and is still cheap to probe
# In the spread: near the median and not on it, where a coefficient such as 1/x would be singular.
_TYPICAL_RANK = 529


@dataclass(frozen=True)
class RandomStart:
    expression: Expression
    draws: tuple[str, ...]  # its variables, each named after its law

    def __call__(self, uniforms: Floats) -> Floats:
        """The starts, from uniforms of shape (draws, paths)."""
        values = {
            name: ndtri(uniform) if name.startswith("normal") else uniform
            for name, uniform in zip(self.draws, uniforms, strict=True)
        }
        return np.array(self.expression.on_grid(**values))

    @cached_property
    def spread(self) -> Floats:
        """Ascending starts that cover the law, from a lattice in place of random numbers."""
        # The multiples of irrational steps, one for each draw, fill the unit cube evenly.
        steps = np.sqrt(np.arange(len(self.draws))[:, None] + np.pi)
        uniforms = (np.arange(1, _SPREAD_SIZE + 1) * steps) % 1
        return np.sort(self(uniforms))

    @property
    def typical(self) -> float:
        return float(self.spread[_TYPICAL_RANK])


def draw_functions(draws: list[str]) -> dict[str, Special]:
    """`normal` and `uniform` for the parser. Each call adds a variable to `draws`."""

    def drawn(law: str, offset: Expression, scale: Expression) -> Expression:
        name = f"{law} {len(draws)}"
        draws.append(name)
        return apply("add", offset, apply("multiply", scale, Expression(name)))

    def normal(*arguments: Expression) -> Expression:
        if len(arguments) != 2 or _is_a_negative_number(arguments[1]):
            raise InputError("write normal(mean, sd), with an sd of 0 or more")
        mean, sd = arguments
        return drawn("normal", mean, sd)

    def uniform(*arguments: Expression) -> Expression:
        if len(arguments) == 2:
            low, high = arguments
            width = apply("subtract", high, low)
            if not _is_a_negative_number(width):
                return drawn("uniform", low, width)
        raise InputError("write uniform(low, high), with low below high")

    return {"normal": normal, "uniform": uniform}


def _is_a_negative_number(expression: Expression) -> bool:
    return expression.constant is not None and expression.constant < 0
