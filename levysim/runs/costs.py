"""A model of what a path costs, in nanoseconds on a typical core.

It is fixed and not timed, so that results do not depend on the machine. A wrong ratio costs time
and no accuracy.
"""

from levysim.noise.coupling import Coupling
from levysim.study.method_plan import MethodPlan

_PATH, _STEP, _TALLY, _DRAW, _JUMP, _BLOCK = 200, 2, 3, 25, 20, 150
_TABLES, _NODE = 12, 2  # of a step's integrals, where c does not factor
_TWO_PASSES = 1.7


def path_cost(plan: MethodPlan) -> float:
    """Of all its grids."""
    scheme, study = plan.scheme, plan.study
    per_node = _TALLY * scheme.tally_count
    if plan.quadrature and "x" in (variables := study.sde.integrand.variables):
        per_node += _NODE * len(plan.quadrature.nodes) if "t" in variables else _TABLES
    per_jump = _JUMP + per_node + (_NODE * len(plan.quadrature.nodes) if plan.quadrature else 0)
    total = _PATH + _DRAW * (scheme.jumps.candidates + len(study.dates))
    for grid in scheme.grids:
        jumps = grid.cutting.expected_jumps(study.measure, study.sde.horizon) + len(study.dates)
        total += 2**grid.k * (_STEP + per_node) + jumps * per_jump
    if scheme.coupling is Coupling.TRANSPORT and study.coarse:
        total = _TWO_PASSES * total + _BLOCK * sum(plan.block_counts[k] for k in study.coarse)
    return total
