"""The variational equation: what the SDE makes of a small perturbation, along a few recorded paths.

To first order, the difference Y between a perturbed path and the path X solves

    dY = A Y dt + Σ_j B_j Y dM_j,

where the M_j are the Brownian motions and the compensated jumps, and A and B_j are the Jacobians at
X of the drift and of the factor of M_j. `Jacobians` takes those by finite differences, for the
coefficients as one grid's step applies them. `VariationalEquation` propagates the covariance of Y
to T, and multiplies it by the gradient of what is observed. The perturbation may be rounding, or
the error that a cutting makes in a driver.

A `state` is an index into the equation's states. An `x` holds all states, and has the shape
(states, intervals, paths), where an interval lies between two nodes of the recorded paths.

States may be of any size from 1e-200 to 1e200, so nothing of their dimension is squared. A
covariance is held as a matrix R of independent columns, and is then R Rᵀ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy.special import gammaln

from levysim.arrays import Floats
from levysim.execution.replay import Pilot, RecordedPath
from levysim.expressions.derivatives import derivative
from levysim.expressions.tree import Expression, States
from levysim.numerics.matrices import (
    covariance_root,
    eigenvalues,
    exponential,
    finite,
    lengths,
    triangular_root,
)
from levysim.plan.method import MethodPlan
from levysim.scheme.cutting import Cutting
from levysim.scheme.integrals.time_integrals import ShapeProcess
from levysim.scheme.specification import Grid, SmallJumpTerm
from levysim.scheme.tamed_implicit import StepKind, applied_drift, damping
from levysim.sde.dependence import Indices, indices_in, observed_sources, read_by
from levysim.sde.equation import Sde
from levysim.sde.jump_coefficient import JumpCoefficient
from levysim.sde.regularity import Range, Ranges

_LEAST_INCREMENT = 1e-6  # of a finite difference, as a share of x, so that it keeps ten digits
# This is ‖sup |B|‖ / ‖B(T)‖ in L² for a Brownian motion B: the root of twice Catalan's constant.
# It serves for every p.
_SUP_OVER_END = 1.35
# Jumps that a smaller share of the paths meet do not count as noise: their variance may be
# infinite, and says nothing of a typical path.
_RAREST_JUMPS = 0.1
_RAW_JUMP_PANELS = 3  # of a Gauss rule over the sizes, which needs only a digit or two
_MOST_LOG_GROWTH = 1.0  # in an interval: a Jacobian at one node would not hold over more growth

_Result = TypeVar("_Result")
_Field = Callable[[Floats], Floats]  # from an x to an array of (intervals, paths)


class Remembering:
    """A base class that caches functions of the instance which other modules define."""

    @cached_property
    def _results(self) -> dict[Callable[..., Any], Any]:
        return {}

    def remembered(self, function: Callable[[Self], _Result]) -> _Result:
        """Return `function(self)`, which is computed only once."""
        if function not in self._results:
            self._results[function] = function(self)
        result: _Result = self._results[function]
        return result


class NoiseTerm(NamedTuple):
    """One term factor(X) dM of one state's equation."""

    factor: _Field
    variance_rate: Floats | float  # of M
    process: ShapeProcess | None = None  # whose small jumps M is, unless it is Brownian


