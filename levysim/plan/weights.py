"""The weights of the weighted cutting, which is levysim's and not the paper's.

For c = g(t) f(x) k(z), a small jump at time t moves the outcome φ(X_T) by about w(t) k(z), where

    w(t)² = g(t)² E[(∇φ(X_T) · ∂X_T/∂X_t · f(X_t))²].

With a given number of large jumps, the omitted variance of the outcome is then least, to first
order, if all sides of all drivers are cut at one value of w(t) |k(z)|. AR is the case of a constant
w. For an outcome that depends on the whole path, w is the largest such effect at any later time.

A pilot run gives paths of X. Along each, the second moment P of the row ∇φ · ∂X_T/∂X_t is carried
back from T by the adjoint of the variational equation, dP = -(AᵀP + PA + Σ BᵀPB) dt, where A and B
are the Jacobians of the drift and of each noise's coefficient. That takes the noise to be
independent of the path. A poor weight costs accuracy, and never biases the scheme.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.curves import Curve
from levysim.expressions.derivatives import derivative
from levysim.expressions.tree import ONE, Expression, States, apply, product_of
from levysim.functionals.linearity import slopes_if_linear
from levysim.functionals.quantity import functionals_of, states_read
from levysim.numerics.matrices import exponential
from levysim.numerics.powers import time_rule
from levysim.numerics.sharing import shared
from levysim.plan import cutoffs
from levysim.plan.method import FinestGrid, complete_plan, partial_plan
from levysim.plan.settings import BALANCED, Method, Settings, Theory
from levysim.plan.solver import Solver
from levysim.scheme.engine import Schedule
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.equation import Sde

# The pilot has its own seed, so that a study's cutoffs do not depend on the study's. Its implicit
# steps are stable on any grid.
_PILOT_SEED = 0
_PILOT_K = 7
_PILOT_PATHS = 256
_PILOT_METHOD = Method("pilot", None, BALANCED, step=StepKind.IMPLICIT, steps_per_jump=4)
_MOST_SUP_ENDS = 16  # later times at which the effect on a whole path is taken
_USUAL_SHARE = 0.99  # larger effects count as this quantile, since their mean may be infinite
_SMALL_SHARE = 1e-3  # of a usual jump: at such a size c is as good as proportional to k(z)
_LEAST_SQUARE = 1e-300  # of a weight, so that it has a logarithm
# In log w. Each point of its curve is a kink in the time integrals, so few are kept. And they are
# rounded, so that machines which round differently get the same cutoffs.
_CURVE_TOLERANCE = 0.1
_DECIMALS = 3
_DEEPEST_DIP = 3.0  # below a neighbouring node. A weight of 0 at one node says little of its step.
_NEGLIGIBLE = 30.0  # below the largest log w: no jump is large there, whatever the exact weight
_COMPARED_K = 5  # two cuttings are compared at this grid's 64 jumps, as an estimate's levels have
# Of the omitted variance. Estimates with a smaller gain took no less work, since the step's own
# error then decides their grids.
_CLEAR_GAIN = 0.25


def with_weights(study: Settings, of_quantities: bool = False) -> Settings:
    """Return the study with the weights that its weighted cuttings need, if it has any.

    Those for an estimate's quantities replace any that the study has.
    """
    is_weighted = any(method.is_weighted for method in study.cutting_methods)
    if not is_weighted or (study.weights and not of_quantities):
        return study
    return replace(study, weights=weights_of(study, of_quantities))


def weights_of(study: Settings, of_quantities: bool) -> tuple[Expression, ...]:
    """Return each driver's w(t): for an estimate, a run's error, or a simulation's whole paths."""
    sde = study.sde
    if of_quantities:
        read = {name for quantity in study.quantities for name in states_read(quantity)}
        outcomes = tuple(map(Expression, sorted(read) or sde.variables))
        is_whole_path = bool(functionals_of(study.quantities))
    elif study.coarse:
        outcomes, is_whole_path = (sde.observed,), study.error == "sup"
    else:
        outcomes, is_whole_path = tuple(map(Expression, sde.variables)), True
    pilot = Settings(
        sde=sde,
        methods=(_PILOT_METHOD,),
        benchmark=_PILOT_K,
        coarse=(),
        p=(),
        loops=1,
        paths_per_loop=_PILOT_PATHS,
        seed=_PILOT_SEED,
        protocol="coupled",
        error="terminal",
        theory=Theory(),
        config_json="",
    )
    return _weights(pilot, outcomes, is_whole_path or sde.has_boundaries)


