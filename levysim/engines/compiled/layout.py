"""The memory that the kernel and the traced loops share. A row holds one number for each lane.

The kernel is compiled once, for equations of every size. So a record whose size depends on the
equation has its *counted* field last, and is made here by a function of that count. The kernel
knows it by its type for a count of 1, and finds it at an address that `WORK.places` holds.
"""

from typing import Any

import numpy as np

from levysim.model.integrals.quadrature import MAX_NODES
from levysim.noise.jumps import JUMPS_PER_WINDOW, STEPS_PER_WINDOW
from levysim.noise.streams import STATE_WORDS
from levysim.vector.instructions import WIDTH

LANES = 128  # paths that advance together: enough to hide a call, and few enough to stay in cache
NODES_AHEAD = 64  # regular nodes whose clocks are looked up at once
MAX_GRIDS = 32  # more than k can have values
MAX_CANDIDATES = 4 * JUMPS_PER_WINDOW  # a Poisson count exceeds this with probability 1e-37
NOBODY = -1
# A jump's ticket is its step in the window times this, plus the coarse grids that keep it.
TICKETS_PER_STEP = MAX_GRIDS
NEVER = STEPS_PER_WINDOW + 3  # the step at which a lane with no more jumps waits

BENCHMARK, COARSE = ROLES = range(2)
# The step to a regular node, from the last one in every lane or from a jump in some; or to a jump.
CLEAN, MIXED, TO_JUMP = KINDS_OF_STEP = range(3)

WORD = 8  # bytes, of a float or an address
CACHE_LINE = 64
_REAL, _INTEGER = np.float64, np.int64
# Longer than LANES: at a power of two, one lane's rows would compete for a few cache sets.
ROW = np.dtype((_REAL, LANES + WIDTH))
_ADDRESSES = np.dtype((_INTEGER, ROW.shape))
_NODE_ROW = np.dtype((_REAL, 512))
assert _NODE_ROW.shape[0] >= MAX_NODES


def record(**fields: Any) -> np.dtype:
    """Fields of a cache line or more start on one, so that no vector straddles two."""
    kinds = [np.dtype(kind) for kind in fields.values()]
    offsets = []
    size = 0
    for kind in kinds:
        if kind.itemsize >= CACHE_LINE:
            size += -size % CACHE_LINE
        offsets.append(size)
        size += kind.itemsize
    if size >= CACHE_LINE:
        size += -size % CACHE_LINE
    spec: Any = {"names": list(fields), "formats": kinds, "offsets": offsets, "itemsize": size}
    return np.dtype(spec, align=True)


def _rows(count: int, row: np.dtype = ROW) -> np.dtype:
    return np.dtype((_REAL, (count, *row.shape)))


# The head of a packed table: see `lookup`.
TABLE = record(low=_REAL, high=_REAL, guide=_INTEGER, piece_bytes=_INTEGER, depth=_INTEGER)


def grid(rows: int) -> np.dtype:
    """One grid's paths. `time` and the rows of the clocks are written only at jumps."""
    return record(
        time=ROW,
        low=ROW,  # the benchmark's extremes since this grid's last node
        high=ROW,
        sup=ROW,
        rows=_rows(rows),  # as `Scheme.rows` orders them
    )


# What all lanes of one grid share in its current regular step is a few floats: the guide of its
# clocks' table, and the time at both ends. Then come both ends of each clock, and last each
# driver's variance clock at the end of its transport block.
GUIDE, START_TIME, END_TIME, FIRST_CLOCK = 0, 2, 3, 4


def regular(clocks: int, drivers: int) -> np.dtype:
    count = FIRST_CLOCK + 2 * clocks + drivers
    return np.dtype((_REAL, count + count % 2))  # they are fetched in pairs


def ahead(clocks: int) -> np.dtype:
    """The time and the clocks at one grid's next regular nodes, which are the lanes here."""
    row = np.dtype((_REAL, NODES_AHEAD))
    return record(time=row, clocks=_rows(clocks, row))


# One random stream: each lane's generator, and its draws for an odd node and the even one after it.
STREAM = record(words=_rows(STATE_WORDS), draws=_rows(2))

# A jump is a few floats. It starts with these, the driver only if there are several.
JUMP_TIME, JUMP_SIZE, JUMP_DRIVER = range(3)

