"""The error is floating-point noise.

Each step rounds each state by a share of its size, and the equation carries those losses along as
it would any gap. Their sum, all of one sign, is a *floor*. An error below it says nothing of the
scheme.
"""

from collections.abc import Iterator

import numpy as np

from levysim.analysis.strong.evidence import Evidence, Finding
from levysim.arrays import Floats
from levysim.model.integrals.table import TOLERANCE
from levysim.runs.pilot import worst_path

NAME = "rounding"
# Ten times the most that one addition loses, so that rounding is at most a tenth of other errors.
_LOSS = 5 * float(np.finfo(float).eps)
_OTHER_OPERATIONS = 32  # a generous count of roundings besides one a node, for grids of few nodes
_TABLE_LOSS = 10 * TOLERANCE  # with the same margin of ten


def floors(evidence: Evidence) -> Floats:
    """On each grid, the error that rounding could explain on the path whose error is largest."""
    motion, scheme = evidence.motion, evidence.plan.scheme
    benchmark = motion.benchmark
    nodes = scheme.steps + scheme.jumps.candidates + _OTHER_OPERATIONS
    count = len(motion.followed)
    kicks = np.zeros((*benchmark.x.shape[1:], count, count))  # a column for each state
    for place, state in enumerate(motion.followed):
        values = np.abs(benchmark.trail.states[state])
        sizes = np.maximum(values[:-1], values[1:])  # in each interval of the trail
        losses = _LOSS * nodes / len(sizes) * sizes
        if scheme.own_clocks:  # then two tables give the same compensator, each to its tolerance
            compensator = benchmark.compensator_rate(state, benchmark.x)
            losses = losses + _TABLE_LOSS * np.abs(compensator) * benchmark.durations
        kicks[..., place, place] = losses

    # Where the states turn, losses of one sign cancel, and those of random signs do not.
    by_pilot_path = np.maximum(motion.accumulated(kicks), motion.carried(kicks, p=1.0))
    if scheme.sde.observed.arguments:  # then it is computed from the states, and rounded again
        measured = motion.observed if scheme.takes_sup else motion.observed[-1:]
        by_pilot_path += _LOSS * np.abs(measured).max(axis=0)
    worst_paths = [worst_path(errors) for errors in evidence.errors]
    return by_pilot_path[np.searchsorted(motion.pilot.paths, worst_paths)]


def find(evidence: Evidence, _meaningless: np.ndarray) -> Iterator[Finding]:
    yield Finding(
        evidence.errors.max(axis=1) <= floors(evidence),
        "These errors are no larger than floating-point noise, so they give no rate. Either the "
        "scheme is exact here, or X is too large beside its changes: shift it to start near 0.",
    )
