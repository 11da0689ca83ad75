"""Importance sampling of a rare event, by an exponential change of measure (Siegmund, 1976).

Let Y be a state or its logarithm, with noise that does not depend on the state, and let a quantity
vanish unless Y gets past a level b. Esscher's transform with the parameter θ gives each Brownian
motion a drift, and multiplies the Lévy measure by exp(θ ΔY). The likelihood ratio is then

    L = exp(-θ (Y_τ - Y_0) + ∫_0^τ H dt),    where H = exp(-θ Y) 𝓛 exp(θ Y),

𝓛 is the generator, and τ is the end of the path. So E q is the mean of q L under another equation,
in which the event is common. That is an ordinary problem, and is estimated like any other.

Wherever q is not 0, L is at most M = exp(-θ (b - Y_0) + τ sup H), which is Chernoff's bound. θ
minimises M. So every way to the event becomes at least 1 / M times as likely, and none is lost. A
tilt that is fitted to paths would serve more equations, but could miss a way without any sign.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Function
from levysim.expressions.factoring import CONSTANT, MIXED, SIZE, STATE, TIME, product, separate
from levysim.expressions.intervals import Interval, range_of
from levysim.expressions.kinks import negation
from levysim.expressions.operators import COMPARISONS
from levysim.expressions.tree import ONE, ZERO, Expression, Z, apply, product_of, states_in, sum_of
from levysim.functionals.functional import End, Extreme, First, Integral
from levysim.functionals.quantity import Quantity, states_read
from levysim.measures.algebra import tilted
from levysim.measures.measure import Side
from levysim.mlmc.levels import as_needed
from levysim.numerics.powers import continued_to_zero
from levysim.plan.settings import Settings
from levysim.sde.dependence import source_variables
from levysim.sde.equation import JumpTerm, Sde

_Quadrature = Callable[[Function, Expression, float, Side, float, float], Floats]

# The range of M in which to tilt. A likelier event is cheap as it is, and shares its paths with
# other quantities. A rarer one is taken to be impossible, and the squares of L would underflow.
_BOUNDS = (1e-100, 0.03)
# |θ| is sought among these, and then twice among as many around the best: to within 3%.
_THETAS = np.geomspace(1e-12, 1e12, 21)
_ZOOMS = 3
_SLACK = 0.01  # in log M, for which the milder tilt is taken: M may fall for ever, by ever less
# The jumps must have exponential moments up to this multiple of θ. At the edge of those, the tilted
# measure would have a power tail.
_MARGIN = 1.25
_RETREAT = 0.9  # by which θ shrinks until they have
_MOST_RETREATS = 20
_SIZES = np.geomspace(1e-100, 1e100, 201)
_DISTANCES = np.append(-_SIZES[::-1], _SIZES)  # from the start, at which the level is first sought
_LEVEL_ROUNDS = 3  # each narrows the level's bracket 400 times
_JUST_BEYOND = 1 + 1e-4  # times the distance, which clears the last bracket
_RETURNS = (apply("subtract", apply("exp", Z), ONE), apply("expm1", Z))
_SERIES_LIMIT = 0.01  # at which the series of `_exp_remainder` and its formula are equally good
_DIGITS = 3  # of θ, so that machines which round differently take the same


def tilted_study(study: Settings, quantity: Quantity) -> Settings | None:
    """Return a study of this quantity alone under a tilted law, or None if none is known to pay."""
    study = as_needed(replace(study, quantities=(quantity,)))
    sde, quantity = _with_the_passage_as_a_stop(study.sde, study.quantities[0])
    with np.errstate(all="ignore"), suppress(ArithmeticError):  # of an integral that overflows
        process = _Process.of(sde, quantity)
        tilt = process and process.best_tilt(quantity)
        if not (process and tilt):
            return None
        return replace(
            study,
            sde=process.tilted(tilt.theta),
            quantities=(process.weighted(quantity, tilt),),
            transformation=(("tilt", tilt.theta), ("largest_weight", tilt.bound)),
        )
    return None


def _with_the_passage_as_a_stop(sde: Sde, quantity: Quantity) -> tuple[Sde, Quantity]:
    """End the paths at a passage that decides the quantity, since L is bounded only there."""
    if sde.stop or len(quantity.functionals) != 1 or states_in(quantity.expression):
        return sde, quantity
    (functional,) = quantity.functionals
    stop, expression, value = functional.of, quantity.expression, Expression("0")
    if isinstance(functional, Extreme):
        tests = {part for part in expression.parts() if value in part.arguments}
        if len(tests) != 1:
            return sde, quantity
        (test,) = tests
        if test.head not in COMPARISONS or all(each.variables for each in test.arguments):
            return sde, quantity
        holds_from_then_on = test.arguments[functional.pick is np.maximum] == value
        stop = (test if holds_from_then_on else negation(test)).replaced(value, functional.of)
        has_passed = apply("less", value, Expression(math.inf))
        expression = expression.replaced(
            test, has_passed if holds_from_then_on else negation(has_passed)
        )
    elif not isinstance(functional, First):
        return sde, quantity
    end = End(stop, functional.horizon, bands=())
    return replace(sde, stop=stop), replace(quantity, expression=expression, functionals=(end,))


class _Tilt(NamedTuple):
    theta: float
    bound: float  # M
    of_the_jumps: float  # their part of H


@dataclass(frozen=True)
class _Process:
    """One state X, whose noise is additive, or else in proportion to X, and then Y = log |X|.

    The coefficients are those of dX or of dX / X.
    """

    sde: Sde
    variable: str
    is_geometric: bool
    drift: Expression
    variance: Expression  # of t: the sum of the squared diffusions
    jumps: tuple[Expression, ...]  # of z, by driver

    @classmethod
    def of(cls, sde: Sde, quantity: Quantity) -> "_Process | None":
        """Return the state that the quantity reads, if it has that form and reads no other."""
        variable, *others = source_variables(sde, states_read(quantity))
        index = sde.variables.index(variable)
        state = sde.states[index]
        has_intensity = sde.intensities or sde.has_intensity_in_time
        if others or sde.events or has_intensity or state.is_bounded or state.random_start:
            return None
        parts = [state.drift]
        parts += [motion.coefficients[index] for motion in sde.brownian_terms]
        parts += [
            each.coefficients[index] if any(each.measure) else ZERO for each in sde.jump_terms
        ]
        is_geometric = any(map(states_in, parts[1:]))
        if is_geometric:
            by_part = list(map(separate, parts))
            if state.x0 <= 0 or not all(
                part == ZERO or (found.get(STATE) == Expression(variable) and MIXED not in found)
                for part, found in zip(parts, by_part, strict=True)
            ):
                return None
            parts = [product(found, CONSTANT, TIME, SIZE) for found in by_part]
        drift, *noises = parts
        diffusions, jumps = noises[: len(sde.brownian_terms)], noises[len(sde.brownian_terms) :]
        if any("t" in jump.variables for jump in jumps):
            return None
        variance = sum_of(*(apply("power", each, Expression(2.0)) for each in diffusions))
        return cls(sde, variable, is_geometric, drift, variance, tuple(jumps))

    @property
    def _index(self) -> int:
        return self.sde.variables.index(self.variable)

    def best_tilt(self, quantity: Quantity) -> _Tilt | None:
        """Return the tilt with the least M, if the quantity needs a move in one direction."""
        for sign in (1.0, -1.0):
            if (distance := self._distance_to_the_level(quantity, sign)) is not None:
                break
        else:
            return None
        thetas = sign * _THETAS
        for _ in range(_ZOOMS):
            of_the_jumps = self._jump_exponent(thetas, _roughly)
            logs = self._log_bound(thetas, of_the_jumps, sign, distance)
            # log M is convex and 0 at 0. So the best tried has at least this share of the least.
            if not logs.min() < math.log(_BOUNDS[1]) * thetas[0] / thetas[1]:
                return None
            best = np.argmax(logs <= logs.min() + _SLACK)
            theta, below, above = thetas.take([best, best - 1, best + 1], mode="clip")
            thetas = np.geomspace(below, above, len(thetas))
        retreats = (theta * _RETREAT**count for count in range(_MOST_RETREATS))
        theta = next((each for each in retreats if self._has_light_tails(_MARGIN * each)), None)
        if theta is None:
            return None
        theta = np.array([float(f"{theta:.{_DIGITS}g}")])
        of_the_jumps = self._jump_exponent(theta, _integral)
        (bound,) = np.exp(self._log_bound(theta, of_the_jumps, sign, distance))
        if not _BOUNDS[0] < bound < _BOUNDS[1]:
            return None
        return _Tilt(theta.item(), float(bound), of_the_jumps.item())

    def _state_at(self, move: Floats | float) -> Floats:
        """Return X where Y has moved so far from its start."""
        start = self.sde.start[self.variable]
        return np.asarray(start * np.exp(move) if self.is_geometric else start + np.asarray(move))

    def _between(self, one: Floats | float, other: Floats | float) -> dict[str, Interval]:
        """Return the ranges of t and of X, for moves of Y between these two."""
        ends = self._state_at(np.minimum(one, other)), self._state_at(np.maximum(one, other))
        return {"t": Interval(0.0, self.sde.horizon), self.variable: Interval(*ends)}

    def _distance_to_the_level(self, quantity: Quantity, sign: float) -> float | None:
        """Return where Y must get this way, from its start, for the quantity to be other than 0.

        That lies behind the start if the event is to resist a drift.
        """

        def vanishes(distances: Floats) -> np.ndarray:
            ranges = self._between(-sign * math.inf, sign * distances)
            for name, functional in quantity.functional_by_name.items():
                ranges[name] = functional.possible_values
                if isinstance(functional, End):
                    never_holds = range_of(functional.of, ranges).high == 0
                    ranges[name] = Interval(np.where(never_holds, math.inf, 0.0), math.inf)
            low, high = range_of(quantity.expression, ranges)
            return np.broadcast_to((low == 0) & (high == 0), distances.shape)

        distances = _DISTANCES
        for _ in range(_LEVEL_ROUNDS):
            beyond = np.argmin(vanishes(distances))
            if not beyond:  # the quantity vanishes nowhere, or everywhere
                return None
            distances = np.linspace(distances[beyond - 1], distances[beyond], len(distances))
        return float(distances[0])

    def _log_bound(
        self, theta: Floats, of_the_jumps: Floats, sign: float, distance: float
    ) -> Floats:
        """Return log M. A stop may end a path at any time, and may keep it before the level."""
        stop = self.sde.stop
        just_beyond = distance * _JUST_BEYOND
        beyond = self._between(sign * just_beyond, sign * math.inf)
        stays_before = stop and range_of(stop, beyond).low == 1
        ranges = self._between(-sign * math.inf, sign * (just_beyond if stays_before else math.inf))
        exponent = self._exponent(Expression("theta"), Expression("jumps"))
        ranges |= {"theta": Interval(theta, theta), "jumps": Interval(of_the_jumps, of_the_jumps)}
        highest = range_of(exponent, ranges).high
        growth = self.sde.horizon * (np.maximum(highest, 0.0) if stop else highest)
        return np.nan_to_num(growth - abs(theta) * distance, nan=math.inf)

    def _exponent(self, theta: Expression, of_the_jumps: Expression) -> Expression:
        """Return H = θ a + θ² b² / 2 + the jumps' part, with θ (θ - 1) for θ² in a logarithm."""
        lowered = sum_of(theta, Expression(-float(self.is_geometric)))
        of_the_diffusion = product_of(Expression(0.5), theta, lowered, self.variance)
        return sum_of(product_of(theta, self.drift), of_the_diffusion, of_the_jumps)

    # The jumps

    def _move(self, jump: Expression) -> Expression:
        """Return ΔY as an expression of z. Far below 0, 1 + (exp(z) - 1) would round to 0."""
        if not self.is_geometric:
            return jump
        factors = separate(jump)
        if math.isclose(product(factors, CONSTANT)(), 1) and factors.get(SIZE) in _RETURNS:
            return Z
        return apply("log1p", jump)

    def _factor(self, jump: Expression, theta: float) -> Expression:
        """Return exp(θ ΔY)."""
        return apply("exp", product_of(Expression(theta), self._move(jump)))

    def _sides(self) -> Iterator[tuple[Expression, float, Side]]:
        """Yield each side with its ΔY and its sign."""
        for jump, term in zip(self.jumps, self.sde.jump_terms, strict=True):
            yield from ((self._move(jump), sign, side) for sign, side in term.measure)

    def _has_light_tails(self, theta: float) -> bool:
        return all(
            side.has_tail_moment(apply("exp", product_of(Expression(theta), move)).of("z", sign), 1)
            for move, sign, side in self._sides()
        )

    def _c(self, moves: Floats) -> Floats:
        """Return the jump coefficient at these ΔY."""
        return np.expm1(moves) if self.is_geometric else moves

    def _jump_exponent(self, thetas: Floats, integral: _Quadrature) -> Floats:
        """Return the jumps' part of H: ∫ (exp(θ ΔY) - 1 - θ c) dν, with c only if compensated."""

        def raw(moves: Floats) -> Floats:
            return np.expm1(moves[..., None] * thetas)

        def compensated(moves: Floats) -> Floats:
            plain = raw(moves) - self._c(moves)[..., None] * thetas
            moves = moves[..., None]
            # The plain formula cancels for small jumps, which may hold most of the variance.
            of_small = _exp_remainder(moves * thetas)
            if self.is_geometric:
                of_small -= thetas * _exp_remainder(moves)
            is_small = abs(moves) * np.maximum(abs(thetas), self.is_geometric) < 1
            return np.where(is_small, of_small, plain)

        edge = self.sde.states[self._index].compensated_up_to
        total = np.zeros_like(thetas)
        for side in self._sides():
            total += integral(compensated, *side, 0.0, edge) + integral(raw, *side, edge, math.inf)
        return total

    # The tilted problem

    def tilted(self, theta: float) -> Sde:
        """Return the equation under the tilted law. Its drift makes up for the new compensator."""
        state = self.sde.states[self._index]

        def added(moves: Floats) -> Floats:
            return self._c(moves) * np.expm1(theta * moves)

        edge = state.compensated_up_to
        push = math.fsum(_integral(added, *side, 0.0, edge) for side in self._sides())
        drift = sum_of(self.drift, product_of(Expression(theta), self.variance), Expression(push))
        if self.is_geometric:
            drift = product_of(drift, Expression(self.variable))
        states = list(self.sde.states)
        states[self._index] = replace(state, drift=drift)

        def tilted_term(term: JumpTerm, jump: Expression) -> JumpTerm:
            return replace(term, measure=tilted(term.measure, self._factor(jump, theta)))

        terms = map(tilted_term, self.sde.jump_terms, self.jumps)
        return replace(self.sde, states=tuple(states), jump_terms=tuple(terms))

    def weighted(self, quantity: Quantity, tilt: _Tilt) -> Quantity:
        """Return q L. Its cap at 2 M changes no value, and shows other modules the bound."""
        theta, state = Expression(tilt.theta), Expression(self.variable)
        start = Expression(self.sde.start[self.variable])
        move = apply("subtract", state, start)
        if self.is_geometric:  # a coarse step may take X below 0
            move = apply("log", apply("maximum", apply("divide", state, start), ZERO))
        exponent = self._exponent(theta, Expression(tilt.of_the_jumps))
        integral = Expression(str(len(quantity.functionals)))
        ratio = apply("exp", apply("subtract", integral, product_of(theta, move)))
        capped = apply("minimum", ratio, Expression(2 * tilt.bound))
        return replace(
            quantity,
            expression=product_of(quantity.expression, capped),
            functionals=(*quantity.functionals, Integral(exponent, self.sde.horizon, 1.0)),
        )


