"""The memory that the kernel and the traced loops share. A row holds one number for each lane."""

from typing import Any

import numpy as np

from levysim.model.quadrature import MAX_NODES
from levysim.model.quantities import MAX_FUNCTIONALS
from levysim.noise.jumps import JUMPS_PER_WINDOW, STEPS_PER_WINDOW
from levysim.noise.streams import Stream
from levysim.vector.instructions import WIDTH

LANES = 128  # paths that advance together
NODES_AHEAD = 64
MAX_GRIDS = 28
MAX_CANDIDATES = 4 * JUMPS_PER_WINDOW  # a Poisson count exceeds this with probability 1e-37
NOBODY = -1

BENCHMARK, COARSE = range(2)
# Where a step starts from: the regular node in every lane, a jump in some, or the staging area.
CLEAN, MIXED, STAGED = range(3)

_CACHE_LINE = 64
_REAL, _INTEGER = np.float64, np.int64
# Longer than LANES: at a power of two, one lane's rows would compete for a few cache sets.
ROW = np.dtype((_REAL, LANES + WIDTH))
_NODE_ROW = np.dtype((_REAL, 512))
assert _NODE_ROW.shape[0] >= MAX_NODES


def _record(**fields: Any) -> np.dtype:
    """Fields of a cache line or more start on one, so that no vector straddles two."""
    kinds, offsets, size = [np.dtype(kind) for kind in fields.values()], [], 0
    for kind in kinds:
        size += -size % _CACHE_LINE if kind.itemsize >= _CACHE_LINE else 0
        offsets.append(size)
        size += kind.itemsize
    size += -size % _CACHE_LINE if size >= _CACHE_LINE else 0
    spec: Any = {"names": list(fields), "formats": kinds, "offsets": offsets, "itemsize": size}
    return np.dtype(spec, align=True)


def _clocks(kind: Any) -> np.dtype:
    return _record(time=kind, variance=kind, compensator=kind)


def _node(kind: Any) -> np.dtype:
    return _record(time=kind, variance=kind, compensator=kind, w=kind, b=kind)


_TALLIES = np.dtype((_REAL, (MAX_FUNCTIONALS + 1, *ROW.shape)))
_INTEGRALS = _record(slope=ROW, mean=ROW)  # of a step, from the quadrature

# One grid's paths. The clocks in `last` are written only at jumps, and by a coarse grid only if it
# has clocks of its own: otherwise the benchmark's serve.
GRID = _record(
    x=ROW,
    last=_node(ROW),
    integrals=_INTEGRALS,
    low=ROW,  # the benchmark's extremes since `last`
    high=ROW,
    sup=ROW,
    tallies=_TALLIES,
)
GRID_AND_NEXT = _record(own=GRID, coarser=GRID)

# Each grid's current regular step. Here the lanes are the grids.
REGULAR = _record(start=_clocks(ROW), end=_clocks(ROW), block_variance=ROW)

_WALK = _record(
    grids=(GRID, MAX_GRIDS + 1),  # the last grid hands its extremes to a spare one
    regular=REGULAR,
    clocks_ahead=(_record(variance=_REAL, compensator=_REAL), NODES_AHEAD),  # the benchmark's
    source=(_INTEGER, MAX_GRIDS),  # CLEAN or MIXED
    deepest=(_INTEGER, (MAX_GRIDS, LANES)),  # jumps, by the last grid that keeps them
)

NORMALS = _record(small_jumps=ROW, brownian=ROW, fresh=ROW, uniform=ROW)
NOISE = _record(
    generators=(_record(words=(_REAL, (4, *ROW.shape))), len(Stream)),  # by `Stream`
    last_arrival=ROW,
    normals=(NORMALS, 2),  # of an odd step and the even one after it
)

CANDIDATES = _record(time=ROW, mass=ROW, rank=ROW, normals=NORMALS, window_end=_REAL)
JUMP = _record(
    clocks=_clocks(_REAL),
    size=_REAL,
    rank=_REAL,
    normals=_record(small_jumps=_REAL, brownian=_REAL, fresh=_REAL),
)
assert JUMP.itemsize == _CACHE_LINE

