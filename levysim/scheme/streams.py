"""Random streams: each path has one SFC64 generator for each purpose.

The generator is written out so that one call advances all paths at once, in either engine. NumPy's
own needs one object and one call for each path, which costs more than a whole path on a small grid.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import singledispatch
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from levysim.arrays import Lanes

_BITS_OF_ONE = 0x3FF << 52
_FRACTION_BITS = 52  # of a float
_SPARE_BITS = 64 - _FRACTION_BITS  # of a word that has given a uniform
STATE_WORDS = 4  # of a generator
_WARM_UP_WORDS = 12  # that SFC64's own seeding discards


class Purpose(IntEnum):
    """What a stream is for. The numbers are part of each seed's results."""

    SMALL_JUMPS = 0  # normals of a driver's Gaussian term W
    BROWNIAN = 1  # normals of a Brownian motion B
    FRESH = 2  # normals of a driver that only the coarse grids use
    LARGE_JUMPS = 3  # times and sizes, and the `Draws` at each jump
    SMOOTHING = 4  # see `transport`
    DATES = 5  # the `Draws` at each fixed time
    START = 6  # the draws of a state's random x0
    EXTREMES = 7  # uniforms, for a path's extremes between two nodes
    SHAPES = 8  # normals of the part of a driver's small jumps that its leading shape lacks
    THINNING = 9  # a jump's uniform, which decides whether an intensity takes it
    BRIDGES = 10  # normals in place of EXTREMES, if several coordinates are bridged
    RANKS = 11  # uniforms in place of BRIDGES, if each coordinate has a single noise


class Stream(NamedTuple):
    purpose: Purpose
    number: int = 0  # which driver, Brownian motion, state or shape it serves


LARGE_JUMPS = Stream(Purpose.LARGE_JUMPS)
DATES = Stream(Purpose.DATES)
EXTREMES = Stream(Purpose.EXTREMES)
THINNING = Stream(Purpose.THINNING)
# Every jump draws these, whatever the equation is.
FIRST_NORMALS = (Stream(Purpose.SMALL_JUMPS), Stream(Purpose.BROWNIAN), Stream(Purpose.FRESH))

# The random numbers of one node of the benchmark grid. At a regular node each comes from its own
# stream. At a jump or a date all come from LARGE_JUMPS or DATES, under the same keys.
Draws: TypeAlias = Mapping[Stream, Lanes]


class Generator:
    """Doty-Humphrey's SFC64, for many paths. `state` is its three words and its counter."""

    def __init__(self, state: Lanes) -> None:
        self.state = tuple(state)

    def word(self) -> Lanes:
        a, b, c, counter = self.state
        word = a + b + counter
        self.state = (b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word, counter + 1)
        return word

    def uniform(self) -> Lanes:
        """Draw the midpoint of one of 2^52 equal parts of (0, 1)."""
        return _as_uniform(self.word())

    def normals(self) -> tuple[Lanes, Lanes]:
        return box_muller(self.uniform(), self.uniform())


def philox_key(seed: int, stream: Stream) -> NDArray[np.uint64]:
    """Return the key of the Philox generator that seeds this stream for all paths."""
    # The first of its kind has a short key, so that it is the same in a system as alone.
    spawn_key = (int(stream.purpose), stream.number) if stream.number else (int(stream.purpose),)
    words = np.random.SeedSequence(seed, spawn_key=spawn_key).generate_state(2, np.uint64)
    return np.asarray(words, np.uint64)


def seeds(seed: int, stream: Stream, paths: Sequence[int]) -> NDArray[np.uint64]:
    """Return SFC64 states, shape (4, paths). Each depends only on its own path's number."""
    if not isinstance(paths, range):
        return np.hstack([seeds(seed, stream, range(path, path + 1)) for path in paths])
    source = np.random.Philox(key=philox_key(seed, stream))
    states = source.advance(paths.start).random_raw((len(paths), STATE_WORDS)).T.copy()
    states[-1] = 1  # the counter
    return states


def bridge_stream(noise: Stream, purpose: Purpose) -> Stream:
    """Return the stream of BRIDGES or of RANKS that decides this Gaussian noise's bridges."""
    kinds = (Purpose.SMALL_JUMPS, Purpose.BROWNIAN, Purpose.SHAPES)
    return Stream(purpose, len(kinds) * noise.number + kinds.index(noise.purpose))


def draws_at_a_jump(
    generator: Generator, more_normals: Sequence[Stream], for_bridges: Sequence[Stream]
) -> Draws:
    """Draw the random numbers of the step to a jump or a date.

    The draws `for_bridges` take no words of their own, so asking for them changes no other draw.
    """
    words = [generator.word() for _ in range(4)]
    uniforms = [_as_uniform(word) for word in words]
    normals = [*box_muller(*uniforms[:2]), box_muller(*uniforms[2:])[0]]
    draws = dict(zip(FIRST_NORMALS, normals, strict=True))
    if EXTREMES in for_bridges:  # from the spare bits of each word
        a, b, c, d = (word << _FRACTION_BITS for word in words)
        joined = a | (b >> _SPARE_BITS) | (c >> 2 * _SPARE_BITS) | (d >> 3 * _SPARE_BITS)
        draws[EXTREMES] = _as_uniform(joined)
    elif for_bridges:  # from a generator that the words seed
        seeded = Generator(words)
        for _ in range(_WARM_UP_WORDS):
            seeded.word()
        if for_bridges[0].purpose is Purpose.RANKS:
            draws |= {stream: seeded.uniform() for stream in for_bridges}
        else:
            draws |= _normals(seeded, for_bridges)
    return draws | _normals(generator, more_normals)


def pair_of_draws(stream: Stream, first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    """Turn two of a stream's uniforms into its draws for two successive regular nodes."""
    is_of_uniforms = stream.purpose in (Purpose.EXTREMES, Purpose.RANKS)
    return (first, second) if is_of_uniforms else box_muller(first, second)


def box_muller(u: Lanes, turns: Lanes) -> tuple[Lanes, Lanes]:
    """Turn two uniforms into two independent standard normals."""
    logarithm = log_of_uniform(u)
    cosine, sine = on_circle(turns)
    # Last, so that in compiled code the root overlaps the sine and does not queue behind a
    # division.
    radius = np.sqrt(-2.0 * logarithm)
    return radius * cosine, radius * sine


# The compiled engine registers versions of these two that skip the checks for special values.
@singledispatch
def log_of_uniform(u: Lanes) -> Lanes:
    return np.log(u)


@singledispatch
def on_circle(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Return cos and sin of 2π turns from one tangent, at half the cost of calling both."""
    tangent = np.tan(np.pi * turns)
    scale = 2 / (1 + tangent * tangent)
    return scale - 1, scale * tangent


def _as_uniform(word: Lanes) -> Lanes:
    """Turn a word into a uniform: its leading bits become the fraction of a float in [1, 2)."""
    return ((word >> _SPARE_BITS) | _BITS_OF_ONE).view(np.float64) - (1 - 2.0**-53)


def _normals(generator: Generator, streams: Sequence[Stream]) -> dict[Stream, Lanes]:
    draws: dict[Stream, Lanes] = {}
    for first in range(0, len(streams), 2):
        draws.update(zip(streams[first : first + 2], generator.normals(), strict=False))
    return draws
