"""`Quadrature.step` for one lane, with the nodes in the vector lanes."""

import math
from typing import Any

from levysim.engines.compiled.lookup import locate, value
from levysim.engines.compiled.native import call, helper


@helper()
def _set_weights(work: Any, grid: int, start: float, end: float) -> None:
    for kind in range(2):
        start_piece, start_u = locate(work.weight_tables[grid, kind], start)
        end_piece, end_u = locate(work.weight_tables[grid, kind], end)
        for column in range(work.inner_count + 1 - kind):
            before = value(start_piece, column, start_u) if start > 0 else 0.0
            work.step_weights[kind, column] = value(end_piece, column, end_u) - before
    work.weighted_step[0], work.weighted_step[1], work.weighted_step[2] = grid, start, end


@helper(fastmath={"reassoc", "contract"})
def _sums(work: Any) -> tuple[float, float, float]:
    inner = work.inner_count
    compensator = outer = variance = reference = 0.0
    for i in range(inner):
        compensator += work.node_values[i] * work.step_weights[0, i]
        variance += work.node_values[i] ** 2 * work.step_weights[1, i]
        reference += work.reference[i] ** 2 * work.step_weights[1, i]
    outer_values = work.node_values[inner:]
    for i in range(work.node_count - inner):
        outer += outer_values[i] * work.outer_weights[i]
    return compensator + outer * work.step_weights[0, inner], variance, reference


@helper()
def integrals(work: Any, grid: int, x: float, start: float, end: float) -> tuple[float, float]:
    last = work.weighted_step
    if grid != last[0] or start != last[1] or end != last[2]:
        _set_weights(work, grid, start, end)
    arguments = work.arguments
    arguments[0], arguments[1] = (start + end) / 2, x
    arrays = work.nodes, work.node_values, arguments, arguments, work.scratch
    call(work.nodes_loop, arrays, work.node_count)
    compensator, variance, reference = _sums(work)
    ratio = 0.0 if reference <= 0 or variance <= 0 else variance / reference
    return math.copysign(math.sqrt(ratio), work.node_values[0] * work.reference[0]), compensator
