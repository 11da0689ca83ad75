"""How one method's equation behaves along the pilot's paths: where it goes, and what it magnifies.

States may be of any size from 1e-200 to 1e200, so nothing of their dimension is squared.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from levysim.arrays import Floats
from levysim.runs.pilot import Pilot, Trail
from levysim.study.method_plan import MethodPlan

_SUP_OVER_END = 1.35  # the norm of a Brownian motion's sup, over that of its last value


@dataclass(frozen=True, eq=False)
class Local:
    """One grid's step, at each node of its trail but the last. Arrays are (intervals, paths)."""

    plan: MethodPlan
    grid: int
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

    @cached_property
    def step(self) -> float:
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
        quadrature, weights = self.plan.quadrature, self.plan.scheme.grids[self.grid].weights
        if not (quadrature and weights):
            return None
        slope, mean = quadrature.step(weights, x, self.t, self.t + self.durations)
        factor = self._outer_factor(x)
        return factor * slope, factor * mean

    def _outer_factor(self, x: Floats) -> Floats:
        return self.plan.scheme.sde.outer_factor.on_grid(t=self.t + self.durations / 2, x=x)

    @cached_property
    def _driver_compensator(self) -> Floats:
        return np.diff(
            self.plan.scheme.grids[self.grid].clocks.table(self.trail.times)[:, 1:], axis=0
        )

    def jump_factor(self, x: Floats) -> Floats:
        """What multiplies the driver's small jumps."""
        integrals = self._by_quadrature(x)
        if integrals:
            return integrals[0]
        # A factor that is never read may be undefined.
        return self._outer_factor(x) if self.plan.scheme.integrates_jumps else 0 * x

    def compensator_rate(self, x: Floats) -> Floats:
        integrals = self._by_quadrature(x)
        compensator = integrals[1] if integrals else self.jump_factor(x) * self._driver_compensator
        return compensator / self.durations

    def drift(self, x: Floats) -> Floats:
        """As the step applies it, tamed or not."""
        return self.plan.scheme.drifted(not self.grid, self.t, x, self.step, 0 * x) / self.step

    def diffusion(self, x: Floats) -> Floats:
        return self.plan.scheme.sde.diffusion.on_grid(t=self.t, x=x)

    def velocity(self, x: Floats) -> Floats:
        """What a step adds to x for each unit of time, apart from noise."""
        return self.drift(x) - self.compensator_rate(x)

    @cached_property
    def small_variance_rate(self) -> Floats:
        cutting = self.plan.scheme.grids[self.grid].cutting
        return self.plan.driver.variance_rate(cutting, self.t + self.durations / 2)

    @cached_property
    def _reach(self) -> Floats:
        moves = np.abs(np.diff(self.trail.states, axis=0))
        moves = np.median(np.where(np.isfinite(moves), moves, 0.0), axis=1, keepdims=True)
        return np.maximum(moves / 2, 1e-6 * np.abs(self.x))

    def slope(self, function: Callable[[Floats], Floats]) -> Floats:
        """In x, over about the distance that paths move, so that a kink does not dominate."""
        reach = self._reach
        slopes = (function(self.x + reach) - function(self.x - reach)) / (2 * reach)
        return np.where(np.isfinite(slopes), slopes, 0.0)


class Motion:
    def __init__(self, plan: MethodPlan, pilot: Pilot, method: int) -> None:
        self.plan, self.pilot, self.failure = plan, pilot, pilot.failures[method]
        self.grids = [Local(plan, i, trail) for i, trail in enumerate(pilot.trails[method])]

    @cached_property
    def states(self) -> tuple[float, float]:
        """The range that the benchmark's paths reach."""
        states = self.grids[0].trail.states
        finite = states[np.isfinite(states)]
        return float(finite.min()), float(finite.max())

    @cached_property
    def _growth_rates(self) -> tuple[Floats, Floats]:
        """In L^p, a small gap grows at the first rate plus p - 1 times the second."""
        own, driver = self.grids[0], self.plan.driver
        middle, cutting = own.t + own.durations / 2, self.plan.scheme.grids[0].cutting
        large = driver.g(middle) ** 2 * driver.large_square_rate(
            cutting, middle, 0.1 / driver.horizon
        )
        jumps = own.slope(own.jump_factor) ** 2 * (own.small_variance_rate + large)
        return own.slope(own.drift), np.nan_to_num(own.slope(own.diffusion) ** 2 + jumps) / 2

    def carried(self, kicks: Floats, p: float, add: np.ufunc) -> Floats:
        """For each path, what becomes of `kicks`, one in each interval: at T, or at its largest."""
        drift, noise = self._growth_rates
        growths = np.exp(np.minimum((drift + (p - 1) * noise) * self.grids[0].durations, 1.0) / 2)
        size = largest = np.zeros(kicks.shape[1])
        for kick, half_growth in zip(kicks, growths, strict=True):
            size = add(size * half_growth, kick) * half_growth
            largest = np.maximum(largest, size)
        return largest if self.plan.scheme.takes_sup else size

    @cached_property
    def _noise_factor(self) -> Floats:
        return np.abs(self.grids[0].jump_factor(self.grids[0].x))

    def response(self, variance_rate: Floats, p: float) -> float:
        """Roughly, the error from a Gaussian gap in the driver, at the driver's `times`."""
        if not variance_rate.any():
            return 0.0
        durations = self.plan.driver.durations
        amounts = np.append(0.0, np.cumsum(variance_rate * durations))
        reached = np.interp(
            self.grids[0].trail.times, np.append(0.0, np.cumsum(durations)), amounts
        )
        kicks = self._noise_factor * np.sqrt(np.maximum(np.diff(reached), 0.0))[:, None]
        sizes = self.carried(kicks, p, np.hypot)[: self.pilot.typical]
        sizes = sizes[np.isfinite(sizes)]
        if not sizes.any():
            return 0.0
        of_normal = np.sqrt(2) * np.exp((gammaln((p + 1) / 2) - gammaln(0.5)) / p)
        norm = sizes.max() * np.mean((sizes / sizes.max()) ** p) ** (1 / p)
        return float(norm * of_normal * (_SUP_OVER_END if self.plan.scheme.takes_sup else 1.0))
