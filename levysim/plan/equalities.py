"""The refusal of `==` and `!=` for a state that diffuses."""

import math
from collections.abc import Iterator
from itertools import chain

from levysim.errors import Key, SettingError
from levysim.expressions.tree import Expression
from levysim.functionals.functional import First, Functional
from levysim.plan.settings import Settings
from levysim.sde.dependence import coefficients_of


def refuse_equalities(study: Settings) -> None:
    """Raise `SettingError` if either compares a state with Brownian noise or small jumps."""
    # The same tree can be typed with inequalities, and is then taken as it is meant.
    if study.is_a_level or not any(sign in str(study.config) for sign in ("==", "!=", "≠")):
        return
    sde = study.sde
    noisy = {diffusion.state for diffusion in sde.diffusions}
    noisy |= {jump.state for jump in sde.jump_coefficients if math.isinf(jump.measure.mass)}
    states = {sde.variables[index]: sde.states[index].name for index in noisy}
    of_the_equation = chain(*(coefficients_of(sde, index) for index in range(len(sde.states))))
    found: list[tuple[Key, str]] = []
    found += [(("sde",), name) for part in of_the_equation for name in _compared(part, states)]
    found += [(("observe",), name) for name in _compared(sde.observed, states)]
    for quantity in study.quantities:
        key = ("quantities", quantity.family or quantity.name)
        names = _inside(quantity.expression, quantity.functional_by_name, states)
        found += [(key, name) for name in names]
    if found:
        where, name = found[0]
        raise SettingError(
            where,
            f"== or != compares {name}, which has Brownian noise or infinitely many jumps, so a "
            "path passes a level and no grid lands on it. Compare with <, <=, > or >=, as "
            f"{name} <= 0 for a state that is held at 0",
        )


def _inside(
    expression: Expression, functionals: dict[str, Functional], states: dict[str, str]
) -> Iterator[str]:
    """Yield the compared states, counting a functional that follows one smoothly as that state."""
    followed = dict(states)
    for variable, functional in functionals.items():
        yield from _inside(functional.of, functional.inner_by_variable, states)
        if not isinstance(functional, First):
            for name in _followed(functional.without_functionals, states):
                followed[variable] = name
    yield from _compared(expression, followed)


def _compared(expression: Expression, states: dict[str, str]) -> Iterator[str]:
    for part in expression.parts():
        comparisons = [each for each in part.arguments if each.head in ("less", "less_equal")]
        if part.head in ("multiply", "if") and len(comparisons) == 2:
            one, other = comparisons
            if one.head == other.head and one.arguments == other.arguments[::-1]:
                for side in one.arguments:
                    yield from _followed(side, states)


def _followed(expression: Expression, states: dict[str, str]) -> list[str]:
    return [name for key, name in states.items() if not expression.is_piecewise_constant_in(key)]
