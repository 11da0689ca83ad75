"""The vector loops of one scheme: the shared formulas, traced onto the rows of `layout`."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from levysim.arrays import Lanes
from levysim.engines.compiled import layout as at
from levysim.engines.compiled.trace import Formula, Rows
from levysim.engines.scheme import Scheme, grid_streams
from levysim.noise.coupling import Node
from levysim.noise.streams import Generator, Normals, Stream, box_muller


def formulas(scheme: Scheme) -> dict[str, Formula]:
    loops: dict[str, Formula] = {
        "candidates": partial(_candidates, scheme),
    }
    for role in range(min(len(scheme.grids), 2)):
        loops[step_name(role, at.CLEAN)] = partial(_regular_step, scheme, not role, False)
        loops[step_name(role, at.MIXED)] = partial(_regular_step, scheme, not role, True)
        loops[step_name(role, at.STAGED)] = partial(_step_to_jump, scheme, not role)
    if len(scheme.grids) > 1 and not scheme.own_clocks:
        loops[step_name(1, at.STAGED)] = partial(_step_across_grids, scheme)
    if scheme.quadrature:
        loops["nodes"] = partial(_at_nodes, scheme)
    return loops


def step_name(role: int, source: int) -> str:
    return f"{('benchmark', 'coarse')[role]}_{('clean', 'mixed', 'staged')[source]}"


def _generator(streams: Rows, stream: Stream) -> Generator:
    return Generator(streams[stream * at.STREAM_ROWS + i].view(np.uint64) for i in range(4))


def draw_normals(used: Sequence[Stream], streams: Rows, normals: Rows, *_: Rows) -> None:
    """The normals of the next two regular nodes."""
    streams.trace.split_into_passes()
    for stream in used:
        generator = _generator(streams, stream)
        uniforms = generator.uniform(), generator.uniform()
        for i, word in enumerate(generator.state):
            streams[stream * at.STREAM_ROWS + i] = word
        normals[stream], normals[3 + stream] = box_muller(*uniforms)


def _candidates(scheme: Scheme, streams: Rows, row: Rows, window_end: Rows, _: Rows) -> None:
    """Each lane's next candidate. One past the window is left undrawn, and its time is infinite."""
    streams.trace.split_into_passes()
    first = Stream.LARGE_JUMPS * at.STREAM_ROWS
    generator = _generator(streams, Stream.LARGE_JUMPS)
    before = (*generator.state, streams[first + at.ARRIVAL])
    drawn = scheme.jumps.draw(generator, before[at.ARRIVAL])
    inside = drawn.time <= window_end.scalar(0)
    for i, (new, old) in enumerate(zip((*generator.state, drawn.arrival), before, strict=True)):
        streams[first + i] = np.where(inside, new, old)
    row[at.JUMP_TIME] = np.where(inside, drawn.time, np.inf)
    row[at.JUMP_SIZE], row[at.JUMP_RANK] = drawn.mass, drawn.rank
    for stream in grid_streams([scheme]):
        row[at.JUMP_NORMALS + stream] = drawn.normals[stream]


def _regular_step(
    scheme: Scheme,
    is_benchmark: bool,
    after_jumps: bool,
    grid: Rows,
    benchmark: Rows,
    normals: Rows,
    step: Rows,
) -> None:
    """All lanes of one grid, to a regular node."""
    clocks: list[Lanes] = [step.scalar(at.ROW * (at.STEP_START + i)) for i in range(3)]
    if after_jumps:
        last = grid if scheme.own_clocks else benchmark
        clocks = _later(clocks, [last[at.TIME + i] for i in range(3)])
    start = Node._make([*clocks, grid[at.W], grid[at.B]])
    end_clocks = [step.scalar(at.ROW * (at.STEP_END + i)) for i in range(3)]
    end = Node._make([*end_clocks, benchmark[at.W], benchmark[at.B]])
    x, drawn = grid[at.X], Normals._make(normals[i] for i in range(3))
    _advance(
        scheme, is_benchmark, grid, start, end, drawn, step.scalar(at.ROW * at.STEP_BLOCK), None
    )
    if scheme.takes_sup and len(scheme.grids) > 1:
        _close_interval(is_benchmark, grid, x)


def _later(regular: Sequence[Lanes], jump: Sequence[Lanes]) -> list[Lanes]:
    """The time and clocks of the last regular node or the last jump, whichever is later."""
    jumped = jump[0] > regular[0]
    return [np.fmax(jump[0], regular[0]), *(np.where(jumped, jump[i], regular[i]) for i in (1, 2))]


def _close_interval(is_benchmark: bool, grid: Rows, x: Lanes) -> None:
    """Settle the gap over the step that ends, and hand the benchmark's extremes to the next grid.

    Grids are nested, so the sup costs the same few operations however many there are.
    """
    low = high = x
    if not is_benchmark:
        low, high = grid[at.LOW], grid[at.HIGH]
        grid[at.SUP] = np.fmax(grid[at.SUP], np.fmax(high - x, x - low))
        grid[at.LOW], grid[at.HIGH] = np.inf, -np.inf
    grid[at.GRID_ROWS + at.LOW] = np.fmin(low, grid[at.GRID_ROWS + at.LOW])
    grid[at.GRID_ROWS + at.HIGH] = np.fmax(high, grid[at.GRID_ROWS + at.HIGH])


def _step_to_jump(scheme: Scheme, is_benchmark: bool, staged: Rows, *_: Rows) -> None:
    start = Node._make(staged[at.TIME + i] for i in range(5))
    end = Node._make(staged[at.END + i] for i in range(5))
    normals = Normals._make(staged[at.NORMALS + i] for i in range(3))
    _advance(scheme, is_benchmark, staged, start, end, normals, staged[at.BLOCK], staged[at.SIZE])


def _step_across_grids(
    scheme: Scheme, staged: Rows, regular: Rows, jump: Rows, benchmark: Rows
) -> None:
    """One path to its jump. Here the lanes are the coarse grids."""
    last_jump = [benchmark.scalar(at.TIME + i) for i in range(3)]
    clocks = _later([regular[at.STEP_END + i] for i in range(3)], last_jump)
    start = Node._make([*clocks, staged[at.W], staged[at.B]])
    end_clocks = map(jump.scalar, (at.JUMP_TIME, at.JUMP_CLOCKS, at.JUMP_CLOCKS + 1))
    end = Node._make([*end_clocks, benchmark.scalar(at.W), benchmark.scalar(at.B)])
    normals = Normals._make(jump.scalar(at.JUMP_NORMALS + i) for i in range(3))
    _advance(scheme, False, staged, start, end, normals, None, jump.scalar(at.JUMP_SIZE))


def _advance(
    scheme: Scheme,
    is_benchmark: bool,
    rows: Rows,
    start: Node,
    end: Node,
    normals: Normals,
    block_variance: Lanes,
    size: Lanes,
) -> None:
    integrals = (rows[at.SLOPE], rows[at.MEAN]) if scheme.quadrature else None
    rows[at.X], node = scheme.step(
        is_benchmark, rows[at.X], start, end, normals, block_variance, integrals, size
    )
    if node.w is not start.w:
        rows[at.W] = node.w
    if node.b is not start.b:
        rows[at.B] = node.b


def _at_nodes(scheme: Scheme, nodes: Rows, values: Rows, arguments: Rows, _: Rows) -> None:
    """c / g at one time and state. Here the lanes are the quadrature's nodes."""
    values[0] = scheme.sde.without_time_factor(
        t=arguments.scalar(0), x=arguments.scalar(1), z=nodes[0]
    )
