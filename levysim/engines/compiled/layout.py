"""The memory that the kernel and the traced loops share. A row holds one number for each lane."""

import numpy as np

from levysim.model.quadrature import MAX_NODES
from levysim.noise.jumps import JUMPS_PER_WINDOW, STEPS_PER_WINDOW

LANES = 128  # paths that advance together
WIDTH = 8  # lanes in a turn of a vector loop: two AVX2 registers, whose latencies overlap
ROW = LANES + WIDTH  # at a power of two, one lane's rows would compete for a few cache sets
SCRATCH_ROWS = 48
NODES_AHEAD = 64
MAX_GRIDS = 28
MAX_CANDIDATES = 4 * JUMPS_PER_WINDOW  # a Poisson count exceeds this with probability 1e-37

# Rows of a grid. TIME to B are its last `Node`, though the first three are written only at jumps,
# and by a coarse grid only if it has its own clocks: otherwise the benchmark's serve.
# LOW and HIGH are the benchmark's extremes since then. SLOPE and MEAN come from the quadrature.
X, TIME, VARIANCE, COMPENSATOR, W, B, SLOPE, MEAN, LOW, HIGH, SUP = range(11)
GRID_ROWS = 11

# The staging area holds steps to jumps, of any lanes and grids: rows X to MEAN, and then these.
END, NORMALS, BLOCK, SIZE, STAGED_ROWS = 8, 13, 16, 17, 18

# A grid's regular step: time and both clocks at its start and at its end, and the transport block.
STEP_START, STEP_END, STEP_BLOCK = 0, 3, 6

# Rows of a stream: the generator's four words, and the last arrival of the jumps' stream.
ARRIVAL, STREAM_ROWS = 4, 5

# A jump fills one cache line. It is drawn without the clocks, and with its tail mass for a size.
JUMP_TIME, JUMP_SIZE, JUMP_RANK, JUMP_NORMALS, JUMP_CLOCKS = 0, 1, 2, 3, 6
DRAWN_ROWS = 6

# Where a step starts from: the regular node in every lane, a jump in some, or the staging area.
CLEAN, MIXED, STAGED = range(3)

_REAL, _INTEGER = np.float64, np.int64
_NODE_ROW = 512
assert MAX_NODES <= _NODE_ROW

_FIELDS = np.dtype(
    [
        # The last grid hands its extremes to a spare one.
        ("grids", _REAL, (MAX_GRIDS + 1, GRID_ROWS, ROW)),
        ("staged", _REAL, (STAGED_ROWS, ROW)),
        ("normals", _REAL, (2, 3, ROW)),  # of an odd step and the even one after it
        ("streams", _REAL, (4, STREAM_ROWS, ROW)),
        ("scratch", _REAL, (SCRATCH_ROWS, ROW)),
        ("drawn", _REAL, (DRAWN_ROWS, ROW)),
        ("jumps", _REAL, (MAX_CANDIDATES, LANES, 8)),
        ("regular", _REAL, (STEP_BLOCK + 1, ROW)),  # a column for each grid
        ("before_jump", _REAL, (LANES, 8)),  # the benchmark's X to B, around a jump
        ("clocks_ahead", _REAL, (NODES_AHEAD, 2)),  # the benchmark's, at the next regular nodes
        ("arguments", _REAL, (8,)),
        # The quadrature, and its weights for the step that was last asked about.
        ("nodes", _REAL, (_NODE_ROW,)),
        ("node_values", _REAL, (_NODE_ROW,)),
        ("outer_weights", _REAL, (_NODE_ROW,)),
        ("reference", _REAL, (_NODE_ROW,)),
        ("step_weights", _REAL, (2, _NODE_ROW)),
        ("weighted_step", _REAL, (3,)),
        ("weight_tables", _INTEGER, (MAX_GRIDS, 2)),
        ("node_count", _INTEGER),
        ("inner_count", _INTEGER),
        # Each lane waits in the list of the step that holds its next jump.
        ("first_waiting", _INTEGER, (STEPS_PER_WINDOW + 3,)),
        ("next_waiting", _INTEGER, (LANES,)),
        ("cursor", _INTEGER, (LANES,)),
        ("window", _INTEGER),  # the next to be drawn
        ("window_step", _INTEGER),
        ("last_step", _INTEGER),  # the last regular node whose jumps are all drawn
        ("jumping", _INTEGER, (LANES,)),
        ("pieces", _INTEGER, (LANES,)),  # of a table, with the places in them
        ("places", _REAL, (LANES,)),
        ("staged_from", _INTEGER, (LANES,)),  # grid * LANES + lane
        ("source", _INTEGER, (MAX_GRIDS,)),  # CLEAN or MIXED
        ("deepest", _INTEGER, (MAX_GRIDS, LANES)),  # jumps by the last grid that keeps them
        ("lanes", _INTEGER),
        # The scheme. Tables and loops are given by address.
        ("x0", _REAL),
        ("horizon", _REAL),
        ("step_share", _REAL),  # 1 / steps
        ("variance_at_zero", _REAL),
        ("steps", _INTEGER),
        ("grid_count", _INTEGER),
        ("has_diffusion", _INTEGER),
        ("own_clocks", _INTEGER),
        ("strides", _INTEGER, (MAX_GRIDS,)),
        ("rank_limits", _REAL, (MAX_GRIDS, 2)),  # 0 after the last grid
        ("clock_tables", _INTEGER, (MAX_GRIDS,)),
        ("window_ends", _INTEGER),
        ("radius_tables", _INTEGER, (2,)),
        ("step_loops", _INTEGER, (2, 3)),  # the benchmark's and the coarse grids', by source
        ("normals_loop", _INTEGER),
        ("candidates_loop", _INTEGER),
        ("nodes_loop", _INTEGER),
    ],
    align=True,
)


# Records follow one another on cache lines' boundaries, so that no vector straddles two.
WORK = np.dtype(
    {
        "names": list(_FIELDS.names or ()),
        "formats": [_FIELDS[name] for name in _FIELDS.names or ()],
        "itemsize": -(-_FIELDS.itemsize // 64) * 64,
    },
    align=True,
)


def new_works(count: int) -> np.ndarray:
    """Zeroed records, one for each scheme. The first also serves all with their normals."""
    memory = np.zeros(count * WORK.itemsize + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][: count * WORK.itemsize].view(WORK)
