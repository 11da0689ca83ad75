"""The vector loops that draw a scheme's noise: the shared formulas, traced onto `layout`."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from levysim.arrays import Lanes
from levysim.engines.compiled import layout
from levysim.engines.compiled.lookup import PackedTables
from levysim.engines.scheme import Scheme, grid_streams
from levysim.noise.jumps import Arrival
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
from levysim.vector.records import Loop, Record, scatter
from levysim.vector.trace import Value

log_of_uniform.register(Value, elementary.log_of_normal_number)
on_circle.register(Value, elementary.on_circle)


def normals_loop(schemes: Sequence[Scheme]) -> Loop:
    return Loop(partial(_normals, grid_streams(schemes)), layout.NOISE)


def drawing_loops(scheme: Scheme, clocks: PackedTables, radii: PackedTables) -> dict[str, Loop]:
    formulas = {}
    if scheme.jumps.candidates:
        formulas["first_arrival"] = partial(_first_arrival, scheme)
        formulas["candidates"] = partial(_candidates, scheme, clocks, radii)
    if scheme.jumps.dates:
        formulas["date"] = partial(_date, scheme, clocks)
    kinds = layout.DRAWING, layout.SCHEME, layout.NOISE
    return {name: Loop(formula, *kinds) for name, formula in formulas.items()}


def _generator(words: Record) -> Generator:
    return Generator(words[i].view(np.uint64) for i in range(4))


def _put_back(state: Sequence[Lanes], words: Record) -> None:
    for i, word in enumerate(state):
        words[i] = word


def _normals(used: Sequence[Stream], noise: Record) -> None:
    """Those of the next two regular nodes."""
    noise.trace.split_into_passes()
    for stream in used:
        words = noise.generators[stream].words
        generator = _generator(words)
        uniforms = generator.uniform(), generator.uniform()
        _put_back(generator.state, words)
        for node, own in enumerate(
            uniforms if stream is Stream.EXTREMES else box_muller(*uniforms)
        ):
            setattr(noise.normals[node], NODE_FIELDS[stream], own)


def _first_arrival(scheme: Scheme, drawn: Record, _: Record, noise: Record) -> None:
    noise.trace.split_into_passes()
    generator = _generator(noise.generators[Stream.LARGE_JUMPS].words)
    drawn.count, drawn.time = scheme.jumps.next_arrival(generator, 0.0)
    _put_back(generator.state, drawn.words)


def _candidates(
    scheme: Scheme,
    clocks: PackedTables,
    radii: PackedTables,
    drawn: Record,
    given: Record,
    _: Record,
) -> None:
    """Complete each lane's candidate, and draw its next arrival. One past the window stays."""
    drawn.trace.split_into_passes()
    generator, count, time = _generator(drawn.words), drawn.count, drawn.time
    before, is_inside = [*generator.state, count, time], time <= drawn.window_end
    mass, rank, normals = scheme.jumps.candidate(generator, Arrival(count, time))
    arrival = scheme.jumps.next_arrival(generator, count)
    after = (
        np.where(is_inside, *own) for own in zip([*generator.state, *arrival], before, strict=True)
    )
    *words, drawn.count, drawn.time = after
    _put_back(words, drawn.words)

    drawn.trace.long_function_follows()
    plus, minus = given.radius_tables[0], given.radius_tables[1]
    low, high, guide = (
        np.where(mass < 0, getattr(minus, name), getattr(plus, name))
        for name in ("low", "high", "guide")
    )
    (radius,) = radii.traced(low, high, guide, abs(mass))
    drawn.trace.long_function_follows()
    kept: Lanes = 0.0  # the grids are nested, so those that keep a jump come first
    for number, grid in enumerate(scheme.grids[1:], start=1):
        above, below = grid.rank_limits
        limit = above if above == below else np.where(mass < 0, below, above)
        kept = np.where(rank < limit, float(number), kept)
    drawn.ticket = np.where(mass == 0, -1.0, _ticket(scheme, drawn, time, kept))
    _file(scheme, clocks, drawn, given, time, np.copysign(radius, mass), normals)


def _date(
    scheme: Scheme, clocks: PackedTables, drawn: Record, given: Record, noise: Record
) -> None:
    """The end of the window, as a jump of size 0 in every lane."""
    noise.trace.split_into_passes()
    words = noise.generators[Stream.DATES].words
    generator = _generator(words)
    normals = node_normals(generator, scheme.jumps.has_uniforms)
    _put_back(generator.state, words)
    drawn.ticket = _ticket(scheme, drawn, drawn.window_end, len(scheme.grids) - 1)
    _file(scheme, clocks, drawn, given, drawn.window_end, 0.0, normals)


def _ticket(scheme: Scheme, drawn: Record, time: Lanes, kept: Lanes) -> Lanes:
    step = -np.floor(-(time / scheme.sde.horizon * float(scheme.steps)))
    return np.fmax(step - drawn.first_step, 0.0) * float(layout.TICKETS_PER_STEP) + kept


def _file(
    scheme: Scheme,
    clocks: PackedTables,
    drawn: Record,
    given: Record,
    time: Lanes,
    size: Lanes,
    normals: Normals,
) -> None:
    """Write those fields of a `JUMP` that the scheme reads."""
    table = given.clock_tables[0]
    variance, compensator = clocks.traced(table.low, table.high, table.guide, time)
    fields = {"time": time, "size": size}
    fields |= {
        NODE_FIELDS[own]: getattr(normals, NODE_FIELDS[own]) for own in grid_streams([scheme])
    }
    fields |= {"variance": variance} if scheme.has_variance or scheme.borrows_variance else {}
    fields |= {"compensator": compensator} if scheme.needs_compensator else {}
    scatter(drawn.jump, [fields.get(name) for name in layout.JUMP_FIELDS])
