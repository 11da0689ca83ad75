"""The vector loops of one scheme: the shared formulas, traced onto the records of `layout`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from levysim.arrays import Lanes
from levysim.engines.compiled import layout
from levysim.engines.compiled.layout import BENCHMARK, CLEAN, COARSE, MIXED, STAGED
from levysim.engines.scheme import Scheme, Step, grid_streams
from levysim.noise.coupling import Node
from levysim.noise.jumps import DATE_RANK
from levysim.noise.streams import (
    NODE_FIELDS,
    Generator,
    Normals,
    Stream,
    box_muller,
    log_of_uniform,
    node_normals,
    on_circle,
)
from levysim.vector import elementary
from levysim.vector.records import Loop, Record, one_lane
from levysim.vector.trace import Value

log_of_uniform.register(Value, elementary.log_of_normal_number)
on_circle.register(Value, elementary.on_circle)

_CLOCKS = Node._fields[:3]


def normals_loop(schemes: Sequence[Scheme]) -> Loop:
    return Loop(partial(_draw_normals, grid_streams(schemes)), layout.NOISE)


def scheme_loops(scheme: Scheme) -> dict[str, Loop]:
    loops = {"candidates": Loop(partial(_candidates, scheme), layout.NOISE, layout.CANDIDATES)}
    regular = layout.GRID_AND_NEXT, layout.GRID, layout.NORMALS, one_lane(layout.REGULAR)
    for role in (BENCHMARK, COARSE)[: len(scheme.grids)]:
        for source in (CLEAN, MIXED):
            step = partial(_regular_step, scheme, role == BENCHMARK, source == MIXED)
            loops[step_name(role, source)] = Loop(step, *regular)
        to_jump = partial(_step_to_jump, scheme, role == BENCHMARK)
        loops[step_name(role, STAGED)] = Loop(to_jump, layout.STAGED_STEPS)
    if len(scheme.grids) > 1 and not scheme.own_clocks:
        across = layout.STAGED_STEPS, layout.REGULAR, layout.JUMP, layout.AROUND_JUMP
        loops[step_name(COARSE, STAGED)] = Loop(partial(_step_across_grids, scheme), *across)
    if scheme.jumps.dates:
        loops["date"] = Loop(partial(_date, scheme), layout.NOISE, layout.CANDIDATES)
    if scheme.quadrature:
        loops["nodes"] = Loop(partial(_at_nodes, scheme), layout.QUADRATURE)
    return loops


def step_name(role: int, source: int) -> str:
    return f"{('benchmark', 'coarse')[role]}_{('clean', 'mixed', 'staged')[source]}"


def _read(record: Record, names: Sequence[str]) -> list[Lanes]:
    return [getattr(record, name) for name in names]


def _generator(words: Record) -> Generator:
    return Generator(words[i].view(np.uint64) for i in range(4))


def _draw_normals(used: Sequence[Stream], noise: Record) -> None:
    """The normals of the next two regular nodes."""
    noise.trace.split_into_passes()
    for stream in used:
        words = noise.generators[stream].words
        generator = _generator(words)
        uniforms = generator.uniform(), generator.uniform()
        for i, word in enumerate(generator.state):
            words[i] = word
        for node, own in enumerate(
            uniforms if stream is Stream.EXTREMES else box_muller(*uniforms)
        ):
            setattr(noise.normals[node], NODE_FIELDS[stream], own)


def _candidates(scheme: Scheme, noise: Record, out: Record) -> None:
    """Each lane's next candidate. One past the window is left undrawn, and its time is infinite."""
    noise.trace.split_into_passes()
    words, last_arrival = noise.generators[Stream.LARGE_JUMPS].words, noise.last_arrival
    generator = _generator(words)
    before = generator.state
    drawn = scheme.jumps.draw(generator, last_arrival)
    inside = drawn.time <= out.window_end
    for i, (new, old) in enumerate(zip(generator.state, before, strict=True)):
        words[i] = np.where(inside, new, old)
    noise.last_arrival = np.where(inside, drawn.arrival, last_arrival)
    out.time, out.mass, out.rank = np.where(inside, drawn.time, np.inf), drawn.mass, drawn.rank
    _write_normals(scheme, drawn.normals, out)


