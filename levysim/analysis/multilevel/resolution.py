"""Whether a grid resolves the equation, as its pair's paths show.

Coarse grids can agree on a quantity and all be wrong, as when none of them comes near a strike.
But then they disagree on the paths themselves. So a pair may judge the bias only if, in every
gauge, its two grids lie close beside the spread of the paths. The gauges are a path's states and
its readings (`model.watch`), and `runs.gaps` measures them.
"""

import numpy as np

from levysim.runs.gaps import Gaps

_CLOSE = 0.25  # of the spread, which is 2.6 deviations of a normal law
_TAME = 0.5  # of the spread: looser, since a poor pair in the sum adds variance but no bias
# Paths that part at a saddle, or are loosely coupled, stay apart. Their laws still come together.
_CLOSE_IN_LAW = 0.1  # of the spread
_LAW_NOISE = 2.0  # over the root of the paths: the gap that chance leaves between two samples
# Where there is little spread, a gap this small is falling at its final rate. The switches then
# say whether the rest of the way matters.
_SETTLED = 0.05  # of both the value and its travel
# Where nearly all paths end at a wall, their spread is only the step's overshoot, and shrinks with
# the gap. From this k on their travel is the scale, if the two grids' values overlap.
_COLLAPSED_K = 10
_OVERLAP = 0.5  # of their gap, which must then be scatter and no common shift
_FINE_K = 16  # from here on, a spread of next to nothing is no longer waited for
_NEGLIGIBLE = 1e-3  # of the value or its travel


def resolves(gaps: Gaps, k: int, is_algebraic: bool) -> bool:
    """Whether the pair k may judge the bias."""
    return bool(_is_resolved(gaps, k, is_algebraic).all())


def is_tame(gaps: Gaps, k: int, is_algebraic: bool) -> bool:
    """Whether it may be in the sum. A shift of all paths does no harm there, and scatter does."""
    has_little_scatter = gaps.scatter <= _TAME * gaps.spread
    return bool((has_little_scatter | _is_resolved(gaps, k, is_algebraic)).all())


def _is_resolved(gaps: Gaps, k: int, is_algebraic: bool) -> np.ndarray:
    """For each gauge and group of paths: whether its grids are close in any of these senses."""
    noise = _LAW_NOISE / np.sqrt(np.maximum(gaps.paths, 1))
    is_close = gaps.pathwise <= _CLOSE * gaps.spread
    is_close |= gaps.in_law <= (_CLOSE_IN_LAW + noise) * gaps.spread
    if is_algebraic:  # or else a narrow peak may hide in the gap, with no switch to show it
        is_close |= gaps.pathwise <= _SETTLED * np.minimum(gaps.size, gaps.travel)
    if k >= _COLLAPSED_K:
        overlap = gaps.scatter >= _OVERLAP * gaps.pathwise
        is_close |= overlap & (gaps.pathwise <= _SETTLED * gaps.travel)
    if k >= _FINE_K:
        is_close |= gaps.pathwise <= _NEGLIGIBLE * np.maximum(gaps.size, gaps.travel)
    return is_close