@dataclass(frozen=True, eq=False)
class Jacobians(Remembering):
    """One grid's coefficients and their slopes, at the start of each recorded interval.

    Arrays have the shape (intervals, paths), unless a method says otherwise.
    """

    plan: MethodPlan
    grid: int  # 0 is the benchmark
    recorded: RecordedPath

    @property
    def sde(self) -> Sde:
        return self.plan.scheme.sde

    @property
    def _grid(self) -> Grid:
        return self.plan.scheme.grids[self.grid]

    @property
    def x(self) -> Floats:
        return self.recorded.states[:, :-1]

    @property
    def t(self) -> Floats:
        return self.recorded.times[:-1, None]

    @property
    def durations(self) -> Floats:
        return np.diff(self.recorded.times)[:, None]

    @property
    def midpoints(self) -> Floats:
        return self.t + self.durations / 2

    @cached_property
    def step(self) -> float:
        """The grid's mean step counts the jumps as nodes. An interval may hold many steps."""
        return self.plan.mean_step(self.grid)

    def point(self, x: Floats) -> States:
        """Return x as the coefficients see it: by variable, and inside the bounds."""
        return self.sde.clipped(dict(zip(self.sde.variables, x, strict=True)))

    # The jumps

    def small_jump_terms(self, state: int) -> list[SmallJumpTerm]:
        return [part for part in self.plan.scheme.active_terms if part.state == state]

    @cached_property
    def _integral_increments(self) -> Floats:
        """Return the increments of the compensators and variances: (intervals, integrals)."""
        return np.diff(self._grid.time_integrals.table(self.recorded.times), axis=0)

    def _factor_and_compensator(self, term: SmallJumpTerm, x: Floats) -> tuple[Floats, Floats]:
        """Return a jump term's factor, and its compensator over a whole interval."""
        factor = term.factor.on_grid(t=self.midpoints, **self.point(x))
        if term.rule is None:
            return factor, factor * self._integral_increments[:, [term.compensator]]
        quadrature, state = self.plan.scheme.rules[term.rule]
        weights = self._grid.weights[term.rule]
        slope, mean = quadrature.step(weights, x[state], self.t, self.t + self.durations)
        return factor * slope, factor * mean

    def jump_factor(self, term: SmallJumpTerm, x: Floats) -> Floats:
        """Return the factor of the small jumps in the term's shape."""
        factor, _ = self._factor_and_compensator(term, x)
        return factor

    def compensator_rate(self, state: int, x: Floats) -> Floats:
        total = np.zeros(x.shape[1:])
        for term in self.small_jump_terms(state):
            _, compensator = self._factor_and_compensator(term, x)
            total += compensator
        return total / self.durations

    # The whole step

    @property
    def kind(self) -> StepKind:
        return self.plan.scheme.treatment(is_benchmark=self.grid == 0).step

    def with_step(self, kind: StepKind) -> "Jacobians":
        """Return the Jacobians of another kind of step, at the same states."""
        return Jacobians(self.plan.with_step(kind), self.grid, self.recorded)

    def damping(self, state: int, x: Floats, t: Floats | float) -> Floats:
        """Return the rate d by which the step divides the drift, as 1 + d h."""
        drift, variable = self.sde.states[state].drift, self.sde.variables[state]
        rate = damping(self.kind, drift, variable, t, self.point(x))
        return np.broadcast_to(rate, x.shape[1:])

    def drift(self, state: int, x: Floats) -> Floats:
        """Return the drift as the step applies it, which may be tamed or implicit."""
        expression, variable = self.sde.states[state].drift, self.sde.variables[state]
        drift = applied_drift(self.kind, expression, variable, self.t, self.point(x), self.step)
        # 0 x gives it the shape of x, and leaves it undefined on a path that has failed.
        return (drift * self.step + 0 * x[state]) / self.step

    def velocity(self, state: int, x: Floats) -> Floats:
        """Return the drift less the rate of the large jumps' compensator."""
        return self.drift(state, x) - self.compensator_rate(state, x)

    def _diffusion(self, coefficient: Expression, x: Floats) -> Floats:
        return coefficient.on_grid(t=self.t, **self.point(x))

    def noise_terms(self, state: int) -> list[NoiseTerm]:
        """Return the state's terms of Brownian motion and small jumps, taken as independent."""
        found = [
            NoiseTerm(partial(self._diffusion, diffusion.expression), variance_rate=1.0)
            for diffusion in self.sde.diffusions
            if diffusion.state == state
        ]
        for term in self.small_jump_terms(state):
            process = self.plan.driver_integrals.process_of[term]
            variance_rate = process.variance_rate(self._grid.cutting, self.midpoints)
            found.append(NoiseTerm(partial(self.jump_factor, term), variance_rate, process))
        return found

    # Slopes

    @cached_property
    def increment(self) -> Floats:
        """A central difference goes half of the paths' median move to either side of x."""
        moves = np.abs(np.diff(self.recorded.states, axis=1))
        moves = np.where(np.isfinite(moves), moves, 0.0)
        typical_move = np.median(moves, axis=-1, keepdims=True)
        return np.maximum(typical_move / 2, _LEAST_INCREMENT * np.abs(self.x))

    def slope(self, field: _Field, along: int) -> Floats:
        """Return ∂field/∂x_along, over about as far as paths move, so that no kink dominates."""
        increment = self.increment[along]
        rise = field(moved(self.x, along, increment)) - field(moved(self.x, along, -increment))
        slopes = rise / (2 * increment)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def jacobian(self, of_a_state: Callable[[int, Floats], Floats], states: Indices) -> Floats:
        """Return the Jacobian of `drift` or `velocity`: (intervals, paths, states, states)."""
        slopes = np.zeros((*self.x.shape[1:], len(states), len(states)))
        for row, state in enumerate(states):
            read = read_by(self.sde, state)
            for column, along in enumerate(states):
                if along in read:
                    slopes[..., row, column] = self.slope(partial(of_a_state, state), along)
        return slopes

    def spreading_rate(self, terms: Sequence[NoiseTerm], along: int) -> Floats:
        """Return Σ_j (∂factor_j/∂x_along)² d⟨M_j⟩/dt: the variance rate that a unit Y adds."""
        total = np.zeros(self.x.shape[1:])
        for term in terms:
            total += self.slope(term.factor, along) ** 2 * term.variance_rate
        return total


