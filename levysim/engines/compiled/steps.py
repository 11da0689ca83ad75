"""The vector loops that step a scheme's paths: the shared formulas, traced onto `layout`."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from levysim.arrays import Lanes
from levysim.engines.compiled import layout
from levysim.engines.compiled.layout import BENCHMARK, CLEAN, COARSE, MIXED, TO_JUMP
from levysim.engines.compiled.lookup import PackedTables
from levysim.engines.scheme import Scheme, Step
from levysim.noise.coupling import Node
from levysim.noise.streams import Normals
from levysim.vector.records import Loop, Record, Scattered, one_lane

_CLOCKS = Node._fields[:3]
Fields = Record | Scattered


def stepping_loops(scheme: Scheme, clocks: PackedTables) -> dict[str, Loop]:
    loops = {"clocks": Loop(partial(_clocks, clocks), layout.AHEAD, layout.TABLE)}
    regular = layout.GRID_AND_NEXT, layout.GRID, layout.NORMALS, one_lane(layout.REGULAR)
    errands = layout.ERRANDS, one_lane(layout.REGULAR), layout.SCHEME
    has_jumps = scheme.jumps.candidates or scheme.jumps.dates
    for role in (BENCHMARK, COARSE)[: len(scheme.grids)]:
        for kind in (CLEAN, MIXED) if has_jumps else (CLEAN,):
            step = partial(_regular_step, scheme, role == BENCHMARK, kind == MIXED)
            loops[step_name(role, kind)] = Loop(step, *regular)
        if has_jumps:
            to_jump = partial(_step_to_jump, scheme, clocks, role == BENCHMARK)
            loops[step_name(role, TO_JUMP)] = Loop(to_jump, *errands)
    if scheme.quadrature:
        loops["nodes"] = Loop(partial(_at_nodes, scheme), layout.QUADRATURE)
    return loops


def step_name(role: int, kind: int) -> str:
    return f"{('benchmark', 'coarse')[role]}_{('clean', 'mixed', 'to_jump')[kind]}"


def _read(record: Fields, names: Sequence[str]) -> list[Lanes]:
    return [getattr(record, name) for name in names]


def _clocks(clocks: PackedTables, ahead: Record, table: Record) -> None:
    ahead.variance, ahead.compensator = clocks.traced(
        table.low, table.high, table.guide, ahead.time
    )


def _regular_step(
    scheme: Scheme,
    is_benchmark: bool,
    after_jumps: bool,
    grids: Record,
    benchmark: Record,
    normals: Record,
    regular: Record,
) -> None:
    """All lanes of one grid, to a regular node."""
    paths, clocks = grids.own, _read(regular.start, _CLOCKS)
    integrals = _integrals(scheme, paths)
    if integrals and "x" not in scheme.sde.integrand.variables:
        jumped = after_jumps and paths.last.time > regular.start.time
        slope, mean = _read(regular.integrals, ("slope", "mean"))
        integrals = np.where(jumped, integrals[0], slope), np.where(jumped, integrals[1], mean)
    if after_jumps:
        clocks = _later(clocks, _read(paths.last, _CLOCKS))
    step = Step(
        paths.x,
        Node._make([*clocks, paths.last.w, paths.last.b]),
        Node._make([*_read(regular.end, _CLOCKS), benchmark.last.w, benchmark.last.b]),
        Normals(*_read(normals, Normals._fields)),
        regular.block_variance,
        integrals,
        None,
        [paths.tallies[i] for i in range(scheme.tally_count)],
        benchmark.tallies[scheme.tally_count - 1] if scheme.borrows_variance else None,
    )
    _write(paths, step, *scheme.step(is_benchmark, step))
    if scheme.takes_sup and len(scheme.grids) > 1:
        _close_interval(is_benchmark, paths, grids.coarser, step.x)


def _later(regular: Sequence[Lanes], jump: Sequence[Lanes]) -> list[Lanes]:
    """The time and clocks of the last regular node or the last jump, whichever is later."""
    jumped = jump[0] > regular[0]
    return [np.fmax(jump[0], regular[0]), *(np.where(jumped, jump[i], regular[i]) for i in (1, 2))]


def _close_interval(is_benchmark: bool, grid: Record, coarser: Record, x: Lanes) -> None:
    """Settle the gap over the step that ends, and hand the benchmark's extremes to the next grid.

    Grids are nested, so the sup costs the same few operations however many there are.
    """
    low = high = x
    if not is_benchmark:
        low, high = grid.low, grid.high
        grid.sup = np.fmax(grid.sup, np.fmax(high - x, x - low))
        grid.low, grid.high = np.inf, -np.inf
    coarser.low = np.fmin(low, coarser.low)
    coarser.high = np.fmax(high, coarser.high)


def _step_to_jump(
    scheme: Scheme,
    clocks: PackedTables,
    is_benchmark: bool,
    errands: Record,
    regular: Fields,
    given: Record,
) -> None:
    """Any lanes of the benchmark, or of any coarse grids."""
    paths = benchmark = Scattered(errands.paths, layout.GRID)
    jump = Scattered(errands.jump, layout.JUMP)
    at_jump = _read(jump, _CLOCKS)
    if not is_benchmark:
        benchmark = Scattered(errands.benchmark, layout.GRID)
        regular = Scattered(errands.regular, layout.REGULAR)
    if not is_benchmark and not scheme.shares_clocks:
        table = given.clock_tables[0]  # all span the same times
        at_jump[1:] = clocks.traced(table.low, table.high, regular.guide, jump.time)
    before = _later(_read(regular.end, _CLOCKS), _read(paths.last, _CLOCKS))
    step = Step(
        paths.x,
        Node._make([*before, paths.last.w, paths.last.b]),
        Node._make([*at_jump, benchmark.last.w, benchmark.last.b]),
        Normals(*_read(jump, Normals._fields)),
        regular.block_variance,
        _integrals(scheme, paths),
        jump.size,
        [paths.tallies[i] for i in range(scheme.tally_count)],
        jump.variance,
    )
    _write(paths, step, *scheme.step(is_benchmark, step))
    paths.last.time = step.end.time
    if scheme.reads_variance(is_benchmark):
        paths.last.variance = step.end.variance
    if scheme.needs_compensator:
        paths.last.compensator = step.end.compensator


def _integrals(scheme: Scheme, paths: Fields) -> tuple[Lanes, Lanes] | None:
    return (paths.integrals.slope, paths.integrals.mean) if scheme.quadrature else None


def _write(paths: Fields, step: Step, x: Lanes, node: Node, tallies: Sequence[Lanes]) -> None:
    """What the step has changed, but for the clocks."""
    paths.x = x
    for i, tally in enumerate(tallies):
        if tally is not step.tallies[i]:
            paths.tallies[i] = tally
    if node.w is not step.start.w:
        paths.last.w = node.w
    if node.b is not step.start.b:
        paths.last.b = node.b


def _at_nodes(scheme: Scheme, rule: Record) -> None:
    """The integrand at one time and state. Here the lanes are the quadrature's nodes."""
    rule.values = scheme.sde.integrand(t=rule.t, x=rule.x, z=rule.nodes)
