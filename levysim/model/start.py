"""A random start: an expression of independent draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from levysim.arrays import Floats
from levysim.errors import InputError
from levysim.model.expressions.parser import Special
from levysim.model.expressions.tree import Expression, apply


@dataclass(frozen=True)
class RandomStart:
    expression: Expression
    draws: tuple[str, ...]  # its variables, each named after its law

    def __call__(self, uniforms: Floats) -> Floats:
        """The starts, from uniforms of shape (draws, paths)."""
        values = {
            name: ndtri(own) if name.startswith("normal") else own
            for name, own in zip(self.draws, uniforms, strict=True)
        }
        return np.array(self.expression.on_grid(**values))

    @cached_property
    def spread(self) -> Floats:
        """Ascending starts that cover the law, from a lattice in place of random numbers."""
        steps = np.sqrt(np.arange(len(self.draws))[:, None] + np.pi)
        return np.sort(self((np.arange(1, 1001) * steps) % 1))


def draw_functions(draws: list[str]) -> dict[str, Special]:
    """`normal` and `uniform` for the parser. Each call adds a variable to `draws`."""

    def drawn(law: str, offset: Expression, scale: Expression) -> Expression:
        draws.append(f"{law} {len(draws)}")
        return apply("add", offset, apply("multiply", scale, Expression(draws[-1])))

    def normal(*arguments: Expression) -> Expression:
        if len(arguments) != 2 or (arguments[1].constant or 0) < 0:
            raise InputError("write normal(mean, sd), with an sd of 0 or more")
        return drawn("normal", *arguments)

    def uniform(*arguments: Expression) -> Expression:
        if len(arguments) != 2 or (apply("subtract", *arguments).constant or 0) > 0:
            raise InputError("write uniform(low, high), with low below high")
        return drawn("uniform", arguments[0], apply("subtract", *arguments[::-1]))

    return {"normal": normal, "uniform": uniform}
