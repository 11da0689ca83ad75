"""The increments of a step's Gaussian noises, coupled to those of the benchmark grid.

A Gaussian noise is a time-changed Brownian motion W(V(t)). For a Brownian term V(t) = t. For the
term that replaces a driver's small jumps, V is their integrated variance, which depends on the
grid's cutoff.

From one node to the next, each grid stores one number `w` for each noise. By `Coupling`, it is

    OWN                 the value of the noise,
    SUM, INDEPENDENT    the benchmark's value at this grid's last node,
    TRANSPORT           what remains of the current block's increment,
    PUBLISHED, OMIT     unused.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes
from levysim.expressions.tree import States
from levysim.scheme.integrals.time_integrals import VARIANCE_ROUNDING
from levysim.scheme.specification import Coupling, Noise, SmallJumpTerm, Step
from levysim.scheme.streams import Purpose, Stream

# A shape with less than this share of its variance left is a combination of the earlier shapes.
# The integrals are tabulated to 1e-11, and later rows would divide by what is only their error.
_EXPLAINED = 1e-9


class GaussianTerm(NamedTuple):
    """A term b ΔW that a step has added to one state."""

    state: int
    noise: int
    coefficient: Lanes  # b
    time: Lanes  # at which b was evaluated
    driver: int | None = None  # whose small jumps it replaces; None for a Brownian term
    weight: Lanes = 1.0  # the factor in b that comes from `shape_weights`


class GaussianNoises:
    """The Gaussian noises over one step of one grid, indexed as in `Scheme.noises`.

    The step appends to `terms` what it does with them. Later stages need that for Milstein's terms
    and for the extremes between nodes.
    """

    def __init__(self, step: Step) -> None:
        scheme = step.scheme
        self._step = step
        self._weights: dict[int, list[dict[int, Lanes]]] = {}
        self.couplings = [scheme.coupling_of(noise, step.is_benchmark) for noise in scheme.noises]
        self.terms: list[GaussianTerm] = []
        self.changed: dict[int, Lanes] = {}  # by row, what the grid stores for its next step
        self.increments: list[Lanes] = []
        for noise, row in enumerate(scheme.rows.noises):
            increment, w = self._increment(noise, step.rows[row], step.benchmark_rows[row])
            self.increments.append(increment)
            if w is not step.rows[row] and len(scheme.grids) > 1:  # only a coarse grid reads it
                self.changed[row] = w
        for driver, row in enumerate(scheme.rows.borrowed):
            self.changed[row] = self._benchmark_variance(driver)

    @cached_property
    def variances(self) -> dict[int, Lanes]:
        """The variance of each increment, without the noises that this grid omits."""
        step = self._step
        variances = {}
        for noise, coupling in enumerate(self.couplings):
            if coupling is Coupling.INDEPENDENT:
                at_the_start = step.rows[step.scheme.rows.borrowed[noise]]
                borrowed = self._benchmark_variance(noise) - at_the_start
                variances[noise] = self._own_variance(noise) + borrowed
            elif coupling is not Coupling.OMIT:
                variances[noise] = self._own_variance(noise)
        return variances

    @cached_property
    def coefficients(self) -> dict[int, dict[str, Lanes]]:
        """The coefficients of the `terms`, by noise and by the name of the state."""
        names = self._step.scheme.sde.variables
        coefficients: dict[int, dict[str, Lanes]] = {}
        for term in self.terms:
            coefficients.setdefault(term.noise, {})[names[term.state]] = term.coefficient
        return coefficients

    @cached_property
    def stds(self) -> dict[int, States]:
        """The signed standard deviations of the `terms`, with the Brownian motions first."""
        noises = self._step.scheme.noises
        stds: dict[int, States] = {}
        for noise in sorted(self.coefficients, key=lambda noise: noises[noise].column is not None):
            std = _root(self.variances[noise])
            stds[noise] = {name: b * std for name, b in self.coefficients[noise].items()}
        return stds

    def shape_weights(self, term: SmallJumpTerm) -> dict[int, Lanes]:
        """Return the weights of the noises that make up the Gaussian term of a further shape.

        A driver may act in several shapes g k, as z in one state and z² in another. Their terms
        must have the covariances ∫∫ g_i k_i g_j k_j dν ds of the small jumps. The leading shape's
        term is the driver's own noise, and has no weights. Each further one is a multiple of that
        plus independent Brownian increments.
        """
        step = self._step
        scheme = step.scheme
        driver = term.driver
        if not term.shape:
            return {}
        if driver not in self._weights:
            small = scheme.small_jumps[driver]
            covariances = [list(map(step.increment_of, row)) for row in small.covariances]
            further = [scheme.noises.index(Noise(stream)) for stream in small.further_noises]
            self._weights[driver] = [
                dict(zip([driver, *further], row, strict=False))
                for row in _cholesky_weights(covariances, step.length)
            ]
        return self._weights[driver][term.shape]

    def _increment(self, noise: int, w: Lanes, benchmark_w: Lanes) -> tuple[Lanes, Lanes]:
        """Return the increment and the new `w`. The benchmark has already taken its step."""
        step = self._step
        coupling = self.couplings[noise]
        if coupling is Coupling.OMIT:
            return 0.0, w
        if coupling is Coupling.SUM:
            return benchmark_w - w, benchmark_w

        stream, column = step.scheme.noises[noise]
        variance = self._own_variance(noise)
        if coupling is Coupling.PUBLISHED:
            return _root(variance) * step.draws[stream], w
        if coupling is Coupling.OWN:
            increment = _root(variance) * step.draws[stream]
            return increment, w + increment

        fresh_normal = step.draws[Stream(Purpose.FRESH, noise)]
        if coupling is Coupling.INDEPENDENT:
            return benchmark_w - w + _root(variance) * fresh_normal, benchmark_w

        # A Brownian bridge takes its share of what remains of the block, and spreads around that.
        assert column is not None
        block_variance = step.block_variances[noise]
        remaining = block_variance - step.start.integrals[column]
        # The last step must take exactly all: the root below would magnify any rounding.
        leaves_some = variance < remaining - VARIANCE_ROUNDING * block_variance
        share = np.where(leaves_some, variance / remaining, 1.0)
        share = np.where(variance > 0, share, 0.0)
        increment = share * w + _root(variance * (1 - share)) * fresh_normal
        return increment, w - increment

    def _own_variance(self, noise: int) -> Lanes:
        """Return ΔV on this grid, which leaves out what is borrowed from the benchmark."""
        step = self._step
        column = step.scheme.noises[noise].column
        if column is None:
            return step.length
        if self.couplings[noise] is Coupling.PUBLISHED:  # the table holds the rate V'
            return step.length * step.start.integrals[column]
        return step.increment_of(column)

    def _benchmark_variance(self, driver: int) -> Lanes:
        """Return the benchmark's V at the end of the step."""
        step = self._step
        if step.is_benchmark:
            return step.end.integrals[step.scheme.small_jumps[driver].variance]
        return step.benchmark_variances[driver]