# Each lane's generator of large jumps, and its next `Arrival`. Lanes change places here, so that
# those with another candidate in the window come first.
DRAWING = record(
    words=_rows(STATE_WORDS),
    count=ROW,
    time=ROW,
    seat=(_INTEGER, LANES),
    jump=_ADDRESSES,  # where its candidate goes
    ticket=ROW,
    window_end=_REAL,
    first_step=_REAL,
    occasion=_REAL,  # of the window's end, if that is a date
)
# The queue of one window of time, by seat. Each waits in the list of the step of its next jump.
_ARRIVALS = record(
    drawing=DRAWING,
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
ERRANDS = record(paths=_LIST, jump=_LIST, benchmark=_LIST, regular=_LIST)

# Each grid's `Weights`, and their increments over the step that was last asked about.
_WEIGHTS = {
    "compensator_tables": (TABLE, MAX_GRIDS),
    "variance_tables": (TABLE, MAX_GRIDS),
    "compensator_weights": _NODE_ROW,
    "variance_weights": _NODE_ROW,
}
QUADRATURE = record(
    nodes=_NODE_ROW,
    values=_NODE_ROW,
    outer_weights=_NODE_ROW,
    reference=_NODE_ROW,
    **_WEIGHTS,
    weighted=record(grid=_INTEGER, start=_REAL, end=_REAL),
    t=_REAL,
    x=_REAL,
    count=_INTEGER,
    inner_count=_INTEGER,
    loop=_INTEGER,  # that which fills `values`
)
# The same integrals as short sums of products: see `model.integrals.tabulation`.
_PRODUCTS = record(
    **_WEIGHTS,
    compensator_rank=_INTEGER,
    variance_rank=_INTEGER,
    cells=_INTEGER,  # their address, or 0
    first_cell=_INTEGER,
    cell_count=_INTEGER,
    cell_of_lane=_ADDRESSES,
    place_in_cell=ROW,
)
# The integrals of one coefficient that does not factor.
RULE = record(
    quadrature=QUADRATURE,
    products=_PRODUCTS,
    depends_on_x=_INTEGER,
    state_row=_INTEGER,  # its x
    slope_row=_INTEGER,  # the compensator's is the next
)

WINDOW_END, WINDOW_IS_DATE, WINDOW_OCCASION = range(WINDOW_FIELDS := 3)

# What never changes in a run. Loops are given by address.
_SCHEME = record(
    horizon=_REAL,
    step_share=_REAL,  # 1 / steps
    variance_at_zero=_REAL,
    steps=_INTEGER,
    grid_count=_INTEGER,
    clock_count=_INTEGER,
    rule_count=_INTEGER,
    state_count=_INTEGER,
    driver_count=_INTEGER,
    measures_sup=_INTEGER,
    observed_row=_INTEGER,
    status_row=_INTEGER,  # or NOBODY, if all paths run to T
    first_noise_row=_INTEGER,
    first_clock_row=_INTEGER,
    row_count=_INTEGER,
    halvings=(_INTEGER, MAX_GRIDS),  # a grid's step is 2^this steps of the benchmark
    clock_tables=(TABLE, MAX_GRIDS),
    windows=_INTEGER,  # the address of rows of WINDOW_FIELDS
)
OTHER_LOOPS = ("draws", "clocks", "first_arrival", "candidates", "date")
_LOOPS = record(
    steps=(_INTEGER, (len(ROLES), len(KINDS_OF_STEP))),
    **dict.fromkeys(OTHER_LOOPS, _INTEGER),
)
# Arrays of counted records: the address of the first, and the bytes from each to the next.
COUNTED = ("grids", "regular", "ahead", "streams", "jumps", "rules", "radius_tables")
_PLACES = record(**dict.fromkeys(COUNTED, record(first=_INTEGER, stride=_INTEGER)))
_GIVEN = {"scheme": _SCHEME, "loops": _LOOPS, "places": _PLACES}
GIVEN = record(**_GIVEN)

# A `Log` that was asked for, and the array that takes its entries.
_LOG = record(
    grid=_INTEGER, only_dates=_INTEGER, entries=_INTEGER, capacity=_INTEGER, count=_INTEGER
)
# Where a loop of several passes parks its values: a row for each random number of a jump, and more.
SCRATCH = _rows(512)
WORK = record(
    **_GIVEN,
    kind_of_step=(_INTEGER, MAX_GRIDS),  # each grid's next: CLEAN or MIXED
    jumped=(record(lanes=(_INTEGER, LANES), count=_INTEGER), MAX_GRIDS),  # for a quadrature
    deepest=(_INTEGER, (MAX_GRIDS, LANES)),  # jumps, by the last grid that keeps them, and seat
    arrivals=_ARRIVALS,
    errands=(ERRANDS, len(ROLES)),
    log=_LOG,
    first_path=_INTEGER,
    # A path's *seat* is its place in the batch. Its lane starts as that, and changes when paths
    # that are over move behind the `lanes` that still step: see `retiring`.
    seats=_INTEGER,
    lanes=_INTEGER,
    seat_of_lane=(_INTEGER, LANES),
    lane_of_seat=(_INTEGER, LANES),
    scratch=SCRATCH,
)


def zeroed(kind: np.dtype, count: int) -> np.ndarray:
    """Records that start on a cache line."""
    size = count * kind.itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    skipped = -memory.ctypes.data % CACHE_LINE
    return memory[skipped : skipped + size].view(kind)
