"""The compensator and small-jump variance of a jump coefficient that does not factor.

Write c = g(t) q(t, x, z). Both integrals become weighted sums of q at fixed nodes in z:

- Inside a radius that contains every cutoff, q/z and (q/z)² are interpolated at Chebyshev nodes.
  The weights are exact integrals against z ν(dz) and z² ν(dz), over sizes and over time, so they
  carry the singularity at z = 0, the moving cutoff and g.
- Outside it, Gauss rules for the measure |z| ν(dz) itself stand on panels, which are split until
  the sum is accurate at the probe states.

Where q(t, x, 0) is not 0, as a finite measure allows, 1 takes the place of z.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, pairwise

import numpy as np
from numpy.polynomial import chebyshev

from levysim.arrays import Floats, Function, Lanes
from levysim.model.cutting import Cutting
from levysim.model.expressions.features import features, on_side
from levysim.model.integrals.clocks import averaged_over_past, compensated_part
from levysim.model.integrals.powers import DivergentError, continued_to_zero, integral_from_zero
from levysim.model.integrals.table import NotFiniteError, Table
from levysim.model.measures import Measure, Side
from levysim.model.sde import Sde

TOLERANCE = 1e-8
_INNER_COUNTS = (2, 4, 6, 8, 12, 16, 24)
_PANEL_NODES = 6
_MAX_PANELS = 32
MAX_NODES = 2 * (_INNER_COUNTS[-1] + _PANEL_NODES * _MAX_PANELS)


class MovingStepError(ArithmeticError):
    """c steps at a size that depends on x or t, which no fixed nodes can integrate."""


@dataclass(frozen=True, eq=False)
class Weights:
    """Time integrals of one cutting's weights, from 0."""

    compensator: Table  # a column for each inner node, and a last one that scales the outer rule
    variance: Table  # a column for each inner node


