"""What an engine hands to one step of one grid."""

from collections.abc import Sequence
from typing import NamedTuple

from levysim.arrays import Lanes
from levysim.engines.parts import Noise
from levysim.noise.coupling import Position
from levysim.noise.streams import Draws


class Node(NamedTuple):
    """A time of a grid, with its clocks there and each noise's `w`."""

    time: Lanes
    clocks: Sequence[Lanes]  # by column
    w: Sequence[Lanes]  # by noise; see `Position`

    def position(self, place: int, noise: Noise) -> Position:
        variance = self.time if noise.clock is None else self.clocks[noise.clock]
        return Position(self.time, variance, self.w[place])


class Jump(NamedTuple):
    size: Lanes  # 0 at a date
    driver: Lanes
    occasion: Lanes = None  # see `Calendar`


class Step(NamedTuple):
    """What one step of one grid is given."""

    rows: Sequence[Lanes]  # the path at the step's start, as `Scheme.rows` orders it
    start: Node
    end: Node  # with the benchmark's `w`, for a coarse grid
    last_regular: Node  # the grid's last regular node, which is `start` unless a jump came since
    draws: Draws
    jump: Jump | None  # at the end, or None for a regular node
    block_variances: Sequence[Lanes]  # by driver: the clock at the end of its transport block
    benchmark_variances: Sequence[Lanes]  # by driver, at the end, if the scheme `borrows_variance`
    recent: Sequence[Lanes] = ()  # the benchmark's `Rows.recent`

    def elapsed(self, column: int) -> Lanes:
        """How far that clock runs in the step."""
        return self.end.clocks[column] - self.start.clocks[column]
