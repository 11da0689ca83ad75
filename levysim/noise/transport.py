"""The coupling of Theorem 4.1's proof: small noise mapped to a normal, block by block.

A coarse grid's small noise M is the benchmark's Gaussian term plus the compensated jumps that are
large for the benchmark alone. A block's increment goes through its own distribution function and
the normal quantile. That function is the Fourier series of the characteristic function.

Two devices keep the result normal for every measure. The series is the exact law of the increment
wrapped onto a circle, so heavy tails cannot spoil it. And where the law is too peaked for a short
series, an independent normal is added before the map, and to the law. Both can only loosen the
coupling; neither changes the coarse scheme's law.

`middle_jumps` gives a quadrature for a block's jumps, and `block_law` makes the series from it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from levysim.arrays import Floats, Lanes, multiply_add
from levysim.model.cutting import Cutting
from levysim.model.integrals.clocks import Clocks
from levysim.model.integrals.driver import ShapeProcess
from levysim.model.integrals.sharing import shared
from levysim.noise.block_law import block_law
from levysim.noise.middle_jumps import middle_jumps, time_panels
from levysim.noise.streams import on_circle

# Methods whose jumps are within this factor share a count of blocks. A wider one would take the
# count further from each method's best.
_SIMILAR_JUMPS = 1.5
_ROUNDING = 1e-12  # of M, which is a difference of two paths, relative to their size
_LEAST_PROBABILITY = 1e-15  # keeps the normal quantile finite where the series rounds to 0 or 1
_TYPICAL_JUMPS = 0.5  # the expected number, on a path, of jumps above the size of a typical largest
_PROBE_TIMES = np.array([0.3, 0.7])  # shares of the horizon; two, as g may vanish at one

Complex = tuple[Lanes, Lanes]
FourierSum = Callable[[np.ndarray, Floats], Floats]  # `fourier_sum`, or an engine's own


@dataclass(frozen=True, eq=False)
class Blocks:
    """Blocks of a coarse grid, with the law of M on each."""

    edges: Floats  # (blocks + 1,) as shares of the horizon
    end_variance: Floats  # (blocks,) the variance clock at each block's end
    deviation: Floats  # (blocks,) of the increment
    smoothing: Floats  # (blocks,) deviation of the added normal
    period: Floats  # (blocks,) of the circle
    series: np.ndarray  # (frequencies, blocks) the characteristic function at 2 pi j / period

    def distribution(self, increments: Floats, summed: FourierSum) -> Floats:
        """The distribution function at smoothed increments, shape (blocks, paths).

        It is the wrapped density's Fourier series, integrated term by term from -1/2 of a turn.
        """
        turns = increments / self.period[:, None]
        turns -= np.round(turns)
        j = np.arange(1, len(self.series) + 1)[:, None]
        terms = self.series / (np.pi * j)
        constant = 0.5 + (terms.imag * (-1.0) ** j).sum(axis=0)
        return turns - summed(terms, turns) + constant[:, None]

    def transport(self, increments: Floats, normals: Floats, summed: FourierSum) -> Floats:
        """Normal increments with the variances of `increments`, and close to them."""
        smoothed = increments + self.smoothing[:, None] * normals
        ranks = self.distribution(smoothed, summed)
        ranks = np.clip(ranks, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        return self.deviation[:, None] * ndtri(ranks)


def fourier_sum(terms: np.ndarray, turns: Floats) -> Floats:
    """The imaginary part of Σ_j terms[j - 1] exp(-2 pi i j turns), shape (blocks, paths)."""
    pairs = [(term.real, term.imag) for term in terms[..., None]]
    _, imaginary = more_terms((0.0, 0.0), pairs, turns)
    return imaginary


def more_terms(higher: Complex, terms: Sequence[Complex], turns: Lanes) -> Complex:
    """Extend a Fourier sum, `higher`, by the `terms` of the next lower frequencies.

    This is Horner's rule in real arithmetic, which rounds the same wherever a path stands.
    """
    cosine, sine = on_circle(turns)
    minus_sine = -sine
    real, imaginary = higher
    for term_real, term_imaginary in reversed(terms):
        real = real + term_real
        imaginary = imaginary + term_imaginary
        real, imaginary = (  # times exp(-2 pi i turns)
            multiply_add(real, cosine, imaginary * sine),
            multiply_add(real, minus_sine, imaginary * cosine),
        )
    return real, imaginary


def block_counts(jumps: Sequence[float]) -> list[int]:
    """For methods with these numbers of large jumps, about their square roots.

    The measured error depends on the blocks. So methods with similar jumps get the same number,
    or its rounding could decide between them.
    """
    logs = np.log(np.maximum(jumps, 1.0))
    ordered = np.sort(logs)
    follows_a_gap = np.diff(ordered) > math.log(_SIMILAR_JUMPS)
    group_starts = ordered[1:][follows_a_gap]
    groups = np.searchsorted(group_starts, logs, "right")
    return [round(math.exp(logs[groups == group].mean() / 2)) for group in groups]


def block_edges(steps: int, count: int) -> tuple[float, ...]:
    """Of `count` near-equal blocks: nodes of a grid with these steps, as shares of the horizon."""
    return tuple(np.round(np.linspace(0, steps, count + 1)) / steps)


@shared
def blocks(
    driver: ShapeProcess,
    coarse: Cutting,
    benchmark: Cutting,
    clocks: Clocks,
    shares: tuple[float, ...],
) -> Blocks:
    """The blocks of a grid whose cutting is `coarse` and clocks are `clocks`."""
    edges = np.array(shares)
    times = driver.horizon * edges
    end_variance = clocks.table(times[1:])[:, 0]
    deviation = np.sqrt(np.maximum(np.diff(end_variance, prepend=0.0), 0.0))
    # A finite or peaked measure can be close to a lattice, whose characteristic function revives.
    may_revive = any(math.isfinite(side.mass) or len(side.landmarks) for _, side in driver.measure)
    breakpoints = driver.breakpoints(coarse, benchmark)
    # A normal of this size is always added, so that the map does not magnify M's rounding.
    floor = _ROUNDING * _driver_size(driver)
    laws = []
    for (start, end), block_deviation in zip(pairwise(times), deviation, strict=True):
        time_edges = time_panels(driver, coarse, clocks, breakpoints, start, end)
        jumps = middle_jumps(driver, coarse, benchmark, time_edges)
        laws.append(block_law(jumps, block_deviation, floor, may_revive))

    smoothing = np.array([law.smoothing for law in laws])
    period = np.array([law.period for law in laws])
    longest = max(len(law.coefficients) for law in laws)
    series = np.zeros((longest, len(laws)), complex)
    for block, law in enumerate(laws):
        series[: len(law.coefficients), block] = law.coefficients
    return Blocks(edges, end_variance, deviation, smoothing, period, series)


def _driver_size(driver: ShapeProcess) -> float:
    """The order of the largest jumps on a typical path, among those that M is taken from."""
    horizon = np.array([driver.horizon])
    sizes = []
    for sign, side in driver.measure:
        # A finite measure with few jumps has its median taken instead.
        tail_mass = np.minimum(_TYPICAL_JUMPS / horizon, side.mass / 2)
        radius = np.minimum(side.radius(tail_mass), driver.reach)
        sizes.append(driver.sizes[sign](radius))
    largest_g = np.abs(driver.g(horizon * _PROBE_TIMES)).max()
    return float(np.nan_to_num(np.abs(sizes).max() * largest_g))
