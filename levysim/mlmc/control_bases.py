"""Choosing the terms of a quantity's control variate, from its form and from a pilot run.

`scheme.control_variates` defines the terms. A poor choice here costs speed, and never accuracy.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.derivatives import derivative
from levysim.expressions.kinks import kinks
from levysim.expressions.tree import ONE, Expression, States, apply, product_of, states_in, sum_of
from levysim.functionals.functional import First, Functional
from levysim.functionals.quantity import Quantity, states_read
from levysim.plan import control_shapes
from levysim.scheme.control_variates import Basis, Coordinate, Direction
from levysim.sde.coordinates import split
from levysim.sde.dependence import source_variables
from levysim.sde.equation import Sde

_MOST_STATES = 6  # the expressions grow like the cube of their number
# Of 1 / T. It parts equal eigenvalues, whose eigenvectors may coincide, and hardly moves the paths.
_NUDGE = 1e-2
_WORST_CONDITION = 1e10  # of the eigenvectors: it leaves the forecast six digits
_MOST_GROWTH = 100.0  # a rate times T, beyond which an exponential nears overflow


_DECILES = (0.1, 0.5, 0.9)
_OUTSKIRTS = (0.002, 0.998)  # quantiles, between which a kink is met often enough to centre on
# A loading is clipped at this multiple of a size that so many of the paths stay below.
_HEADROOM, _MOST_PATHS = 2.0, 0.99
_MOST_STATE_TERMS = 24  # for each power of the time. More would cost more than they gain.
# On a path. A fit that met too few would take their compensator for a free predictor.
_FEWEST_JUMPS = 0.05
_SLOW_MEMORY = 1.0  # horizon times rate, below which a quadratic in the time serves as it is


def forecast(sde: Sde, names: Sequence[str]) -> dict[str, Expression] | None:
    """Return E[X(T) | X(t) = x] = e^(A (T - t)) x for a linear drift, or None for any other.

    It tells how much of each noise is still felt at T, which a polynomial in t cannot follow once
    the equation is stiff or oscillates. The drifts of these states must contain no others.
    """
    drifts = [sde.states[sde.variables.index(name)].drift for name in names]
    slopes = [[derivative(drift, name).constant for name in names] for drift in drifts]
    if len(names) > _MOST_STATES or any(None in row for row in slopes):
        return None

    # One more state, which stays at 1, carries the drifts' constant parts.
    origin = dict.fromkeys(names, 0.0)
    constants = [float(drift.on_grid(t=sde.horizon, **origin)) for drift in drifts]
    matrix = np.zeros((len(names) + 1, len(names) + 1))
    matrix[:-1] = np.column_stack([np.array(slopes, float), constants])
    if not np.isfinite(matrix).all():
        return None
    matrix -= np.diag(np.arange(len(matrix))[::-1]) * _NUDGE / sde.horizon
    rates, vectors = np.linalg.eig(matrix)
    if np.linalg.cond(vectors) > _WORST_CONDITION or rates.real.max() * sde.horizon > _MOST_GROWTH:
        return None

    time_left = apply("subtract", Expression(sde.horizon), Expression("t"))
    weights = vectors[:, None, :] * np.linalg.inv(vectors).T  # (to, from, mode)
    starts = [*map(Expression, names), ONE]
    return {
        name: _sum_of_products([_of_modes(entry, rates, time_left) for entry in row], starts)
        for name, row in zip(names, weights, strict=False)
    }


def _of_modes(weights: np.ndarray, rates: np.ndarray, time: Expression) -> Expression:
    """Return the real part of Σ weight e^(rate time)."""
    sizes, waves = [], []
    for weight, rate in zip(weights.tolist(), rates.tolist(), strict=True):
        decay = apply("exp", apply("multiply", Expression(rate.real), time))
        if rate.imag == 0:
            sizes.append(weight.real)
            waves.append(decay)
        elif rate.imag > 0:  # its conjugate adds as much again
            angle = apply("multiply", Expression(rate.imag), time)
            sizes += [2 * weight.real, -2 * weight.imag]
            waves += [apply("multiply", decay, apply(wave, angle)) for wave in ("cos", "sin")]
    return _sum_of_products(list(map(Expression, sizes)), waves)


def _sum_of_products(left: Sequence[Expression], right: Sequence[Expression]) -> Expression:
    return sum_of(*(product_of(*pair) for pair in zip(left, right, strict=True)))


class PilotPaths(NamedTuple):
    """These say where the pilot's paths were, and which noises they met."""

    times: Floats  # (nodes, 1)
    states: States  # each (nodes, paths)
    cut_drivers: tuple[int, ...]  # those with a Gaussian term
    jumps: Floats  # by driver: those that a path takes, on average

    @property
    def last(self) -> "PilotPaths":
        at_the_end = {name: values[-1:] for name, values in self.states.items()}
        return self._replace(times=self.times[-1:], states=at_the_end)

    def until(self, end: float) -> "PilotPaths":
        """Return the nodes up to this time, or the first if it is earlier than all."""
        count = max(np.count_nonzero(self.times <= end), 1)
        states = {name: values[:count] for name, values in self.states.items()}
        return self._replace(times=self.times[:count], states=states)

    def with_accumulators(self, sums: Mapping[str, Functional]) -> "PilotPaths":
        """Add these running sums, as far as a few evenly spaced nodes tell."""
        accumulators = {
            name: read.weight_of_a_constant * self.of(read.of).cumsum(axis=0) / len(self.times)
            for name, read in sums.items()
        }
        return self._replace(states={**self.states, **accumulators})

    def of(self, expression: Expression) -> Floats:
        return expression.on_grid(t=self.times, **self.states)


