"""How far a pair's two grids lie from each other, and how far the paths spread.

These are quantiles, since moments may not exist, and so come from the pilot's paths alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats

ROUNDING = 1e-12  # of a value's size: a smaller gap is the rounding of many steps, and counts as 0
FEWEST_IN_A_GROUP = 20  # paths, for their deciles to mean something
_MOST = 0.9  # the quantile of a gap: rarer ones are for the corrections to show


class Gaps(NamedTuple):
    """Of one gauge, in one group of paths. Or arrays of these, with zeros for no group."""

    paths: Floats
    pathwise: Floats  # between a path's two values
    scatter: Floats  # the same, without the shift that all paths share
    in_law: Floats  # between the two grids' values of the same rank
    spread: Floats  # from the first decile to the last
    size: Floats  # of a typical value
    travel: Floats  # from the start to a typical value


def gaps_by_group(fine: Floats, coarse: Floats, start: float) -> Iterator[Gaps]:
    """Of the paths that share the median's values, and apart from those, of all others.

    Such an atom, as of the paths without a jump, would hide the others' spread.
    """
    is_finite = np.isfinite(fine) & np.isfinite(coarse)
    fine, coarse = fine[is_finite], coarse[is_finite]
    if not len(fine):
        return
    middle = np.argsort(fine, kind="stable")[len(fine) // 2]
    in_the_atom = (fine == fine[middle]) & (coarse == coarse[middle])
    for group in (~in_the_atom, in_the_atom):
        if group.sum() >= FEWEST_IN_A_GROUP:
            yield _gaps(fine[group], coarse[group], start)


def _gaps(fine: Floats, coarse: Floats, start: float) -> Gaps:
    gaps = fine - coarse
    ranked = np.sort(fine)
    low = _quantile(ranked, 1 - _MOST)
    typical = _quantile(ranked, 0.5)
    high = _quantile(ranked, _MOST)
    noise = ROUNDING * max(abs(low), abs(high), abs(start))

    def usual(differences: Floats) -> float:
        size = float(_quantile(np.sort(np.abs(differences)), _MOST))
        return size if size > noise else 0.0

    return Gaps._make(
        [
            len(fine),
            usual(gaps),
            usual(gaps - np.median(gaps)),
            usual(ranked - np.sort(coarse)),
            high - low,
            abs(typical),
            abs(typical - start),
        ]
    )


def _quantile(ascending: Floats, share: float) -> float:
    return ascending[int(share * len(ascending))]
