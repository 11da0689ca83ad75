"""How one method's equation behaves along the pilot's paths: where it goes, and what it magnifies.

Caveats need to know what the equation makes of a small disturbance: of rounding, or of a gap in the
driver. So it is linearised around a few recorded paths, by differences of its coefficients. `Local`
has the coefficients as one grid's step applies them, and `Motion` carries disturbances to T.

States may be of any size from 1e-200 to 1e200, so nothing of their dimension is squared.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from levysim.arrays import Floats
from levysim.engines.euler import tamed
from levysim.runs.pilot import Pilot, Trail
from levysim.study.method_plan import MethodPlan

# The L² norm of a Brownian motion's sup |B|, over that of its last value: the root of twice
# Catalan's constant. It serves for every p.
_SUP_OVER_END = 1.35
_LEAST_REACH = 1e-6  # of a difference, as a share of x, so that it keeps about ten digits
# Jumps that fewer paths than this meet do not count as noise: their variance may be infinite, and
# says nothing of a typical path.
_RAREST_JUMPS = 0.1
# In one interval of a trail. A slope read at one node would not hold over more growth than this.
_MOST_LOG_GROWTH = 1.0


@dataclass(frozen=True, eq=False)
class Local:
    """One grid's step, at each node of its trail but the last. Arrays are (intervals, paths)."""

    plan: MethodPlan
    grid: int  # 0 is the benchmark
    trail: Trail

    @property
    def x(self) -> Floats:
        return self.trail.states[:-1]

    @property
    def t(self) -> Floats:
        return self.trail.times[:-1, None]

    @property
    def durations(self) -> Floats:
        return np.diff(self.trail.times)[:, None]

    @property
    def midpoints(self) -> Floats:
        return self.t + self.durations / 2

    @cached_property
    def step(self) -> float:
        """The grid's mean step, with jumps as nodes. An interval may hold many steps."""
        study, grid = self.plan.study, self.plan.scheme.grids[self.grid]
        return grid.cutting.mean_step(study.measure, study.sde.horizon, 2**grid.k)

    @cached_property
    def _answers(self) -> dict[Callable[["Local"], bool], bool]:
        return {}

    def remembered(self, question: Callable[["Local"], bool]) -> bool:
        """`question(self)`, asked once for all p."""
        if question not in self._answers:
            self._answers[question] = question(self)
        return self._answers[question]

    def _by_quadrature(self, x: Floats) -> tuple[Floats, Floats] | None:
        """The jump factor and an interval's compensator, if c needs a quadrature."""
        quadrature = self.plan.quadrature
        weights = self.plan.scheme.grids[self.grid].weights
        if not (quadrature and weights):
            return None
        slope, mean = quadrature.step(weights[0], x, self.t, self.t + self.durations)
        factor = self._outer_factor(x)
        return factor * slope, factor * mean

    def _outer_factor(self, x: Floats) -> Floats:
        return self.plan.scheme.sde.outer_factor.on_grid(t=self.midpoints, x=x)

    @cached_property
    def _driver_compensator(self) -> Floats:
        """Over each interval."""
        clocks = self.plan.scheme.grids[self.grid].clocks.table(self.trail.times)
        return np.diff(clocks[:, 1:], axis=0)  # the columns are the variance and the compensator

    def jump_factor(self, x: Floats) -> Floats:
        """What multiplies the driver's small jumps."""
        if integrals := self._by_quadrature(x):
            factor, _ = integrals
            return factor
        # A factor that is never read may be undefined.
        return self._outer_factor(x) if self.plan.scheme.integrates_jumps else 0 * x

    def compensator_rate(self, x: Floats) -> Floats:
        if integrals := self._by_quadrature(x):
            _, compensator = integrals
        else:
            compensator = self.jump_factor(x) * self._driver_compensator
        return compensator / self.durations

    def drift(self, x: Floats) -> Floats:
        """As the step applies it, tamed or not."""
        drift = self.plan.scheme.sde.drift(t=self.t, x=x)
        if self.plan.scheme.treatment(is_benchmark=self.grid == 0).is_tamed:
            drift = tamed(drift, self.step)
        return (drift * self.step + 0 * x) / self.step

    def diffusion(self, x: Floats) -> Floats:
        return self.plan.scheme.sde.diffusion.on_grid(t=self.t, x=x)

    def velocity(self, x: Floats) -> Floats:
        """What a step adds to x for each unit of time, apart from noise."""
        return self.drift(x) - self.compensator_rate(x)

    @cached_property
    def small_variance_rate(self) -> Floats:
        cutting = self.plan.scheme.grids[self.grid].cutting
        return self.plan.driver.variance_rate(cutting, self.midpoints)

    @cached_property
    def _reach(self) -> Floats:
        """To either side of x, for a slope: half of the paths' median move in each interval."""
        moves = np.abs(np.diff(self.trail.states, axis=0))
        moves = np.where(np.isfinite(moves), moves, 0.0)
        typical_move = np.median(moves, axis=1, keepdims=True)
        return np.maximum(typical_move / 2, _LEAST_REACH * np.abs(self.x))

    def slope(self, function: Callable[[Floats], Floats]) -> Floats:
        """In x, over about the distance that paths move, so that a kink does not dominate."""
        reach = self._reach
        slopes = (function(self.x + reach) - function(self.x - reach)) / (2 * reach)
        return np.where(np.isfinite(slopes), slopes, 0.0)


