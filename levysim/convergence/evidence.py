"""What is known of one method's errors for one p."""

from dataclasses import dataclass

from levysim.arrays import Floats
from levysim.convergence.norms import Norms
from levysim.diagnostics.variational import Remembering, VariationalEquation
from levysim.plan.method import MethodPlan
from levysim.sde.dependence import observed_part
from levysim.sde.equation import Sde


@dataclass(frozen=True, eq=False)
class Evidence(Remembering):
    """The sampled errors and their context. Arrays are by coarse grid, the finest first.

    Lists of all grids, as `variational.grids` and `plan.scheme.grids`, start with the benchmark.
    There the coarse `grid` is at `grid + 1`.
    """

    variational: VariationalEquation
    p: float
    errors: Floats  # (grids, paths)
    terminal: Floats  # (paths,) what is observed of the benchmark at T
    norms: Norms  # of all methods
    cells: list[int]  # this method's, in `norms`

    @property
    def plan(self) -> MethodPlan:
        return self.variational.plan

    @property
    def sde(self) -> Sde:
        """The part of the equation on which these errors depend."""
        return observed_part(self.plan.study.sde)

    @property
    def values(self) -> Floats:
        """The measured errors, which are the L^p norms of `errors`."""
        return self.norms.values[self.cells]
