"""The compensator and the small-jump variance of a jump coefficient that does not factor.

Write c = g(t) q(t, x, z). Both integrals become weighted sums of q, or of q², at fixed nodes in z.
On each side, the function to integrate is the ratio q / r^order of the radius r = |z|, against the
measure r^order ν(dr). The order is 1 if q vanishes at z = 0, and else 0, as a finite measure
allows.

- Inside a radius that contains every cutoff, the ratio and its square are interpolated at Chebyshev
  nodes. The weights of these *inner* nodes are exact integrals over sizes and over time, so they
  carry the singularity at z = 0, the moving cutoff, and g.
- The *outer* nodes see only large jumps. They are those of Gauss rules for the measure itself, on
  panels. The worst panel is split until the sum is accurate at the probe states. Their weights are
  fixed, and scaled by the integral of g.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from levysim.arrays import Floats, Function, Lanes
from levysim.expressions.breakpoints import breakpoints, on_side
from levysim.measures.measure import Measure, Side
from levysim.numerics.powers import DivergentError, continued_to_zero, integral_from_zero
from levysim.numerics.table import NotFiniteError, Table
from levysim.scheme.cutting import Cutting
from levysim.scheme.integrals.time_integrals import compensated_part
from levysim.scheme.jump_sizes import averaged_over_past
from levysim.sde.jump_coefficient import Integrand

TOLERANCE = 1e-8  # relative, at the probe states
TINY = 1e-300  # keeps a divisor from being 0

# A step evaluates q at every node, so these limits trade accuracy for the cost of a step.
_INNER_COUNTS = (2, 4, 6, 8, 12, 16, 24)  # tried in turn
_PANEL_NODES = 6
_MAX_PANELS = 32
MAX_NODES = 2 * (_INNER_COUNTS[-1] + _PANEL_NODES * _MAX_PANELS)  # on both sides

# The inner radius is wider than tiny cutoffs need, since q/z loses digits to cancellation near 0.
# A still wider one would take more inner nodes.
_INNER_SHARE = 1 / 32  # of the side's range, or of 1 if that is less
_LEAST_INNER_RATIO = 1.001  # to the side's lower end, so that the inner nodes stay apart
_INNER_CHECKS = 199  # even radii at which the interpolation is checked, far more than the nodes

_BREAKPOINT_STATES = 7  # the first probe states, which are nearest x0. Each costs a search.
_SMALLEST_BREAKPOINT = 1e-9  # one nearer 0 would shrink the inner radius to where q/z cancels
_RARE_JUMPS = 1e-6  # a moving discontinuity is allowed on a side with so few jumps a path
_NEGLIGIBLE_WEIGHT = 1e-100  # of the largest. Smaller ones could underflow in a Gauss rule.


class MovingStepError(ArithmeticError):
    """c is discontinuous at a size that depends on x or t, so no fixed nodes can integrate it."""


@dataclass(frozen=True, eq=False)
class Weights:
    """The weights of the nodes under one cutting, integrated over time from 0."""

    compensator: Table  # a column for each inner node, and a last one that scales the outer rule
    variance: Table  # a column for each inner node


class Quadrature:
    """The nodes in z, the inner ones first, which all grids of a method share.

    No cutoff of those grids is larger than `reach`.
    """

    def __init__(self, jump: Integrand, measure: Measure, reach: float) -> None:
        self.jump = jump
        self.order = jump.order
        if self.order == 0 and any(np.isinf(side.mass) for _, side in measure):
            raise DivergentError
        self._rules = [_SideRule(jump, sign, side, reach) for sign, side in measure]
        inner = np.concatenate([rule.sign * rule.inner for rule in self._rules])
        outer = np.concatenate([rule.sign * rule.outer for rule in self._rules])
        self.nodes = np.concatenate([inner, outer])
        self.outer_weights = np.concatenate([rule.outer_weights for rule in self._rules])
        # k(z) at the inner nodes, for the driver whose Gaussian term the steps rescale.
        self.inner_shape = inner**self.order

    def error(self, states: Floats) -> float:
        """Return the largest error at `states`, relative to the integral of |q| or of q²."""
        return max(rule.error(states) for rule in self._rules)

    def weights(self, cutting: Cutting, averaging_decay: float, at: Floats) -> Weights:
        """Tabulate the weights. `at` are breakpoints in time.

        With an `averaging_decay`, the compensator is that of sizes drawn from the paper's F.
        """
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
        """Return σ_i(x) / √ΔV and the compensator, for steps from x over [start, end].

        The first is the factor on the driver's Gaussian increment. It has the sign of q's slope at
        z = 0+, as f(x) has where c factors. Both lack the equation's `outer_factor`.
        """

        def increment(table: Table) -> Floats:
            # A table starts just above time 0, where the integral is not quite 0.
            is_after_zero = (start > 0)[..., None]
            return table(end) - table(start) * is_after_zero

        middle = ((start + end) / 2)[..., None]
        q = self.jump.integrand.on_grid(t=middle, x=x[..., None], z=self.nodes)
        inner, outer = np.split(q, [len(self.inner_shape)], axis=-1)
        large = increment(weights.compensator)
        compensator = (inner * large[..., :-1]).sum(-1)
        compensator += (outer * self.outer_weights).sum(-1) * large[..., -1]
        return self._std_ratio(inner, increment(weights.variance)), compensator

    def least_correlation(self, weights: Weights) -> float:
        """Return the least correlation of q's small jumps with the driver's, over the probes.

        A step treats the two as perfectly correlated, with the sign that `step` gives.
        """
        jump = self.jump
        probes = {"t": jump.probe_times[:, None, None], "x": jump.probe_states[:, None]}
        inner = jump.integrand.on_grid(z=self.nodes[: len(self.inner_shape)], **probes)
        small = weights.variance(jump.horizon)
        with np.errstate(all="ignore"):
            covariance = (inner * self.inner_shape * small).sum(-1)
            assumed = self._std_ratio(inner, small) * (self.inner_shape**2 * small).sum()
            correlations = covariance / assumed
        return float(correlations[np.isfinite(correlations)].min(initial=1.0))

    def _std_ratio(self, inner: Floats, small_weights: Floats) -> Floats:
        """Return the small jumps' standard deviation over the driver's, from q's inner values."""
        unit = np.abs(inner[..., 0]) + np.abs(inner[..., -1])  # so that no square underflows
        unit = np.where(unit > TINY, unit, 1.0)
        variance = ((inner / unit[..., None]) ** 2 * small_weights).sum(-1)
        driver_variance = (self.inner_shape**2 * small_weights).sum(-1)
        ratio = np.maximum(variance, 0.0) / np.where(driver_variance > 0, driver_variance, np.inf)
        return np.copysign(unit * np.sqrt(ratio), inner[..., 0] * self.inner_shape[0])