class Motion:
    """One method along the pilot's paths. `grids` starts with the benchmark."""

    def __init__(self, plan: MethodPlan, pilot: Pilot, method: int) -> None:
        self.plan = plan
        self.pilot = pilot
        self.failure = pilot.failures[method]
        self.grids = [Local(plan, grid, trail) for grid, trail in enumerate(pilot.trails[method])]

    @cached_property
    def states(self) -> tuple[float, float]:
        """The range that the benchmark's paths reach."""
        states = self.grids[0].trail.states
        finite = states[np.isfinite(states)]
        return float(finite.min()), float(finite.max())

    @cached_property
    def _growth_rates(self) -> tuple[Floats, Floats]:
        """In L^p, a small gap grows at the first rate plus p - 1 times the second.

        The gap follows the linear equation dY = a Y dt + b Y dB, with the slopes a and b of the
        coefficients. Its norm grows at the rate a + (p - 1) b² / 2. Jumps add their variance to b².
        """
        benchmark, driver = self.grids[0], self.plan.driver
        t = benchmark.midpoints
        cutting = self.plan.scheme.grids[0].cutting
        rarest = _RAREST_JUMPS / driver.horizon
        large_variance_rate = driver.g(t) ** 2 * driver.large_square_rate(cutting, t, rarest)
        variance_rate = benchmark.small_variance_rate + large_variance_rate
        of_jumps = benchmark.slope(benchmark.jump_factor) ** 2 * variance_rate
        of_noise = np.nan_to_num(benchmark.slope(benchmark.diffusion) ** 2 + of_jumps) / 2
        return benchmark.slope(benchmark.drift), of_noise

    def carried(self, kicks: Floats, p: float, add: np.ufunc) -> Floats:
        """For each path, what becomes of `kicks`, one in each interval: at T, or at its largest.

        A kick comes in the middle of its interval. `add` is `np.add` for kicks of one sign, and
        `np.hypot` for independent ones.
        """
        of_drift, of_noise = self._growth_rates
        log_growths = (of_drift + (p - 1) * of_noise) * self.grids[0].durations
        half_growths = np.exp(np.minimum(log_growths, _MOST_LOG_GROWTH) / 2)
        size = largest = np.zeros(kicks.shape[1])
        for kick, half_growth in zip(kicks, half_growths, strict=True):
            size = add(size * half_growth, kick) * half_growth
            largest = np.maximum(largest, size)
        return largest if self.plan.scheme.takes_sup else size

    @cached_property
    def _noise_factor(self) -> Floats:
        benchmark = self.grids[0]
        return np.abs(benchmark.jump_factor(benchmark.x))

    def response(self, variance_rate: Floats, p: float) -> float:
        """Roughly, the L^p error from a Gaussian gap in the driver, given at the driver's `times`.

        Along one path the error is about normal, with the deviation that `carried` gives. So its
        norm is that of the deviations over the typical paths, times that of a standard normal.
        """
        if not variance_rate.any():
            return 0.0
        kicks = self._noise_factor * np.sqrt(self._by_interval(variance_rate))[:, None]
        deviations = self.carried(kicks, p, np.hypot)[: self.pilot.typical]
        deviations = deviations[np.isfinite(deviations)]
        if not deviations.any():
            return 0.0
        largest = deviations.max()
        norm = largest * np.mean((deviations / largest) ** p) ** (1 / p)
        for_a_sup = _SUP_OVER_END if self.plan.scheme.takes_sup else 1.0
        return float(norm * _norm_of_a_normal(p) * for_a_sup)

    def _by_interval(self, rate: Floats) -> Floats:
        """The integral over each interval of the trail, of a rate at the driver's `times`."""
        durations = self.plan.driver.durations
        edges = np.append(0.0, np.cumsum(durations))
        at_edges = np.append(0.0, np.cumsum(rate * durations))
        at_nodes = np.interp(self.grids[0].trail.times, edges, at_edges)
        return np.maximum(np.diff(at_nodes), 0.0)


def _norm_of_a_normal(p: float) -> float:
    """From E|N|^p = 2^(p/2) Γ((p + 1) / 2) / Γ(1/2)."""
    return np.sqrt(2) * np.exp((gammaln((p + 1) / 2) - gammaln(0.5)) / p)
