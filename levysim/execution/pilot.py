"""Pilot runs: a few paths that are drawn beside a job, to choose a setting or check a result."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from levysim.execution.executors import in_background
from levysim.plan.costs import path_cost
from levysim.plan.method import MethodPlan
from levysim.plan.plan import Plan, solver_of
from levysim.plan.settings import Settings
from levysim.scheme.engine import Log, Monitor, Schedule, Solution
from levysim.sde.equation import Sde

# A pilot's grid has at least so many steps in all, and in the drift's relaxation time.
_FEWEST_STEPS = 2**8
_STEPS_PER_RELAXATION = 8
_MOST_STEPS = 2**16  # so that a stiff drift does not make the pilot expensive


def pilot_run(
    plan: Plan | MethodPlan,
    engine: str,
    paths: Sequence[int],
    marks: Schedule | None = None,
    log: Log | None = None,
) -> Solution:
    """Solve these paths of a study, or of one method, on this machine. Ctrl-C stops it.

    A path depends on the seed and its number alone, so these are the very paths that the job draws.
    A `MethodPlan` may have been changed since its study was planned, and is compiled anew. The
    states are recorded at the regular nodes in `marks`, and at the jumps and dates in `log`.
    """
    monitor = Monitor()

    def solve() -> Solution:
        solver = plan.solver(engine) if isinstance(plan, Plan) else solver_of([plan], engine)
        return solver.solve(plan.study.seed, paths, marks, monitor, log)

    try:
        return in_background(solve)
    finally:
        monitor.stop()


def benchmark_alone(plan: MethodPlan) -> MethodPlan:
    """Return the method without its coarse grids, for a pilot run that needs no errors."""
    return replace(plan, scheme=replace(plan.scheme, grids=plan.scheme.grids[:1]))


def affordable_paths(plan: MethodPlan, nanoseconds: float, fewest: int, most: int) -> int:
    """Return how many of a method's paths take about so long, within the two bounds."""
    return int(np.clip(nanoseconds / path_cost(plan), fewest, most))


def pilot_k(sde: Sde) -> int:
    """Return the k of a cheap grid of 2^k steps that still resolves the drift."""
    for_the_drift = _STEPS_PER_RELAXATION * sde.memory_rate * sde.horizon
    return math.ceil(math.log2(min(max(for_the_drift, _FEWEST_STEPS), _MOST_STEPS)))


def pilot_of_a_run(settings: Settings) -> Plan:
    """Plan each method alone, on the pilot's grid or on the benchmark if that is coarser."""
    k = min(pilot_k(settings.sde), settings.benchmark)
    return Plan(replace(settings, benchmark=k, coarse=(), shared_reference=None, quantities=()))
