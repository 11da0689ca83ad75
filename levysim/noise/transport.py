"""The coupling of Theorem 4.1's proof: small noise mapped to a normal, block by block.

A coarse grid's small noise M is the benchmark's Gaussian term plus the compensated jumps that are
large for the benchmark alone. A block's increment goes through its own distribution function and
the normal quantile. That function is the Fourier series of the characteristic function.

Two devices keep the result normal for every measure. The series is the exact law of the increment
wrapped onto a circle, so heavy tails cannot spoil it. And where the law is too peaked for a short
series, an independent normal is added before the map, and to the law. Both can only loosen the
coupling; neither changes the coarse scheme's law.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from levysim.arrays import Floats, Lanes, multiply_add
from levysim.model.cutting import Cutting
from levysim.model.integrals.clocks import Clocks, Driver
from levysim.model.integrals.table import gauss_points
from levysim.model.measures import Side
from levysim.noise.streams import on_circle

_LOG_NEGLIGIBLE = -28.0  # of the characteristic function
BATCH = 32  # frequencies
_MAX_BATCHES = 32
_RESOLVED_PHASE = 40.0  # frequency times jump size, up to which the panels below are accurate
_PANELS = np.exp(-np.array([0, 0.15, 0.35, 0.6, 1, 1.5, 2.2, 3, 4, 5.5, 7.5, 10, 13, 17]))
_UNRESOLVED = 1e-5  # the most that the jumps beyond it may add to a Fourier coefficient
_MAX_TIME_PANELS = 64
_SIMILAR_JUMPS = 1.5  # a factor
_ROUNDING = 1e-12  # of M, which is a difference of two paths, relative to their size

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
        """The distribution function at smoothed increments, shape (blocks, paths)."""
        turns = increments / self.period[:, None]
        turns -= np.round(turns)
        j = np.arange(1, len(self.series) + 1)[:, None]
        terms = self.series / (np.pi * j)
        return (
            turns - summed(terms, turns) + (0.5 + (terms.imag * (-1.0) ** j).sum(axis=0))[:, None]
        )

    def transport(self, increments: Floats, normals: Floats, summed: FourierSum) -> Floats:
        """Normal increments with the variances of `increments`, and close to them."""
        u = self.distribution(increments + self.smoothing[:, None] * normals, summed)
        return self.deviation[:, None] * ndtri(np.clip(u, 1e-15, 1 - 1e-15))


def fourier_sum(terms: np.ndarray, turns: Floats) -> Floats:
    """The imaginary part of Σ_j terms[j - 1] exp(-2 pi i j turns), shape (blocks, paths)."""
    return more_terms((0.0, 0.0), [(own.real, own.imag) for own in terms[..., None]], turns)[1]


def more_terms(higher: Complex, terms: Sequence[Complex], turns: Lanes) -> Complex:
    """Horner's rule in real arithmetic, which rounds the same wherever a path stands."""
    (cosine, sine), (real, imaginary) = on_circle(turns), higher
    minus_sine = -sine
    for term in terms[::-1]:
        real, imaginary = real + term[0], imaginary + term[1]
        real, imaginary = (
            multiply_add(real, cosine, imaginary * sine),
            multiply_add(real, minus_sine, imaginary * cosine),
        )
    return real, imaginary


def block_counts(jumps: Sequence[float]) -> list[int]:
    """For methods with these numbers of large jumps, about their roots.

    The measured error depends on the blocks. So methods with similar jumps get the same number,
    or its rounding could decide between them.
    """
    logs = np.log(np.maximum(jumps, 1.0))
    ordered = np.sort(logs)
    group = np.searchsorted(ordered[1:][np.diff(ordered) > math.log(_SIMILAR_JUMPS)], logs, "right")
    return [round(math.exp(logs[group == own].mean() / 2)) for own in group]


def block_edges(steps: int, count: int) -> tuple[float, ...]:
    """Nodes of a grid with these steps, as shares of the horizon."""
    return tuple(np.round(np.linspace(0, steps, count + 1)) / steps)


def blocks(
    driver: Driver, coarse: Cutting, benchmark: Cutting, clocks: Clocks, shares: tuple[float, ...]
) -> Blocks:
    """The blocks of a grid whose cutting is `coarse` and clocks are `clocks`."""
    edges = np.array(shares)
    times = driver.horizon * edges
    end_variance = clocks.table(times[1:])[:, 0]
    deviation = np.sqrt(np.maximum(np.diff(end_variance, prepend=0.0), 0.0))
    # A finite or peaked measure can be close to a lattice, whose characteristic function revives.
    may_revive = any(math.isfinite(s.mass) or len(s.landmarks) for _, s in driver.measure)
    at = driver.breakpoints(coarse, benchmark)
    floor = _ROUNDING * _driver_size(driver)
    laws = [
        _law(
            *_middle_jumps(
                driver, coarse, benchmark, _time_panels(driver, coarse, clocks, at, *span)
            ),
            own,
            floor,
            may_revive,
        )
        for span, own in zip(pairwise(times), deviation, strict=True)
    ]
    smoothing, period, columns = zip(*laws, strict=True)
    series = np.zeros((max(map(len, columns)), len(columns)), complex)
    for block, column in enumerate(columns):
        series[: len(column), block] = column
    return Blocks(edges, end_variance, deviation, np.array(smoothing), np.array(period), series)


