"""Choosing the terms of a quantity's control variate, from its form and from a few paths.

`model.controls` defines the words. A poor choice here costs speed, and never accuracy.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.model.controls import Basis, Coordinate, Direction
from levysim.model.coordinates import split
from levysim.model.expressions.derivatives import derivative
from levysim.model.expressions.switches import switches
from levysim.model.expressions.tree import Expression, apply, product_of, sum_of
from levysim.model.expressions.variables import States, states_in
from levysim.model.forecast import forecast
from levysim.model.functionals import First, Functional
from levysim.model.quantities import Quantity
from levysim.model.relevance import states_behind, states_read
from levysim.model.sde import Sde
from levysim.study import jump_shapes

_DECILES = (0.1, 0.5, 0.9)
_OUTSKIRTS = (0.002, 0.998)  # quantiles, between which a switch is met often enough to centre on
# A loading is clipped at this multiple of a size that so many of the paths stay below.
_HEADROOM, _MOST_PATHS = 2.0, 0.99
_MOST_STATE_TERMS = 24  # for each power of the time. More would cost more than they gain.
# On a path. A fit that met too few would take their compensator for a free predictor.
_FEWEST_JUMPS = 0.05
_SLOW_MEMORY = 1.0  # horizon times rate, below which a quadratic in the time serves as it is


class Visits(NamedTuple):
    """Where some paths were, and which noises they met."""

    times: Floats  # (nodes, 1)
    states: States  # each (nodes, paths)
    cut_drivers: tuple[int, ...]  # those with a Gaussian term
    jumps: Floats  # by driver: those that a path takes, on average

    @property
    def last(self) -> "Visits":
        at_the_end = {name: values[-1:] for name, values in self.states.items()}
        return self._replace(times=self.times[-1:], states=at_the_end)

    def with_tallies(self, sums: Mapping[str, Functional]) -> "Visits":
        """Of these running sums, as far as a few evenly spaced nodes tell."""
        tallies = {
            name: read.weight_of_a_constant * self.of(read.of).cumsum(axis=0) / len(self.times)
            for name, read in sums.items()
        }
        return self._replace(states={**self.states, **tallies})

    def of(self, expression: Expression) -> Floats:
        return expression.on_grid(t=self.times, **self.states)


def basis_for(sde: Sde, quantity: Quantity, visits: Visits) -> Basis | None:
    """None if it has no noise to hedge."""
    readings = quantity.readings.items()
    sums = {name: read for name, read in readings if read.weight_to_come and not read.inner}
    visits = visits.with_tallies(sums)
    lead = next(filter(None, _leads(sde, quantity, sums, visits)), None)
    if lead is None:
        return None
    names = states_behind(sde, states_read(quantity))
    memory = sde.horizon * sde.memory_rate
    is_read_at_the_end = not quantity.functionals and not sde.has_boundaries and not sde.events
    if memory > _SLOW_MEMORY and is_read_at_the_end and (at_the_end := forecast(sde, names)):
        expected = lead.expression.substituted(**at_the_end)
        lead = _coordinate(expected, visits.last, lead.centre) or lead
    lead_direction = _direction(sde, lead.expression, visits)

    directions: list[Direction] = []
    coordinates: list[Coordinate] = []
    if len(names) > 1:
        states = list(map(Expression, names))
        directions = list(filter(any, (_direction(sde, x, visits) for x in states)))
        coordinates = list(filter(None, (_coordinate(x, visits) for x in states)))
        if len(directions) * (len(coordinates) + 1) > _MOST_STATE_TERMS:
            coordinates = [lead] if 2 * len(directions) <= _MOST_STATE_TERMS else []

    fading = memory / 2 if memory > _SLOW_MEMORY else 0.0
    read = tuple(item for item in sums.items() if item[0] in lead.expression.variables)
    of_states = tuple(directions), tuple(coordinates)
    basis = Basis(lead, lead_direction, *of_states, sde.horizon, fading, read)
    return basis if basis.size else None


def _leads(
    sde: Sde, quantity: Quantity, sums: Mapping[str, Functional], visits: Visits
) -> Iterator[Coordinate | None]:
    """The best first: a switch at T, one along the path, and what the quantity is a function of."""
    readings = quantity.readings
    passages = {name for name, reading in readings.items() if isinstance(reading, First)}
    if_it_stayed = {
        name: apply("multiply", Expression(read.weight_of_a_constant), read.without_readings)
        for name, read in readings.items()
    }
    for name, read in sums.items():
        assert read.weight_to_come
        to_come = apply("multiply", read.weight_to_come, read.of)
        if_it_stayed[name] = apply("add", Expression(name), to_come)
    outer = [switch.margin for switch in switches(quantity.expression)]
    outer.sort(key=lambda margin: len(margin.variables & readings.keys()))
    margins = [
        margin.substituted(**if_it_stayed) for margin in outer if not margin.variables & passages
    ]
    along_the_path = [reading.without_readings for reading in readings.values()]
    for expression in filter(None, [*along_the_path, sde.stop]):
        margins += [switch.margin for switch in switches(expression)]
    for margin in margins:
        yield _coordinate(margin, visits, centre=0.0)

    if not passages:
        yield _coordinate(_core(quantity.expression).substituted(**if_it_stayed), visits)
    for name in states_behind(sde, states_read(quantity)):
        yield _coordinate(Expression(name), visits)


def _core(expression: Expression) -> Expression:
    """The number that it is a function of, as x + y for (x + y)²."""
    if len(expression.variables) == 1:
        return Expression(min(expression.variables))
    return split(expression).coordinate if states_in(expression) else expression


def _coordinate(
    expression: Expression, visits: Visits, centre: float | None = None
) -> Coordinate | None:
    """None if the paths do not spread in it."""
    values = visits.of(expression)
    values = values[np.isfinite(values)]
    if not (states_in(expression) and len(values)):
        return None
    low, median, high = np.quantile(values, _DECILES)
    least, greatest = np.quantile(values, _OUTSKIRTS)
    width = (high - low) or (greatest - least)
    if not (0 < width < math.inf and 1 / width < math.inf):
        return None
    centre = median if centre is None else np.clip(centre, least, greatest)
    return Coordinate(expression, float(centre), float(width))


def _direction(sde: Sde, number: Expression, visits: Visits) -> Direction:
    def through_the_states(coefficients: Mapping[int, Expression]) -> Expression:
        terms = (
            product_of(derivative(number, sde.variables[state]), coefficient)
            for state, coefficient in coefficients.items()
        )
        return sum_of(*terms)

    gaussian = {}
    jumps = {}
    for driver in range(len(sde.jump_terms)):
        of_jumps, of_the_gaussian_term = _responses(sde, driver)
        if visits.jumps[driver] >= _FEWEST_JUMPS:
            jumps[driver] = through_the_states(of_jumps)
        if driver in visits.cut_drivers:
            gaussian[driver] = through_the_states(of_the_gaussian_term)
    for noise, motion in enumerate(sde.brownian_terms, start=len(sde.jump_terms)):
        gaussian[noise] = through_the_states(dict(enumerate(motion.coefficients)))

    all_loadings = (*gaussian.values(), *jumps.values())
    sizes = {loading: _usual_limit(loading, visits) for loading in all_loadings}
    unit = _HEADROOM * max(sizes.values(), default=0.0)

    def in_units(loadings: Mapping[int, Expression]) -> tuple[tuple[int, Expression], ...]:
        return tuple(
            (place, apply("divide", loading, Expression(unit)))
            for place, loading in loadings.items()
            if sizes[loading]
        )

    return Direction(in_units(gaussian), in_units(jumps))


def _responses(sde: Sde, driver: int) -> tuple[dict[int, Expression], dict[int, Expression]]:
    """By state, roughly what multiplies the driver's first jump shape, and its Gaussian term.

    Both come from a jump of a usual size, which is exact for a c of the leading shape.
    """
    shapes = jump_shapes.of(sde, driver)
    if shapes is None:
        return {}, {}
    z = shapes.usual_jump
    per_shape = Expression(1 / float(shapes.linear.on_grid(z=z)))
    per_k = Expression(1 / float(sde.shapes[driver][0].k.on_grid(z=z)))
    if intensity := sde.intensities.get(driver):
        per_k = apply("multiply", per_k, apply("sqrt", intensity.share))
    jumps = [jump for jump in sde.jump_coefficients if jump.driver == driver]
    return (
        {c.state: apply("multiply", c.expression.substituted(z=z), per_shape) for c in jumps},
        {c.state: apply("multiply", c.without_time_factor.substituted(z=z), per_k) for c in jumps},
    )


def _usual_limit(loading: Expression, visits: Visits) -> float:
    sizes = np.nan_to_num(np.abs(visits.of(loading)), posinf=0.0)
    return float(np.quantile(sizes.max(axis=0), _MOST_PATHS))
