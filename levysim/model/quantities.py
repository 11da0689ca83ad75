"""What a user wants the expectation of: an expression of X(T) and of path functionals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from levysim.arrays import Floats
from levysim.errors import InputError
from levysim.model.expression import Expression, apply
from levysim.model.functionals import KINDS, Call, First, Functional
from levysim.model.parser import parse
from levysim.model.sde import Sde, counted_from

MAX_FUNCTIONALS = 15  # different ones, in all quantities


@dataclass(frozen=True)
class Quantity:
    name: str
    expression: Expression  # in x, and in "0", "1", ... for the functionals
    functionals: tuple[Functional, ...]
    exact: float | None = None

    def __call__(self, terminal: Floats, tallies: Mapping[Functional, Floats]) -> Floats:
        """NaN where the path failed."""
        values = {str(i): tallies[functional] for i, functional in enumerate(self.functionals)}
        return np.where(
            np.isfinite(terminal), self.expression.on_grid(x=terminal, **values), np.nan
        )

    def after_a_jump_to(self, x: Floats, x0: float) -> Floats:
        """Roughly, its change on a path that jumps to x and stays, and on one that returns."""
        start = np.full_like(x, x0)
        with np.errstate(all="ignore"):
            calm, moved = ({f: f.if_it_stayed_at(y) for f in self.functionals} for y in (start, x))
            return np.array([self(end, moved) - self(start, calm) for end in (x, start)])


def functionals_of(quantities: Sequence[Quantity]) -> tuple[Functional, ...]:
    return tuple(dict.fromkeys(own for quantity in quantities for own in quantity.functionals))


def parse_quantity(name: str, text: str, sde: Sde, parameters: Mapping[str, float]) -> Quantity:
    functionals: list[Functional] = []

    def read_off(kind: str, *arguments: Expression) -> Expression:
        if any(not own.variables <= {"t", "x"} for own in arguments):
            raise InputError(f"{', '.join(KINDS)} cannot stand inside one another")
        shifted = tuple(counted_from(sde.t0, own) for own in arguments)
        functionals.append(KINDS[kind](Call(kind, shifted, sde.t0, sde.horizon, sde.x0)))
        tally = Expression(str(len(functionals) - 1))
        is_a_time = isinstance(functionals[-1], First)
        return apply("add", tally, Expression(sde.t0)) if is_a_time and sde.t0 else tally

    known = {"T": sde.t0 + sde.horizon, "t0": sde.t0} | dict(parameters)
    expression = parse(text, ("t", "x"), known, {kind: partial(read_off, kind) for kind in KINDS})
    if "t" in expression.variables:
        raise InputError(
            "t may stand only inside sup, inf, mean, integral, at and first. The end is T"
        )
    return Quantity(name, expression, tuple(functionals))
