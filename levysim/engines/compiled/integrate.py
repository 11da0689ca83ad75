"""The integrals of a c that does not factor: from tables in x, or else by `Quadrature.step`."""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.lookup import locate, value
from levysim.engines.compiled.native import call, combined_at, helper
from levysim.model.integrals.tabulation import CELL_SHIFT, CELL_TERMS

_POLYNOMIAL_BYTES = 8 * CELL_TERMS
_ALL_BUT_THE_SIGN, _FRACTION, _BITS_OF_TWO = (1 << 63) - 1, (1 << 52) - 1, 1 << 62


@helper()
def integrate_to_node(work: Any, grid: int) -> None:
    """For all lanes of a grid as if none had jumped in this step, and then for those that have."""
    own, regular, jumped = work.walk.grids[grid], work.walk.regular, work.walk.jumped[grid]
    start, end = regular.start.time[grid], regular.end.time[grid]
    if work.quadrature.depends_on_x:
        _integrate(work, grid, np.uintp(0), np.uintp(work.lanes), start, end)
    else:
        shared = regular.integrals
        shared.slope[grid], shared.mean[grid] = _by_quadrature(work, grid, 0.0, start, end)
    for i in range(jumped.count):
        lane = np.uintp(jumped.lanes[i])
        _integrate(work, grid, lane, lane + np.uintp(1), own.last.time[lane], end)
    jumped.count = 0


@helper()
def integrate_to_jump(work: Any, grid: int, lane: Any, time: float) -> None:
    last_jump, last_node = work.walk.grids[grid].last.time[lane], work.walk.regular.end.time[grid]
    if last_jump <= last_node < time:
        jumped = work.walk.jumped[grid]
        jumped.lanes[jumped.count] = lane
        jumped.count += 1
    _integrate(work, grid, lane, lane + np.uintp(1), max(last_jump, last_node), time)


@helper()
def _integrate(work: Any, grid: int, first: Any, stop: Any, start: float, end: float) -> None:
    own, products = work.walk.grids[grid], work.products
    slope, mean = own.integrals.slope, own.integrals.mean
    if products.cells:
        _weigh_products(products, grid, start, end)
        if _from_tables(products, own, first, stop):
            return
    for lane in range(first, stop):
        if not products.cells or math.isnan(slope[lane]):
            slope[lane], mean[lane] = _by_quadrature(work, grid, own.x[lane], start, end)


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
    rank, weights = products.compensator_rank, products.compensator_weights
    _increments(products.compensator_tables[grid], start, end, rank, weights)


@helper()
def _from_tables(products: Any, paths: Any, first: Any, stop: Any) -> bool:
    """Returns whether they hold in all these lanes. Where they do not, the slope is NaN.

    Short loops, since the processor overlaps their turns better.
    """
    cells, places = products.own_cell, products.own_place
    slope, mean = paths.integrals.slope, paths.integrals.mean
    variance_rank, compensator_rank = products.variance_rank, products.compensator_rank
    first_cell, count, address = products.first_cell, np.uintp(products.cell_count), products.cells
    cell_bytes = (variance_rank + compensator_rank) * _POLYNOMIAL_BYTES
    for lane in range(first, stop):
        bits = np.float64(paths.x[lane]).view(np.int64)
        size = min(np.uintp(((bits & _ALL_BUT_THE_SIGN) >> CELL_SHIFT) - first_cell), count)
        cells[lane] = address + (2 * np.int64(size) + (bits < 0)) * cell_bytes
        inside = (bits << (52 - CELL_SHIFT)) & _FRACTION
        places[lane] = np.int64(inside | _BITS_OF_TWO).view(np.float64) - 3
    weights = products.variance_weights.ctypes.data
    for lane in range(first, stop):
        slope[lane] = combined_at(cells[lane], weights, variance_rank, places[lane])
    weights, start = products.compensator_weights.ctypes.data, variance_rank * _POLYNOMIAL_BYTES
    for lane in range(first, stop):
        mean[lane] = combined_at(cells[lane] + start, weights, compensator_rank, places[lane])
    hold = True
    for lane in range(first, stop):
        slope[lane] = math.copysign(math.sqrt(abs(slope[lane])), slope[lane])
        hold &= slope[lane] == slope[lane]
    return hold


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
