"""The vector loops that draw a scheme's noise: the shared formulas, traced onto `layout`."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from levysim.arrays import Lanes
from levysim.engines.compiled import layout
from levysim.engines.compiled.lookup import PackedTables
from levysim.engines.compiled.record_types import JumpField, RecordTypes
from levysim.engines.scheme import Scheme
from levysim.model.events import NO_OCCASION
from levysim.noise.jumps import Arrival, Candidate
from levysim.noise.streams import (
    DATES,
    LARGE_JUMPS,
    STATE_WORDS,
    Generator,
    Stream,
    log_of_uniform,
    on_circle,
    pair_of_draws,
)
from levysim.vector import elementary
from levysim.vector.jit import MachineCode
from levysim.vector.records import Loop, Record, scatter
from levysim.vector.trace import Value

log_of_uniform.register(Value, elementary.log_of_normal_number)
on_circle.register(Value, elementary.on_circle)

_NO_JUMP = -1.0  # the ticket of a candidate that is none
_KEPT_DRAWS = 32  # an estimate has a few sets of streams, whatever its numbers are


@lru_cache(maxsize=_KEPT_DRAWS)
def regular_draws_code(streams: tuple[Stream, ...]) -> MachineCode:
    """The loop "draws". `streams` are those of the whole engine."""
    loop = Loop(partial(_regular_draws, streams), np.dtype((layout.STREAM, max(len(streams), 1))))
    return MachineCode({"draws": loop}, layout.SCRATCH.shape)


def drawing_loops(types: RecordTypes, clocks: PackedTables, radii: PackedTables) -> dict[str, Loop]:
    """Each takes the `DRAWING`, the head of the benchmark's clocks, the radii's and the streams."""
    formulas = {}
    if types.scheme.jumps.candidates:
        formulas["first_arrival"] = partial(_first_arrival, types)
        formulas["candidates"] = partial(_candidates, types, clocks, radii)
    if types.scheme.jumps.dates:
        formulas["date"] = partial(_date, types, clocks)
    records = layout.DRAWING, layout.TABLE, types.radius_tables, types.streams
    return {name: Loop(formula, *records) for name, formula in formulas.items()}


def _generator(words: Record) -> Generator:
    return Generator(words[i].view(np.uint64) for i in range(STATE_WORDS))


def _put_back(state: Sequence[Lanes], words: Record) -> None:
    for i, word in enumerate(state):
        words[i] = word


def _regular_draws(streams: Sequence[Stream], records: Record) -> None:
    """Those of the next two regular nodes."""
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
    drawing.count, drawing.time = types.scheme.jumps.next_arrival(generator, 0.0)
    _put_back(generator.state, drawing.words)


def _candidates(
    types: RecordTypes,
    clocks: PackedTables,
    radii: PackedTables,
    drawing: Record,
    clock_head: Record,
    radius_heads: Record,
    _: Record,
) -> None:
    """Complete each lane's candidate, and draw its next arrival. One past the window stays."""
    drawing.trace.split_into_passes()
    scheme = types.scheme
    law = scheme.jumps
    generator = _generator(drawing.words)
    arrival = Arrival(drawing.count, drawing.time)
    before = [*generator.state, *arrival]
    is_inside = arrival.time <= drawing.window_end

    candidate = law.candidate(generator, arrival)
    next_arrival = law.next_arrival(generator, arrival.count)
    after = [*generator.state, *next_arrival]
    kept = [np.where(is_inside, new, old) for new, old in zip(after, before, strict=True)]
    *words, drawing.count, drawing.time = kept
    _put_back(words, drawing.words)

    drawing.trace.long_function_follows()
    size = _size(scheme, candidate, radii, radius_heads)
    drawing.trace.long_function_follows()
    ticket = _ticket(scheme, drawing, arrival.time, _coarse_grids_keeping(scheme, candidate))
    drawing.ticket = np.where(candidate.mass == 0, _NO_JUMP, ticket)
    driver = law.by_source(candidate.source, [float(source.driver) for source in law.sources])
    fields: dict[JumpField, Lanes] = {"time": arrival.time, "size": size, "driver": driver}
    fields["occasion"] = float(NO_OCCASION)
    _file(types, clocks, drawing, clock_head, fields | dict(candidate.draws.items()))


def _size(scheme: Scheme, candidate: Candidate, radii: PackedTables, heads: Record) -> Lanes:
    law = scheme.jumps

    def of_its_table(field: str) -> Lanes:
        values = [getattr(heads[place], field) for place in range(len(law.sources))]
        return law.by_source(candidate.source, values)

    head = of_its_table("low"), of_its_table("high"), of_its_table("guide")
    (radius,) = radii.traced(*head, candidate.mass)
    return radius * law.by_source(candidate.source, [source.sign for source in law.sources])


def _coarse_grids_keeping(scheme: Scheme, candidate: Candidate) -> Lanes:
    """The grids are nested, so those that keep a jump come first."""
    count: Lanes = 0.0
    for number, grid in enumerate(scheme.grids[1:], start=1):
        limit = scheme.jumps.by_source(candidate.source, grid.rank_limits)
        count = np.where(candidate.rank < limit, float(number), count)
    return count


def _date(
    types: RecordTypes,
    clocks: PackedTables,
    drawing: Record,
    clock_head: Record,
    _: Record,
    streams: Record,
) -> None:
    """The end of the window, as a jump of size 0 in every lane."""
    drawing.trace.split_into_passes()
    scheme = types.scheme
    words = streams[types.stream_numbers[DATES]].words
    generator = _generator(words)
    draws = scheme.jumps.draws(generator)
    _put_back(generator.state, words)
    drawing.ticket = _ticket(scheme, drawing, drawing.window_end, len(scheme.grids) - 1)
    fields: dict[JumpField, Lanes] = {"time": drawing.window_end, "size": 0.0, "driver": 0.0}
    fields["occasion"] = drawing.occasion
    _file(types, clocks, drawing, clock_head, fields | dict(draws.items()))


def _ticket(scheme: Scheme, drawing: Record, time: Lanes, coarse_grids: Lanes) -> Lanes:
    step = -np.floor(-(time / scheme.sde.horizon * float(scheme.steps)))  # rounded up
    in_the_window = np.fmax(step - drawing.first_step, 0.0)
    return in_the_window * float(layout.TICKETS_PER_STEP) + coarse_grids


def _file(
    types: RecordTypes,
    clocks: PackedTables,
    drawing: Record,
    head: Record,
    fields: dict[JumpField, Lanes],
) -> None:
    """Write each lane's jump, with the benchmark's clocks at its time."""
    columns = clocks.traced(head.low, head.high, head.guide, fields["time"])
    fields = fields | dict(enumerate(columns))
    scatter(drawing.jump, [fields[name] for name in types.jump_fields])
