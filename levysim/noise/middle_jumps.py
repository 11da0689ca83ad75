"""The jumps that are large for the benchmark but small for a coarse grid, over one transport block.

They form a compound Poisson sum, whose characteristic function is an integral over time and jump
size. This module gives a quadrature for it: a list of jump values, each with its expected count.
"""

from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.model.cutting import Cutting
from levysim.model.integrals.clocks import Clocks
from levysim.model.integrals.driver import ShapeProcess
from levysim.model.integrals.table import gauss_points
from levysim.model.measures import Side

# Edges of the panels in jump size, as shares of the coarse cutoff. They are closest near it, where
# exp(i u z) turns fastest. Jumps below the last are counted as Gaussian.
_SIZE_PANELS = np.exp(-np.array([0, 0.15, 0.35, 0.6, 1, 1.5, 2.2, 3, 4, 5.5, 7.5, 10, 13, 17]))
RESOLVED_PHASE = 40.0  # frequency times jump size, up to which those panels are accurate
# Floors under a tail mass, whose logarithm is taken: as a share of the largest, and outright.
_LEAST_TAIL_SHARE = 1e-14
_LEAST_TAIL = 1e-280

# The first block's edges in time, as shares of its end. They shrink towards 0, where g and a
# dynamic cutoff may be singular.
_FIRST_TIME_PANELS = 0.25 ** np.arange(24.0, -1, -1)
_MAX_TIME_PANELS = 64  # bounds the work for a rough g
_VARIANCE_TOLERANCE = 1e-8  # of a panel's variance, relative to the block's
_CLOCK_ROUNDING = 1e-13  # of a difference of the variance clock, relative to its reading


class MiddleJumps(NamedTuple):
    """One entry for each node of the quadrature."""

    values: Floats  # g(s) k(z)
    counts: Floats  # the expected number of jumps that the node stands for


def time_panels(
    driver: ShapeProcess,
    coarse: Cutting,
    clocks: Clocks,
    breakpoints: Floats,
    start: float,
    end: float,
) -> Floats:
    """Edges on which Gauss rules reproduce the block's variance, however g varies.

    The panel whose rule is furthest from the variance clock is halved, until all are close.
    """
    edges = np.array([start, end]) if start else end * _FIRST_TIME_PANELS
    is_inside = (breakpoints > edges[0]) & (breakpoints < end)
    edges = np.union1d(edges, breakpoints[is_inside])
    while len(edges) <= _MAX_TIME_PANELS:
        times, durations = gauss_points(edges)
        at_nodes = driver.variance_rate(coarse, times) * durations
        by_panel = at_nodes.reshape(len(edges) - 1, -1).sum(1)
        clock = clocks.table(edges)[:, 0]
        misses = np.abs(by_panel - np.diff(clock))
        allowed = _VARIANCE_TOLERANCE * (clock[-1] - clock[0]) + _CLOCK_ROUNDING * clock[-1]
        if misses.max() <= allowed:
            break
        worst = int(misses.argmax())
        midpoint = edges[worst : worst + 2].mean()
        edges = np.insert(edges, worst + 1, midpoint)
    return edges


def middle_jumps(
    driver: ShapeProcess, coarse: Cutting, benchmark: Cutting, time_edges: Floats
) -> MiddleJumps:
    """The quadrature for the jumps between the two cutoffs, on these panels in time."""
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
            counts.append((durations[:, None] * masses).ravel())
    all_values, all_counts = np.concatenate(values), np.concatenate(counts)
    occurs = all_counts > 0
    return MiddleJumps(all_values[occurs], all_counts[occurs])


def _atoms_between(
    side: Side, coarse: Cutting, benchmark: Cutting, times: Floats
) -> tuple[Floats, Floats]:
    """Radii and masses, shape (times, atoms): what the benchmark alone keeps of each atom."""
    radii, masses = side.atoms
    mass_beyond = side.tail(radii)

    def kept_by(cutting: Cutting) -> Floats:
        """A cutting spends its jump rate from the largest jumps down, and may split an atom."""
        jump_rate = np.broadcast_to(cutting.rate(side)(times), times.shape)
        return np.clip(jump_rate[:, None] - mass_beyond, 0.0, masses)

    between = kept_by(benchmark) - kept_by(coarse)
    return np.broadcast_to(radii, between.shape), between


def _density_between(
    side: Side, outer: Floats, inner: Floats, breakpoints: Floats
) -> tuple[Floats, Floats]:
    """Radii and masses, shape (times, nodes), between the cutoffs.

    The Gauss rules run over the logarithm of the tail mass, so they need no density. Panels end at
    each feature of the measure or of k.
    """
    outer = np.minimum(outer, side.span[1])[:, None]
    features = np.append(side.landmarks, breakpoints)
    smallest = max(inner.min(), outer.min() * _SIZE_PANELS[-1])
    features = features[(features > smallest) & (features < outer.max())]
    edges = np.hstack([outer * _SIZE_PANELS, np.minimum(features, outer)])
    descending = -np.sort(-edges)
    edge_tails = side.tail(np.maximum(descending, inner[:, None]))
    edge_tails = np.maximum(edge_tails, _LEAST_TAIL_SHARE * edge_tails[:, -1:] + _LEAST_TAIL)
    log_tails, weights = gauss_points(np.log(edge_tails))
    tails = np.exp(log_tails)
    return side.radius_table(tails), weights * tails
