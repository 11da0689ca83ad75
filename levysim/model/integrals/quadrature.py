"""The compensator and small-jump variance of a jump coefficient that does not factor.

Write c = g(t) q(t, x, z). Both integrals become weighted sums of q, or of q², at fixed nodes in z,
which `side_rule.py` places.

- The inner nodes cover every cutoff. Their weights are exact integrals against z ν(dz) and
  z² ν(dz), over sizes and over time, so they carry the singularity at z = 0, the moving cutoff
  and g.
- The outer nodes see only large jumps. Their weights are fixed, and scaled by the integral of g.

Where q(t, x, 0) is not 0, as a finite measure allows, 1 takes the place of z.
"""

from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.model.cutting import Cutting
from levysim.model.integrals.driver import averaged_over_past
from levysim.model.integrals.powers import DivergentError, continued_to_zero, integral_from_zero
from levysim.model.integrals.side_rule import (
    MAX_SIDE_NODES,
    TINY,
    TOLERANCE,
    MovingStepError,
    SideRule,
)
from levysim.model.integrals.table import Table
from levysim.model.jump_coefficient import Integrand
from levysim.model.measures import Measure

__all__ = ["MAX_NODES", "TOLERANCE", "MovingStepError", "Quadrature", "Weights"]

MAX_NODES = 2 * MAX_SIDE_NODES


@dataclass(frozen=True, eq=False)
class Weights:
    """Time integrals of one cutting's weights, from 0."""

    compensator: Table  # a column for each inner node, and a last one that scales the outer rule
    variance: Table  # a column for each inner node


class Quadrature:
    """Nodes in z, the inner ones first, shared by all grids of a method.

    No cutoff of those grids is larger than `reach`.
    """

    def __init__(self, jump: Integrand, measure: Measure, reach: float) -> None:
        self.jump = jump
        self.order = jump.order
        if self.order == 0 and any(np.isinf(side.mass) for _, side in measure):
            raise DivergentError
        self._rules = [SideRule(jump, sign, side, reach) for sign, side in measure]
        inner = np.concatenate([rule.sign * rule.inner for rule in self._rules])
        outer = np.concatenate([rule.sign * rule.outer for rule in self._rules])
        self.nodes = np.concatenate([inner, outer])
        self.outer_weights = np.concatenate([rule.outer_weights for rule in self._rules])
        # k(z) at the inner nodes, for the driver whose Gaussian term the steps rescale.
        self.reference = inner**self.order

    def error(self, states: Floats) -> float:
        """The largest error at `states`, relative to the integral of |q| or of q²."""
        return max(rule.error(states) for rule in self._rules)

    def weights(self, cutting: Cutting, averaging_decay: float, at: Floats) -> Weights:
        """`at` are the times of narrow features."""
        g = continued_to_zero(self.jump.time_factor.of("t"))
        horizon = self.jump.horizon

        def large_weights(t: Floats) -> Floats:
            inner = [rule.large_weights(cutting, t) for rule in self._rules]
            outer_scale = np.ones((*t.shape, 1))
            return np.concatenate([*inner, outer_scale], axis=-1)

        # Where all jumps are raw, there is no compensator to average.
        decay = averaging_decay if self.jump.compensated_up_to else 0.0
        drawn_weights = averaged_over_past(large_weights, decay, horizon, at)

        def compensator_rates(t: Floats) -> Floats:
            return g(t)[..., None] * drawn_weights(t)

        def variance_rates(t: Floats) -> Floats:
            inner = [rule.small_weights(cutting, t) for rule in self._rules]
            return g(t)[..., None] ** 2 * np.concatenate(inner, axis=-1)

        return Weights(
            integral_from_zero(compensator_rates, horizon, jointly=True, at=at),
            integral_from_zero(variance_rates, horizon, jointly=True, at=at),
        )

    def step(self, weights: Weights, x: Floats, start: Floats, end: Floats) -> tuple[Lanes, Lanes]:
        """The factor of the driver's Gaussian term, and the compensator, of steps from x.

        Both lack the equation's `outer_factor`. The factor has the sign of q's slope at z = 0+, as
        f(x) has where c factors.
        """

        def increment(table: Table) -> Floats:
            # A table starts just above time 0, where the integral is not quite 0.
            is_after_zero = (start > 0)[..., None]
            return table(end) - table(start) * is_after_zero

        middle = ((start + end) / 2)[..., None]
        q = self.jump.integrand.on_grid(t=middle, x=x[..., None], z=self.nodes)
        inner, outer = np.split(q, [len(self.reference)], axis=-1)
        large = increment(weights.compensator)
        compensator = (inner * large[..., :-1]).sum(-1)
        compensator += (outer * self.outer_weights).sum(-1) * large[..., -1]
        return self._gaussian_factor(inner, increment(weights.variance)), compensator

    def least_correlation(self, weights: Weights) -> float:
        """Of q's small jumps with the driver's, over the whole time and at the probe's places.

        A step takes the two for perfectly correlated, with the sign that `step` gives.
        """
        jump = self.jump
        places = {"t": jump.probe_times[:, None, None], "x": jump.probe_states[:, None]}
        inner = jump.integrand.on_grid(z=self.nodes[: len(self.reference)], **places)
        small = weights.variance(jump.horizon)
        with np.errstate(all="ignore"):
            covariance = (inner * self.reference * small).sum(-1)
            assumed = self._gaussian_factor(inner, small) * (self.reference**2 * small).sum()
            correlations = covariance / assumed
        return float(correlations[np.isfinite(correlations)].min(initial=1.0))

    def _gaussian_factor(self, inner: Floats, small_weights: Floats) -> Floats:
        """The small jumps' standard deviation over the driver's, from q at the inner nodes."""
        unit = np.abs(inner[..., 0]) + np.abs(inner[..., -1])  # so that no square underflows
        unit = np.where(unit > TINY, unit, 1.0)
        variance = ((inner / unit[..., None]) ** 2 * small_weights).sum(-1)
        driver_variance = (self.reference**2 * small_weights).sum(-1)
        ratio = np.maximum(variance, 0.0) / np.where(driver_variance > 0, driver_variance, np.inf)
        return np.copysign(unit * np.sqrt(ratio), inner[..., 0] * self.reference[0])
