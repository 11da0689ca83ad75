"""A model of what a path costs, in nanoseconds on a typical core.

It is fixed and not timed, so that results do not depend on the machine. A wrong ratio costs time
and no accuracy.
"""

from collections.abc import Sequence

from levysim.expressions.tree import states_in
from levysim.plan.method import MethodPlan
from levysim.scheme.control_variates import Control
from levysim.scheme.specification import Coupling
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.equation import Sde
from levysim.sde.square_roots import square_roots

_PATH = 200  # starting and finishing a path
_STEP = 2  # a regular Euler step
_JUMP = 20  # a step to a jump or a date, on each grid that has it
_DRAW = 25  # a candidate for a jump, or a date, once for all grids
_WIDTH = 2  # what each state, motion or driver beyond the first of its kind adds to either step
_SLOPE = 1  # of one state's drift, and the division by it, in an implicit step
_MILSTEIN = 0.5  # the further terms of one state
_SQUARE_ROOT = 16  # the quadratic-exponential law of one state
_CONTROL = 1.5  # a control's coordinates and noises, at each regular node
_TERM = 0.03  # of a control, at each regular node
_PENDING = 4  # noting one state or noise for the controls, at a jump
_ACCUMULATOR = 3  # updating one path functional, at each node
# Where c does not factor, its integrals come from tables in x, or else from a quadrature.
_TABLES = 12
_QUADRATURE_NODE = 2
# The transport coupling goes over a path twice, and matches each driver block by block.
_TWO_PASSES = 1.7  # times the cost of one
_BLOCK = 150
_LARGEST_LOOPS = 3  # states: further ones share the terms of a control


def size_of_loops(sde: Sde) -> float:
    """Return roughly the time to compile an equation's loops, over that for one state."""
    return min(len(sde.states), _LARGEST_LOOPS)


def of_short_paths(cost: float, share: float) -> float:
    """Return what is left of a path's cost if it ends after this share of the horizon."""
    return _PATH + share * (cost - _PATH)


def path_cost(plan: MethodPlan, controls: Sequence[Control | None] = ()) -> float:
    """Return the cost of one path on all grids of a method."""
    scheme, study = plan.scheme, plan.study
    sde = study.sde
    counts = len(sde.states), len(sde.brownian_terms), len(sde.jump_terms)
    further = sum(max(count - 1, 0) for count in counts)
    # The accumulator of a decision saves more than it costs.
    accumulators = len(scheme.rows.accumulators) + len(scheme.rows.borrowed) - bool(scheme.decision)
    per_node: float = _ACCUMULATOR * accumulators + _WIDTH * further
    if plan.method.step is StepKind.IMPLICIT:
        per_node += _SLOPE * len(sde.states)
    if scheme.coarse.step is StepKind.MILSTEIN:
        per_node += _MILSTEIN * len(sde.states)
    if scheme.coarse.step is StepKind.QUADRATIC_EXPONENTIAL:
        per_node += _SQUARE_ROOT * len(square_roots(sde))
    quadratures = 0
    integrands = {(jump.state, jump.driver): jump.integrand for jump in sde.jump_coefficients}
    for term in scheme.small_jump_terms:
        if term.rule is None:
            continue
        quadrature = _QUADRATURE_NODE * len(scheme.rules[term.rule].quadrature.nodes)
        quadratures += quadrature
        integrand = integrands[term.state, term.driver]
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