def _driver_size(driver: Driver) -> float:
    """The order of the largest jumps on a typical path, among those that M is taken from."""
    horizon = np.array([driver.horizon])
    sizes = [
        driver.sizes[sign](
            np.minimum(side.radius(np.minimum(0.5 / horizon, side.mass / 2)), driver.reach)
        )
        for sign, side in driver.measure
    ]
    size = np.abs(sizes).max() * np.abs(driver.g(horizon * np.array([0.3, 0.7]))).max()
    return float(np.nan_to_num(size))


def _time_panels(
    driver: Driver, coarse: Cutting, clocks: Clocks, at: Floats, start: float, end: float
) -> Floats:
    """Edges on which Gauss rules reproduce the block's variance, however g varies."""
    edges = np.array([start, end]) if start else end * 0.25 ** np.arange(24.0, -1, -1)
    edges = np.union1d(edges, at[(at > edges[0]) & (at < end)])
    while len(edges) <= _MAX_TIME_PANELS:
        times, durations = gauss_points(edges)
        rule = (driver.variance_rate(coarse, times) * durations).reshape(len(edges) - 1, -1).sum(1)
        clock = clocks.table(edges)[:, 0]
        misses = np.abs(rule - np.diff(clock))
        if misses.max() <= 1e-8 * (clock[-1] - clock[0]) + 1e-13 * clock[-1]:
            break
        worst = int(misses.argmax())
        edges = np.insert(edges, worst + 1, edges[worst : worst + 2].mean())
    return edges


def _middle_jumps(
    driver: Driver, coarse: Cutting, benchmark: Cutting, time_panels: Floats
) -> tuple[Floats, Floats]:
    """Quadrature for the jumps between the two cutoffs: values g(s) k(z), and expected counts."""
    times, durations = gauss_points(time_panels)
    values, counts = [], []
    for sign, side in driver.measure:
        parts = [_middle_atoms(side, coarse, benchmark, times)]
        if smooth := side.continuous:
            cutoffs = coarse.cutoff(side, times), benchmark.cutoff(side, times)
            parts.append(_middle_density(smooth, *cutoffs, driver.in_size[sign].points))
        for radii, masses in parts:
            values.append((driver.g(times)[:, None] * driver.sizes[sign](radii)).ravel())
            counts.append((durations[:, None] * masses).ravel())
    value, count = np.concatenate(values), np.concatenate(counts)
    return value[count > 0], count[count > 0]


def _middle_atoms(
    side: Side, coarse: Cutting, benchmark: Cutting, times: Floats
) -> tuple[Floats, Floats]:
    """Radii and masses, shape (times, atoms): each atom's part between the two levels."""
    sizes, rates = side.atoms
    starts = side.tail(sizes)
    low, high = (
        np.clip((cutting.rate(side)(times) + 0 * times)[:, None] - starts, 0.0, rates)
        for cutting in (coarse, benchmark)
    )
    return np.broadcast_to(sizes, high.shape), high - low


def _middle_density(side: Side, outer: Floats, inner: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Radii and masses, shape (times, nodes), between the cutoffs. Panels end at each feature."""
    outer, marks = np.minimum(outer, side.span[1])[:, None], np.append(side.landmarks, at)
    marks = marks[(marks > max(inner.min(), outer.min() * _PANELS[-1])) & (marks < outer.max())]
    radii = -np.sort(-np.hstack([outer * _PANELS, np.minimum(marks, outer)]))
    tails = side.tail(np.maximum(radii, inner[:, None]))
    tails = np.maximum(tails, 1e-14 * tails[:, -1:] + 1e-280)
    log_masses, widths = gauss_points(np.log(tails))
    masses = np.exp(log_masses)
    return side.radius_table(masses), widths * masses


def _law(
    values: Floats, counts: Floats, deviation: float, floor: float, may_revive: bool
) -> tuple[float, float, np.ndarray]:
    """The smoothing, the period and the Fourier coefficients of one block's increment."""
    unit = math.hypot(deviation, floor) or 1.0
    values = values / unit
    # The benchmark's term, the floor, and the jumps too small for the quadrature.
    normal_variance = max(1 - float(counts @ values**2), 0.0)
    by_size = np.argsort(-np.abs(values))
    likely = np.abs(values[by_size])[np.cumsum(counts[by_size]) > 1e-7]
    largest = min(float(likely[0]), 25.0) if len(likely) else 0.0
    period = 2 * (10 + 4 * largest)
    spacing = 2 * np.pi / period

    rotations = np.cumprod(np.tile(np.exp(1j * spacing * values), (BATCH, 1)), axis=0)
    reached = np.ones(len(values), complex)
    logs = np.empty(0, complex)
    while True:
        u = spacing * (len(logs) + np.arange(1, BATCH + 1))
        waves = reached * rotations
        reached = waves[-1]
        jumps = np.einsum("uj,j->u", waves - 1, counts) - 1j * u * (counts @ values)
        logs = np.append(logs, jumps - normal_variance * u**2 / 2)
        bound = -normal_variance * u**2 / 2 if may_revive else logs.real[-BATCH:]
        missing = max(float((2 * (bound - _LOG_NEGLIGIBLE) / u**2)[-BATCH // 4 :].max()), 0.0)
        unresolved = counts[np.abs(values) * u[-1] > _RESOLVED_PHASE].sum()
        is_in_doubt = unresolved * np.exp(logs[-1].real) > _UNRESOLVED
        if not missing or is_in_doubt or len(logs) == BATCH * _MAX_BATCHES:
            break
    u = spacing * np.arange(1, len(logs) + 1)
    smoothing = math.sqrt(unit**2 * (1 + missing) - deviation**2)
    return smoothing, period * unit, np.exp(logs - missing * u**2 / 2)