def moved(x: Floats, state: int, distance: Floats) -> Floats:
    """Return a copy of x, in which one state has moved."""
    copy = x.copy()
    copy[state] += distance
    return copy


class _OffDiagonal(NamedTuple):
    """The off-diagonal entries in one row of a B_j, as the noise in dy = x dW has one."""

    row: int  # among the followed states
    stds: Floats  # (intervals, paths, states): the entries, times the std of M_j's increment


class VariationalEquation:
    """The variational equation of one method, along its benchmark's paths in a pilot run.

    `grids` starts with the benchmark. Matrices have a row for each `followed` state, which are
    those on which the observed expression depends.
    """

    def __init__(self, plan: MethodPlan, pilot: Pilot, method: int) -> None:
        self.plan = plan
        self.pilot = pilot
        self.failure = pilot.failures[method]
        self.grids = [
            Jacobians(plan, grid, recorded)
            for grid, recorded in enumerate(pilot.recorded_paths[method])
        ]
        self.benchmark = self.grids[0]
        self.followed = observed_sources(plan.study.sde)
        self._half_propagators_by_p: dict[float, Floats] = {}
        self._shape_covariances: dict[tuple[int, Cutting], Floats] = {}

    # Where the benchmark's paths go

    @cached_property
    def ranges(self) -> Ranges:
        return tuple(map(_range_of, self.benchmark.recorded.states))

    @cached_property
    def observed(self) -> Floats:
        """The observed expression along the paths has the shape (nodes, paths)."""
        recorded = self.benchmark.recorded
        point = self.benchmark.point(recorded.states)
        return self.plan.study.sde.observed.on_grid(t=recorded.times[:, None], **point)

    @property
    def observed_range(self) -> Range:
        return _range_of(self.observed)

    # The linear equation

    @cached_property
    def _gradient(self) -> Floats:
        """Return the gradient of what is observed, at each end: (intervals, paths, 1, states)."""
        benchmark, sde = self.benchmark, self.plan.study.sde
        t = benchmark.recorded.times[1:, None]
        x = benchmark.recorded.states[:, 1:]
        slopes = []
        for state in self.followed:
            variable = sde.variables[state]
            above = benchmark.point(moved(x, state, benchmark.increment[state]))
            below = benchmark.point(moved(x, state, -benchmark.increment[state]))
            rise = sde.observed.on_grid(t=t, **above) - sde.observed.on_grid(t=t, **below)
            secant = rise / (above[variable] - below[variable])
            # A state that stands still gives no difference.
            tangent = derivative(sde.observed, variable).on_grid(t=t, **benchmark.point(x))
            slopes.append(np.where(np.isfinite(secant), secant, tangent))
        return np.stack(slopes, axis=-1)[..., None, :]

    def _all_noise_terms(self, state: int) -> list[NoiseTerm]:
        """Return the benchmark's noise terms, with the variance of the usual large jumps too."""
        t = self.benchmark.midpoints
        cutting = self.plan.scheme.grids[0].cutting
        terms = []
        for factor, variance_rate, process in self.benchmark.noise_terms(state):
            large_rate: Floats | float = 0.0
            if process:
                rarest = _RAREST_JUMPS / process.horizon
                large_rate = process.g(t) ** 2 * process.large_square_rate(cutting, t, rarest)
            terms.append(NoiseTerm(factor, variance_rate + large_rate, process))
        return terms

    @cached_property
    def _growth_rates(self) -> tuple[Floats, Floats]:
        """In L^p, Y grows at the rate of the first matrix plus p - 1 times the second.

        For dY = a Y dt + b Y dB, the norm grows at the rate a + (p - 1) b² / 2. So the second is
        diagonal, with each state's own b² / 2. The rest of the B_j is in `_off_diagonals`.
        """
        benchmark = self.benchmark
        of_drift = benchmark.jacobian(benchmark.drift, self.followed)
        of_noise = np.zeros_like(of_drift)
        for row, state in enumerate(self.followed):
            spreading_rate = benchmark.spreading_rate(self._all_noise_terms(state), along=state)
            of_noise[..., row, row] = np.nan_to_num(spreading_rate) / 2
        return of_drift, of_noise

    def _half_propagators(self, p: float) -> Floats:
        """Return the matrices that propagate Y over half of each interval."""
        if p not in self._half_propagators_by_p:
            of_drift, of_noise = self._growth_rates
            durations = self.benchmark.durations[..., None, None]
            logs = finite((of_drift + (p - 1) * of_noise) * durations)
            # The fastest mode's growth is taken out of the matrix, so that it can be capped.
            modes = eigenvalues(logs)[..., None, :]
            fastest = modes.real.max(axis=-1, keepdims=True)
            rest = logs - fastest * np.eye(len(self.followed))
            of_the_rest = exponential(rest / 2, radius=np.abs(modes - fastest).max() / 2)
            self._half_propagators_by_p[p] = (
                np.exp(np.minimum(fastest, _MOST_LOG_GROWTH) / 2) * of_the_rest
            )
        return self._half_propagators_by_p[p]

    @cached_property
    def _off_diagonals(self) -> list[_OffDiagonal]:
        benchmark = self.benchmark
        found = []
        for row, state in enumerate(self.followed):
            others = set(read_by(benchmark.sde, state)) - {state}
            if not others:
                continue
            for term in [*self._all_noise_terms(state), *self._raw_jumps(state)]:
                std = np.sqrt(term.variance_rate * benchmark.durations)
                stds = np.zeros((*benchmark.x.shape[1:], len(self.followed)))
                for along in others:
                    slope = benchmark.slope(term.factor, along)
                    stds[..., self.followed.index(along)] = np.nan_to_num(slope * std)
                if stds.any():
                    found.append(_OffDiagonal(row, stds))
        return found

    def _raw_jumps(self, state: int) -> list[NoiseTerm]:
        """Return the jump terms that read other states, and of which a step takes no integrals."""
        integrated = {term.driver for term in self.benchmark.small_jump_terms(state)}
        return [
            NoiseTerm(partial(self._std_of_jumps, jump), variance_rate=1.0)
            for jump in self.plan.study.sde.jump_coefficients
            if jump.state == state
            and jump.driver not in integrated
            and set(indices_in(jump.expression)) - {state}
        ]

    def _std_of_jumps(self, jump: JumpCoefficient, x: Floats) -> Floats:
        """Return roughly the root of ∫ c² dν over the usual large jumps."""
        benchmark, horizon = self.benchmark, self.plan.study.sde.horizon
        cutting = self.plan.scheme.grids[0].cutting
        t = benchmark.midpoints[..., None]
        point = benchmark.point(x[..., None])
        total = np.zeros(x.shape[1:])
        for sign, side in jump.measure:
            rate = np.asarray(cutting.rate(side)(np.array(horizon)))
            rarest = _RAREST_JUMPS * np.minimum(rate, 1 / horizon)
            radii, masses = side.points_between(rarest, rate, _RAW_JUMP_PANELS)
            changes = jump.expression.on_grid(t=t, z=sign * radii, **point)
            total = np.hypot(total, lengths(changes * np.sqrt(masses)))
        return total

    # Propagating perturbations. Each comes in the middle of its interval.

    def propagated_std(self, perturbations: Floats, p: float) -> Floats:
        """Return, by path, the standard deviation that centred perturbations give what is observed.

        It is that at T, or the largest over time for a sup error. `perturbations` has the shape
        (intervals, paths, states, columns), and all columns are independent.
        """
        root = np.zeros((*perturbations.shape[1:3], len(self.followed)))
        roots = []
        for interval, propagator in enumerate(self._half_propagators(p)):
            root = propagator @ root
            columns = [root, perturbations[interval], *self._off_diagonal_columns(root, interval)]
            root = propagator @ triangular_root(np.concatenate(columns, axis=-1))
            roots.append(root)
        return self._as_measured(lengths(self._times_gradient(roots)))

    def _off_diagonal_columns(self, root: Floats, interval: int) -> list[Floats]:
        """Return the columns that the off-diagonal noise adds to a root of the covariance of Y."""
        columns = []
        for row, stds in self._off_diagonals:
            column = np.zeros((*root.shape[:-1], 1))
            column[:, row] = lengths(stds[interval, :, None] @ root)
            columns.append(column)
        return columns

    def propagated_sum(self, perturbations: Floats) -> Floats:
        """Return, by path, the change in what is observed if perturbations never cancel.

        Those of a column all have one sign, and the sizes of the columns' effects add up.
        """
        difference = np.zeros(perturbations.shape[1:])
        differences = []
        propagators = self._half_propagators(1.0)
        for perturbation, propagator in zip(perturbations, propagators, strict=True):
            difference = propagator @ (propagator @ difference + perturbation)
            differences.append(difference)
        return self._as_measured(np.abs(self._times_gradient(differences)).sum(axis=-1))

    def _times_gradient(self, matrices: list[Floats]) -> Floats:
        """Return what each column changes in what is observed: (intervals, paths, columns)."""
        return (self._gradient @ np.array(matrices))[..., 0, :]

    def _as_measured(self, sizes: Floats) -> Floats:
        return sizes.max(axis=0) if self.plan.scheme.takes_sup else sizes[-1]

    # Errors in the drivers

    def shape_covariances(self, driver: int, cutting: Cutting) -> Floats:
        """Return the covariance rates of a driver's small jumps: (times, shapes, shapes)."""
        if (driver, cutting) not in self._shape_covariances:
            processes = self._processes(driver)
            t = self.plan.drivers[driver].times
            rates = np.empty((len(t), len(processes), len(processes)))
            for row, process in enumerate(processes):
                rates[:, row, row] = process.variance_rate(cutting, t)
                for column, earlier in enumerate(processes[:row]):
                    by_side = [rate(cutting, t) for rate in process.covariance_rates(earlier)]
                    rates[:, row, column] = rates[:, column, row] = sum(by_side)
            self._shape_covariances[driver, cutting] = rates
        return self._shape_covariances[driver, cutting]

    def _processes(self, driver: int) -> list[ShapeProcess]:
        """Return a process for each of the driver's shapes, the leading one first."""
        by_shape = {0: self.plan.drivers[driver]}
        for term, process in self.plan.driver_integrals.process_of.items():
            if term.driver == driver:
                by_shape.setdefault(term.shape, process)
        return [by_shape[shape] for shape in sorted(by_shape)]

    @cached_property
    def _jump_factors(self) -> dict[int, Floats]:
        """Return each shape's factor, by driver: (intervals, paths, states, shapes)."""
        benchmark = self.benchmark
        by_driver: dict[int, Floats] = {}
        for row, state in enumerate(self.followed):
            for term in benchmark.small_jump_terms(state):
                counts = len(self.followed), len(self._processes(term.driver))
                zeros = np.zeros((*benchmark.x.shape[1:], *counts))
                factors = by_driver.setdefault(term.driver, zeros)
                factors[..., row, term.shape] = benchmark.jump_factor(term, benchmark.x)
        return by_driver

    def lp_error(self, covariance_rates: Sequence[Floats], p: float) -> float:
        """Return roughly the L^p error of what is observed, from Gaussian errors in the drivers.

        Each driver's has covariance rates as in `shape_covariances`. Given the path, the error is
        about normal, with a standard deviation s. So its norm is ‖s‖_p ‖N(0, 1)‖_p.
        """
        perturbations = [
            factors @ covariance_root(self._by_interval(driver, covariance_rates[driver]))[:, None]
            for driver, factors in self._jump_factors.items()
            if covariance_rates[driver].any()
        ]
        if not perturbations:
            return 0.0
        stds = self.propagated_std(np.concatenate(perturbations, axis=-1), p)[: self.pilot.typical]
        stds = stds[np.isfinite(stds)]
        if not stds.any():
            return 0.0
        largest = stds.max()
        norm = largest * np.mean((stds / largest) ** p) ** (1 / p)
        for_a_sup = _SUP_OVER_END if self.plan.scheme.takes_sup else 1.0
        return float(norm * _norm_of_a_normal(p) * for_a_sup)

    def _by_interval(self, driver: int, rates: Floats) -> Floats:
        """Integrate over each recorded interval these rates, given at the driver's `times`."""
        durations = self.plan.drivers[driver].durations
        edges = np.append(0.0, np.cumsum(durations))

        def integrals(rate: Floats) -> Floats:
            at_edges = np.append(0.0, np.cumsum(rate * durations))
            return np.diff(np.interp(self.benchmark.recorded.times, edges, at_edges))

        return np.apply_along_axis(integrals, 0, rates)


def _range_of(values: Floats) -> Range:
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)


def _norm_of_a_normal(p: float) -> float:
    """Return ‖N(0, 1)‖_p, from E|N|^p = 2^(p/2) Γ((p + 1) / 2) / Γ(1/2)."""
    return np.sqrt(2) * np.exp((gammaln((p + 1) / 2) - gammaln(0.5)) / p)
