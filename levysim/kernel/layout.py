"""The memory that the kernel and the traced loops share. A *row* has one number for each lane.

The kernel is compiled once, for equations of every size. So a record whose size depends on the
equation has its variable-length field last, and is made here by a function of that length. The
kernel knows it by its type for a length of 1, and finds it at an address in `WORK.arrays`.
"""

from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.extending import intrinsic

from levysim.kernel.native import helper, pointer
from levysim.scheme.integrals.quadrature import MAX_NODES
from levysim.scheme.jump_times import JUMPS_PER_WINDOW, STEPS_PER_WINDOW
from levysim.scheme.streams import STATE_WORDS
from levysim.simd.instructions import WIDTH

LANES = 128  # paths that advance together: enough to hide a call, and few enough to stay in cache
NODES_AHEAD = 64  # regular nodes whose time integrals are looked up at once
MAX_GRIDS = 32  # more than k can have values
MAX_CANDIDATES = 4 * JUMPS_PER_WINDOW  # a Poisson count exceeds this with probability 1e-37
NONE = -1
# A jump's queue key is its step in the window times this, plus the coarse grids that keep it.
KEYS_PER_STEP = MAX_GRIDS
NEVER = STEPS_PER_WINDOW + 3  # the step at which a lane with no more jumps waits

BENCHMARK, COARSE = ROLES = range(2)
# The step to a regular node, from the last one in every lane or from a jump in some; or to a jump.
FULL, MIXED, TO_JUMP = KINDS_OF_STEP = range(3)

WORD = 8  # the bytes of a float or an address
CACHE_LINE = 64
_REAL, _INTEGER = np.float64, np.int64
# Longer than LANES: at a power of two, one lane's rows would compete for a few cache sets.
ROW = np.dtype((_REAL, LANES + WIDTH))
_ADDRESSES = np.dtype((_INTEGER, ROW.shape))
_NODE_ROW = np.dtype((_REAL, 512))
assert _NODE_ROW.shape[0] >= MAX_NODES


def record(**fields: Any) -> np.dtype:
    """Return a record type whose large fields start on a cache line, so no vector straddles two."""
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


# The head of a packed table: see `tables`.
TABLE = record(low=_REAL, high=_REAL, guide=_INTEGER, piece_bytes=_INTEGER, depth=_INTEGER)


def grid(rows: int) -> np.dtype:
    """Return the type of one grid's paths. `time` and the integrals are stored only at jumps."""
    return record(
        time=ROW,
        low=ROW,  # the benchmark's extremes since this grid's last node
        high=ROW,
        sup=ROW,
        rows=_rows(rows),  # as `Scheme.rows` orders them
    )


# The lanes of one grid share a few floats in its current regular step: the guide of its table of
# time integrals, and the time at both ends. Then come both ends of each integral, and last each
# driver's V at the end of its transport block.
GUIDE, START_TIME, END_TIME, FIRST_INTEGRAL = 0, 2, 3, 4


def regular(integrals: int, drivers: int) -> np.dtype:
    """Return the type of the floats above."""
    count = FIRST_INTEGRAL + 2 * integrals + drivers
    return np.dtype((_REAL, count + count % 2))  # they are fetched in pairs


def ahead(integrals: int) -> np.dtype:
    """Return the type of the times and integrals at a grid's next nodes, one to a lane."""
    row = np.dtype((_REAL, NODES_AHEAD))
    return record(time=row, integrals=_rows(integrals, row))


# One random stream: each lane's generator, and its draws for an odd node and the even one after it.
STREAM = record(words=_rows(STATE_WORDS), draws=_rows(2))

# A jump is a few floats. It starts with these, the driver only if there are several.
JUMP_TIME, JUMP_SIZE, JUMP_DRIVER = range(3)

# Each lane's generator of large jumps, and its next `Arrival`. Paths are reordered here, so that
# those with another candidate in the window come first.
DRAWING = record(
    words=_rows(STATE_WORDS),
    count=ROW,
    time=ROW,
    path=(_INTEGER, LANES),
    jump=_ADDRESSES,  # where its candidate goes
    key=ROW,
    window_end=_REAL,
    first_step=_REAL,
    event_set=_REAL,  # of the window's end, if that is a date
)
# The queue of one window of time, by path. Each waits in the list of the step of its next jump.
_ARRIVALS = record(
    drawing=DRAWING,
    keys=(np.int32, (MAX_CANDIDATES, LANES)),
    cursor=(_INTEGER, LANES),
    first_waiting=(_INTEGER, NEVER + 1),
    next_waiting=(_INTEGER, LANES),
    window=_INTEGER,  # the next to be drawn
    first_step=_INTEGER,
    last_step=_INTEGER,  # the last regular node whose jumps are all drawn
)

# Steps to jumps, of any lanes and grids, each by the addresses of what it reads and writes.
_LIST = np.dtype((_INTEGER, MAX_GRIDS * LANES + WIDTH))
JUMP_STEPS = record(paths=_LIST, jump=_LIST, benchmark=_LIST, regular=_LIST)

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
    inner_shape=_NODE_ROW,
    **_WEIGHTS,
    weighted=record(grid=_INTEGER, start=_REAL, end=_REAL),
    t=_REAL,
    x=_REAL,
    count=_INTEGER,
    inner_count=_INTEGER,
    loop=_INTEGER,  # the loop that fills `values`
)
# The same integrals as short sums of products: see `scheme.integrals.tabulation`.
_PRODUCTS = record(
    **_WEIGHTS,
    compensator_rank=_INTEGER,
    variance_rank=_INTEGER,
    cells=_INTEGER,  # their address, or 0
    first_cell=_INTEGER,
    cell_count=_INTEGER,
    cell_of_lane=_ADDRESSES,
    u_of_lane=ROW,
)
# The integrals of one coefficient that does not factor.
RULE = record(
    quadrature=QUADRATURE,
    products=_PRODUCTS,
    depends_on_x=_INTEGER,
    state_row=_INTEGER,  # the row of its x
    result_row=_INTEGER,  # the first of the two for the results of `Quadrature.step`
)

