"""How far a coarse grid's driver lies from the true one, and how much of that a benchmark shows.

The benchmark has a Gaussian term in place of its own small jumps. A coarse grid that borrows that
term is closer to the benchmark than to the truth. These are estimates for caveats and for choosing
a reference; no printed error depends on them.
"""

from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.model.cutting import Cutting
from levysim.model.integrals.clocks import Driver
from levysim.noise.coupling import Coupling


class Gap(NamedTuple):
    """Variances of the gap, per unit of time."""

    seen: Floats
    true: Floats


def driver_gap(
    driver: Driver, coupling: Coupling, coarse: Cutting, benchmark: Cutting, blocks: int, t: Floats
) -> Gap:
    """Under SUM, the gap is the one that a better coupling could at worst have."""
    variance = driver.variance_rate(coarse, t)
    if coupling is Coupling.OMIT:
        return Gap(variance, variance)
    if coupling is not Coupling.TRANSPORT:
        middle = np.maximum(variance - driver.variance_rate(benchmark, t), 0.0)
        return Gap(2 * middle, 2 * variance)

    length = driver.horizon / blocks
    third, fourth = (driver.cumulant_rate(order, coarse, t) for order in (3, 4))
    shared_third, shared_fourth = (driver.cumulant_rate(order, benchmark, t) for order in (3, 4))

    def distance(third: Floats, fourth: Floats) -> Floats:
        """From a block's law to the normal one, squared, by Cornish and Fisher's expansion."""
        skew, kurtosis = third / variance, fourth / variance
        return (skew**2 / 18 + kurtosis**2 / (96 * variance * length)) / length

    with np.errstate(all="ignore"):
        true = np.nan_to_num(distance(third, fourth))
        share = np.nan_to_num(distance(third - shared_third, fourth - shared_fourth) / true)
    # The expansion fails for a peaked law, which is no further away than an independent normal.
    true = np.minimum(true, 2 * variance)
    return Gap(np.minimum(share, 1.0) * true, true)
