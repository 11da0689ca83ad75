"""How one method's equation behaves along the pilot's paths: where it goes, and what it magnifies.

Caveats need to know what the equation makes of a small disturbance: of rounding, or of a gap in a
driver. So it is linearised around a few recorded paths. A gap Y between two paths then follows

    dY = A Y dt + Σ_j B_j Y dW_j,

where A and B_j are the Jacobians of the drift and of each noise's factor. `Motion` carries the
gap's covariance to T, and reads it through the gradient of what is observed. Only the states on
which that depends take part.

States may be of any size from 1e-200 to 1e200, so nothing of their dimension is squared. A
covariance is held as a matrix of independent columns R, with the covariance R Rᵀ.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from levysim.analysis import matrices
from levysim.analysis.local import Local, Shaking, moved
from levysim.arrays import Floats
from levysim.model.cutting import Cutting
from levysim.model.expressions.derivatives import derivative
from levysim.model.influence import observed_sources, places_in, read_by
from levysim.model.integrals.driver import ShapeProcess
from levysim.model.jump_coefficient import JumpCoefficient
from levysim.model.regularity import Range, Ranges
from levysim.runs.pilot import Pilot
from levysim.study.method_plan import MethodPlan

# The L² norm of a Brownian motion's sup |B|, over that of its last value: the root of twice
# Catalan's constant. It serves for every p.
_SUP_OVER_END = 1.35
# Jumps that fewer paths than this meet do not count as noise: their variance may be infinite, and
# says nothing of a typical path.
_RAREST_JUMPS = 0.1
_RAW_JUMP_PANELS = 3  # of a Gauss rule over the sizes, which needs only a digit or two
# In one interval of a trail. A slope read at one node would not hold over more growth than this.
_MOST_LOG_GROWTH = 1.0


class _Crossing(NamedTuple):
    """A noise that turns gaps in other states into a gap in its own, as x dW does in dy = x dW."""

    row: int  # its own state's, among those followed
    deviations: Floats  # (intervals, paths, states): what an interval makes of a unit gap in each


class Motion:
    """One method along the pilot's paths. `grids` starts with the benchmark.

    Matrices have a row for each state that is `followed`.
    """

    def __init__(self, plan: MethodPlan, pilot: Pilot, method: int) -> None:
        self.plan = plan
        self.pilot = pilot
        self.failure = pilot.failures[method]
        self.grids = [Local(plan, grid, trail) for grid, trail in enumerate(pilot.trails[method])]
        self.benchmark = self.grids[0]
        self.followed = observed_sources(plan.study.sde)
        self._half_growths_by_p: dict[float, Floats] = {}
        self._shape_covariances: dict[tuple[int, Cutting], Floats] = {}

    # Where the benchmark's paths go

    @cached_property
    def ranges(self) -> Ranges:
        return tuple(map(_range_of, self.benchmark.trail.states))

    @cached_property
    def observed(self) -> Floats:
        """(nodes, paths)"""
        trail = self.benchmark.trail
        point = self.benchmark.point(trail.states)
        return self.plan.study.sde.observed.on_grid(t=trail.times[:, None], **point)

    @property
    def observed_range(self) -> Range:
        return _range_of(self.observed)

    # The linear equation

    @cached_property
    def _gradient(self) -> Floats:
        """Of what is observed, at each interval's end: (intervals, paths, 1, states)."""
        benchmark, sde = self.benchmark, self.plan.study.sde
        t = benchmark.trail.times[1:, None]
        x = benchmark.trail.states[:, 1:]
        slopes = []
        for state in self.followed:
            variable = sde.variables[state]
            above = benchmark.point(moved(x, state, benchmark.reach[state]))
            below = benchmark.point(moved(x, state, -benchmark.reach[state]))
            rise = sde.observed.on_grid(t=t, **above) - sde.observed.on_grid(t=t, **below)
            secant = rise / (above[variable] - below[variable])
            # A state that stands still gives no difference.
            tangent = derivative(sde.observed, variable).on_grid(t=t, **benchmark.point(x))
            slopes.append(np.where(np.isfinite(secant), secant, tangent))
        return np.stack(slopes, axis=-1)[..., None, :]

    def _shakings(self, state: int) -> list[Shaking]:
        """The benchmark's, with the usual large jumps' variance added to that of the small."""
        t = self.benchmark.midpoints
        cutting = self.plan.scheme.grids[0].cutting
        shakings = []
        for factor, variance_rate, process in self.benchmark.shakings(state):
            large_rate: Floats | float = 0.0
            if process:
                rarest = _RAREST_JUMPS / process.horizon
                large_rate = process.g(t) ** 2 * process.large_square_rate(cutting, t, rarest)
            shakings.append(Shaking(factor, variance_rate + large_rate, process))
        return shakings

    @cached_property
    def _growth_rates(self) -> tuple[Floats, Floats]:
        """In L^p, a small gap grows by the first matrix plus p - 1 times the second.

        For dY = a Y dt + b Y dB, the norm grows at the rate a + (p - 1) b² / 2. So the second is
        diagonal, with each state's own b² / 2. The rest of the B_j is in `_crossings`.
        """
        benchmark = self.benchmark
        of_drift = benchmark.jacobian(benchmark.drift, self.followed)
        of_noise = np.zeros_like(of_drift)
        for row, state in enumerate(self.followed):
            spreading_rate = benchmark.spreading_rate(self._shakings(state), along=state)
            of_noise[..., row, row] = np.nan_to_num(spreading_rate) / 2
        return of_drift, of_noise

    def _half_growths(self, p: float) -> Floats:
        """The matrices that carry a gap over half of each interval."""
        if p not in self._half_growths_by_p:
            of_drift, of_noise = self._growth_rates
            durations = self.benchmark.durations[..., None, None]
            logs = matrices.finite((of_drift + (p - 1) * of_noise) * durations)
            # The fastest mode's growth is taken out of the matrix, so that it can be capped.
            modes = matrices.eigenvalues(logs)[..., None, :]
            fastest = modes.real.max(axis=-1, keepdims=True)
            rest = logs - fastest * np.eye(len(self.followed))
            turns = matrices.exponential(rest / 2, radius=np.abs(modes - fastest).max() / 2)
            self._half_growths_by_p[p] = np.exp(np.minimum(fastest, _MOST_LOG_GROWTH) / 2) * turns
        return self._half_growths_by_p[p]

    @cached_property
    def _crossings(self) -> list[_Crossing]:
        benchmark = self.benchmark
        crossings = []
        for row, state in enumerate(self.followed):
            others = set(read_by(benchmark.sde, state)) - {state}
            if not others:
                continue
            for shaking in [*self._shakings(state), *self._raw_jumps(state)]:
                deviation = np.sqrt(shaking.variance_rate * benchmark.durations)
                deviations = np.zeros((*benchmark.x.shape[1:], len(self.followed)))
                for along in others:
                    slope = benchmark.slope(shaking.factor, along)
                    deviations[..., self.followed.index(along)] = np.nan_to_num(slope * deviation)
                if deviations.any():
                    crossings.append(_Crossing(row, deviations))
        return crossings

    def _raw_jumps(self, state: int) -> list[Shaking]:
        """Those that read other states, and of which a step takes no integrals."""
        integrated = {response.driver for response in self.benchmark.responses(state)}
        return [
            Shaking(partial(self._deviation_of_jumps, jump), variance_rate=1.0)
            for jump in self.plan.study.sde.jump_coefficients
            if jump.state == state
            and jump.driver not in integrated
            and set(places_in(jump.expression)) - {state}
        ]

    def _deviation_of_jumps(self, jump: JumpCoefficient, x: Floats) -> Floats:
        """Roughly, the root of ∫ c² dν over the usual large jumps."""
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
            total = np.hypot(total, matrices.lengths(changes * np.sqrt(masses)))
        return total

    # Carrying disturbances. Each comes in the middle of its interval.

    def carried(self, kicks: Floats, p: float) -> Floats:
        """For each path, the deviation of what is observed: at T, or at its largest.

        `kicks` are (intervals, paths, states, columns), and all columns are independent.
        """
        gap = np.zeros((*kicks.shape[1:3], len(self.followed)))
        gaps = []
        for interval, half_growth in enumerate(self._half_growths(p)):
            gap = half_growth @ gap
            columns = [gap, kicks[interval], *self._crossed(gap, interval)]
            gap = half_growth @ matrices.squared_up(np.concatenate(columns, axis=-1))
            gaps.append(gap)
        return self._as_measured(matrices.lengths(self._read(gaps)))

    def _crossed(self, gap: Floats, interval: int) -> list[Floats]:
        """A column for each crossing, with what it adds to this gap."""
        columns = []
        for row, deviations in self._crossings:
            column = np.zeros((*gap.shape[:-1], 1))
            column[:, row] = matrices.lengths(deviations[interval, :, None] @ gap)
            columns.append(column)
        return columns

    def accumulated(self, kicks: Floats) -> Floats:
        """As `carried` in L¹, but a column's kicks all have one sign, and the columns add up."""
        gap = np.zeros(kicks.shape[1:])
        gaps = []
        for kick, half_growth in zip(kicks, self._half_growths(1.0), strict=True):
            gap = half_growth @ (half_growth @ gap + kick)
            gaps.append(gap)
        return self._as_measured(np.abs(self._read(gaps)).sum(axis=-1))

    def _read(self, gaps: list[Floats]) -> Floats:
        """What each column changes in the observed expression: (intervals, paths, columns)."""
        return (self._gradient @ np.array(gaps))[..., 0, :]

    def _as_measured(self, sizes: Floats) -> Floats:
        return sizes.max(axis=0) if self.plan.scheme.takes_sup else sizes[-1]

    # Gaps in the drivers

    def shape_covariances(self, driver: int, cutting: Cutting) -> Floats:
        """The rates of a driver's small jumps, at its `times`: (times, shapes, shapes)."""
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
        """One for each of its shapes, the leading one first."""
        by_shape = {0: self.plan.drivers[driver]}
        for response, process in self.plan.driving.process_of.items():
            if response.driver == driver:
                by_shape.setdefault(response.shape, process)
        return [by_shape[shape] for shape in sorted(by_shape)]

    @cached_property
    def _jump_factors(self) -> dict[int, Floats]:
        """By driver, each shape's factor in each state: (intervals, paths, states, shapes)."""
        benchmark = self.benchmark
        by_driver: dict[int, Floats] = {}
        for row, state in enumerate(self.followed):
            for response in benchmark.responses(state):
                counts = len(self.followed), len(self._processes(response.driver))
                zeros = np.zeros((*benchmark.x.shape[1:], *counts))
                factors = by_driver.setdefault(response.driver, zeros)
                factors[..., row, response.shape] = benchmark.jump_factor(response, benchmark.x)
        return by_driver

    def response(self, covariance_rates: Sequence[Floats], p: float) -> float:
        """Roughly, the L^p error from Gaussian gaps in the drivers, each as `shape_covariances`.

        Along one path the error is about normal, with the deviation that `carried` gives. So its
        norm is that of the deviations over the typical paths, times that of a standard normal.
        """
        kicks = [
            factors @ matrices.root(self._by_interval(driver, covariance_rates[driver]))[:, None]
            for driver, factors in self._jump_factors.items()
            if covariance_rates[driver].any()
        ]
        if not kicks:
            return 0.0
        deviations = self.carried(np.concatenate(kicks, axis=-1), p)[: self.pilot.typical]
        deviations = deviations[np.isfinite(deviations)]
        if not deviations.any():
            return 0.0
        largest = deviations.max()
        norm = largest * np.mean((deviations / largest) ** p) ** (1 / p)
        for_a_sup = _SUP_OVER_END if self.plan.scheme.takes_sup else 1.0
        return float(norm * _norm_of_a_normal(p) * for_a_sup)

    def _by_interval(self, driver: int, rates: Floats) -> Floats:
        """The integrals over each interval of the trail, of rates at the driver's `times`."""
        durations = self.plan.drivers[driver].durations
        edges = np.append(0.0, np.cumsum(durations))

        def integrals(rate: Floats) -> Floats:
            at_edges = np.append(0.0, np.cumsum(rate * durations))
            return np.diff(np.interp(self.benchmark.trail.times, edges, at_edges))

        return np.apply_along_axis(integrals, 0, rates)


def _range_of(values: Floats) -> Range:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)


def _norm_of_a_normal(p: float) -> float:
    """From E|N|^p = 2^(p/2) Γ((p + 1) / 2) / Γ(1/2)."""
    return np.sqrt(2) * np.exp((gammaln((p + 1) / 2) - gammaln(0.5)) / p)
