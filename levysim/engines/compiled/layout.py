"""The memory that the kernel and the traced loops share. A row holds one number for each lane."""

from typing import Any

import numpy as np

from levysim.model.integrals.quadrature import MAX_NODES
from levysim.model.quantities import MAX_TALLIES
from levysim.noise.jumps import JUMPS_PER_WINDOW, STEPS_PER_WINDOW
from levysim.noise.streams import Normals, Stream
from levysim.vector.instructions import WIDTH

LANES = 128  # paths that advance together
NODES_AHEAD = 64
MAX_GRIDS = 28
MAX_CANDIDATES = 4 * JUMPS_PER_WINDOW  # a Poisson count exceeds this with probability 1e-37
NOBODY = -1
# A jump's ticket is its step in the window times this, plus the coarse grids that keep it.
TICKETS_PER_STEP = 32
NEVER = STEPS_PER_WINDOW + 3  # the step at which a lane with no more jumps waits
assert MAX_GRIDS <= TICKETS_PER_STEP

BENCHMARK, COARSE = range(2)
# The step to a regular node, from the last one in every lane or from a jump in some; or to a jump.
CLEAN, MIXED, TO_JUMP = range(3)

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


_ADDRESSES = np.dtype((_INTEGER, ROW.shape))
_INTEGRALS = _record(slope=ROW, mean=ROW)  # of the next step, from the quadrature

# The head of a packed table: see `lookup`.
TABLE = _record(low=_REAL, high=_REAL, guide=_INTEGER, piece_bytes=_INTEGER, depth=_INTEGER)

# One grid's paths. The clocks in `last` are written only at jumps.
GRID = _record(
    x=ROW,
    last=_record(time=ROW, variance=ROW, compensator=ROW, w=ROW, b=ROW),
    integrals=_INTEGRALS,
    low=ROW,  # the benchmark's extremes since `last`
    high=ROW,
    sup=ROW,
    tallies=(_REAL, (MAX_TALLIES, *ROW.shape)),
)
GRID_AND_NEXT = _record(own=GRID, coarser=GRID)

# Each grid's current regular step, and the guide of its clocks. Here the lanes are the grids.
REGULAR = _record(
    start=_clocks(ROW),
    end=_clocks(ROW),
    block_variance=ROW,
    guide=ROW,
    integrals=_INTEGRALS,  # if they do not depend on x
)
AHEAD = _clocks((_REAL, NODES_AHEAD))  # here they are one grid's next regular nodes

_WALK = _record(
    grids=(GRID, MAX_GRIDS + 1),  # the last grid hands its extremes to a spare one
    regular=REGULAR,
    ahead=(AHEAD, MAX_GRIDS),
    source=(_INTEGER, MAX_GRIDS),  # CLEAN or MIXED
    jumped=(_record(lanes=(_INTEGER, LANES), count=_INTEGER), MAX_GRIDS),  # for a quadrature
    deepest=(_INTEGER, (MAX_GRIDS, LANES)),  # jumps, by the last grid that keeps them
)

NORMALS = _record(small_jumps=ROW, brownian=ROW, fresh=ROW, uniform=ROW)
NOISE = _record(
    generators=(_record(words=(_REAL, (4, *ROW.shape))), len(Stream)),  # by `Stream`
    normals=(NORMALS, 2),  # of an odd step and the even one after it
)

JUMP_FIELDS = ("time", "size", "variance", "compensator", *Normals._fields)
JUMP = _record(**dict.fromkeys(JUMP_FIELDS, _REAL))
assert JUMP.itemsize == _CACHE_LINE

# Each lane's generator of large jumps, and its next `Arrival`. Lanes change places here, so that
# those with another candidate in the window come first.
DRAWING = _record(
    words=(_REAL, (4, *ROW.shape)),
    count=ROW,
    time=ROW,
    lane=(_INTEGER, LANES),
    jump=_ADDRESSES,  # where its candidate goes
    ticket=ROW,
    window_end=_REAL,
    first_step=_REAL,
)