# The jumps of one window of time. Each lane waits in the list of the step that holds its next one.
_ARRIVALS = _record(
    candidates=CANDIDATES,
    jumps=(JUMP, (MAX_CANDIDATES, LANES)),
    uniforms=(_REAL, (MAX_CANDIDATES, LANES)),  # theirs, which few studies need
    cursor=(_INTEGER, LANES),
    first_waiting=(_INTEGER, STEPS_PER_WINDOW + 3),
    next_waiting=(_INTEGER, LANES),
    filing=(_INTEGER, LANES),  # the lanes whose candidate is a jump
    pieces=(_INTEGER, LANES),  # of a table, with the places in them
    places=(_REAL, LANES),
    window=_INTEGER,  # the next to be drawn
    first_step=_INTEGER,
    last_step=_INTEGER,  # the last regular node whose jumps are all drawn
)

# Steps to jumps, of any lanes and grids, side by side.
STAGED_STEPS = _record(
    x=ROW,
    last=_node(ROW),
    integrals=_INTEGRALS,
    end=_node(ROW),
    normals=NORMALS,
    block_variance=ROW,
    size=ROW,
    tallies=_TALLIES,
    benchmark_variance=ROW,
)
# One lane of the benchmark: its state and clocks before a jump, and W and B at the jump.
AROUND_JUMP = _record(x=_REAL, before=_clocks(_REAL), w=_REAL, b=_REAL, uniform=_REAL, unused=_REAL)
_STAGING = _record(
    steps=STAGED_STEPS,
    origin=(_INTEGER, LANES),  # grid * LANES + lane
    jumping=(_INTEGER, LANES),
    benchmark=(AROUND_JUMP, LANES),
)

# The rule for a c that does not factor, and its weights for the step that was last asked about.
QUADRATURE = _record(
    nodes=_NODE_ROW,
    values=_NODE_ROW,
    outer_weights=_NODE_ROW,
    reference=_NODE_ROW,
    compensator_weights=_NODE_ROW,
    variance_weights=_NODE_ROW,
    compensator_tables=(_INTEGER, MAX_GRIDS),
    variance_tables=(_INTEGER, MAX_GRIDS),
    weighted=_record(grid=_INTEGER, start=_REAL, end=_REAL),
    t=_REAL,
    x=_REAL,
    count=_INTEGER,
    inner_count=_INTEGER,
)

# What never changes in a run. Tables and loops are given by address.
_SCHEME = _record(
    horizon=_REAL,
    step_share=_REAL,  # 1 / steps
    variance_at_zero=_REAL,
    steps=_INTEGER,
    grid_count=_INTEGER,
    has_diffusion=_INTEGER,
    own_clocks=_INTEGER,
    has_uniforms=_INTEGER,
    tally_count=_INTEGER,
    streams=(_INTEGER, len(Stream)),  # those in use
    strides=(_INTEGER, MAX_GRIDS),
    rank_limits=(_REAL, (MAX_GRIDS, 2)),  # -inf after the last grid
    clock_tables=(_INTEGER, MAX_GRIDS),
    windows=_INTEGER,  # pairs: the end, and whether that is a date
    radius_tables=(_INTEGER, 2),
)
_LOOPS = _record(
    steps=(_INTEGER, (2, 3)),  # by BENCHMARK or COARSE, and by source
    normals=_INTEGER,
    candidates=_INTEGER,
    date=_INTEGER,
    nodes=_INTEGER,
)

# A `Log` that was asked for, and the array that takes its entries.
_LOG = _record(
    grid=_INTEGER, only_dates=_INTEGER, entries=_INTEGER, capacity=_INTEGER, count=_INTEGER
)

SCRATCH = np.dtype((_REAL, (64, *ROW.shape)))
WORK = _record(
    walk=_WALK,
    noise=NOISE,
    arrivals=_ARRIVALS,
    staging=_STAGING,
    quadrature=QUADRATURE,
    scratch=SCRATCH,
    scheme=_SCHEME,
    loops=_LOOPS,
    log=_LOG,
    first_path=_INTEGER,
    lanes=_INTEGER,
)


def new_works(count: int) -> np.ndarray:
    """Zeroed records, one for each scheme. The first also serves all with their normals."""
    memory = np.zeros(count * WORK.itemsize + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][: count * WORK.itemsize].view(WORK)
