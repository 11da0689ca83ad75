"""How a grid's step gets the increment of a Gaussian noise from the benchmark's path of it.

A Gaussian noise is a Brownian motion that runs on a variance clock. For a Brownian term that clock
is the time. For the term that stands in for a driver's small jumps it is their variance, which
depends on the grid's cutoff.

Each grid keeps one number `w` for each noise, from one node to the next:

    OWN                 the noise's path so far
    SUM, INDEPENDENT    a copy of the benchmark's `w`, from this grid's last node
    TRANSPORT           what remains of the current block's increment
    PUBLISHED, OMIT     nothing
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes

# A step is the last of its block if it leaves less than this share of the clock: that is rounding.
_CLOCK_ROUNDING = 1e-13


class Coupling(Enum):
    OWN = auto()  # the benchmark: a new normal at each node
    PUBLISHED = auto()  # the benchmark's one normal at the step's end, at the left-end rate
    SUM = auto()  # the benchmark's increments inside the step
    OMIT = auto()  # Scheme 1: none
    INDEPENDENT = auto()  # SUM, and a fresh normal for the jumps between the two cutoffs
    TRANSPORT = auto()  # a Brownian bridge to the block's transported increment

    @property
    def needs_fresh_normals(self) -> bool:
        return self in (Coupling.INDEPENDENT, Coupling.TRANSPORT)


class Position(NamedTuple):
    """Where a noise stands at one node of a grid."""

    time: Lanes
    variance: Lanes  # the grid's clock. Under PUBLISHED it is the clock's rate.
    w: Lanes  # at a step's end it is the benchmark's


class Randomness(NamedTuple):
    """What a step may need of one noise, besides its two positions."""

    normal: Lanes  # the benchmark's, at the step's end
    fresh_normal: Lanes
    block_variance: Lanes  # the clock at the end of the current transport block


def root(variance: Lanes) -> Lanes:
    """The square root of a difference that rounding may have left just below 0."""
    return np.sqrt(np.fmax(variance, 0.0))


def increment(
    coupling: Coupling, start: Position, end: Position, given: Randomness
) -> tuple[Lanes, Lanes]:
    """The noise's increment over a step, and the `w` that the grid keeps for its next one."""
    if coupling is Coupling.OMIT:
        return 0.0, start.w
    if coupling is Coupling.SUM:
        return end.w - start.w, end.w
    if coupling is Coupling.PUBLISHED:
        return root((end.time - start.time) * start.variance) * given.normal, start.w

    variance = end.variance - start.variance
    if coupling is Coupling.OWN:
        drawn = root(variance) * given.normal
        return drawn, start.w + drawn
    if coupling is Coupling.INDEPENDENT:
        return end.w - start.w + root(variance) * given.fresh_normal, end.w

    # A bridge takes its share of what remains of the block, and spreads around that.
    remaining = given.block_variance - start.variance
    # The last step must take exactly all: the root below would magnify any rounding.
    leaves_some = variance < remaining - _CLOCK_ROUNDING * given.block_variance
    share = np.where(leaves_some, variance / remaining, 1.0)
    share = np.where(variance > 0, share, 0.0)
    drawn = share * start.w + root(variance * (1 - share)) * given.fresh_normal
    return drawn, start.w - drawn


def variance_of_increment(
    coupling: Coupling, start: Position, end: Position, borrowed: Lanes
) -> Lanes:
    """`borrowed` is the benchmark's variance over the same time."""
    if coupling is Coupling.PUBLISHED:
        return (end.time - start.time) * start.variance
    variance = end.variance - start.variance
    return variance + borrowed if coupling is Coupling.INDEPENDENT else variance