WINDOW_END, WINDOW_IS_DATE, WINDOW_EVENT_SET = range(WINDOW_FIELDS := 3)

# What never changes in a run. Loops are given by address.
_SCHEME = record(
    horizon=_REAL,
    step_share=_REAL,  # 1 / steps
    variance_at_zero=_REAL,
    steps=_INTEGER,
    grid_count=_INTEGER,
    integral_count=_INTEGER,
    rule_count=_INTEGER,
    state_count=_INTEGER,
    driver_count=_INTEGER,
    measures_sup=_INTEGER,
    observed_row=_INTEGER,
    status_row=_INTEGER,  # or NONE, if all paths run to T
    first_noise_row=_INTEGER,
    first_integral_row=_INTEGER,
    row_count=_INTEGER,
    halvings=(_INTEGER, MAX_GRIDS),  # a grid's step is 2^this steps of the benchmark
    integral_tables=(TABLE, MAX_GRIDS),
    windows=_INTEGER,  # the address of rows of WINDOW_FIELDS
)
OTHER_LOOPS = ("draws", "integrals", "first_arrival", "candidates", "date")
_LOOPS = record(
    steps=(_INTEGER, (len(ROLES), len(KINDS_OF_STEP))),
    **dict.fromkeys(OTHER_LOOPS, _INTEGER),
)
# Each array whose size depends on the equation is given by its address and its stride in bytes.
ARRAYS = ("grids", "regular", "ahead", "streams", "jumps", "rules", "radius_tables")
_ARRAYS = record(**dict.fromkeys(ARRAYS, record(first=_INTEGER, stride=_INTEGER)))
_CONSTANTS = {"scheme": _SCHEME, "loops": _LOOPS, "arrays": _ARRAYS}
CONSTANTS = record(**_CONSTANTS)

# A `Log` that was asked for, and the array that takes its entries.
_LOG = record(
    grid=_INTEGER, only_dates=_INTEGER, entries=_INTEGER, capacity=_INTEGER, count=_INTEGER
)
# Where a loop of several passes stores its values: a row for each draw of a jump, and more.
SCRATCH = _rows(512)
WORK = record(
    **_CONSTANTS,
    kind_of_step=(_INTEGER, MAX_GRIDS),  # each grid's next: FULL or MIXED
    jumped=(record(lanes=(_INTEGER, LANES), count=_INTEGER), MAX_GRIDS),  # for a quadrature
    jump_counts=(_INTEGER, (MAX_GRIDS, LANES)),  # by the last grid that keeps the jump, and path
    arrivals=_ARRIVALS,
    jump_steps=(JUMP_STEPS, len(ROLES)),
    log=_LOG,
    first_path=_INTEGER,
    # A path starts in the lane of its index in the batch. Compaction moves the paths that have
    # ended behind the `lanes` that still step: see `walk`.
    path_count=_INTEGER,
    lanes=_INTEGER,
    path_of_lane=(_INTEGER, LANES),
    lane_of_path=(_INTEGER, LANES),
    scratch=SCRATCH,
)


def zeroed(kind: np.dtype, count: int) -> np.ndarray:
    """Allocate zeroed records that start on a cache line."""
    size = count * kind.itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    skipped = -memory.ctypes.data % CACHE_LINE
    return memory[skipped : skipped + size].view(kind)


def _reader(kind: np.dtype) -> Any:
    """Return a compiled function that casts an address to such a record."""
    record_type = from_dtype(kind)

    @intrinsic
    def record_at(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(record_type))

        return record_type(types.int64), generate

    return record_at


_grid_at = _reader(grid(1))
_ahead_at = _reader(ahead(1))
_stream_at = _reader(STREAM)
_rule_at = _reader(RULE)
# For memory that the kernel only hands to a loop.
opaque_at = _reader(record(unread=np.int64))


@helper(forceinline=True)
def address(array: Any, number: Any) -> int:
    """Return the address of a record in one of `work.arrays`."""
    return array.first + np.int64(number) * array.stride


@helper(forceinline=True)
def grid_of(work: Any, number: Any) -> Any:
    return _grid_at(address(work.arrays.grids, number))


@helper(forceinline=True)
def regular_of(work: Any, grid: Any) -> Any:
    return pointer(address(work.arrays.regular, grid))


@helper(forceinline=True)
def ahead_of(work: Any, grid: Any) -> Any:
    return _ahead_at(address(work.arrays.ahead, grid))


@helper(forceinline=True)
def stream_of(work: Any, number: Any) -> Any:
    return _stream_at(address(work.arrays.streams, number))


@helper(forceinline=True)
def rule_of(work: Any, number: Any) -> Any:
    return _rule_at(address(work.arrays.rules, number))


@helper(forceinline=True)
def jump_address(work: Any, cursor: Any, path: Any) -> int:
    """Return the address of a path's jump, by its number in the window."""
    return address(work.arrays.jumps, np.int64(cursor) * LANES + np.int64(path))