class _SideRule:
    """The nodes on one side, as radii."""

    def __init__(self, sde: Sde, sign: float, side: Side, order: int, reach: float) -> None:
        self.sde, self.sign, self.side, self.order = sde, sign, side, order
        low, high = side.span
        self.top = min(sde.compensated_up_to, high)
        self._find_features(max(reach, self.top))
        # Wider than tiny cutoffs need, since q/z loses digits to cancellation near 0.
        wider = max(min(1.0, high) / 32, low + min(1.0, high - low) / 32)
        self.radius = min(max(reach, min(wider, *self.marks, high), low * 1.001), high)
        for count in _INNER_COUNTS:
            self.inner = low + (self.radius - low) * (chebyshev.chebpts1(count) + 1) / 2
            if self._inner_error(sde.probe_states) < TOLERANCE:
                break
        self.fine_radii, self.fine_weights = self._fine_copy()
        self.outer, outer_weights = self._outer_rule()
        self.outer_weights = outer_weights / self.outer**order

    def _find_features(self, up_to: float) -> None:
        """Set `marks`, the radii of q's features that stay put. A step that moves is refused."""
        q, (low, high) = on_side(self.sde.without_time_factor, self.sign), self.side.span
        self.marks = np.empty(0)
        if up_to <= low:
            return
        places = zip(self.sde.probe_states[:7], cycle(self.sde.probe_times), strict=False)
        found = [features(q.substituted(t=t, x=x), low, min(up_to, high)) for x, t in places]
        # A feature may vanish at one state, as in x times a band of sizes.
        radii, counts = np.unique(np.concatenate([own.points for own in found]), return_counts=True)
        marks = radii[counts > len(found) // 2]
        self.marks = marks[marks > 1e-9]
        moving = np.setdiff1d(np.concatenate([own.steps for own in found]), marks)
        if (
            len(moving)
            and float(self.side.tail(low) - self.side.tail(up_to)) * self.sde.horizon > 1e-6
        ):
            raise MovingStepError

    def _ratios(self, states: Floats, radii: Floats) -> Floats:
        """q / r^order, one row for each state and probe time at which it is defined."""
        q = self.sde.without_time_factor
        times = self.sde.probe_times[0 if "t" in q.variables else -1 :]
        values = q.on_grid(t=times[:, None, None], x=states[:, None], z=self.sign * radii)
        values = values.reshape(-1, len(radii))
        defined = np.isfinite(values).all(axis=1)
        if not defined.any():
            raise NotFiniteError(self.sign * float(radii[np.argmin(np.isfinite(values[0]))]))
        return values[defined] / radii**self.order

    def _lagrange(self, r: Floats) -> Floats:
        """The Lagrange polynomials of the inner nodes, on a new last axis."""
        low, degree = self.side.span[0], len(self.inner) - 1

        def basis(radii: Floats) -> np.ndarray:
            return chebyshev.chebvander(2 * (radii - low) / (self.radius - low) - 1, degree)

        return np.asarray(basis(r) @ np.linalg.inv(basis(self.inner)), float)

    def _inner_error(self, states: Floats) -> float:
        checks = np.linspace(self.side.span[0], self.radius, 201)[1:-1]
        between = (self.marks[1:] + self.marks[:-1]) / 2
        checks = np.append(checks, between[between < self.radius])
        ratios = self._ratios(states, np.append(self.inner, checks))
        ratios = ratios / (np.abs(ratios).max(axis=1, keepdims=True) + 1e-300)
        both = np.concatenate([ratios, ratios**2])
        at_nodes, exact = np.split(both, [len(self.inner)], axis=1)
        return float(np.abs(at_nodes @ self._lagrange(checks).T - exact).max())

    def _fine_copy(self) -> tuple[Floats, Floats]:
        """The measure r^order ν(dr) outside the inner radius, as many small atoms."""
        radii, masses = self.side.points_above(self.radius, np.append(self.marks, self.top))
        radii, masses = radii[radii <= self.top], masses[radii <= self.top]
        if not masses.any():
            return np.empty(0), np.empty(0)
        weights = masses * radii**self.order
        is_all = self.sde.compensated_up_to == np.inf
        if self.order and is_all and self.side.has_tail_moment(lambda r: r, 1):
            weights[-1] += self.side.mean_above(np.array(self.side.span[1]))
        kept = weights > 1e-100 * weights.max()
        return radii[kept], weights[kept]

    def _panel_errors(self, states: Floats, panel: slice, rule: tuple[Floats, Floats]) -> Floats:
        """The error of a panel's rule and the integral of |q| over it, for each probe."""
        radii, weights = self.fine_radii[panel], self.fine_weights[panel]
        ratios = self._ratios(states, np.append(rule[0], radii))
        at_nodes, exact = np.split(ratios, [len(rule[0])], axis=1)
        return np.array([np.abs(at_nodes @ rule[1] - exact @ weights), np.abs(exact) @ weights])

    def _outer_rule(self) -> tuple[Floats, Floats]:
        if not len(self.fine_radii):
            return np.empty(0), np.empty(0)
        logs, weights = np.log(self.fine_radii), self.fine_weights
        states = self._defined(self.sde.probe_states)

        def panel(start: int, stop: int) -> tuple[int, int, tuple[Floats, Floats], Floats]:
            nodes, masses = _gauss_rule(logs[start:stop], weights[start:stop])
            rule = np.exp(nodes), masses
            return start, stop, rule, self._panel_errors(states, slice(start, stop), rule)

        marks = self.marks[:: 1 + 2 * len(self.marks) // _MAX_PANELS]
        cuts = np.unique([0, *np.searchsorted(self.fine_radii, marks), len(logs)]).tolist()
        panels = [panel(start, stop) for start, stop in pairwise(cuts)]
        scale = sum(errors[1] for *_, errors in panels) + 1e-300
        while len(panels) < _MAX_PANELS:
            errors = [(errors[0] / scale).max() for *_, errors in panels]
            if sum(errors) < TOLERANCE:
                break
            start, stop, *_ = panels.pop(int(np.argmax(errors)))
            centre = np.average(logs[start:stop], weights=weights[start:stop])
            middle = int(np.clip(np.searchsorted(logs, centre), start + 1, stop - 1))
            panels += [panel(start, middle), panel(middle, stop)]
        nodes, masses = zip(*(rule for _, _, rule, _ in panels), strict=True)
        return np.concatenate(nodes), np.concatenate(masses)

    def _defined(self, states: Floats) -> Floats:
        q = self.sde.without_time_factor
        values = q.on_grid(t=self.sde.horizon, x=states[:, None], z=self.sign * self.fine_radii)
        defined = np.isfinite(values).all(axis=1)
        return states[defined] if defined.any() else states

    def error(self, states: Floats) -> float:
        error = self._inner_error(states)
        if len(self.outer):
            rule = self.outer, self.outer_weights * self.outer**self.order
            misses, scale = self._panel_errors(states, slice(None), rule)
            error = max(error, float((misses / (scale + 1e-300)).max()))
        return error

    def _cardinal(self, power: int) -> Function:
        return lambda r: self._lagrange(r) * (r[..., None] / self.inner) ** power

    @cached_property
    def large_weights(self) -> Callable[[Cutting, Floats], Floats]:
        cardinal, limit = self._cardinal(self.order), self.sde.compensated_up_to
        if limit < self.radius:
            return compensated_part(self.side, cardinal, limit, self.radius, self.marks)
        above = self.side.above(cardinal, self.radius)
        return lambda cutting, t: cutting.over_large(self.side, above, cardinal, t)

    @cached_property
    def small_weights(self) -> Callable[[Cutting, Floats], Floats]:
        cardinal = self._cardinal(2 * self.order)
        below = self.side.below(cardinal, self.radius)
        return lambda cutting, t: cutting.over_small(self.side, below, cardinal, t)


class Quadrature:
    """Nodes in z, the inner ones first, shared by all grids of a method."""

    def __init__(self, sde: Sde, measure: Measure, reach: float) -> None:
        self.sde = sde
        at_zero = sde.jump.on_grid(t=sde.probe_times[:, None], x=sde.probe_states, z=0.0)
        self.order = 0 if (np.abs(at_zero) > 1e-12 * np.abs(sde.probe_states).max()).any() else 1
        if not self.order and any(np.isinf(side.mass) for _, side in measure):
            raise DivergentError
        self._rules = [_SideRule(sde, sign, side, self.order, reach) for sign, side in measure]
        inner = np.concatenate([rule.sign * rule.inner for rule in self._rules])
        self.nodes = np.concatenate([inner, *(rule.sign * rule.outer for rule in self._rules)])
        self.outer_weights = np.concatenate([rule.outer_weights for rule in self._rules])
        # k(z) at the inner nodes, for the driver whose Gaussian term the steps rescale.
        self.reference = inner**self.order

    def error(self, states: Floats) -> float:
        """The largest error at `states`, relative to the integral of |q| or of q²."""
        return max(rule.error(states) for rule in self._rules)

    def weights(self, cutting: Cutting, averaging_decay: float, at: Floats) -> Weights:
        """`at` are the times of narrow features."""
        g, horizon = continued_to_zero(self.sde.time_factor.of("t")), self.sde.horizon

        def large(t: Floats) -> Floats:
            inner = [rule.large_weights(cutting, t) for rule in self._rules]
            return np.concatenate([*inner, np.ones((*t.shape, 1))], axis=-1)

        def small(t: Floats) -> Floats:
            inner = [rule.small_weights(cutting, t) for rule in self._rules]
            return g(t)[..., None] ** 2 * np.concatenate(inner, axis=-1)

        drawn = averaged_over_past(
            large, averaging_decay * bool(self.sde.compensated_up_to), horizon, at
        )
        return Weights(
            integral_from_zero(lambda t: g(t)[..., None] * drawn(t), horizon, jointly=True, at=at),
            integral_from_zero(small, horizon, jointly=True, at=at),
        )

    def step(self, weights: Weights, x: Floats, start: Floats, end: Floats) -> tuple[Lanes, Lanes]:
        """The factor of the driver's Gaussian term, and the compensator, of steps from x.

        Both lack the equation's `outer_factor`. The factor has the sign of q's slope at z = 0+, as
        f(x) has where c factors.
        """

        def increment(table: Table) -> Floats:
            return table(end) - table(start) * (start > 0)[..., None]

        middle = ((start + end) / 2)[..., None]
        q = self.sde.integrand.on_grid(t=middle, x=x[..., None], z=self.nodes)
        inner, outer = np.split(q, [len(self.reference)], axis=-1)
        large, small = increment(weights.compensator), increment(weights.variance)
        compensator = (inner * large[..., :-1]).sum(-1)
        compensator += (outer * self.outer_weights).sum(-1) * large[..., -1]
        unit = np.abs(inner[..., 0]) + np.abs(inner[..., -1])  # so that no square underflows
        unit = np.where(unit > 1e-300, unit, 1.0)
        variance = ((inner / unit[..., None]) ** 2 * small).sum(-1)
        reference = (self.reference**2 * small).sum(-1)
        ratio = np.maximum(variance, 0.0) / np.where(reference > 0, reference, np.inf)
        return np.copysign(unit * np.sqrt(ratio), inner[..., 0] * self.reference[0]), compensator


def _gauss_rule(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The Gauss rule of a discrete measure, by Lanczos' recurrence (Golub and Welsch)."""
    if len(points) <= _PANEL_NODES:
        return points, weights
    basis = [np.sqrt(weights / weights.sum())]
    for _ in range(_PANEL_NODES - 1):
        vector, known = points * basis[-1], np.array(basis)
        for _ in range(2):  # once is not enough to stay orthogonal
            vector = vector - known.T @ (known @ vector)
        basis.append(vector / np.linalg.norm(vector))
    known = np.array(basis)
    nodes, vectors = np.linalg.eigh((known * points) @ known.T)
    return nodes, weights.sum() * vectors[0] ** 2
