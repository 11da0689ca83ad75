"""The vector loops: the formulas of `scheme/`, traced onto the records of `layout`.

Some loops draw the noise (Algorithms 1 and 2, and the normals), and others take the steps. Each
formula here is called once, on records of tracing values. Reading a field records a load, and
assigning one records a store. Whatever leads to no store is left out of the machine code, so these
functions can read all that a step might want.
"""

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.expressions.tree import Expression
from levysim.kernel import layout
from levysim.kernel.layout import BENCHMARK, COARSE, FULL, MIXED, TO_JUMP
from levysim.kernel.tables import PackedTables
from levysim.scheme.couplings.transport import BATCH, more_terms
from levysim.scheme.jump_sizes import Candidate, draw_tail_mass, is_a_jump
from levysim.scheme.jump_times import Arrival, next_jump_time
from levysim.scheme.specification import Jump, Node, Scheme, Step
from levysim.scheme.stages import take_step
from levysim.scheme.streams import (
    DATES,
    LARGE_JUMPS,
    STATE_WORDS,
    Generator,
    Stream,
    log_of_uniform,
    on_circle,
    pair_of_draws,
)
from levysim.sde.events import NO_EVENT_SET
from levysim.simd import elementary
from levysim.simd.instructions import WIDTH
from levysim.simd.jit import MachineCode
from levysim.simd.trace import Loop, Record, Scattered, Value, scatter

_NO_JUMP = -1.0  # the queue key of a rejected candidate
_KEPT_DRAWS = 32  # compiled loops: an estimate has a few sets of streams, whatever its numbers are
_START, _END = range(2)  # the ends of a regular step
_SELDOM_FULL = 4  # jumps in one step of all lanes: then under 2% of steps have none


_FOURIER_ROW = np.dtype([("lanes", float, WIDTH)])  # of any length
_FOURIER_TERMS = np.dtype((float, BATCH * 2))  # real and imaginary parts in turn, read one by one

# A field of a jump: a name, the column of a time integral of the benchmark, or a draw's stream.
JumpField = str | int | Stream


Fields = Record | Scattered


log_of_uniform.register(Value, elementary.log_of_normal_number)
on_circle.register(Value, elementary.on_circle)


