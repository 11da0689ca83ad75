"""The end of a step: the stop, the readings, and holding still a path that is over.

A path that is over keeps its states and tallies, however many steps its lane still takes. So it
makes no difference to any result when an engine drops it.
"""

import math
from collections.abc import Sequence

import numpy as np

from levysim.arrays import Lanes
from levysim.engines.scheme import Scheme
from levysim.model.bookkeeping import OVER
from levysim.model.moves import Move
from levysim.model.nesting import Tallying
from levysim.model.stopping import cut_short


def closing(
    scheme: Scheme, rows: Sequence[Lanes], values: Sequence[Lanes], move: Move
) -> dict[int, Lanes]:
    """The states and tallies that change, by row. `values` are the states after all of `move`."""
    changed = dict(zip(scheme.rows.states, values, strict=True))
    if scheme.sde.stop is not None:
        was_finite = move.survives
        move = cut_short(move, scheme.sde.stop)
        for row, landed in zip(scheme.rows.states, move.before_jump.values(), strict=True):
            # Where the stop is undefined, so is the path.
            value = np.where(
                move.survives, changed[row], np.where(was_finite, math.nan, changed[row])
            )
            changed[row] = np.where(move.has_crept, landed, value)

    tallies = dict(zip(scheme.functionals, (rows[row] for row in scheme.rows.tallies), strict=True))
    tallying = Tallying(tallies, move)
    for row, functional in zip(scheme.rows.tallies, scheme.functionals, strict=True):
        if (updated := tallying.updated(functional)) is not rows[row]:
            changed[row] = updated

    if scheme.status is None:
        return changed
    was_over = tallies[scheme.status] == OVER
    return {row: np.where(was_over, rows[row], value) for row, value in changed.items()}