def basis_for(
    sde: Sde, quantity: Quantity, sample: PilotPaths, until_its_date: bool = False
) -> Basis | None:
    """Return None if no noise moves the quantity.

    With `until_its_date`, the terms leave out the noise that comes too late to change it.
    """
    end = quantity.last_time(sde.horizon) if until_its_date else sde.horizon
    sample = sample.until(end)
    functionals = quantity.functional_by_name.items()
    sums = {name: read for name, read in functionals if read.weight_to_come and not read.inner}
    sample = sample.with_accumulators(sums)
    lead = next(filter(None, _leads(sde, quantity, sums, sample)), None)
    if lead is None:
        return None
    names = source_variables(sde, states_read(quantity))
    memory = sde.horizon * sde.memory_rate
    is_read_at_the_end = not quantity.functionals and not sde.has_boundaries and not sde.events
    if memory > _SLOW_MEMORY and is_read_at_the_end and (at_the_end := forecast(sde, names)):
        expected = lead.expression.substituted(**at_the_end)
        lead = _coordinate(expected, sample.last, lead.centre) or lead

    def direction(number: Expression) -> Direction:
        whole = _direction(sde, number, sample)
        return _until(end, whole) if end < sde.horizon else whole

    lead_direction = direction(lead.expression)

    directions: list[Direction] = []
    coordinates: list[Coordinate] = []
    if len(names) > 1:
        states = list(map(Expression, names))
        directions = list(filter(any, map(direction, states)))
        coordinates = list(filter(None, (_coordinate(x, sample) for x in states)))
        if len(directions) * (len(coordinates) + 1) > _MOST_STATE_TERMS:
            coordinates = [lead] if 2 * len(directions) <= _MOST_STATE_TERMS else []

    fading = memory / 2 if memory > _SLOW_MEMORY else 0.0
    read = tuple(item for item in sums.items() if item[0] in lead.expression.variables)
    of_states = tuple(directions), tuple(coordinates)
    basis = Basis(lead, lead_direction, *of_states, sde.horizon, fading, read)
    return basis if basis.size else None


