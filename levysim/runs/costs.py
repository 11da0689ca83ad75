"""A model of what a path costs, in nanoseconds on a typical core.

It is fixed and not timed, so that results do not depend on the machine. A wrong ratio costs time
and no accuracy.
"""

from collections.abc import Sequence

from levysim.engines.drifts import StepKind
from levysim.model.controls import Control
from levysim.model.expressions.variables import states_in
from levysim.model.sde import Sde
from levysim.noise.coupling import Coupling
from levysim.study.method_plan import MethodPlan

_PATH = 200  # to start and finish one
_STEP = 2  # a regular Euler step
_JUMP = 20  # a step to a jump or a date, on each grid that has it
_DRAW = 25  # a candidate for a jump, or a date, once for all grids
_WIDTH = 2  # what each state, motion or driver beyond the first of its kind adds to either step
_SLOPE = 1  # of one state's drift, and the division by it, in an implicit step
_MILSTEIN = 0.5  # the further terms of one state
_CONTROL = 1.5  # its coordinates and noises, at each regular node
_TERM = 0.03  # of a control, at each regular node
_PENDING = 4  # noting one state or noise for the controls, at a jump
_TALLY = 3  # updating one reading of the path, at each node
# Where c does not factor, its integrals come from tables in x, or else from a quadrature.
_TABLES = 12
_QUADRATURE_NODE = 2
# The transport coupling goes over a path twice, and matches each driver block by block.
_TWO_PASSES = 1.7  # times the cost of one
_BLOCK = 150
_LARGEST_LOOPS = 3  # states: further ones share the terms of a control


def size_of_loops(sde: Sde) -> float:
    """Roughly, the time to compile an equation's loops, over that for one state."""
    return min(len(sde.states), _LARGEST_LOOPS)


def path_cost(plan: MethodPlan, controls: Sequence[Control | None] = ()) -> float:
    """Of all its grids."""
    scheme, study = plan.scheme, plan.study
    sde = study.sde
    counts = len(sde.states), len(sde.brownian_terms), len(sde.jump_terms)
    further = sum(max(count - 1, 0) for count in counts)
    per_node: float = _TALLY * scheme.tally_count + _WIDTH * further
    if plan.method.step is StepKind.IMPLICIT:
        per_node += _SLOPE * len(sde.states)
    if scheme.coarse.step is StepKind.MILSTEIN:
        per_node += _MILSTEIN * len(sde.states)
    quadratures = 0
    integrands = {(jump.state, jump.driver): jump.integrand for jump in sde.jump_coefficients}
    for response in scheme.responses:
        if response.rule is None:
            continue
        quadrature = _QUADRATURE_NODE * len(scheme.rules[response.rule].quadrature.nodes)
        quadratures += quadrature
        integrand = integrands[response.state, response.driver]
        if states_in(integrand):
            per_node += quadrature if "t" in integrand.variables else _TABLES
    per_step = _STEP + per_node
    per_jump = _JUMP + per_node + quadratures

    total = _PATH + _DRAW * (scheme.jumps.candidates + len(study.dates))
    of_controls = 0.0
    per_control_node = sum(_CONTROL + _TERM * each.basis.size for each in filter(None, controls))
    per_control_jump = _PENDING * (len(sde.states) + len(scheme.noises)) if any(controls) else 0
    for grid in scheme.grids:
        jumps = grid.cutting.expected_jumps(sde.measures, sde.horizon) + len(study.dates)
        total += 2**grid.k * per_step + jumps * per_jump
        of_controls += 2**grid.k * per_control_node + jumps * per_control_jump
    if scheme.coupling is Coupling.TRANSPORT and study.coarse:
        blocks = len(sde.jump_terms) * sum(plan.block_counts[k] for k in study.coarse)
        total = _TWO_PASSES * total + _BLOCK * blocks
    return total + of_controls