def is_worth_weighting(study: Settings) -> bool:
    """Tell whether an estimate is clearly cheaper with a weighted cutting than with its own.

    This is claimed only of a linear equation, where the effect of a jump is exactly w(t) k(z).
    """
    sde = study.sde
    (method,) = study.methods
    may_gain = (
        sde.memory_rate * sde.horizon > 1
        or len(sde.jump_terms) > 1
        or any(shape.g != ONE for shapes in sde.shapes for shape in shapes)
    )
    # Under a lower index, as the gamma process has, any cutting leaves next to nothing out.
    has_power_tails = all(measure.index > 0 for measure in sde.measures.members)
    if not (may_gain and has_power_tails and sde.is_separable) or slopes_if_linear(sde) is None:
        return False
    labelled = replace(study, sde=sde.with_labelled_sides, is_a_level=True)
    weighted = replace(labelled, weights=weights_of(labelled, of_quantities=True))
    times, durations = time_rule(sde.horizon)

    def omitted_variance(of_a_method: Method) -> float:
        cutting = cutoffs.cuttings(weighted, of_a_method, [_COMPARED_K])[_COMPARED_K]
        by_driver = zip(weighted.sde.measures.members, weighted.weights, strict=True)
        rates = (
            cutting.small_variance_rate(measure, times) * weight.on_grid(t=times) ** 2
            for measure, weight in by_driver
        )
        return float(sum(rate @ durations for rate in rates))

    return omitted_variance(as_weighted(method)) < _CLEAR_GAIN * omitted_variance(method)


def as_weighted(method: Method) -> Method:
    return replace(method, name="weighted", dynamic_eps=None, is_weighted=True)


@shared
@np.errstate(all="ignore")
def _weights(
    pilot: Settings, outcomes: tuple[Expression, ...], is_whole_path: bool
) -> tuple[Expression, ...]:
    sde = pilot.sde
    times = np.linspace(0.0, sde.horizon, 2**_PILOT_K + 1)
    point = {"t": times[:, None], **_pilot_paths(pilot)}
    factors = [_small_jump_factors(sde, driver) for driver in range(len(sde.jump_terms))]
    loadings = np.array([_values(factor, point) for factor in factors])

    squares = np.zeros((len(factors), len(times)))
    for node, moments in _second_moments(sde, outcomes, factors, point, is_whole_path):
        f = loadings[:, node]
        effects = np.einsum("dpi,epij,dpj->dep", f, moments, f, optimize=True)
        effects = np.where(np.isfinite(effects), effects, 0.0)
        usual = np.quantile(effects, _USUAL_SHARE, axis=-1, keepdims=True)
        squares[:, node] = np.minimum(effects, np.where(usual > 0, usual, np.inf)).mean(-1).max(-1)

    logs = np.log(np.maximum(squares / squares.max(initial=_LEAST_SQUARE), _LEAST_SQUARE)) / 2
    return tuple(
        product_of(apply("absolute", shapes[0].g) if shapes else ONE, _curve(times, of_a_driver))
        for shapes, of_a_driver in zip(sde.shapes, logs, strict=True)
    )


def _pilot_paths(pilot: Settings) -> States:
    """Return each state at the regular nodes, with the shape (nodes, paths)."""
    plan = partial_plan(pilot, _PILOT_METHOD, cutoffs.cuttings(pilot, _PILOT_METHOD, pilot.ks))
    scheme = complete_plan(
        plan, plan.cuttings[_PILOT_K], FinestGrid(is_the_methods_own=True)
    ).scheme
    nodes = Schedule.of({(0, 0): np.arange(scheme.steps + 1)})
    solution = Solver([scheme], {}, "numpy").solve(_PILOT_SEED, range(_PILOT_PATHS), nodes)
    by_state = solution.recorded_states[:, 0].swapaxes(0, 1)
    return dict(zip(pilot.sde.variables, by_state, strict=True))