def _root(variance: Lanes) -> Lanes:
    """Return the square root of a difference that rounding may have left just below 0."""
    return np.sqrt(np.fmax(variance, 0.0))


def _cholesky_weights(covariances: Sequence[Sequence[Lanes]], length: Lanes) -> list[list[Lanes]]:
    """Factorise the covariances, which are given as a lower triangle, in every lane.

    Row i of the result makes shape i's term. Its first weight is that of the leading term. The
    others are those of standard Brownian increments over a step of this `length`.
    """
    factor: list[list[Lanes]] = []
    for i, row in enumerate(covariances):
        entries: list[Lanes] = []
        for j in range(i):
            rest = row[j] - sum(entries[m] * factor[j][m] for m in range(j))
            entries.append(_ratio(rest, factor[j][j]))
        rest = row[i] - sum(entry * entry for entry in entries)
        entries.append(np.where(rest > _EXPLAINED * row[i], _root(rest), 0.0))
        factor.append(entries)

    # Those entries multiply standard normals, and the noises have these standard deviations.
    stds = [factor[0][0], *[_root(length)] * (len(factor) - 1)]
    return [list(map(_ratio, entries, stds)) for entries in factor]


def _ratio(numerator: Lanes, denominator: Lanes) -> Lanes:
    return np.where(denominator > 0, numerator / denominator, 0.0)