def _leads(
    sde: Sde, quantity: Quantity, sums: Mapping[str, Functional], sample: PilotPaths
) -> Iterator[Coordinate | None]:
    """Yield coordinates, the best first: a kink at T, one along the path, the quantity's core."""
    functionals = quantity.functional_by_name
    passages = {name for name, functional in functionals.items() if isinstance(functional, First)}
    if_it_stayed = {
        name: apply("multiply", Expression(read.weight_of_a_constant), read.without_functionals)
        for name, read in functionals.items()
    }
    for name, read in sums.items():
        assert read.weight_to_come
        to_come = apply("multiply", read.weight_to_come, read.of)
        if_it_stayed[name] = apply("add", Expression(name), to_come)
    outer = [kink.level_set for kink in kinks(quantity.expression)]
    outer.sort(key=lambda level_set: len(level_set.variables & functionals.keys()))
    level_sets = [
        level_set.substituted(**if_it_stayed)
        for level_set in outer
        if not level_set.variables & passages
    ]
    along_the_path = [functional.without_functionals for functional in functionals.values()]
    for expression in filter(None, [*along_the_path, *sde.conditions]):
        level_sets += [kink.level_set for kink in kinks(expression)]
    for level_set in level_sets:
        yield _coordinate(level_set, sample, centre=0.0)

    if not passages:
        yield _coordinate(_core(quantity.expression).substituted(**if_it_stayed), sample)
    for name in source_variables(sde, states_read(quantity)):
        yield _coordinate(Expression(name), sample)


def _core(expression: Expression) -> Expression:
    """Return the number that the expression is a function of, as x + y for (x + y)²."""
    if len(expression.variables) == 1:
        return Expression(min(expression.variables))
    return split(expression).coordinate if states_in(expression) else expression


def _coordinate(
    expression: Expression, sample: PilotPaths, centre: float | None = None
) -> Coordinate | None:
    """Centre and scale the expression on the pilot's paths. Return None if they do not spread."""
    values = sample.of(expression)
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


def _direction(sde: Sde, number: Expression, sample: PilotPaths) -> Direction:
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
        if sample.jumps[driver] >= _FEWEST_JUMPS:
            jumps[driver] = through_the_states(of_jumps)
        if driver in sample.cut_drivers:
            gaussian[driver] = through_the_states(of_the_gaussian_term)
    for noise, motion in enumerate(sde.brownian_terms, start=len(sde.jump_terms)):
        gaussian[noise] = through_the_states(dict(enumerate(motion.coefficients)))

    all_loadings = (*gaussian.values(), *jumps.values())
    sizes = {loading: _usual_limit(loading, sample) for loading in all_loadings}
    unit = _HEADROOM * max(sizes.values(), default=0.0)

    def in_units(loadings: Mapping[int, Expression]) -> tuple[tuple[int, Expression], ...]:
        return tuple(
            (index, apply("divide", loading, Expression(unit)))
            for index, loading in loadings.items()
            if sizes[loading]
        )

    return Direction(in_units(gaussian), in_units(jumps))


def _until(end: float, direction: Direction) -> Direction:
    is_in_time = apply("less", Expression("t"), Expression(end))
    return Direction._make(
        tuple((noise, product_of(is_in_time, loading)) for noise, loading in loadings)
        for loadings in direction
    )


def _responses(sde: Sde, driver: int) -> tuple[dict[int, Expression], dict[int, Expression]]:
    """Return, by state, the factors of the driver's first jump shape and of its Gaussian term.

    Both come from a jump of a usual size, which is exact for a c of the leading shape.
    """
    shapes = control_shapes.jump_shapes(sde, driver)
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


def _usual_limit(loading: Expression, sample: PilotPaths) -> float:
    sizes = np.nan_to_num(np.abs(sample.of(loading)), posinf=0.0)
    return float(np.quantile(sizes.max(axis=0), _MOST_PATHS))