def _small_jump_factors(sde: Sde, driver: int) -> list[Expression]:
    """Return each state's f: its c at a small size, over the driver's leading shape g(t) k(z)."""
    term = sde.jump_terms[driver]
    if not (sde.shapes[driver] and any(term.measure)):
        return [Expression(0.0)] * len(sde.states)
    leading = sde.shapes[driver][0]
    sign, side = next(iter(term.measure))
    z = sign * float(side.radius(np.array(min(1 / sde.horizon, side.mass / 2))))
    z *= _SMALL_SHARE if np.isinf(side.mass) else 1.0
    factors: list[Expression] = [Expression(0.0)] * len(sde.states)
    for jump in sde.jump_coefficients:
        if jump.driver == driver:
            has_leading_g = jump.shape.g == leading.g
            c = (
                jump.without_time_factor
                if has_leading_g
                else apply("divide", jump.expression, leading.g)
            )
            factors[jump.state] = apply("divide", c, leading.k).substituted(z=z)
    if term.intensity:  # so many of the drawn jumps are taken
        root = apply("sqrt", apply("maximum", term.intensity.share, Expression(0.0)))
        factors = [product_of(factor, root) for factor in factors]
    return factors


def _second_moments(
    sde: Sde,
    outcomes: Sequence[Expression],
    factors: Sequence[Sequence[Expression]],
    point: States,
    is_whole_path: bool,
) -> Iterator[tuple[int, Floats]]:
    """Yield each node, from T back, with P for each end: (ends, paths, states, states)."""
    steps = 2**_PILOT_K
    step = sde.horizon / steps
    slopes = _jacobian(sde, [state.drift for state in sde.states], point) * step
    flows = exponential(slopes, radius=float(np.abs(slopes).sum(axis=-1).max()))
    noises = [_jacobian(sde, term.coefficients, point) for term in sde.brownian_terms]
    for term, shapes, factor in zip(sde.jump_terms, sde.shapes, factors, strict=True):
        if shapes:
            std = np.sqrt(
                cutoffs.usual_variance(term.measure, sde.horizon, shapes[0].k) / sde.horizon
            )
            noises.append(std * _jacobian(sde, [product_of(shapes[0].g, f) for f in factor], point))
    noises = [noise for noise in noises if noise.any()]

    # Each outcome counts in units of its own spread.
    spreads = np.ptp(np.quantile(_values(outcomes, point), [0.25, 0.75], axis=1), axis=0).max(0)
    gradients = _jacobian(sde, outcomes, point) / np.where(spreads > 0, spreads, 1.0)[:, None]
    moments = np.empty((0, *slopes.shape[1:]))
    for node in reversed(range(steps + 1)):
        spread = sum(noise[node].swapaxes(1, 2) @ moments @ noise[node] for noise in noises)
        moments = flows[node].swapaxes(1, 2) @ (moments + step * spread) @ flows[node]
        at_this_end = (gradients[node].swapaxes(1, 2) @ gradients[node])[None]
        with_this_end = np.concatenate([moments, at_this_end])
        yield node, with_this_end if is_whole_path or node == steps else moments
        if node == steps or (is_whole_path and node % (steps // _MOST_SUP_ENDS) == 0):
            moments = with_this_end


def _values(expressions: Sequence[Expression], point: States) -> Floats:
    """Return the shape (nodes, paths, expressions), with 0 where one is not finite."""
    values = np.stack([expression.on_grid(**point) for expression in expressions], axis=-1)
    return np.where(np.isfinite(values), values, 0.0)


def _jacobian(sde: Sde, expressions: Sequence[Expression], point: States) -> Floats:
    """Return the shape (nodes, paths, expressions, states)."""
    columns = ([derivative(each, name) for each in expressions] for name in sde.variables)
    return np.stack([_values(column, point) for column in columns], axis=-1)


def _curve(times: Floats, logs: Floats) -> Expression:
    """Return exp of a piecewise linear function of t, through as few points as will do."""
    neighbours = np.pad(logs, 1, mode="edge")
    logs = np.maximum(logs, np.maximum(neighbours[:-2], neighbours[2:]) - _DEEPEST_DIP)
    logs = np.round(logs, _DECIMALS)
    kept = np.array([0, len(times) - 1])
    while True:
        lines = np.interp(times, times[kept], logs[kept])
        misses = np.abs(np.maximum(lines, -_NEGLIGIBLE) - np.maximum(logs, -_NEGLIGIBLE))
        if misses.max() <= _CURVE_TOLERANCE:
            break
        kept = np.union1d(kept, [misses.argmax()])
    return apply("exp", apply(Curve(times[kept], logs[kept], is_step=False), Expression("t")))
