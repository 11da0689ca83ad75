"""The vector loops that step a scheme's paths: `euler.step`, traced onto `layout`.

Each function here is called once, on records of tracing values. Reading a field records a load, and
assigning one records a store. Whatever leads to no store is left out of the machine code, so these
functions can read all that a step might want.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from levysim.arrays import Lanes
from levysim.engines import euler
from levysim.engines.compiled import layout
from levysim.engines.compiled.layout import BENCHMARK, CLEAN, COARSE, MIXED, TO_JUMP
from levysim.engines.compiled.lookup import PackedTables
from levysim.engines.compiled.record_types import RecordTypes
from levysim.engines.given import Jump, Node, Step
from levysim.engines.scheme import Scheme
from levysim.model.expressions.tree import Expression
from levysim.vector.records import Loop, Record, Scattered

Fields = Record | Scattered
_START, _END = range(2)  # of a regular step
_SELDOM_CLEAN = 4  # jumps in one step of all lanes: then under 2% of steps have none


def stepping_loops(types: RecordTypes, clocks: PackedTables) -> dict[str, Loop]:
    scheme = types.scheme
    has_jumps = scheme.jumps.candidates or scheme.jumps.dates
    regular = types.grid_and_next, types.grid, types.streams, types.regular
    errands = layout.ERRANDS, types.regular, layout.TABLE

    loops = {"clocks": Loop(partial(_clocks_ahead, clocks), types.ahead, layout.TABLE)}
    for role in [BENCHMARK, COARSE] if len(scheme.grids) > 1 else [BENCHMARK]:
        is_benchmark = role == BENCHMARK
        to_node = partial(_regular_step, types, is_benchmark)
        if not (has_jumps and _needs_no_clean_loop(scheme)):
            loops[step_name(role, CLEAN)] = Loop(partial(to_node, False), *regular)
        if has_jumps:
            loops[step_name(role, MIXED)] = Loop(partial(to_node, True), *regular)
            to_jump = partial(_step_to_jump, types, clocks, is_benchmark)
            loops[step_name(role, TO_JUMP)] = Loop(to_jump, *errands)
    for place, rule in enumerate(scheme.rules):
        at_nodes = partial(_at_nodes, rule.quadrature.jump.integrand)
        loops[rule_name(place)] = Loop(at_nodes, layout.QUADRATURE)
    return loops


def _needs_no_clean_loop(scheme: Scheme) -> bool:
    """The mixed one serves for any step. Another must take enough steps to pay for compiling."""
    is_a_trial = any(control.weights is None for control in scheme.controls)
    return is_a_trial or scheme.jumps.candidates * layout.LANES > _SELDOM_CLEAN * scheme.steps


def step_name(role: int, kind: int) -> str:
    return f"{('benchmark', 'coarse')[role]}_{('clean', 'mixed', 'to_jump')[kind]}"


def rule_name(place: int) -> str:
    return f"rule_{place}"


def _clocks_ahead(clocks: PackedTables, ahead: Record, head: Record) -> None:
    for column, clock in enumerate(clocks.traced(head.low, head.high, head.guide, ahead.time)):
        ahead.clocks[column] = clock


def _at_nodes(integrand: Expression, quadrature: Record) -> None:
    """At one time and state. Here the lanes are the quadrature's nodes."""
    quadrature.values = integrand(t=quadrature.t, x=quadrature.x, z=quadrature.nodes)


def _regular_step(
    types: RecordTypes,
    is_benchmark: bool,
    some_have_jumped: bool,
    grids: Record,
    benchmark: Record,
    streams: Record,
    regular: Record,
) -> None:
    """All lanes of one grid, to a regular node.

    If none has jumped since the last one, they share the step's length and its clocks.
    """
    scheme = types.scheme
    paths = grids[0]
    rows = _rows(scheme, paths)
    benchmark_rows = _rows(scheme, benchmark)
    start = last_regular = _at_an_end(scheme, regular, _START, rows)
    if some_have_jumped:
        start = _later(scheme, start, paths.time, rows)

    # For an even node, the kernel hands over the streams' second row of draws as their first.
    draws = {stream: streams[types.stream_numbers[stream]].draws[0] for stream in scheme.streams}
    given = Step(
        rows=rows,
        start=start,
        end=_at_an_end(scheme, regular, _END, benchmark_rows),
        last_regular=last_regular,
        draws=draws,
        jump=None,
        block_variances=_block_variances(scheme, regular),
        benchmark_variances=[benchmark_rows[row] for row in scheme.rows.borrowed],
        recent=[benchmark_rows[row] for row in scheme.rows.recent],
    )
    _take(scheme, is_benchmark, given, paths)
    if scheme.measures_sup:
        _close_interval(is_benchmark, paths, grids[1], rows[scheme.observed_row])