class _Atoms(NamedTuple):
    """A discrete measure that approximates r^order ν(dr)."""

    radii: Floats
    weights: Floats


_NO_ATOMS = _Atoms(np.empty(0), np.empty(0))


class _Panel(NamedTuple):
    """A Gauss rule for the atoms start:stop of the fine rule."""

    start: int
    stop: int
    rule: _Atoms
    errors: Floats  # by probe
    sizes: Floats  # the integral of |q| over the panel, by probe


class _SideRule:
    """The nodes of one side, as the radii `inner` and `outer`."""

    def __init__(self, jump: Integrand, sign: float, side: Side, reach: float) -> None:
        self.jump = jump
        self.sign = sign
        self.side = side
        self.order = jump.order
        self.top = min(jump.compensated_up_to, side.span[1])  # the largest compensated radius
        self.fixed_points = self._fixed_breakpoints(max(reach, self.top))
        self.radius = self._inner_radius(reach)
        low = side.span[0]
        for count in _INNER_COUNTS:
            self.inner = low + (self.radius - low) * (chebyshev.chebpts1(count) + 1) / 2
            if self._inner_error(jump.probe_states) < TOLERANCE:
                break
        self._fine = self._fine_rule()
        outer = self._outer_rule()
        self.outer = outer.radii
        self.outer_weights = outer.weights / outer.radii**self.order  # of q itself

    def error(self, states: Floats) -> float:
        """Return the larger of the inner and the outer rule's relative errors at `states`."""
        error = self._inner_error(states)
        if len(self.outer):
            rule = _Atoms(self.outer, self.outer_weights * self.outer**self.order)
            errors, sizes = self._errors_and_sizes(states, rule, self._fine)
            error = max(error, float((errors / (sizes + TINY)).max()))
        return error

    @cached_property
    def large_weights(self) -> Callable[[Cutting, Floats], Floats]:
        """The inner nodes' weights in ∫ q dν over the compensated large jumps, at given times."""
        cardinal = self._cardinal(self.order)
        limit = self.jump.compensated_up_to
        if limit < self.radius:
            return compensated_part(self.side, cardinal, limit, self.radius, self.fixed_points)
        above = self.side.above(cardinal, self.radius)
        return lambda cutting, t: cutting.over_large(self.side, above, cardinal, t)

    @cached_property
    def small_weights(self) -> Callable[[Cutting, Floats], Floats]:
        """The inner nodes' weights in ∫ q² dν over the small jumps, at given times."""
        cardinal = self._cardinal(2 * self.order)
        below = self.side.below(cardinal, self.radius)
        return lambda cutting, t: cutting.over_small(self.side, below, cardinal, t)

    def _fixed_breakpoints(self, up_to: float) -> Floats:
        """Return q's breakpoints in r that do not move with x or t. Refuse a moving step."""
        low, high = self.side.span
        if up_to <= low:
            return np.empty(0)
        q = on_side(self.jump.without_time_factor, self.sign)
        probes = zip(self.jump.probe_states[:_BREAKPOINT_STATES], cycle(self.jump.probe_times))
        by_probe = [breakpoints(q.substituted(t=t, x=x), low, min(up_to, high)) for x, t in probes]

        # A majority is enough: a breakpoint may vanish at one state, as in x times a band of sizes.
        points = np.concatenate([found.points for found in by_probe])
        radii, counts = np.unique(points, return_counts=True)
        fixed = radii[counts > len(by_probe) // 2]

        steps = np.concatenate([found.steps for found in by_probe])
        if len(np.setdiff1d(steps, fixed)):
            rate = float(self.side.tail(low) - self.side.tail(up_to))
            if rate * self.jump.horizon > _RARE_JUMPS:
                raise MovingStepError
        return fixed[fixed > _SMALLEST_BREAKPOINT]

    def _inner_radius(self, reach: float) -> float:
        """Return a radius that holds every cutoff, and if it can, no breakpoint of q."""
        low, high = self.side.span
        from_zero = min(1.0, high) * _INNER_SHARE
        from_low = low + min(1.0, high - low) * _INNER_SHARE
        preferred = min(max(from_zero, from_low), *self.fixed_points, high)
        return min(max(reach, preferred, low * _LEAST_INNER_RATIO), high)

    def _ratios(self, states: Floats, radii: Floats) -> Floats:
        """Return q / r^order, with a row for each state and probe time at which it is defined."""
        q = self.jump.without_time_factor
        times = self.jump.probe_times if "t" in q.variables else self.jump.probe_times[-1:]
        values = q.on_grid(t=times[:, None, None], x=states[:, None], z=self.sign * radii)
        values = values.reshape(-1, len(radii))
        is_defined = np.isfinite(values).all(axis=1)
        if not is_defined.any():
            first_undefined = np.argmin(np.isfinite(values[0]))
            raise NotFiniteError(self.sign * float(radii[first_undefined]))
        return values[is_defined] / radii**self.order

    def _lagrange(self, r: Floats) -> Floats:
        """Evaluate the Lagrange polynomials of the inner nodes, on a new last axis."""
        low = self.side.span[0]
        degree = len(self.inner) - 1

        def basis(radii: Floats) -> np.ndarray:
            return chebyshev.chebvander(2 * (radii - low) / (self.radius - low) - 1, degree)

        return np.asarray(basis(r) @ np.linalg.inv(basis(self.inner)), float)

    def _cardinal(self, power: int) -> Function:
        """Return r^power times polynomials, each 1 at its own inner node and 0 at the others."""
        return lambda r: self._lagrange(r) * (r[..., None] / self.inner) ** power

    def _inner_error(self, states: Floats) -> float:
        """Return the interpolation error of the ratio and its square, relative to their size."""
        even = np.linspace(self.side.span[0], self.radius, _INNER_CHECKS + 2)[1:-1]
        between_points = (self.fixed_points[1:] + self.fixed_points[:-1]) / 2
        checks = np.append(even, between_points[between_points < self.radius])
        ratios = self._ratios(states, np.append(self.inner, checks))
        ratios = ratios / (np.abs(ratios).max(axis=1, keepdims=True) + TINY)
        with_squares = np.concatenate([ratios, ratios**2])
        at_nodes, exact = np.split(with_squares, [len(self.inner)], axis=1)
        interpolated = at_nodes @ self._lagrange(checks).T
        return float(np.abs(interpolated - exact).max())

    def _fine_rule(self) -> _Atoms:
        """Discretise the measure outside the inner radius so finely that it counts as exact."""
        radii, masses = self.side.points_above(self.radius, np.append(self.fixed_points, self.top))
        is_compensated = radii <= self.top
        radii, masses = radii[is_compensated], masses[is_compensated]
        if not masses.any():
            return _NO_ATOMS
        weights = masses * radii**self.order
        compensates_all = self.jump.compensated_up_to == np.inf
        if self.order and compensates_all and self.side.has_tail_moment(lambda r: r, 1):
            # The last atom takes the tail beyond the span.
            weights[-1] += self.side.mean_above(np.array(self.side.span[1]))
        kept = weights > _NEGLIGIBLE_WEIGHT * weights.max()
        return _Atoms(radii[kept], weights[kept])

    def _errors_and_sizes(
        self, states: Floats, rule: _Atoms, fine: _Atoms
    ) -> tuple[Floats, Floats]:
        """Return for each probe the error of `rule` against `fine`, and the integral of |q|."""
        ratios = self._ratios(states, np.append(rule.radii, fine.radii))
        at_nodes, at_atoms = np.split(ratios, [len(rule.radii)], axis=1)
        errors = np.abs(at_nodes @ rule.weights - at_atoms @ fine.weights)
        return errors, np.abs(at_atoms) @ fine.weights

    def _outer_rule(self) -> _Atoms:
        """Build Gauss rules in log r, since the radii span many octaves."""
        radii, weights = self._fine
        if not len(radii):
            return _NO_ATOMS
        logs = np.log(radii)
        states = self._states_where_defined()

        def panel_over(start: int, stop: int) -> _Panel:
            log_nodes, node_weights = _gauss_rule(logs[start:stop], weights[start:stop])
            rule = _Atoms(np.exp(log_nodes), node_weights)
            fine = _Atoms(radii[start:stop], weights[start:stop])
            errors, sizes = self._errors_and_sizes(states, rule, fine)
            return _Panel(start, stop, rule, errors, sizes)

        # The first panels end at breakpoints, at few enough that half are left for splitting.
        stride = 1 + 2 * len(self.fixed_points) // _MAX_PANELS
        at_points = np.searchsorted(radii, self.fixed_points[::stride])
        cuts = np.unique([0, *at_points, len(radii)]).tolist()
        panels = [panel_over(start, stop) for start, stop in pairwise(cuts)]
        total_sizes = sum(panel.sizes for panel in panels) + TINY
        while len(panels) < _MAX_PANELS:
            errors = [(panel.errors / total_sizes).max() for panel in panels]
            if sum(errors) < TOLERANCE:
                break
            worst = panels.pop(int(np.argmax(errors)))
            start, stop = worst.start, worst.stop
            centre = np.average(logs[start:stop], weights=weights[start:stop])
            middle = int(np.clip(np.searchsorted(logs, centre), start + 1, stop - 1))
            panels += [panel_over(start, middle), panel_over(middle, stop)]
        return _Atoms(
            np.concatenate([panel.rule.radii for panel in panels]),
            np.concatenate([panel.rule.weights for panel in panels]),
        )

    def _states_where_defined(self) -> Floats:
        """Return the probe states at which q is finite on the fine rule, or else all of them."""
        q = self.jump.without_time_factor
        states = self.jump.probe_states
        values = q.on_grid(t=self.jump.horizon, x=states[:, None], z=self.sign * self._fine.radii)
        is_defined = np.isfinite(values).all(axis=1)
        return states[is_defined] if is_defined.any() else states


def _gauss_rule(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the Gauss rule of a discrete measure, by Lanczos' recurrence (Golub and Welsch).

    The recurrence gives the measure's orthonormal polynomials. In that basis, multiplying by the
    variable is a matrix, whose eigenvalues are the nodes.
    """
    if len(points) <= _PANEL_NODES:
        return points, weights
    basis = [np.sqrt(weights / weights.sum())]
    for _ in range(_PANEL_NODES - 1):
        known = np.array(basis)
        vector = points * basis[-1]
        for _ in range(2):  # once is not enough to stay orthogonal
            vector = vector - known.T @ (known @ vector)
        basis.append(vector / np.linalg.norm(vector))
    known = np.array(basis)
    nodes, vectors = np.linalg.eigh((known * points) @ known.T)
    return nodes, weights.sum() * vectors[0] ** 2
