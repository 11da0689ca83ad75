"""The error is floating-point noise."""

from collections.abc import Iterator

import numpy as np

from levysim.analysis.strong.evidence import Evidence, Finding
from levysim.arrays import Floats
from levysim.model.integrals.table import TOLERANCE
from levysim.runs.pilot import worst_path

NAME = "rounding"
# Ten times the most that one addition loses, so that rounding is at most a tenth of other errors.
_LOSS = 5 * float(np.finfo(float).eps)
_OTHER_OPERATIONS = 32


def floors(evidence: Evidence) -> Floats:
    """On each grid, the error that rounding could explain on the path whose error is largest."""
    motion, scheme = evidence.motion, evidence.plan.scheme
    benchmark = motion.grids[0]
    nodes = scheme.steps + scheme.jumps.candidates + _OTHER_OPERATIONS
    sizes = np.maximum(np.abs(benchmark.trail.states[:-1]), np.abs(benchmark.trail.states[1:]))
    kicks = _LOSS * nodes / len(sizes) * sizes
    if scheme.own_clocks:  # then two tables give the same compensator, each to its tolerance
        compensator = benchmark.compensator_rate(benchmark.x)
        kicks = kicks + 10 * TOLERANCE * np.abs(compensator) * benchmark.durations
    worst = np.searchsorted(motion.pilot.paths, [worst_path(row) for row in evidence.errors])
    return motion.carried(kicks, 1.0, np.add)[worst]


def find(evidence: Evidence, _: np.ndarray) -> Iterator[Finding]:
    yield Finding(
        evidence.errors.max(axis=1) <= floors(evidence),
        "These errors are no larger than floating-point noise, so they give no rate. Either the "
        "scheme is exact here, or X is too large beside its changes: shift it to start near 0.",
    )