def _exp_remainder(x: Floats) -> Floats:
    """Return exp(x) - 1 - x to 13 digits. SciPy's hyp1f1 would add a third to a short estimate."""
    series = x * x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6))))
    return np.where(abs(x) < _SERIES_LIMIT, series, np.expm1(x) - x)


def _integral(
    f: Function, move: Expression, sign: float, side: Side, low: float, high: float
) -> Floats:
    """Return ∫ f(ΔY) ν(dz) over the radii in (low, high]."""
    if low >= high:
        return np.zeros(())
    size = continued_to_zero(move.of("z", sign))

    def weight(r: Floats) -> Floats:
        return f(size(r))

    middle = np.array([low or min(high, 1.0)])
    total = side.above(weight, high)(middle)
    return (total if low else total + side.below(weight, middle.item())(middle))[0]


def _roughly(
    f: Function, move: Expression, sign: float, side: Side, low: float, high: float
) -> Floats:
    """Return the same by a fixed quadrature, which is quick and may overflow."""
    radii, masses = _points(side)
    inside = (low < radii) & (radii <= high) & (masses > 0)
    return np.asarray(masses[inside] @ f(move.on_grid(z=sign * radii[inside])))


@lru_cache(maxsize=32)  # each estimate asks, of each quantity
def _points(side: Side) -> tuple[Floats, Floats]:
    return side.points_above(0.0)
