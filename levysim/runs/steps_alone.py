"""A method's error on its finest coarse grid, with the cutting's error taken out.

A second, small experiment: the method is compared with itself on much shorter steps, with the very
same cutoff, jumps and Gaussian term. Whatever differs then is the time step's doing.
"""

import math
from dataclasses import replace

import numpy as np

from levysim.arrays import Floats
from levysim.noise.coupling import Coupling
from levysim.runs.costs import path_cost
from levysim.runs.replay import replayed
from levysim.study.method_plan import Finest, MethodPlan, completed, draft
from levysim.study.plan import Plan
from levysim.study.settings import MAX_K

# Steps 2^5 times shorter hide about 3% of an error. But the paths must cost little beside the run,
# so they are never more than 2^1 times shorter than those of its benchmark.
_HALVINGS = 5
_HALVINGS_PAST_THE_BENCHMARK = 1
_MOST_PATHS = 1024  # they give a norm to a few percent, which is enough to name the larger cause
_FEWEST_PATHS = 128
_WORK = 0.5e9  # ns, which sets the paths between those two


class _OneCuttingPlan(Plan):
    """One method, with the cutting of its finest coarse grid on that grid and on a finer one."""

    def __init__(self, method: MethodPlan) -> None:
        study = method.study
        self._method = method.method
        self._cutting = method.scheme.grids[1].cutting
        alone = replace(
            study,
            benchmark=_finer_k(method),
            coarse=study.coarse[-1:],
            shared_reference=None,
            quantities=(),
            switches=study.dates,  # the quantities' dates stay nodes
        )
        super().__init__(alone)

    def _planned_methods(self) -> list[MethodPlan]:
        drafted = draft(self.study, self._method, dict.fromkeys(self.study.ks, self._cutting))
        if not self._method.omits_small_jumps:
            drafted = replace(drafted, coupling=Coupling.SUM)
        return [completed(drafted, self._cutting, Finest(is_the_methods_own=True))]


def steps_per_horizon(method: MethodPlan, grid: int) -> float:
    """How many regular steps would be as short as this grid's, whose large jumps are nodes too."""
    sde, chosen = method.study.sde, method.scheme.grids[grid]
    return sde.horizon / chosen.cutting.mean_step(sde.measures, sde.horizon, 2**chosen.k)


def _finer_k(method: MethodPlan) -> int:
    wanted = math.log2(steps_per_horizon(method, 1)) + _HALVINGS
    affordable = math.log2(steps_per_horizon(method, 0)) + _HALVINGS_PAST_THE_BENCHMARK
    return min(round(min(wanted, affordable)), MAX_K)


def errors(method: MethodPlan, engine: str) -> Floats:
    """Of each of a few paths."""
    plan = _OneCuttingPlan(method)
    affordable = np.clip(_WORK / path_cost(plan.methods[0]), _FEWEST_PATHS, _MOST_PATHS)
    paths = min(int(affordable), method.study.paths)
    return replayed(plan, engine, range(paths)).errors[0, 0]
