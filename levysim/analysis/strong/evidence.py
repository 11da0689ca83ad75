"""What is known of one method's errors for one p."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from levysim.analysis.motion import Motion
from levysim.analysis.remembering import Remembering
from levysim.analysis.strong.statistics import Norms
from levysim.arrays import Floats
from levysim.model.influence import observed_part
from levysim.model.sde import Sde
from levysim.study.method_plan import MethodPlan


@dataclass(frozen=True, eq=False)
class Evidence(Remembering):
    """Arrays are by coarse grid, the finest first.

    Lists of all grids, as `motion.grids` and `plan.scheme.grids`, start with the benchmark. There
    the coarse `grid` is at `grid + 1`.
    """

    motion: Motion
    p: float
    errors: Floats  # (grids, paths)
    terminal: Floats  # (paths,) what is observed of the benchmark at T
    norms: Norms  # of all methods
    cells: list[int]  # this method's, in `norms`

    @property
    def plan(self) -> MethodPlan:
        return self.motion.plan

    @property
    def sde(self) -> Sde:
        """As much of the equation as these errors depend on."""
        return observed_part(self.plan.study.sde)

    @property
    def values(self) -> Floats:
        """The measured errors: the L^p norms of `errors`."""
        return self.norms.values[self.cells]


class Finding(NamedTuple):
    """One reason for a caveat."""

    grids: np.ndarray  # whether it holds on each
    advice: str  # the cause and the remedy
    even_if_meaningless: bool = False  # whether it matters where the measured error means nothing
