"""A model of what a path costs, in nanoseconds on a typical core.

It is fixed and not timed, so that results do not depend on the machine. A wrong ratio costs time
and no accuracy.
"""

from levysim.noise.coupling import Coupling
from levysim.study.method_plan import MethodPlan

_PATH = 200  # to start and finish one
_STEP = 2  # a regular Euler step
_JUMP = 20  # a step to a jump or a date, on each grid that has it
_DRAW = 25  # a candidate for a jump, or a date, once for all grids
_TALLY = 3  # updating one reading of the path, at each node
# Where c does not factor, its integrals come from tables in x, or else from a quadrature.
_TABLES = 12
_QUADRATURE_NODE = 2
# The transport coupling goes over a path twice, and matches its noise block by block.
_TWO_PASSES = 1.7  # times the cost of one
_BLOCK = 150


def path_cost(plan: MethodPlan) -> float:
    """Of all its grids."""
    scheme, study = plan.scheme, plan.study
    quadrature = _QUADRATURE_NODE * len(plan.quadrature.nodes) if plan.quadrature else 0
    per_node = _TALLY * scheme.tally_count
    if plan.quadrature and "x" in study.sde.integrand.variables:
        per_node += quadrature if "t" in study.sde.integrand.variables else _TABLES
    per_step = _STEP + per_node
    per_jump = _JUMP + per_node + quadrature

    total = _PATH + _DRAW * (scheme.jumps.candidates + len(study.dates))
    for grid in scheme.grids:
        jumps = grid.cutting.expected_jumps(study.measure, study.sde.horizon) + len(study.dates)
        total += 2**grid.k * per_step + jumps * per_jump
    if scheme.coupling is Coupling.TRANSPORT and study.coarse:
        blocks = sum(plan.block_counts[k] for k in study.coarse)
        total = _TWO_PASSES * total + _BLOCK * blocks
    return total
