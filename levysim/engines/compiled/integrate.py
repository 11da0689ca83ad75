"""`Quadrature.step` for one lane, with the nodes in the vector lanes."""

import math
from typing import Any

from levysim.engines.compiled.lookup import locate, value
from levysim.engines.compiled.native import call, helper


@helper()
def _increments(table: int, start: float, end: float, columns: int, out: Any) -> None:
    start_piece, start_u = locate(table, start)
    end_piece, end_u = locate(table, end)
    for column in range(columns):
        before = value(start_piece, column, start_u) if start > 0 else 0.0
        out[column] = value(end_piece, column, end_u) - before


@helper()
def _scaled(value: float, scale: float) -> float:
    """Apart from `_sums`, whose products the compiler may regroup."""
    return value * scale


@helper(fastmath={"reassoc", "contract"})
def _sums(rule: Any, scale: float) -> tuple[float, float, float]:
    inner = rule.inner_count
    compensator = outer = variance = reference = 0.0
    for i in range(inner):
        compensator += rule.values[i] * rule.compensator_weights[i]
        variance += _scaled(rule.values[i], scale) ** 2 * rule.variance_weights[i]
        reference += rule.reference[i] ** 2 * rule.variance_weights[i]
    outer_values = rule.values[inner:]
    for i in range(rule.count - inner):
        outer += outer_values[i] * rule.outer_weights[i]
    return compensator + outer * rule.compensator_weights[inner], variance, reference


@helper()
def integrals(work: Any, grid: int, x: float, start: float, end: float) -> tuple[float, float]:
    rule, weighted, inner = work.quadrature, work.quadrature.weighted, work.quadrature.inner_count
    if grid != weighted.grid or start != weighted.start or end != weighted.end:
        _increments(rule.compensator_tables[grid], start, end, inner + 1, rule.compensator_weights)
        _increments(rule.variance_tables[grid], start, end, inner, rule.variance_weights)
        weighted.grid, weighted.start, weighted.end = grid, start, end
    rule.t, rule.x = (start + end) / 2, x
    call(work.loops.nodes, (rule,), work.scratch, rule.count)
    unit = abs(rule.values[0]) + abs(rule.values[inner - 1])
    unit = unit if unit > 1e-300 else 1.0
    compensator, variance, reference = _sums(rule, 1 / unit)
    ratio = 0.0 if reference <= 0 or variance <= 0 else variance / reference
    return math.copysign(unit * math.sqrt(ratio), rule.values[0] * rule.reference[0]), compensator
