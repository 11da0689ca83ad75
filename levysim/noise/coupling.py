"""How a grid's step gets its Gaussian terms from the benchmark's noise."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from levysim.arrays import Lanes
from levysim.noise.streams import Normals


class Coupling(Enum):
    """The source of the Gaussian term that stands in for the small jumps."""

    OWN = auto()  # the benchmark: a new normal at each node
    PUBLISHED = auto()  # the benchmark's one normal at the step's end, at the left-end rate
    SUM = auto()  # the benchmark's increments inside the step
    OMIT = auto()  # Scheme 1: none
    INDEPENDENT = auto()  # SUM, and a fresh normal for the jumps between the two cutoffs
    TRANSPORT = auto()  # a Brownian bridge to the block's transported increment

    @property
    def needs_fresh_normals(self) -> bool:
        return self in (Coupling.INDEPENDENT, Coupling.TRANSPORT)


class Node(NamedTuple):
    """A time, with a grid's two `Clocks` and the benchmark's W and B there.

    Under TRANSPORT, a coarse grid's `w` is what remains of its block's increment.
    """

    time: Lanes
    variance: Lanes
    compensator: Lanes
    w: Lanes
    b: Lanes


def root(variance: Lanes) -> Lanes:
    """The square root of a difference that rounding may have left just below 0."""
    return np.sqrt(np.fmax(variance, 0.0))


def small_jump_term(
    coupling: Coupling, start: Node, end: Node, normals: Normals, block_variance: Lanes
) -> tuple[Lanes, Lanes]:
    """The Gaussian term of a step, and the `w` that the grid keeps for its next one.

    `block_variance` is the variance clock at the end of the current transport block.
    """
    if coupling is Coupling.OMIT:
        return 0.0, start.w
    if coupling is Coupling.SUM:
        return end.w - start.w, end.w
    if coupling is Coupling.PUBLISHED:
        return root((end.time - start.time) * start.variance) * normals.small_jumps, start.w
    variance = end.variance - start.variance
    if coupling is Coupling.OWN:
        term = root(variance) * normals.small_jumps
        return term, start.w + term
    if coupling is Coupling.INDEPENDENT:
        return end.w - start.w + root(variance) * normals.fresh, end.w
    remaining = block_variance - start.variance
    # A block's last step must take exactly all: the root below would magnify any rounding.
    share = np.where(variance < remaining - 1e-13 * block_variance, variance / remaining, 1.0)
    share = np.where(variance > 0, share, 0.0)
    term = share * start.w + root(variance * (1 - share)) * normals.fresh
    return term, start.w - term


def brownian_term(
    is_benchmark: bool, start: Node, end: Node, normals: Normals
) -> tuple[Lanes, Lanes]:
    """The increment of B over a step, and B at its end. All grids follow one path of B."""
    if not is_benchmark:
        return end.b - start.b, end.b
    increment = root(end.time - start.time) * normals.brownian
    return increment, start.b + increment


def small_jump_variance(coupling: Coupling, start: Node, end: Node, borrowed: Lanes) -> Lanes:
    """That of a step's Gaussian term. `borrowed` is the benchmark's over the same time."""
    if coupling is Coupling.PUBLISHED:
        return (end.time - start.time) * start.variance
    own = end.variance - start.variance
    return own + borrowed if coupling is Coupling.INDEPENDENT else own
