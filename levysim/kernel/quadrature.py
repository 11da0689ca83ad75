"""`Quadrature.step` in the kernel, for a jump coefficient that does not factor.

Before each step, its two results are written into the path's rows. They come from the low-rank
tables of `scheme.integrals.tabulation` where those hold, and else from the sum over the nodes.
"""

import math
from typing import Any

import numpy as np

from levysim.kernel.layout import END_TIME, LANES, START_TIME, WORD, grid_of, regular_of, rule_of
from levysim.kernel.native import call, combined_at, helper
from levysim.kernel.tables import locate, value
from levysim.scheme.integrals.quadrature import TINY
from levysim.scheme.integrals.tabulation import CELL_SHIFT, CELL_TERMS

_POLYNOMIAL_BYTES = WORD * CELL_TERMS
_FRACTION_BITS = 52  # of a float
_FRACTION = (1 << _FRACTION_BITS) - 1
_ALL_BUT_THE_SIGN = (1 << 63) - 1
_BITS_OF_TWO = 1 << 62


@helper()
def integrate_to_node(work: Any, grid: int) -> None:
    """Integrate for all lanes as if none had jumped in this step, and then for those that have."""
    paths = grid_of(work, grid)
    jumped = work.jumped[grid]
    start = regular_of(work, grid)[START_TIME]
    end = regular_of(work, grid)[END_TIME]
    for number in range(work.scheme.rule_count):
        rule = rule_of(work, number)
        if rule.depends_on_x:
            _integrate(work, rule, grid, np.uintp(0), np.uintp(work.lanes), start, end)
        else:
            std_ratio, compensator = _by_quadrature(work, rule.quadrature, grid, 0.0, start, end)
            for index in range(LANES):
                paths.rows[rule.result_row, index] = std_ratio
                paths.rows[rule.result_row + 1, index] = compensator
        for i in range(jumped.count):
            lane = np.uintp(jumped.lanes[i])
            _integrate(work, rule, grid, lane, lane + np.uintp(1), paths.time[lane], end)
    jumped.count = 0


@helper()
def integrate_to_jump(work: Any, grid: int, lane: Any, time: float) -> None:
    """Integrate for one lane, and note it for `integrate_to_node`."""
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
    """Integrate over [start, end] for the lanes from `first` to `stop`."""
    rows = grid_of(work, grid).rows
    x = rows[rule.state_row]
    std_ratio = rows[rule.result_row]
    compensator = rows[rule.result_row + 1]
    products = rule.products
    if products.cells:
        _weigh_products(products, grid, start, end)
        if _from_tables(products, x, std_ratio, compensator, first, stop):
            return
    for lane in range(first, stop):
        if not products.cells or math.isnan(std_ratio[lane]):
            std_ratio[lane], compensator[lane] = _by_quadrature(
                work, rule.quadrature, grid, x[lane], start, end
            )


@helper()
def _increments(table: Any, start: float, end: float, columns: int, out: Any) -> None:
    """Write the increments of a table's columns over [start, end] into `out`."""
    start_piece, start_u = locate(table, start)
    end_piece, end_u = locate(table, end)
    for column in range(columns):
        before = value(start_piece, column, start_u) if start > 0 else 0.0
        out[column] = value(end_piece, column, end_u) - before


@helper()
def _weigh_products(products: Any, grid: int, start: float, end: float) -> None:
    """Compute the factors in time of the low-rank form."""
    rank = products.variance_rank
    weights = products.variance_weights
    _increments(products.variance_tables[grid], start, end, rank + 1, weights)
    scale = 1 / weights[rank] if weights[rank] > 0 else 0.0  # the driver's own variance
    for column in range(rank):
        weights[column] *= scale
    table = products.compensator_tables[grid]
    _increments(table, start, end, products.compensator_rank, products.compensator_weights)


@helper()
def _from_tables(
    products: Any, x: Any, std_ratio: Any, compensator: Any, first: Any, stop: Any
) -> bool:
    """Evaluate the low-rank form, and return whether it holds in all these lanes.

    Where it does not, the ratio is NaN. The loops are short, since the processor then overlaps
    their iterations better.
    """
    cells = products.cell_of_lane
    u = products.u_of_lane
    variance_rank = products.variance_rank
    compensator_rank = products.compensator_rank
    first_cell = products.first_cell
    cell_count = np.uintp(products.cell_count)
    first_address = products.cells
    cell_bytes = (variance_rank + compensator_rank) * _POLYNOMIAL_BYTES

    for lane in range(first, stop):
        # The leading bits of |x| index its cell. Unsigned, one below the first lies past the last.
        bits = np.float64(x[lane]).view(np.int64)
        cell = min(np.uintp(((bits & _ALL_BUT_THE_SIGN) >> CELL_SHIFT) - first_cell), cell_count)
        cells[lane] = first_address + (2 * np.int64(cell) + (bits < 0)) * cell_bytes
        # The other bits make a float from 2 to 4, and so a u from -1 to 1.
        inside = (bits << (_FRACTION_BITS - CELL_SHIFT)) & _FRACTION
        u[lane] = np.int64(inside | _BITS_OF_TWO).view(np.float64) - 3

    weights = products.variance_weights.ctypes.data
    for lane in range(first, stop):
        std_ratio[lane] = combined_at(cells[lane], weights, variance_rank, u[lane])
    weights = products.compensator_weights.ctypes.data
    skipped = variance_rank * _POLYNOMIAL_BYTES
    for lane in range(first, stop):
        compensator[lane] = combined_at(cells[lane] + skipped, weights, compensator_rank, u[lane])

    hold = True
    for lane in range(first, stop):
        std_ratio[lane] = math.copysign(math.sqrt(abs(std_ratio[lane])), std_ratio[lane])
        hold &= std_ratio[lane] == std_ratio[lane]
    return hold


@helper()
def _scaled(value: float, scale: float) -> float:
    """Multiply outside `_sums`, whose products the compiler may regroup."""
    return value * scale


@helper(fastmath={"reassoc", "contract"})
def _sums(rule: Any, scale: float) -> tuple[float, float, float]:
    """Return the compensator, the variance of q times `scale`, and the driver's variance."""
    inner = rule.inner_count
    compensator = outer = variance = driver_variance = 0.0
    for i in range(inner):
        compensator += rule.values[i] * rule.compensator_weights[i]
        variance += _scaled(rule.values[i], scale) ** 2 * rule.variance_weights[i]
        driver_variance += rule.inner_shape[i] ** 2 * rule.variance_weights[i]
    outer_values = rule.values[inner:]
    for i in range(rule.count - inner):
        outer += outer_values[i] * rule.outer_weights[i]
    return compensator + outer * rule.compensator_weights[inner], variance, driver_variance


@helper()
def _by_quadrature(
    work: Any, rule: Any, grid: int, x: float, start: float, end: float
) -> tuple[float, float]:
    """Compute `Quadrature.step` for one path, with the nodes in the vector lanes."""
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
    compensator, variance, driver_variance = _sums(rule, 1 / unit)
    ratio = 0.0 if driver_variance <= 0 or variance <= 0 else variance / driver_variance
    sign = rule.values[0] * rule.inner_shape[0]
    return math.copysign(unit * math.sqrt(ratio), sign), compensator
