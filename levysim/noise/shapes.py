"""The Gaussian terms of a driver that acts in several shapes, as z in one state and z² in another.

Over a step those terms have the covariances ∫∫ g_i k_i g_j k_j dν ds of the small jumps that they
replace. The leading shape's term is the driver's own noise, which the grids share by their
coupling. Each further shape is a multiple of that, plus what Brownian motions of its own must add
to give the right covariances. This is Cholesky's factorisation, done in every lane.
"""

from collections.abc import Sequence

import numpy as np

from levysim.arrays import Lanes
from levysim.noise.coupling import root

# If less than this share of a shape's variance is left, the earlier shapes explain it. The clocks
# are tabulated to 1e-11, and later rows would divide by what is only their error.
_EXPLAINED = 1e-9


def loadings(covariances: Sequence[Sequence[Lanes]], length: Lanes) -> list[list[Lanes]]:
    """Row i has the weights that make shape i's term, from the lower triangle of the covariances.

    The first weight is that of the leading term. The others are those of standard Brownian
    increments over a step of this `length`.
    """
    factor: list[list[Lanes]] = []
    for i, row in enumerate(covariances):
        entries: list[Lanes] = []
        for j in range(i):
            rest = row[j] - sum(entries[m] * factor[j][m] for m in range(j))
            entries.append(_ratio(rest, factor[j][j]))
        rest = row[i] - sum(entry * entry for entry in entries)
        entries.append(np.where(rest > _EXPLAINED * row[i], root(rest), 0.0))
        factor.append(entries)

    # Those entries multiply standard normals, and the noises have these deviations.
    deviations = [factor[0][0], *[root(length)] * (len(factor) - 1)]
    return [list(map(_ratio, entries, deviations)) for entries in factor]


def _ratio(numerator: Lanes, denominator: Lanes) -> Lanes:
    return np.where(denominator > 0, numerator / denominator, 0.0)