def _write_normals(scheme: Scheme, normals: Normals, out: Record) -> None:
    for name in (NODE_FIELDS[stream] for stream in grid_streams([scheme])):
        setattr(out.normals, name, getattr(normals, name))


def _date(scheme: Scheme, noise: Record, out: Record) -> None:
    """The end of the window, as a candidate in every lane."""
    words = noise.generators[Stream.DATES].words
    generator = _generator(words)
    normals = node_normals(generator, scheme.jumps.has_uniforms)
    for i, word in enumerate(generator.state):
        words[i] = word
    out.time, out.rank = out.window_end, DATE_RANK
    _write_normals(scheme, normals, out)


def _regular_step(
    scheme: Scheme,
    is_benchmark: bool,
    after_jumps: bool,
    grids: Record,
    benchmark: Record,
    normals: Record,
    step: Record,
) -> None:
    """All lanes of one grid, to a regular node."""
    grid, clocks = grids.own, _read(step.start, _CLOCKS)
    if after_jumps:
        clocks = _later(clocks, _read((grid if scheme.own_clocks else benchmark).last, _CLOCKS))
    start = Node._make([*clocks, grid.last.w, grid.last.b])
    end = Node._make([*_read(step.end, _CLOCKS), benchmark.last.w, benchmark.last.b])
    x = grid.x
    drawn = Normals(*_read(normals, Normals._fields))
    clock = benchmark.tallies[scheme.tally_count - 1] if scheme.borrows_variance else None
    _advance(scheme, is_benchmark, grid, start, end, drawn, step.block_variance, None, clock)
    if scheme.takes_sup and len(scheme.grids) > 1:
        _close_interval(is_benchmark, grid, grids.coarser, x)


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


def _step_to_jump(scheme: Scheme, is_benchmark: bool, steps: Record) -> None:
    start, end = (Node._make(_read(node, Node._fields)) for node in (steps.last, steps.end))
    drawn, clock = Normals(*_read(steps.normals, Normals._fields)), steps.benchmark_variance
    _advance(
        scheme, is_benchmark, steps, start, end, drawn, steps.block_variance, steps.size, clock
    )


def _step_across_grids(
    scheme: Scheme, steps: Record, regular: Record, jump: Record, benchmark: Record
) -> None:
    """One path to its jump. Here the lanes are the coarse grids."""
    clocks = _later(_read(regular.end, _CLOCKS), _read(benchmark.before, _CLOCKS))
    start = Node._make([*clocks, steps.last.w, steps.last.b])
    end = Node._make([*_read(jump.clocks, _CLOCKS), benchmark.w, benchmark.b])
    drawn = Normals._make([*_read(jump.normals, Normals._fields[:3]), benchmark.uniform])
    _advance(scheme, False, steps, start, end, drawn, None, jump.size, None)


def _advance(
    scheme: Scheme,
    is_benchmark: bool,
    paths: Record,
    start: Node,
    end: Node,
    normals: Normals,
    block_variance: Lanes,
    size: Lanes,
    benchmark_variance: Lanes,
) -> None:
    integrals: Any = (paths.integrals.slope, paths.integrals.mean) if scheme.quadrature else None
    tallies = [paths.tallies[i] for i in range(scheme.tally_count)]
    step = Step(
        paths.x, start, end, normals, block_variance, integrals, size, tallies, benchmark_variance
    )
    paths.x, node, updated = scheme.step(is_benchmark, step)
    for i, tally in enumerate(updated):
        if tally is not tallies[i]:
            paths.tallies[i] = tally
    if node.w is not start.w:
        paths.last.w = node.w
    if node.b is not start.b:
        paths.last.b = node.b


def _at_nodes(scheme: Scheme, rule: Record) -> None:
    """c / g at one time and state. Here the lanes are the quadrature's nodes."""
    rule.values = scheme.sde.without_time_factor(t=rule.t, x=rule.x, z=rule.nodes)