class RecordTypes:
    """The types of `layout`, with the sizes of one scheme.

    `streams` are those of the whole engine, in the order of their records.
    """

    def __init__(self, scheme: Scheme, streams: Sequence[Stream]) -> None:
        self.scheme = scheme
        self.stream_numbers = {stream: number for number, stream in enumerate(streams)}
        self.grid = layout.grid(scheme.rows.count)
        self.grid_and_next = np.dtype((self.grid, 2))
        self.regular = layout.regular(scheme.integral_count, len(scheme.small_jumps))
        self.ahead = layout.ahead(scheme.integral_count)
        self.streams = np.dtype((layout.STREAM, max(len(streams), 1)))
        self.radius_tables = np.dtype((layout.TABLE, max(len(scheme.jumps.sides), 1)))

    @cached_property
    def jump_fields(self) -> list[JumpField]:
        """The fields of a jump. They are only those that a step reads, since loads are costly."""
        scheme = self.scheme
        fields: list[JumpField] = ["time", "size"]
        if len(scheme.small_jumps) > 1:
            fields.append("driver")
        if scheme.sde.events:
            fields.append("event_set")
        integrals = set(scheme.integrals_read(is_benchmark=True))
        if scheme.shares_integrals and len(scheme.grids) > 1:
            integrals.update(scheme.integrals_read(is_benchmark=False))
        if scheme.borrows_variance:
            integrals.update(small.variance for small in scheme.small_jumps)
        return [*fields, *sorted(integrals), *scheme.streams_at_a_jump]

    @property
    def jump(self) -> np.dtype:
        """The type of a jump, in whole cache lines, so that a step fetches as few as it can."""
        size = layout.WORD * len(self.jump_fields)
        size += -size % layout.CACHE_LINE
        return np.dtype((float, size // layout.WORD))

    @cached_property
    def arrays(self) -> dict[str, tuple[np.dtype, int]]:
        """The type and the number of the records that each walk allocates."""
        scheme = self.scheme
        grids = len(scheme.grids)
        has_jumps = scheme.jumps.candidates or scheme.jumps.dates
        return {
            "grids": (self.grid, grids + 1),  # the last hands its extremes to a spare one
            "ahead": (self.ahead, grids),
            "streams": (layout.STREAM, len(self.stream_numbers)),
            "rules": (layout.RULE, len(scheme.rules)),
            "jumps": (self.jump, layout.MAX_CANDIDATES * layout.LANES if has_jumps else 0),
            "regular": (self.regular, grids),
        }


@lru_cache(maxsize=_KEPT_DRAWS)
def regular_draws_code(streams: tuple[Stream, ...]) -> MachineCode:
    """Compile the loop "draws", for the streams of the whole engine."""
    loop = Loop(partial(_regular_draws, streams), np.dtype((layout.STREAM, max(len(streams), 1))))
    return MachineCode({"draws": loop}, layout.SCRATCH.shape)


def drawing_loops(
    types: RecordTypes, integrals: PackedTables, radii: PackedTables
) -> dict[str, Loop]:
    """Return the loops that draw jumps and dates, by name.

    Each takes the `DRAWING`, the head of the benchmark's time integrals, the heads of the tables of
    τ±, and the streams.
    """
    formulas = {}
    if types.scheme.jumps.candidates:
        formulas["first_arrival"] = partial(_first_arrival, types)
        formulas["candidates"] = partial(_candidates, types, integrals, radii)
    if types.scheme.jumps.dates:
        formulas["date"] = partial(_date, types, integrals)
    records = layout.DRAWING, layout.TABLE, types.radius_tables, types.streams
    return {name: Loop(formula, *records) for name, formula in formulas.items()}


def stepping_loops(types: RecordTypes, integrals: PackedTables) -> dict[str, Loop]:
    """Return the loops that take steps, or compute what a step needs, by name."""
    scheme = types.scheme
    has_jumps = scheme.jumps.candidates or scheme.jumps.dates
    regular = types.grid_and_next, types.grid, types.streams, types.regular
    jump_steps = layout.JUMP_STEPS, types.regular, layout.TABLE

    loops = {"integrals": Loop(partial(_integrals_ahead, integrals), types.ahead, layout.TABLE)}
    for role in [BENCHMARK, COARSE] if len(scheme.grids) > 1 else [BENCHMARK]:
        is_benchmark = role == BENCHMARK
        to_node = partial(_regular_step, types, is_benchmark)
        if not (has_jumps and _needs_no_full_step(scheme)):
            loops[step_name(role, FULL)] = Loop(partial(to_node, False), *regular)
        if has_jumps:
            loops[step_name(role, MIXED)] = Loop(partial(to_node, True), *regular)
            to_jump = partial(_step_to_jump, types, integrals, is_benchmark)
            loops[step_name(role, TO_JUMP)] = Loop(to_jump, *jump_steps)
    for index, rule in enumerate(scheme.rules):
        at_nodes = partial(_at_nodes, rule.quadrature.jump.integrand)
        loops[rule_name(index)] = Loop(at_nodes, layout.QUADRATURE)
    return loops


def step_name(role: int, kind: int) -> str:
    return f"{('benchmark', 'coarse')[role]}_{('full', 'mixed', 'to_jump')[kind]}"


def rule_name(index: int) -> str:
    return f"rule_{index}"


def fourier_sum(terms: np.ndarray, turns: Floats) -> Floats:
    """Compute `transport.fourier_sum` by a vector loop whose lanes are the paths.

    `terms` has shape (frequencies, blocks). `turns` and the result have (blocks, paths). Horner's
    rule runs from the highest frequency down, one batch at a time, and its running sum is stored
    between batches. So one compiled loop serves series of any length.
    """
    blocks, paths = turns.shape
    # For each block: the turns, and the sum's two parts. A loop may run up to WIDTH lanes over.
    rows = np.zeros((blocks, 3, paths + WIDTH))
    rows[:, 0, :paths] = turns
    batches_by_block = terms.T.reshape(blocks, -1, BATCH)
    no_scratch = np.empty(0)
    for block_rows, batches in zip(rows, batches_by_block, strict=True):
        for batch in batches[::-1]:
            if batch.any():  # a short series is padded with zeros
                records = [*block_rows, np.ascontiguousarray(batch)]
                _fourier_code().run("batch", records, no_scratch, paths)
    return rows[:, 2, :paths]


def _generator(words: Record) -> Generator:
    return Generator(words[i].view(np.uint64) for i in range(STATE_WORDS))


def _put_back(state: Sequence[Lanes], words: Record) -> None:
    for i, word in enumerate(state):
        words[i] = word


def _regular_draws(streams: Sequence[Stream], records: Record) -> None:
    """Draw the random numbers of the next two regular nodes."""
    records.trace.split_into_passes()
    for number, stream in enumerate(streams):
        if stream in (LARGE_JUMPS, DATES):
            continue
        record = records[number]
        generator = _generator(record.words)
        uniforms = generator.uniform(), generator.uniform()
        _put_back(generator.state, record.words)
        record.draws[0], record.draws[1] = pair_of_draws(stream, *uniforms)


def _first_arrival(
    types: RecordTypes, drawing: Record, _: Record, __: Record, streams: Record
) -> None:
    drawing.trace.split_into_passes()
    generator = _generator(streams[types.stream_numbers[LARGE_JUMPS]].words)
    drawing.count, drawing.time = next_jump_time(types.scheme.jumps, generator, 0.0)
    _put_back(generator.state, drawing.words)


def _candidates(
    types: RecordTypes,
    integrals: PackedTables,
    radii: PackedTables,
    drawing: Record,
    integral_head: Record,
    radius_heads: Record,
    _: Record,
) -> None:
    """Complete each lane's candidate and draw its next arrival, if it is inside the window."""
    drawing.trace.split_into_passes()
    scheme = types.scheme
    law = scheme.jumps
    generator = _generator(drawing.words)
    arrival = Arrival(drawing.count, drawing.time)
    before = [*generator.state, *arrival]
    is_inside = arrival.time <= drawing.window_end

    candidate = draw_tail_mass(law, generator, arrival)
    next_arrival = next_jump_time(law, generator, arrival.count)
    after = [*generator.state, *next_arrival]
    kept = [np.where(is_inside, new, old) for new, old in zip(after, before, strict=True)]
    *words, drawing.count, drawing.time = kept
    _put_back(words, drawing.words)

    drawing.trace.long_function_follows()
    size = _size(scheme, candidate, radii, radius_heads)
    drawing.trace.long_function_follows()
    coarse_grids = scheme.coarse_grids_keeping(candidate, arrival.time, size)
    key = _queue_key(scheme, drawing, arrival.time, coarse_grids)
    drawing.key = np.where(is_a_jump(law, candidate, arrival.time, size), key, _NO_JUMP)
    driver = law.drivers(candidate.side)
    fields: dict[JumpField, Lanes] = {"time": arrival.time, "size": size, "driver": driver}
    fields["event_set"] = float(NO_EVENT_SET)
    _store_jump(types, integrals, drawing, integral_head, fields | dict(candidate.draws.items()))


def _size(scheme: Scheme, candidate: Candidate, radii: PackedTables, heads: Record) -> Lanes:
    """Look up Z = ±τ±(1 / mass), the second part of Algorithm 2."""
    law = scheme.jumps

    def of_its_table(field: str) -> Lanes:
        values = [getattr(heads[index], field) for index in range(len(law.sides))]
        return law.by_side(candidate.side, values)

    head = of_its_table("low"), of_its_table("high"), of_its_table("guide")
    (radius,) = radii.traced(*head, candidate.mass)
    return radius * law.by_side(candidate.side, [side.sign for side in law.sides])


def _date(
    types: RecordTypes,
    integrals: PackedTables,
    drawing: Record,
    integral_head: Record,
    _: Record,
    streams: Record,
) -> None:
    """Store the end of the window as a jump of size 0 in every lane."""
    drawing.trace.split_into_passes()
    scheme = types.scheme
    words = streams[types.stream_numbers[DATES]].words
    generator = _generator(words)
    draws = scheme.jumps.draws(generator)
    _put_back(generator.state, words)
    drawing.key = _queue_key(scheme, drawing, drawing.window_end, len(scheme.grids) - 1)
    fields: dict[JumpField, Lanes] = {"time": drawing.window_end, "size": 0.0, "driver": 0.0}
    fields["event_set"] = drawing.event_set
    _store_jump(types, integrals, drawing, integral_head, fields | dict(draws.items()))


def _queue_key(scheme: Scheme, drawing: Record, time: Lanes, coarse_grids: Lanes) -> Lanes:
    step = -np.floor(-(time / scheme.sde.horizon * float(scheme.steps)))  # rounded up
    in_the_window = np.fmax(step - drawing.first_step, 0.0)
    return in_the_window * float(layout.KEYS_PER_STEP) + coarse_grids


def _store_jump(
    types: RecordTypes,
    integrals: PackedTables,
    drawing: Record,
    head: Record,
    fields: dict[JumpField, Lanes],
) -> None:
    """Store each lane's jump, with the benchmark's time integrals at its time."""
    columns = integrals.traced(head.low, head.high, head.guide, fields["time"])
    fields = fields | dict(enumerate(columns))
    scatter(drawing.jump, [fields[name] for name in types.jump_fields])


def _needs_no_full_step(scheme: Scheme) -> bool:
    """Return whether a FULL loop would run too seldom to repay compiling. MIXED can serve."""
    is_a_pilot_run = any(control.weights is None for control in scheme.controls)
    return is_a_pilot_run or scheme.jumps.candidates * layout.LANES > _SELDOM_FULL * scheme.steps


def _integrals_ahead(integrals: PackedTables, ahead: Record, head: Record) -> None:
    for column, integral in enumerate(
        integrals.traced(head.low, head.high, head.guide, ahead.time)
    ):
        ahead.integrals[column] = integral


def _at_nodes(integrand: Expression, quadrature: Record) -> None:
    """Evaluate the integrand at one time and state. The lanes are the quadrature's nodes."""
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
    """Step all lanes of one grid to a regular node.

    If none has jumped since the last one, they share the step's length and its time integrals.
    """
    scheme = types.scheme
    paths = grids[0]
    rows = _rows(scheme, paths)
    benchmark_rows = _rows(scheme, benchmark)
    start = last_regular = _regular_node(scheme, regular, _START)
    if some_have_jumped:
        start = _last_node(scheme, start, paths.time, rows)

    # For an even node, the kernel hands over the streams' second row of draws as their first.
    draws = {stream: streams[types.stream_numbers[stream]].draws[0] for stream in scheme.streams}
    step = Step(
        scheme=scheme,
        is_benchmark=is_benchmark,
        rows=rows,
        benchmark_rows=benchmark_rows,
        start=start,
        end=_regular_node(scheme, regular, _END),
        last_regular=last_regular,
        draws=draws,
        jump=None,
        block_variances=_block_variances(scheme, regular),
        benchmark_variances=[benchmark_rows[row] for row in scheme.rows.borrowed],
    )
    _step_and_store(step, paths)
    if scheme.measures_sup:
        _update_sup(is_benchmark, paths, grids[1], rows[scheme.observed_row])


def _step_to_jump(
    types: RecordTypes,
    integrals: PackedTables,
    is_benchmark: bool,
    jump_steps: Record,
    regular: Fields,
    integral_head: Record,
) -> None:
    """Step any lanes of the benchmark, or of any coarse grids, to their jumps.

    `regular` is the benchmark's.
    """
    scheme = types.scheme
    paths = Scattered(jump_steps.paths, types.grid)
    rows = benchmark_rows = _rows(scheme, paths)
    if not is_benchmark:
        benchmark_rows = _rows(scheme, Scattered(jump_steps.benchmark, types.grid))
        regular = Scattered(jump_steps.regular, types.regular)

    record = Scattered(jump_steps.jump, types.jump)
    jump = {name: record[index] for index, name in enumerate(types.jump_fields)}
    zero = jump_steps.trace.constant(0.0)
    at_the_jump = [jump.get(column, zero) for column in range(scheme.integral_count)]
    if not is_benchmark and not scheme.shares_integrals:
        # All grids' tables span the same times.
        guide = regular[layout.GUIDE]
        at_the_jump = integrals.traced(integral_head.low, integral_head.high, guide, jump["time"])

    # `regular` still describes the last regular step, so its end is the last regular node.
    last_regular = _regular_node(scheme, regular, _END)
    step = Step(
        scheme=scheme,
        is_benchmark=is_benchmark,
        rows=rows,
        benchmark_rows=benchmark_rows,
        start=_last_node(scheme, last_regular, paths.time, rows),
        last_regular=last_regular,
        end=Node(jump["time"], at_the_jump),
        draws={stream: jump[stream] for stream in scheme.streams_at_a_jump},
        jump=Jump(jump["size"], jump.get("driver"), jump.get("event_set")),
        block_variances=_block_variances(scheme, regular),
        benchmark_variances=[jump.get(small.variance) for small in scheme.small_jumps],
    )
    _step_and_store(step, paths)
    paths.time = step.end.time
    for column in scheme.integrals_read(is_benchmark):
        paths.rows[scheme.rows.time_integrals[column]] = at_the_jump[column]


def _step_and_store(step: Step, paths: Fields) -> None:
    for row, value in sorted(take_step(step).items()):
        if value is not step.rows[row]:
            paths.rows[row] = value


def _rows(scheme: Scheme, paths: Fields) -> list[Lanes]:
    return [paths.rows[row] for row in range(scheme.rows.count)]


def _regular_node(scheme: Scheme, regular: Fields, end: int) -> Node:
    """Return the node at one end of a grid's regular step."""
    columns = range(scheme.integral_count)
    integrals = [regular[layout.FIRST_INTEGRAL + 2 * column + end] for column in columns]
    return Node(regular[layout.START_TIME + end], integrals)


def _block_variances(scheme: Scheme, regular: Fields) -> list[Lanes]:
    first = layout.FIRST_INTEGRAL + 2 * scheme.integral_count
    return [regular[first + driver] for driver in range(len(scheme.small_jumps))]


def _last_node(scheme: Scheme, regular: Node, jump_time: Lanes, rows: Sequence[Lanes]) -> Node:
    """Return the last regular node or the last jump, whichever is later."""
    has_jumped = jump_time > regular.time
    integrals = [
        np.where(has_jumped, rows[row], integral)
        for row, integral in zip(scheme.rows.time_integrals, regular.integrals, strict=True)
    ]
    return Node(np.fmax(jump_time, regular.time), integrals)


def _update_sup(is_benchmark: bool, grid: Record, coarser: Record, observed: Lanes) -> None:
    """Take the error over the step that ends, and pass the benchmark's extremes to the next grid.

    A coarse path is constant over its step, so its error is largest at one of the benchmark's
    extremes. Grids are nested, so this costs the same few operations however many there are.
    """
    low = high = observed
    if not is_benchmark:
        low, high = grid.low, grid.high
        grid.sup = np.fmax(grid.sup, np.fmax(high - observed, observed - low))
        grid.low, grid.high = np.inf, -np.inf
    coarser.low = np.fmin(low, coarser.low)
    coarser.high = np.fmax(high, coarser.high)


def _fourier_batch(turns: Record, real: Record, imaginary: Record, terms: Record) -> None:
    pairs = [(terms[2 * j], terms[2 * j + 1]) for j in range(BATCH)]
    real.lanes, imaginary.lanes = more_terms((real.lanes, imaginary.lanes), pairs, turns.lanes)


@cache
def _fourier_code() -> MachineCode:
    return MachineCode(
        {"batch": Loop(_fourier_batch, _FOURIER_ROW, _FOURIER_ROW, _FOURIER_ROW, _FOURIER_TERMS)},
        scratch=(0, 0),
    )