# The jumps of one window of time. Each lane waits in the list of the step that holds its next one.
_ARRIVALS = _record(
    drawing=DRAWING,
    jumps=(JUMP, (MAX_CANDIDATES, LANES)),
    tickets=(np.int32, (MAX_CANDIDATES, LANES)),
    cursor=(_INTEGER, LANES),
    first_waiting=(_INTEGER, NEVER + 1),
    next_waiting=(_INTEGER, LANES),
    window=_INTEGER,  # the next to be drawn
    first_step=_INTEGER,
    last_step=_INTEGER,  # the last regular node whose jumps are all drawn
)

# Steps to jumps, of any lanes and grids, each by the addresses of what it reads and writes.
_LIST = np.dtype((_INTEGER, MAX_GRIDS * LANES + WIDTH))
ERRANDS = _record(paths=_LIST, jump=_LIST, benchmark=_LIST, regular=_LIST)

# Each grid's `Weights`, and their increments over the step that was last asked about.
_WEIGHTS = {
    "compensator_tables": (TABLE, MAX_GRIDS),
    "variance_tables": (TABLE, MAX_GRIDS),
    "compensator_weights": _NODE_ROW,
    "variance_weights": _NODE_ROW,
}

# The rule for a c that does not factor.
QUADRATURE = _record(
    nodes=_NODE_ROW,
    values=_NODE_ROW,
    outer_weights=_NODE_ROW,
    reference=_NODE_ROW,
    **_WEIGHTS,
    weighted=_record(grid=_INTEGER, start=_REAL, end=_REAL),
    t=_REAL,
    x=_REAL,
    count=_INTEGER,
    inner_count=_INTEGER,
    depends_on_x=_INTEGER,
)

# The same integrals as short sums of products: see `model.tabulation`.
_PRODUCTS = _record(
    **_WEIGHTS,
    compensator_rank=_INTEGER,
    variance_rank=_INTEGER,
    cells=_INTEGER,  # their address, or 0
    first_cell=_INTEGER,
    cell_count=_INTEGER,
    own_cell=_ADDRESSES,
    own_place=ROW,
)

# What never changes in a run. Loops are given by address.
SCHEME = _record(
    horizon=_REAL,
    step_share=_REAL,  # 1 / steps
    variance_at_zero=_REAL,
    steps=_INTEGER,
    grid_count=_INTEGER,
    takes_sup=_INTEGER,
    tally_count=_INTEGER,
    streams=(_INTEGER, len(Stream)),  # those in use
    halvings=(_INTEGER, MAX_GRIDS),  # a grid's step is 2^this steps of the benchmark
    clock_tables=(TABLE, MAX_GRIDS),
    radius_tables=(TABLE, 2),
    windows=_INTEGER,  # the address of pairs: the end, and whether that is a date
)
OTHER_LOOPS = ("normals", "clocks", "nodes", "first_arrival", "candidates", "date")
_LOOPS = _record(
    steps=(_INTEGER, (2, 3)),  # by BENCHMARK or COARSE, and by kind
    **dict.fromkeys(OTHER_LOOPS, _INTEGER),
)

# A `Log` that was asked for, and the array that takes its entries.
_LOG = _record(
    grid=_INTEGER, only_dates=_INTEGER, entries=_INTEGER, capacity=_INTEGER, count=_INTEGER
)

SCRATCH = np.dtype((_REAL, (64, *ROW.shape)))
_GIVEN = {"scheme": SCHEME, "loops": _LOOPS, "quadrature": QUADRATURE, "products": _PRODUCTS}
GIVEN = _record(**_GIVEN)
WORK = _record(
    **_GIVEN,
    walk=_WALK,
    noise=NOISE,
    arrivals=_ARRIVALS,
    errands=(ERRANDS, 2),  # by BENCHMARK or COARSE
    scratch=SCRATCH,
    log=_LOG,
    first_path=_INTEGER,
    lanes=_INTEGER,
)


def new_works(count: int) -> np.ndarray:
    """Zeroed records, one for each scheme. The first also serves all with their normals."""
    memory = np.zeros(count * WORK.itemsize + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][: count * WORK.itemsize].view(WORK)
