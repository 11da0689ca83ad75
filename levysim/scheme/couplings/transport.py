"""The transport coupling: a quantile transform of small noise, block by block.

The proof of Theorem 4.1 has such a map for each step. The blocks and the bridge are levysim's.

A coarse grid's small noise M is the benchmark's Gaussian term plus the compensated *intermediate*
jumps, which are large for the benchmark and small for the coarse grid. The increment of M over a
block of time is mapped to Φ⁻¹(F(increment)), where F is its distribution function. The coarse
grid's Gaussian term is then a Brownian bridge to that normal value.

By the Lévy-Khintchine formula, the logarithm of the increment's characteristic function at u is

    Σ counts (exp(i u values) - 1 - i u values) - normal_variance u² / 2,

where the sum is a quadrature over the times and sizes of the intermediate jumps. Its values at the
multiples of 2π / period are the Fourier coefficients of the increment wrapped onto a circle, and
give F as a series.

Two devices keep the result normal for every measure. The series is the exact law of the wrapped
increment, so heavy tails cannot spoil it. And where the law is too peaked for a short series, an
independent normal is added before the map, and to the law. Both can only loosen the coupling;
neither changes the coarse scheme's law.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from levysim.arrays import Floats, Lanes, multiply_add
from levysim.measures.measure import Side
from levysim.numerics.sharing import shared
from levysim.numerics.table import gauss_points
from levysim.scheme.cutting import Cutting
from levysim.scheme.integrals.time_integrals import VARIANCE_ROUNDING, ShapeProcess, TimeIntegrals
from levysim.scheme.streams import on_circle

# Edges of the panels in jump size, as shares of the coarse cutoff. They are closest near it, where
# exp(i u z) turns fastest. Jumps below the last are counted as Gaussian.
_SIZE_PANELS = np.exp(-np.array([0, 0.15, 0.35, 0.6, 1, 1.5, 2.2, 3, 4, 5.5, 7.5, 10, 13, 17]))
_RESOLVED_PHASE = 40.0  # frequency times jump size, up to which those panels are accurate
# Floors under a tail mass, whose logarithm is taken: as a share of the largest, and outright.
_LEAST_TAIL_SHARE = 1e-14
_LEAST_TAIL = 1e-280

# The first block's edges in time, as shares of its end. They shrink towards 0, where g and a
# dynamic cutoff may be singular.
_FIRST_TIME_PANELS = 0.25 ** np.arange(24.0, -1, -1)
_MAX_TIME_PANELS = 64  # bounds the work for a rough g
_VARIANCE_TOLERANCE = 1e-8  # of a panel's variance, relative to the block's


BATCH = 32  # frequencies that are computed, and summed, at a time
_MAX_BATCHES = 32  # every path pays for each term, while a shorter series only loosens the coupling
_LOG_NEGLIGIBLE = -28.0  # of the characteristic function: about 1e-12
_TESTED = BATCH // 4  # the last frequencies that must all be negligible, as one may be by chance
_UNRESOLVED = 1e-5  # the most that jumps beyond _RESOLVED_PHASE may add to a Fourier coefficient

# Half the circle holds this many standard deviations, and this many of the largest likely jump.
# On a longer circle fewer increments wrap round, but the series needs more terms.
_STDS_HELD = 10
_JUMPS_HELD = 4
_UNLIKELY = 1e-7  # the largest jumps, up to this expected count, are left to wrap round
_LARGEST_JUMP_HELD = 25.0  # in standard deviations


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
    """The blocks of a coarse grid, with the law of M's increment on each."""

    edges: Floats  # (blocks + 1,) as shares of the horizon
    end_variance: Floats  # (blocks,) V at each block's end
    std: Floats  # (blocks,) of the increment
    smoothing: Floats  # (blocks,) the standard deviation of the added normal
    period: Floats  # (blocks,) of the circle
    series: np.ndarray  # (frequencies, blocks) the characteristic function at 2 pi j / period

    def distribution(self, increments: Floats, summed: FourierSum) -> Floats:
        """Evaluate F at smoothed increments, of shape (blocks, paths).

        It is the wrapped density's Fourier series, integrated term by term from -1/2 of a turn.
        """
        turns = increments / self.period[:, None]
        turns -= np.round(turns)
        j = np.arange(1, len(self.series) + 1)[:, None]
        terms = self.series / (np.pi * j)
        constant = 0.5 + (terms.imag * (-1.0) ** j).sum(axis=0)
        return turns - summed(terms, turns) + constant[:, None]

    def transport(self, increments: Floats, normals: Floats, summed: FourierSum) -> Floats:
        """Map increments of M to normal ones that have their variances and are close to them."""
        smoothed = increments + self.smoothing[:, None] * normals
        ranks = self.distribution(smoothed, summed)
        ranks = np.clip(ranks, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        return self.std[:, None] * ndtri(ranks)


def block_counts(jumps: Sequence[float]) -> list[int]:
    """Return about the square root of each method's number of large jumps.

    The measured error depends on the blocks. So methods with similar jumps get the same count, or
    its rounding could decide between them.
    """
    logs = np.log(np.maximum(jumps, 1.0))
    ordered = np.sort(logs)
    follows_a_gap = np.diff(ordered) > math.log(_SIMILAR_JUMPS)
    group_starts = ordered[1:][follows_a_gap]
    groups = np.searchsorted(group_starts, logs, "right")
    return [round(math.exp(logs[groups == group].mean() / 2)) for group in groups]


def block_edges(steps: int, count: int) -> tuple[float, ...]:
    """Return the edges of `count` near-equal blocks, on a grid's nodes, as shares of T."""
    return tuple(np.round(np.linspace(0, steps, count + 1)) / steps)


@shared
def blocks(
    driver: ShapeProcess,
    coarse: Cutting,
    benchmark: Cutting,
    integrals: TimeIntegrals,
    shares: tuple[float, ...],
) -> Blocks:
    """Compute the laws of the blocks that end at these `shares` of T.

    The coarse grid has the cutting `coarse`, and its V is the first column of `integrals`.
    """
    edges = np.array(shares)
    times = driver.horizon * edges
    end_variance = integrals.table(times[1:])[:, 0]
    std = np.sqrt(np.maximum(np.diff(end_variance, prepend=0.0), 0.0))
    # A finite or peaked measure can be near a lattice, whose characteristic function is periodic.
    sides = [side for _, side in driver.measure]
    is_near_lattice = any(math.isfinite(side.mass) or len(side.breakpoints) for side in sides)
    breakpoints = driver.breakpoints(coarse, benchmark)
    # A normal of this size is always added, so that the map does not magnify M's rounding.
    floor = _ROUNDING * _driver_size(driver)
    laws = []
    for (start, end), block_std in zip(pairwise(times), std, strict=True):
        time_edges = _time_panels(driver, coarse, integrals, breakpoints, start, end)
        jumps = _intermediate_jumps(driver, coarse, benchmark, time_edges)
        laws.append(block_law(jumps, block_std, floor, is_near_lattice))

    smoothing = np.array([law.smoothing for law in laws])
    period = np.array([law.period for law in laws])
    longest = max(len(law.coefficients) for law in laws)
    series = np.zeros((longest, len(laws)), complex)
    for block, law in enumerate(laws):
        series[: len(law.coefficients), block] = law.coefficients
    return Blocks(edges, end_variance, std, smoothing, period, series)


def fourier_sum(terms: np.ndarray, turns: Floats) -> Floats:
    """Return Im Σ_j terms[j - 1] exp(-2π i j turns), of shape (blocks, paths)."""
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


class _IntermediateJumps(NamedTuple):
    """A quadrature for the jumps between the two cutoffs, with one entry for each node."""

    values: Floats  # g(s) k(z)
    counts: Floats  # the expected number of jumps that the node stands for


def _time_panels(
    driver: ShapeProcess,
    coarse: Cutting,
    integrals: TimeIntegrals,
    breakpoints: Floats,
    start: float,
    end: float,
) -> Floats:
    """Return edges on which Gauss rules reproduce the block's variance, however g varies.

    The panel whose rule is furthest from the tabulated V is halved, until all are close.
    """
    edges = np.array([start, end]) if start else end * _FIRST_TIME_PANELS
    is_inside = (breakpoints > edges[0]) & (breakpoints < end)
    edges = np.union1d(edges, breakpoints[is_inside])
    while len(edges) <= _MAX_TIME_PANELS:
        times, durations = gauss_points(edges)
        at_nodes = driver.variance_rate(coarse, times) * durations
        by_panel = at_nodes.reshape(len(edges) - 1, -1).sum(1)
        variances = integrals.table(edges)[:, 0]
        misses = np.abs(by_panel - np.diff(variances))
        allowed = (
            _VARIANCE_TOLERANCE * (variances[-1] - variances[0]) + VARIANCE_ROUNDING * variances[-1]
        )
        if misses.max() <= allowed:
            break
        worst = int(misses.argmax())
        midpoint = edges[worst : worst + 2].mean()
        edges = np.insert(edges, worst + 1, midpoint)
    return edges


def _intermediate_jumps(
    driver: ShapeProcess, coarse: Cutting, benchmark: Cutting, time_edges: Floats
) -> _IntermediateJumps:
    """Build the quadrature for the jumps between the two cutoffs, on these panels in time."""
    times, durations = gauss_points(time_edges)
    values, counts = [], []
    for sign, side in driver.measure:
        rules = [_atoms_between(side, coarse, benchmark, times)]
        if smooth := side.continuous:
            outer = coarse.cutoff(side, times)
            inner = benchmark.cutoff(side, times)
            rules.append(_density_between(smooth, outer, inner, driver.in_size[sign].points))
        for radii, masses in rules:
            values.append((driver.g(times)[:, None] * driver.sizes[sign](radii)).ravel())
            counts.append((durations[:, None] * side.at_time(masses, times)).ravel())
    all_values, all_counts = np.concatenate(values), np.concatenate(counts)
    occurs = all_counts > 0
    return _IntermediateJumps(all_values[occurs], all_counts[occurs])


def _atoms_between(
    side: Side, coarse: Cutting, benchmark: Cutting, times: Floats
) -> tuple[Floats, Floats]:
    """Return radii and masses, shape (times, atoms), that the benchmark alone keeps."""
    radii, masses = side.atoms
    mass_beyond = side.tail(radii)

    def kept_by(cutting: Cutting) -> Floats:
        """A cutting takes the largest jumps first, and may split an atom."""
        jump_rate = np.broadcast_to(cutting.rate(side)(times), times.shape)
        return np.clip(jump_rate[:, None] - mass_beyond, 0.0, masses)

    between = kept_by(benchmark) - kept_by(coarse)
    return np.broadcast_to(radii, between.shape), between


def _density_between(
    side: Side, outer: Floats, inner: Floats, breakpoints: Floats
) -> tuple[Floats, Floats]:
    """Return radii and masses, shape (times, nodes), between the cutoffs.

    The Gauss rules run over the logarithm of the tail mass, so they need no density. Panels end at
    each breakpoint of the measure or of k.
    """
    outer = np.minimum(outer, side.span[1])[:, None]
    sizes = np.append(side.breakpoints, breakpoints)
    smallest = max(inner.min(), outer.min() * _SIZE_PANELS[-1])
    sizes = sizes[(sizes > smallest) & (sizes < outer.max())]
    edges = np.hstack([outer * _SIZE_PANELS, np.minimum(sizes, outer)])
    descending = -np.sort(-edges)
    edge_tails = side.tail(np.maximum(descending, inner[:, None]))
    edge_tails = np.maximum(edge_tails, _LEAST_TAIL_SHARE * edge_tails[:, -1:] + _LEAST_TAIL)
    log_tails, weights = gauss_points(np.log(edge_tails))
    tails = np.exp(log_tails)
    return side.radius_table(tails), weights * tails


class _BlockLaw(NamedTuple):
    smoothing: float  # the standard deviation of the added normal
    period: float  # of the circle
    coefficients: np.ndarray  # the characteristic function at 2 pi j / period, for j = 1, 2, ...


def block_law(
    jumps: _IntermediateJumps, std: float, floor: float, is_near_lattice: bool
) -> _BlockLaw:
    """Return the law of an increment with these jumps, and this standard deviation in all.

    The added normal has at least the standard deviation `floor`. Near a lattice, a small
    coefficient says nothing of the later ones.
    """
    unit = math.hypot(std, floor) or 1.0
    values = jumps.values / unit
    period = _period(values, jumps.counts)
    spacing = 2 * np.pi / period
    logs, added_variance = _log_coefficients(values, jumps.counts, spacing, is_near_lattice)
    u = spacing * np.arange(1, len(logs) + 1)
    coefficients = np.exp(logs - added_variance * u**2 / 2)
    smoothing = math.sqrt(unit**2 * (1 + added_variance) - std**2)
    return _BlockLaw(smoothing, period * unit, coefficients)


def _period(values: Floats, counts: Floats) -> float:
    """Return the length of the circle, for an increment of variance 1."""
    largest_first = np.argsort(-np.abs(values))
    is_likely = np.cumsum(counts[largest_first]) > _UNLIKELY
    likely_sizes = np.abs(values[largest_first])[is_likely]
    largest = min(float(likely_sizes[0]), _LARGEST_JUMP_HELD) if len(likely_sizes) else 0.0
    return 2 * (_STDS_HELD + _JUMPS_HELD * largest)


def _log_coefficients(
    values: Floats, counts: Floats, spacing: float, is_near_lattice: bool
) -> tuple[np.ndarray, float]:
    """Return the series' logarithms for an increment of variance 1, and the variance to add.

    They are computed in batches until they are negligible. If the series has to end before that,
    the added variance is just enough to make them so.
    """
    # The benchmark's term, the floor, and the jumps too small for the quadrature.
    normal_variance = max(1 - float(counts @ values**2), 0.0)
    # exp(i u values) comes from products, which are cheaper than an exponential for each u.
    one_step = np.exp(1j * spacing * values)
    rotations = np.cumprod(np.tile(one_step, (BATCH, 1)), axis=0)
    last_wave = np.ones(len(values), complex)
    logs = np.empty(0, complex)
    for _ in range(_MAX_BATCHES):
        u = spacing * (len(logs) + np.arange(1, BATCH + 1))
        waves = last_wave * rotations
        last_wave = waves[-1]
        of_jumps = np.einsum("uj,j->u", waves - 1, counts) - 1j * u * (counts @ values)
        of_normal = -normal_variance * u**2 / 2
        logs = np.append(logs, of_jumps + of_normal)

        # Near a lattice the jumps' factor grows again, and only the normal's stays small.
        log_bound = of_normal if is_near_lattice else logs.real[-BATCH:]
        variance_needed = 2 * (log_bound - _LOG_NEGLIGIBLE) / u**2
        added_variance = max(float(variance_needed[-_TESTED:].max()), 0.0)
        unresolved = counts[np.abs(values) * u[-1] > _RESOLVED_PHASE].sum()
        outruns_quadrature = unresolved * np.exp(logs[-1].real) > _UNRESOLVED
        if added_variance == 0 or outruns_quadrature:
            break
    return logs, added_variance


def _driver_size(driver: ShapeProcess) -> float:
    """Return the order of the largest jumps on a typical path, of those that can enter M."""
    horizon = np.array([driver.horizon])
    sizes = []
    for sign, side in driver.measure:
        # A finite measure with few jumps has its median taken instead.
        tail_mass = np.minimum(_TYPICAL_JUMPS / horizon, side.mass / 2)
        radius = np.minimum(side.radius(tail_mass), driver.reach)
        sizes.append(driver.sizes[sign](radius))
    largest_g = np.abs(driver.g(horizon * _PROBE_TIMES)).max()
    return float(np.nan_to_num(np.abs(sizes).max() * largest_g))
