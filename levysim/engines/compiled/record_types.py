"""The records of `layout` as one scheme's loops see them, with their counts filled in."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from levysim.engines.compiled import layout
from levysim.engines.scheme import Scheme
from levysim.noise.streams import Stream

# A field of a jump: a name, the column of one of the benchmark's clocks, or the stream of a draw.
JumpField = str | int | Stream


class RecordTypes:
    """`streams` are those of the whole engine, in the order of their records."""

    def __init__(self, scheme: Scheme, streams: Sequence[Stream]) -> None:
        self.scheme = scheme
        self.stream_numbers = {stream: number for number, stream in enumerate(streams)}
        self.grid = layout.grid(scheme.rows.count)
        self.grid_and_next = np.dtype((self.grid, 2))
        self.regular = layout.regular(scheme.clock_count, len(scheme.small_jumps))
        self.ahead = layout.ahead(scheme.clock_count)
        self.streams = np.dtype((layout.STREAM, max(len(streams), 1)))
        self.radius_tables = np.dtype((layout.TABLE, max(len(scheme.jumps.sources), 1)))

    @cached_property
    def jump_fields(self) -> list[JumpField]:
        """Only what a step reads, since fetching them is much of its cost."""
        scheme = self.scheme
        fields: list[JumpField] = ["time", "size"]
        if len(scheme.small_jumps) > 1:
            fields.append("driver")
        if scheme.sde.events:
            fields.append("occasion")
        clocks = set(scheme.clocks_read(is_benchmark=True))
        if scheme.shares_clocks and len(scheme.grids) > 1:
            clocks.update(scheme.clocks_read(is_benchmark=False))
        if scheme.borrows_variance:
            clocks.update(small.variance for small in scheme.small_jumps)
        return [*fields, *sorted(clocks), *scheme.streams_at_a_jump]

    @property
    def jump(self) -> np.dtype:
        """Whole cache lines, so that a step fetches no more of them than it must."""
        size = layout.WORD * len(self.jump_fields)
        size += -size % layout.CACHE_LINE
        return np.dtype((float, size // layout.WORD))

    @cached_property
    def counted(self) -> dict[str, tuple[np.dtype, int]]:
        """The kind and the number of the records that each walk needs anew."""
        scheme = self.scheme
        grids = len(scheme.grids)
        has_jumps = scheme.jumps.candidates or scheme.jumps.dates
        return {
            "grids": (self.grid, grids + 1),  # the last hands its extremes to a spare one
            "ahead": (self.ahead, grids),
            "streams": (layout.STREAM, len(self.stream_numbers)),
            "rules": (layout.RULE, len(scheme.rules)),
            "jumps": (self.jump, layout.MAX_CANDIDATES * layout.LANES if has_jumps else 0),
            "regular": (self.regular, grids),
        }
