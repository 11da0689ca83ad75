"""The nodes of the quadrature on one side of the measure.

With c = g(t) q(t, x, z), the function to integrate is the ratio q / r^order of the radius r = |z|,
against the measure r^order ν(dr). The order is 1 where q vanishes at z = 0, and else 0.

- Inside a radius that contains every cutoff, the ratio and its square are interpolated at Chebyshev
  nodes. Their weights are exact integrals, which follow the cutoff.
- Outside it, Gauss rules for that measure itself stand on panels. The worst panel is split until
  the sum is accurate at the probe states.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from levysim.arrays import Floats, Function
from levysim.model.cutting import Cutting
from levysim.model.expressions.features import features, on_side
from levysim.model.integrals.driver import compensated_part
from levysim.model.integrals.table import NotFiniteError
from levysim.model.jump_coefficient import Integrand
from levysim.model.measures import Side

TOLERANCE = 1e-8  # relative, at the probe states
TINY = 1e-300  # keeps a divisor from being 0

# A step evaluates q at every node, so these limits trade accuracy for the cost of a step.
_INNER_COUNTS = (2, 4, 6, 8, 12, 16, 24)  # tried in turn
_PANEL_NODES = 6
_MAX_PANELS = 32
MAX_SIDE_NODES = _INNER_COUNTS[-1] + _PANEL_NODES * _MAX_PANELS

# The inner radius is wider than tiny cutoffs need, since q/z loses digits to cancellation near 0.
# A still wider one would take more inner nodes.
_INNER_SHARE = 1 / 32  # of the side's range, or of 1 if that is less
_LEAST_INNER_RATIO = 1.001  # to the side's lower end, so that the inner nodes stay apart
_INNER_CHECKS = 199  # even radii at which the interpolation is checked, far more than the nodes

_FEATURE_STATES = 7  # the first probe states, which are nearest x0. Each costs a search.
_SMALLEST_MARK = 1e-9  # a feature nearer 0 would shrink the inner radius to where q/z cancels
_RARE_JUMPS = 1e-6  # a moving step is let pass on a side with so few jumps a path
_NEGLIGIBLE_WEIGHT = 1e-100  # of the largest. Smaller ones could underflow in a Gauss rule.


class MovingStepError(ArithmeticError):
    """c steps at a size that depends on x or t, which no fixed nodes can integrate."""


class _Atoms(NamedTuple):
    """A discrete stand-in for the measure r^order ν(dr)."""

    radii: Floats
    weights: Floats


_NO_ATOMS = _Atoms(np.empty(0), np.empty(0))


class _Panel(NamedTuple):
    """A Gauss rule for the atoms start:stop of the fine copy."""

    start: int
    stop: int
    rule: _Atoms
    errors: Floats  # by probe
    sizes: Floats  # the integral of |q| over the panel, by probe


class SideRule:
    """`inner` and `outer` are the nodes, as radii. No cutoff is larger than `reach`."""

    def __init__(self, jump: Integrand, sign: float, side: Side, reach: float) -> None:
        self.jump = jump
        self.sign = sign
        self.side = side
        self.order = jump.order
        self.top = min(jump.compensated_up_to, side.span[1])  # the largest compensated radius
        self.marks = self._fixed_features(max(reach, self.top))
        self.radius = self._inner_radius(reach)
        low = side.span[0]
        for count in _INNER_COUNTS:
            self.inner = low + (self.radius - low) * (chebyshev.chebpts1(count) + 1) / 2
            if self._inner_error(jump.probe_states) < TOLERANCE:
                break
        self._fine = self._fine_copy()
        outer = self._outer_rule()
        self.outer = outer.radii
        self.outer_weights = outer.weights / outer.radii**self.order  # of q itself

    def error(self, states: Floats) -> float:
        """The larger of the inner and the outer rule's relative errors at `states`."""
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
            return compensated_part(self.side, cardinal, limit, self.radius, self.marks)
        above = self.side.above(cardinal, self.radius)
        return lambda cutting, t: cutting.over_large(self.side, above, cardinal, t)

    @cached_property
    def small_weights(self) -> Callable[[Cutting, Floats], Floats]:
        """The inner nodes' weights in ∫ q² dν over the small jumps, at given times."""
        cardinal = self._cardinal(2 * self.order)
        below = self.side.below(cardinal, self.radius)
        return lambda cutting, t: cutting.over_small(self.side, below, cardinal, t)

    def _fixed_features(self, up_to: float) -> Floats:
        """The radii of q's features that stay put as x and t vary. A step that moves is refused."""
        low, high = self.side.span
        if up_to <= low:
            return np.empty(0)
        q = on_side(self.jump.without_time_factor, self.sign)
        probes = zip(self.jump.probe_states[:_FEATURE_STATES], cycle(self.jump.probe_times))
        by_probe = [features(q.substituted(t=t, x=x), low, min(up_to, high)) for x, t in probes]

        # A majority is enough: a feature may vanish at one state, as in x times a band of sizes.
        points = np.concatenate([found.points for found in by_probe])
        radii, counts = np.unique(points, return_counts=True)
        fixed = radii[counts > len(by_probe) // 2]

        steps = np.concatenate([found.steps for found in by_probe])
        if len(np.setdiff1d(steps, fixed)):
            rate = float(self.side.tail(low) - self.side.tail(up_to))
            if rate * self.jump.horizon > _RARE_JUMPS:
                raise MovingStepError
        return fixed[fixed > _SMALLEST_MARK]

    def _inner_radius(self, reach: float) -> float:
        """It holds every cutoff. Beyond those, it ends before the first feature of q."""
        low, high = self.side.span
        from_zero = min(1.0, high) * _INNER_SHARE
        from_low = low + min(1.0, high - low) * _INNER_SHARE
        preferred = min(max(from_zero, from_low), *self.marks, high)
        return min(max(reach, preferred, low * _LEAST_INNER_RATIO), high)

    def _ratios(self, states: Floats, radii: Floats) -> Floats:
        """q / r^order, one row for each state and probe time at which it is defined."""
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
        """The Lagrange polynomials of the inner nodes, on a new last axis."""
        low = self.side.span[0]
        degree = len(self.inner) - 1

        def basis(radii: Floats) -> np.ndarray:
            return chebyshev.chebvander(2 * (radii - low) / (self.radius - low) - 1, degree)

        return np.asarray(basis(r) @ np.linalg.inv(basis(self.inner)), float)

    def _cardinal(self, power: int) -> Function:
        """For each inner node, r^power times a polynomial: 1 at that node and 0 at the others."""
        return lambda r: self._lagrange(r) * (r[..., None] / self.inner) ** power

    def _inner_error(self, states: Floats) -> float:
        """Of interpolating the ratio and its square, relative to their largest values."""
        even = np.linspace(self.side.span[0], self.radius, _INNER_CHECKS + 2)[1:-1]
        between_marks = (self.marks[1:] + self.marks[:-1]) / 2
        checks = np.append(even, between_marks[between_marks < self.radius])
        ratios = self._ratios(states, np.append(self.inner, checks))
        ratios = ratios / (np.abs(ratios).max(axis=1, keepdims=True) + TINY)
        with_squares = np.concatenate([ratios, ratios**2])
        at_nodes, exact = np.split(with_squares, [len(self.inner)], axis=1)
        interpolated = at_nodes @ self._lagrange(checks).T
        return float(np.abs(interpolated - exact).max())

    def _fine_copy(self) -> _Atoms:
        """The measure outside the inner radius, as many small atoms. It counts as exact."""
        radii, masses = self.side.points_above(self.radius, np.append(self.marks, self.top))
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
        """For each probe, the error of `rule` against `fine`, and the integral of |q|."""
        ratios = self._ratios(states, np.append(rule.radii, fine.radii))
        at_nodes, at_atoms = np.split(ratios, [len(rule.radii)], axis=1)
        errors = np.abs(at_nodes @ rule.weights - at_atoms @ fine.weights)
        return errors, np.abs(at_atoms) @ fine.weights

    def _outer_rule(self) -> _Atoms:
        """Gauss rules in log r, since the radii span many octaves."""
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

        # The first panels end at the marks, thinned so that half the panels are left for splitting.
        stride = 1 + 2 * len(self.marks) // _MAX_PANELS
        at_marks = np.searchsorted(radii, self.marks[::stride])
        cuts = np.unique([0, *at_marks, len(radii)]).tolist()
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
        """The probe states at which q is finite on the whole fine copy, or else all of them."""
        q = self.jump.without_time_factor
        states = self.jump.probe_states
        values = q.on_grid(t=self.jump.horizon, x=states[:, None], z=self.sign * self._fine.radii)
        is_defined = np.isfinite(values).all(axis=1)
        return states[is_defined] if is_defined.any() else states


def _gauss_rule(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The Gauss rule of a discrete measure, by Lanczos' recurrence (Golub and Welsch).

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
