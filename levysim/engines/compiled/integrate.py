"""The integrals of a c that does not factor: from tables in x, or else by `Quadrature.step`."""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.layout import MIXED
from levysim.engines.compiled.lookup import locate, value
from levysim.engines.compiled.native import call, combined_at, helper
from levysim.model.tabulation import CELL_SHIFT, CELL_TERMS

_POLYNOMIAL_BYTES = 8 * CELL_TERMS
_ALL_BUT_THE_SIGN, _FRACTION, _BITS_OF_TWO = (1 << 63) - 1, (1 << 52) - 1, 1 << 62


@helper()
def integrate_to_node(work: Any, grid: int) -> None:
    """For all lanes of a grid as if none had jumped in this step, and then for those that have."""
    own, regular = work.walk.grids[grid], work.walk.regular
    start, end = regular.start.time[grid], regular.end.time[grid]
    if work.quadrature.depends_on_x:
        _integrate(work, grid, np.int64(0), work.lanes, start, end)
    else:
        slope, mean = _by_quadrature(work, grid, 0.0, start, end)
        for lane in range(work.lanes):
            own.integrals.slope[lane], own.integrals.mean[lane] = slope, mean
    for lane in range(work.lanes if work.walk.source[grid] == MIXED else 0):
        if own.last.time[lane] > start:
            _integrate(work, grid, lane, lane + 1, own.last.time[lane], end)


@helper()
def integrate_to_jump(work: Any, grid: int, lane: int, time: float) -> None:
    start = max(work.walk.grids[grid].last.time[lane], work.walk.regular.end.time[grid])
    _integrate(work, grid, lane, lane + 1, start, time)


@helper()
def _integrate(work: Any, grid: int, first: int, stop: int, start: float, end: float) -> None:
    x, integrals = work.walk.grids[grid].x, work.walk.grids[grid].integrals
    if work.products.cells:
        _weigh_products(work.products, grid, start, end)
        _from_tables(work.products, x, integrals, first, stop)
    for lane in range(np.uintp(first), np.uintp(stop)):
        if not work.products.cells or math.isnan(integrals.slope[lane]):
            integrals.slope[lane], integrals.mean[lane] = _by_quadrature(
                work, grid, x[lane], start, end
            )


@helper()
def _increments(table: Any, start: float, end: float, columns: int, out: Any) -> None:
    start_piece, start_u = locate(table, start)
    end_piece, end_u = locate(table, end)
    for column in range(columns):
        before = value(start_piece, column, start_u) if start > 0 else 0.0
        out[column] = value(end_piece, column, end_u) - before


@helper()
def _weigh_products(products: Any, grid: int, start: float, end: float) -> None:
    rank, weights = products.variance_rank, products.variance_weights
    _increments(products.variance_tables[grid], start, end, rank + 1, weights)
    scale = 1 / weights[rank] if weights[rank] > 0 else 0.0  # the driver's own variance
    for column in range(rank):
        weights[column] *= scale
    weights[rank] = 1.0  # for the polynomial that gives the sign
    rank, weights = products.compensator_rank, products.compensator_weights
    _increments(products.compensator_tables[grid], start, end, rank, weights)


@helper()
def _from_tables(products: Any, x: Any, integrals: Any, first: int, stop: int) -> None:
    """The slope is NaN where the tables do not hold."""
    ranks = products.variance_rank, products.compensator_rank
    cells, first_cell, count = products.cells, products.first_cell, products.cell_count
    weights = products.variance_weights.ctypes.data, products.compensator_weights.ctypes.data
    for lane in range(np.uintp(first), np.uintp(stop)):
        bits = np.float64(x[lane]).view(np.int64)
        place = np.uintp(((bits & _ALL_BUT_THE_SIGN) >> CELL_SHIFT) - first_cell)
        cell = 2 * np.int64(min(place, np.uintp(count))) + (bits < 0)
        u = np.int64((bits << (52 - CELL_SHIFT)) & _FRACTION | _BITS_OF_TWO).view(np.float64) - 3
        variance = cells + cell * (ranks[0] + 1 + ranks[1]) * _POLYNOMIAL_BYTES
        sign = variance + ranks[0] * _POLYNOMIAL_BYTES
        ratio = combined_at(variance, weights[0], ranks[0], u)
        integrals.slope[lane] = math.copysign(
            math.sqrt(0.0 if ratio < 0 else ratio),
            combined_at(sign, weights[0] + 8 * ranks[0], 1, u),
        )
        integrals.mean[lane] = combined_at(sign + _POLYNOMIAL_BYTES, weights[1], ranks[1], u)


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
def _by_quadrature(work: Any, grid: int, x: float, start: float, end: float) -> tuple[float, float]:
    """For one lane, with the nodes in the vector lanes."""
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