def _step_to_jump(
    types: RecordTypes,
    clocks: PackedTables,
    is_benchmark: bool,
    errands: Record,
    regular: Fields,
    clock_head: Record,
) -> None:
    """Any lanes of the benchmark, or of any coarse grids. `regular` is the benchmark's."""
    scheme = types.scheme
    paths = Scattered(errands.paths, types.grid)
    rows = benchmark_rows = _rows(scheme, paths)
    if not is_benchmark:
        benchmark_rows = _rows(scheme, Scattered(errands.benchmark, types.grid))
        regular = Scattered(errands.regular, types.regular)

    record = Scattered(errands.jump, types.jump)
    jump = {name: record[place] for place, name in enumerate(types.jump_fields)}
    zero = errands.trace.constant(0.0)
    at_the_jump = [jump.get(column, zero) for column in range(scheme.clock_count)]
    if not is_benchmark and not scheme.shares_clocks:
        # All grids' tables span the same times.
        guide = regular[layout.GUIDE]
        at_the_jump = clocks.traced(clock_head.low, clock_head.high, guide, jump["time"])

    # `regular` still describes the last regular step, so its end is the last regular node.
    last_regular = _at_an_end(scheme, regular, _END, rows)
    given = Step(
        rows=rows,
        start=_later(scheme, last_regular, paths.time, rows),
        last_regular=last_regular,
        end=Node(jump["time"], at_the_jump, _noises(scheme, benchmark_rows)),
        draws={stream: jump[stream] for stream in scheme.streams_at_a_jump},
        jump=Jump(jump["size"], jump.get("driver"), jump.get("occasion")),
        block_variances=_block_variances(scheme, regular),
        benchmark_variances=[jump.get(small.variance) for small in scheme.small_jumps],
        recent=[benchmark_rows[row] for row in scheme.rows.recent],
    )
    _take(scheme, is_benchmark, given, paths)
    paths.time = given.end.time
    for column in scheme.clocks_read(is_benchmark):
        paths.rows[scheme.rows.clocks[column]] = at_the_jump[column]


def _take(scheme: Scheme, is_benchmark: bool, given: Step, paths: Fields) -> None:
    for row, value in sorted(euler.step(scheme, is_benchmark, given).items()):
        if value is not given.rows[row]:
            paths.rows[row] = value


def _rows(scheme: Scheme, paths: Fields) -> list[Lanes]:
    return [paths.rows[row] for row in range(scheme.rows.count)]


def _noises(scheme: Scheme, rows: Sequence[Lanes]) -> list[Lanes]:
    return [rows[row] for row in scheme.rows.noises]


def _at_an_end(scheme: Scheme, regular: Fields, end: int, rows: Sequence[Lanes]) -> Node:
    """The node at one end of a grid's regular step, with the noises' `w` from these rows."""
    columns = range(scheme.clock_count)
    clocks = [regular[layout.FIRST_CLOCK + 2 * column + end] for column in columns]
    return Node(regular[layout.START_TIME + end], clocks, _noises(scheme, rows))


def _block_variances(scheme: Scheme, regular: Fields) -> list[Lanes]:
    first = layout.FIRST_CLOCK + 2 * scheme.clock_count
    return [regular[first + driver] for driver in range(len(scheme.small_jumps))]


def _later(scheme: Scheme, regular: Node, jump_time: Lanes, rows: Sequence[Lanes]) -> Node:
    """The last regular node or the last jump, whichever is later."""
    has_jumped = jump_time > regular.time
    clocks = [
        np.where(has_jumped, rows[row], clock)
        for row, clock in zip(scheme.rows.clocks, regular.clocks, strict=True)
    ]
    return Node(np.fmax(jump_time, regular.time), clocks, regular.w)


def _close_interval(is_benchmark: bool, grid: Record, coarser: Record, observed: Lanes) -> None:
    """Settle the gap over the step that ends, and hand the benchmark's extremes to the next grid.

    A coarse path is constant over its step, so its gap is largest at one of the benchmark's
    extremes. Grids are nested, so this costs the same few operations however many there are.
    """
    low = high = observed
    if not is_benchmark:
        low, high = grid.low, grid.high
        grid.sup = np.fmax(grid.sup, np.fmax(high - observed, observed - low))
        grid.low, grid.high = np.inf, -np.inf
    coarser.low = np.fmin(low, coarser.low)
    coarser.high = np.fmax(high, coarser.high)
