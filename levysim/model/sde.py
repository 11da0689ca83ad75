"""The equation dX = a(t, X) dt + b(t, X) dB + ∫ c(t, X-, z) Ñ(dt, dz)."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from levysim.arrays import Floats
from levysim.model.expressions.factoring import MIXED, product, separate
from levysim.model.expressions.features import features
from levysim.model.expressions.tree import ONE, ZERO, Expression, Z, apply
from levysim.model.integrals.powers import SMALLEST, continued_to_zero, exponent_near
from levysim.model.start import RandomStart

_MOST_TIMES = 40


@dataclass(frozen=True)
class Sde:
    """Time runs from 0 to `horizon`, in the coefficients too. People add `t0` to it."""

    drift: Expression = ZERO
    diffusion: Expression = ZERO
    jump: Expression = Z
    x0: float = 0.0  # a typical value, if the start is random
    horizon: float = 1.0
    t0: float = 0.0
    compensated_up_to: float = math.inf  # in |z|
    random_start: RandomStart | None = None

    @cached_property
    def _factors(self) -> dict[str, Expression]:
        factors = separate(self.jump)
        if factors.get("") == ZERO:
            return {"": ZERO, "z": Z}
        if MIXED in factors and (sigma := self._singularity_of(factors[MIXED])):
            # Steps read the mixed factor at their midpoint, so its singularity moves into g.
            for key, exponent in (("t", -sigma), (MIXED, sigma)):
                power = apply("power", Expression("t"), Expression(exponent))
                factors[key] = apply("multiply", factors.get(key, ONE), power)
        return factors

    @property
    def factors(self) -> bool:
        """Whether c = g(t) f(x) k(z)."""
        return MIXED not in self._factors

    @cached_property
    def time_factor(self) -> Expression:
        """g(t)."""
        return product(self._factors, "t")

    @cached_property
    def state_factor(self) -> Expression:
        """f(x), with the constant, where c factors."""
        return product(self._factors, "", "x")

    @cached_property
    def size_factor(self) -> Expression:
        """k(z), where c factors."""
        return product(self._factors, "z")

    @cached_property
    def without_time_factor(self) -> Expression:
        """c(t, x, z) / g(t)."""
        return product(self._factors, "", "x", "z", MIXED)

    @cached_property
    def _inside_integrals(self) -> tuple[str, ...]:
        """The factors that integrals over z must take in. All do, if one has both x and z."""
        mixed = self._factors.get(MIXED, ONE).variables
        if "z" not in mixed:
            return ("z",)
        return ("", "x", "z", MIXED) if "x" in mixed else ("z", MIXED)

    @cached_property
    def integrand(self) -> Expression:
        """c = g(t) `outer_factor` `integrand`. Where c factors, those are f(x) and k(z)."""
        return product(self._factors, *self._inside_integrals)

    @cached_property
    def outer_factor(self) -> Expression:
        outside = (key for key in ("x", MIXED) if key not in self._inside_integrals)
        return ONE if "" in self._inside_integrals else product(self._factors, "", *outside)

    @property
    def has_diffusion(self) -> bool:
        return self.diffusion != ZERO

    @property
    def starts(self) -> Floats:
        """States from which paths may start."""
        return self.random_start.spread if self.random_start else np.array([self.x0])

    @property
    def probe_states(self) -> Floats:
        """States around x0, x0 first, at which c is examined before a run."""
        offsets = np.array([0, 0.37, -0.37, 1.1, -1.1, 2.3, -2.3, 4.2, -4.2, 8, -8])
        spread = np.ptp(self.starts) / 8
        return self.x0 + max(1.0, abs(self.x0), spread) * offsets

    @property
    def probe_times(self) -> Floats:
        """Times at which c is examined before a run. No round number, where a sine would vanish."""
        return self.horizon * np.array([0.07, 0.53, 1.0])

    @cached_property
    def telling_times(self) -> Floats:
        """The probe times, and one in each stretch where a coefficient does something else."""
        edges = [np.array([0.0, self.horizon])]
        for coefficient in (self.drift, self.diffusion, self.jump):
            if "t" in coefficient.variables:
                in_time = coefficient.substituted(x=self.probe_states[1], z=0.3)
                edges.append(features(in_time, 0.0, self.horizon).points)
        if len(edges) == 1:
            return self.probe_times[1:2]
        known = np.unique(np.concatenate(edges))
        middles = (known[1:] + known[:-1]) / 2
        return np.union1d(self.probe_times, middles[:: 1 + len(middles) // _MOST_TIMES])

    @cached_property
    def has_steep_drift(self) -> bool:
        """Whether the drift grows faster than x."""
        near, far = (
            np.abs(self.drift.on_grid(t=self.probe_times[1], x=scale * self.probe_states)).max()
            / scale
            for scale in (1e3, 1e9)
        )
        return not far <= 3 * near

    @cached_property
    def memory_rate(self) -> float:
        """About how fast the drift shrinks or stretches a gap between two paths near x0."""
        x = np.sort(self.probe_states[:5])
        slopes = np.diff(self.drift.on_grid(t=self.probe_times[1], x=x)) / np.diff(x)
        return float(np.median(np.abs(np.nan_to_num(slopes, posinf=0.0, neginf=0.0))))

    @cached_property
    def singularity(self) -> float:
        """The sigma in c ~ t^(-sigma) at t = 0; 0 for a bounded c."""
        return self._singularity_of(self.jump)

    def _singularity_of(self, expression: Expression) -> float:
        largest = continued_to_zero(lambda t: self._largest(expression, t, 0.3))
        exponent = float(exponent_near(largest, SMALLEST * self.horizon, 16.0))
        return round(-exponent, 9) if exponent < 0 else 0.0

    @property
    def vanishes_like_z(self) -> bool:
        """Whether |c| is at most a multiple of |z| near z = 0."""
        return not any(
            exponent_near(partial(self._largest, self.jump, time), 1e-8, 16.0) < 0.999
            for time in self.telling_times
        )

    def _largest(self, expression: Expression, t: Floats | float, size: Floats | float) -> Floats:
        """The largest absolute value over the probe states, at z = ±size."""
        states = self.probe_states
        values = [expression.on_grid(t=t, x=x, z=sign * size) for x in states for sign in (1, -1)]
        return np.asarray(np.fmax.reduce(np.abs(values), initial=0.0))


def counted_from(t0: float, expression: Expression) -> Expression:
    """The expression in the time since t0. A difference t - t0 becomes that time exactly."""
    time = Expression("t")
    if not t0 or "t" not in expression.variables:
        return expression
    if expression == time:
        return apply("add", time, Expression(t0))
    if expression in (apply("subtract", time, Expression(t0)), apply("add", time, Expression(-t0))):
        return time
    return apply(str(expression.head), *(counted_from(t0, own) for own in expression.arguments))
