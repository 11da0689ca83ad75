"""The integrals of a c that does not factor: from tables in x, or else by `Quadrature.step`."""

import math
from typing import Any

import numpy as np

from levysim.engines.compiled.layout import END_TIME, LANES, START_TIME, WORD
from levysim.engines.compiled.lookup import locate, value
from levysim.engines.compiled.native import call, combined_at, helper
from levysim.engines.compiled.places import grid_of, regular_of, rule_of
from levysim.model.integrals.tabulation import CELL_SHIFT, CELL_TERMS
from levysim.model.moves import TINY

_POLYNOMIAL_BYTES = WORD * CELL_TERMS
_FRACTION_BITS = 52  # of a float
_FRACTION = (1 << _FRACTION_BITS) - 1
_ALL_BUT_THE_SIGN = (1 << 63) - 1
_BITS_OF_TWO = 1 << 62


@helper()
def integrate_to_node(work: Any, grid: int) -> None:
    """For all lanes of a grid as if none had jumped in this step, and then for those that have."""
    paths = grid_of(work, grid)
    jumped = work.jumped[grid]
    start = regular_of(work, grid)[START_TIME]
    end = regular_of(work, grid)[END_TIME]
    for number in range(work.scheme.rule_count):
        rule = rule_of(work, number)
        if rule.depends_on_x:
            _integrate(work, rule, grid, np.uintp(0), np.uintp(work.lanes), start, end)
        else:
            slope, mean = _by_quadrature(work, rule.quadrature, grid, 0.0, start, end)
            for place in range(LANES):
                paths.rows[rule.slope_row, place] = slope
                paths.rows[rule.slope_row + 1, place] = mean
        for i in range(jumped.count):
            lane = np.uintp(jumped.lanes[i])
            _integrate(work, rule, grid, lane, lane + np.uintp(1), paths.time[lane], end)
    jumped.count = 0


@helper()
def integrate_to_jump(work: Any, grid: int, lane: Any, time: float) -> None:
    last_jump = grid_of(work, grid).time[lane]
    last_node = regular_of(work, grid)[END_TIME]
    if last_jump <= last_node < time:
        jumped = work.jumped[grid]
        jumped.lanes[jumped.count] = lane
        jumped.count += 1
    start = max(last_jump, last_node)
    for number in range(work.scheme.rule_count):
        _integrate(work, rule_of(work, number), grid, lane, lane + np.uintp(1), start, time)


@helper()
def _integrate(
    work: Any, rule: Any, grid: int, first: Any, stop: Any, start: float, end: float
) -> None:
    """For the lanes from `first` to `stop`, over one span of time."""
    rows = grid_of(work, grid).rows
    x = rows[rule.state_row]
    slope = rows[rule.slope_row]
    mean = rows[rule.slope_row + 1]
    products = rule.products
    if products.cells:
        _weigh_products(products, grid, start, end)
        if _from_tables(products, x, slope, mean, first, stop):
            return
    for lane in range(first, stop):
        if not products.cells or math.isnan(slope[lane]):
            slope[lane], mean[lane] = _by_quadrature(
                work, rule.quadrature, grid, x[lane], start, end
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
    rank = products.variance_rank
    weights = products.variance_weights
    _increments(products.variance_tables[grid], start, end, rank + 1, weights)
    scale = 1 / weights[rank] if weights[rank] > 0 else 0.0  # the driver's own variance
    for column in range(rank):
        weights[column] *= scale
    table = products.compensator_tables[grid]
    _increments(table, start, end, products.compensator_rank, products.compensator_weights)


@helper()
def _from_tables(products: Any, x: Any, slope: Any, mean: Any, first: Any, stop: Any) -> bool:
    """Returns whether they hold in all these lanes. Where they do not, the slope is NaN.

    Short loops, since the processor overlaps their turns better.
    """
    cells = products.cell_of_lane
    places = products.place_in_cell
    variance_rank = products.variance_rank
    compensator_rank = products.compensator_rank
    first_cell = products.first_cell
    cell_count = np.uintp(products.cell_count)
    first_address = products.cells
    cell_bytes = (variance_rank + compensator_rank) * _POLYNOMIAL_BYTES

    for lane in range(first, stop):
        # The leading bits of |x| name its cell. Unsigned, one below the first lies past the last.
        bits = np.float64(x[lane]).view(np.int64)
        cell = min(np.uintp(((bits & _ALL_BUT_THE_SIGN) >> CELL_SHIFT) - first_cell), cell_count)
        cells[lane] = first_address + (2 * np.int64(cell) + (bits < 0)) * cell_bytes
        # The other bits make a float from 2 to 4, and so a place from -1 to 1.
        inside = (bits << (_FRACTION_BITS - CELL_SHIFT)) & _FRACTION
        places[lane] = np.int64(inside | _BITS_OF_TWO).view(np.float64) - 3

    weights = products.variance_weights.ctypes.data
    for lane in range(first, stop):
        slope[lane] = combined_at(cells[lane], weights, variance_rank, places[lane])
    weights = products.compensator_weights.ctypes.data
    skipped = variance_rank * _POLYNOMIAL_BYTES
    for lane in range(first, stop):
        mean[lane] = combined_at(cells[lane] + skipped, weights, compensator_rank, places[lane])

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
def _by_quadrature(
    work: Any, rule: Any, grid: int, x: float, start: float, end: float
) -> tuple[float, float]:
    """`Quadrature.step` for one lane, with the nodes in the vector lanes."""
    weighted = rule.weighted
    inner = rule.inner_count
    if grid != weighted.grid or start != weighted.start or end != weighted.end:
        _increments(rule.compensator_tables[grid], start, end, inner + 1, rule.compensator_weights)
        _increments(rule.variance_tables[grid], start, end, inner, rule.variance_weights)
        weighted.grid, weighted.start, weighted.end = grid, start, end
    rule.t = (start + end) / 2
    rule.x = x
    call(rule.loop, (rule,), work.scratch, rule.count)
    unit = abs(rule.values[0]) + abs(rule.values[inner - 1])
    unit = unit if unit > TINY else 1.0  # dividing by it, no square underflows
    compensator, variance, reference = _sums(rule, 1 / unit)
    ratio = 0.0 if reference <= 0 or variance <= 0 else variance / reference
    return math.copysign(unit * math.sqrt(ratio), rule.values[0] * rule.reference[0]), compensator
