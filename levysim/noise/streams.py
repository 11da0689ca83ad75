"""Random streams. Each path owns one SFC64 generator for each purpose.

The generator is written out so that one call advances all paths at once, in either engine.
NumPy's own takes one object and one call a path, which costs more than a small grid's whole path.
"""

from collections.abc import Sequence
from enum import IntEnum
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from levysim.arrays import Lanes

_BITS_OF_ONE = 0x3FF << 52


class Stream(IntEnum):
    SMALL_JUMPS = 0  # normals of W at the regular nodes
    BROWNIAN = 1  # normals of B at the regular nodes
    FRESH = 2  # normals that only the coarse grids use
    LARGE_JUMPS = 3  # times and sizes, and the three normals at each jump
    SMOOTHING = 4  # see `transport`
    DATES = 5  # the three normals at each fixed time
    START = 6  # the draws of a random x0
    EXTREMES = 7  # uniforms at the regular nodes, for a path's extremes between them


def philox_key(seed: int, stream: Stream) -> NDArray[np.uint64]:
    words = np.random.SeedSequence(seed, spawn_key=(int(stream),)).generate_state(2, np.uint64)
    return np.asarray(words, np.uint64)


def seeds(seed: int, stream: Stream, paths: Sequence[int]) -> NDArray[np.uint64]:
    """SFC64 states, shape (4, paths). Philox can seek, so each depends on its position alone."""
    if not isinstance(paths, range):
        return np.hstack([seeds(seed, stream, range(path, path + 1)) for path in paths])
    source = np.random.Philox(key=philox_key(seed, stream))
    states = source.advance(paths.start).random_raw((len(paths), 4)).T.copy()
    states[3] = 1
    return states


class Generator:
    """SFC64 across paths. `state` is its three words and its counter."""

    def __init__(self, state: Lanes) -> None:
        self.state = tuple(state)

    def word(self) -> Lanes:
        a, b, c, counter = self.state
        word = a + b + counter
        self.state = (b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word, counter + 1)
        return word

    def uniform(self) -> Lanes:
        """The midpoint of one of 2^52 equal parts of (0, 1)."""
        return _as_uniform(self.word())

    def normals(self) -> tuple[Lanes, Lanes]:
        return box_muller(self.uniform(), self.uniform())


def _as_uniform(word: Lanes) -> Lanes:
    return ((word >> 12) | _BITS_OF_ONE).view(np.float64) - (1 - 2.0**-53)


def node_normals(generator: Generator, with_uniform: bool) -> "Normals":
    """Those of a jump or a date."""
    words = [generator.word() for _ in range(4)]
    first, second, third, fourth = map(_as_uniform, words)
    normals = Normals(*box_muller(first, second), fresh=box_muller(third, fourth)[0])
    if not with_uniform:
        return normals
    # From the low 12 bits of each word, which the normals leave, so that the stream is the same.
    a, b, c, d = (word << 52 for word in words)
    return normals._replace(uniform=_as_uniform(a | (b >> 12) | (c >> 24) | (d >> 36)))


def box_muller(u: Lanes, turns: Lanes) -> tuple[Lanes, Lanes]:
    """Two independent standard normals from two uniforms."""
    radius = np.sqrt(-2.0 * log_of_uniform(u))
    cosine, sine = on_circle(turns)
    return radius * cosine, radius * sine


class Normals(NamedTuple):
    """The random numbers that belong to one node of the benchmark grid."""

    small_jumps: Lanes
    brownian: Lanes
    fresh: Lanes
    uniform: Lanes = 0.5  # beside the normals, for the extremes of the step that ends there


# The field that each stream fills at a regular node.
NODE_FIELDS = dict(zip([*list(Stream)[:3], Stream.EXTREMES], Normals._fields, strict=True))


# The compiled engine registers versions of these two that skip the checks for special values.
@singledispatch
def log_of_uniform(u: Lanes) -> Lanes:
    return np.log(u)


@singledispatch
def on_circle(turns: Lanes) -> tuple[Lanes, Lanes]:
    """cos and sin of 2 pi turns, from one tangent: half the cost of calling both."""
    tangent = np.tan(np.pi * turns)
    scale = 2 / (1 + tangent * tangent)
    return scale - 1, scale * tangent
