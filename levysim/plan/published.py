"""What `protocol: published` does differently, in order to reproduce the paper's Table 1.

The paper does not say how a coarse path shares noise with its benchmark. This protocol follows the
paper and its authors' public code. Its paths differ from those of `coupled` in three ways:

1. A coarse step takes the one normal of the benchmark step that ends with it, and not the sum of
   the benchmark's increments. See `forced_coupling`.
2. DC's jump sizes follow the paper's F, the law of all large jumps in [0, t], and not the law at
   time t. The compensator is that of the jumps so drawn. See `jump_law` and `averaging_decay`.
3. The small-jump variance of a step is its length times the rate at its left end, as in the
   paper's Section 7, and not the integral over the step. See `time_integrals`.

The rest of the plan leaves these choices to the functions here. The protocol also takes the L^p
norm loop by loop, which is a matter for `convergence/`.
"""

import math
from functools import partial

import numpy as np

from levysim.arrays import Floats
from levysim.errors import SettingError
from levysim.numerics.powers import SMALLEST, integral_from_zero
from levysim.numerics.sharing import shared
from levysim.plan.drivers import DriverIntegrals
from levysim.plan.settings import Settings
from levysim.scheme.cutting import Cutting, DynamicCutting
from levysim.scheme.integrals.time_integrals import (
    ShapeProcess,
    TimeIntegrals,
    tabulate_rates,
    variance_rate,
)
from levysim.scheme.jump_sizes import averaged_over_past
from levysim.scheme.jump_times import JumpLaw
from levysim.scheme.specification import Coupling
from levysim.sde.equation import Sde


def forced_coupling(study: Settings) -> Coupling | None:
    """Return the coupling that the protocol sets for all grids, or None if it sets none."""
    return Coupling.PUBLISHED if study.published else None


def jump_law(study: Settings, cutting: Cutting) -> JumpLaw:
    """Return the law of the large jumps under the study's protocol."""
    return JumpLaw.of(study.sde.measures, cutting, study.sde.horizon, averaged=study.published)


def expected_jumps(sde: Sde, law: JumpLaw, cutting: Cutting) -> float:
    """Return the expected number of large jumps on a path.

    F can give a tail mass that a finite measure lacks. Such a candidate is no jump.
    """
    measures, horizon = sde.measures, sde.horizon
    if not law.averaged or all(math.isinf(side.mass) for _, side in measures):
        return cutting.expected_jumps(measures, horizon)
    rate = averaged_over_past(partial(cutting.jump_rate, measures), cutting.eps, horizon)
    return float(integral_from_zero(rate, horizon)(horizon))


def time_integrals(
    study: Settings, integrals: DriverIntegrals, cutting: Cutting, above: Cutting | None
) -> TimeIntegrals:
    """Return a grid's time integrals under the study's protocol."""
    if not study.published:
        return integrals.tabulate(cutting, above)
    decay = averaging_decay(study, cutting)
    if not decay and study.sde.singularity:
        raise SettingError(
            ("protocol",),
            "published takes the small-jump variance at a step's left end, and this jump "
            "coefficient is infinite at t = 0. Use protocol: coupled",
        )
    driver = integrals.leading_processes[0]  # the protocol allows only one
    return _left_end_table(driver, cutting, decay)


def averaging_decay(study: Settings, cutting: Cutting) -> float:
    """Return DC's eps if the sizes follow F, and else 0: see `averaged_over_past`."""
    return cutting.eps if study.published and isinstance(cutting, DynamicCutting) else 0.0


@shared
def _left_end_table(driver: ShapeProcess, cutting: Cutting, decay: float) -> TimeIntegrals:
    """Tabulate the rate V' in place of V, and the compensator C of sizes drawn from F."""
    horizon = driver.horizon
    at = driver.breakpoints(cutting)
    means = partial(driver.mean_rates, cutting)
    averaged = averaged_over_past(means, decay if driver.limit else 0.0, horizon, at)

    def compensator_rate(t: Floats) -> Floats:
        return driver.g(t)[..., None] * averaged(t)

    of_variance = partial(variance_rate, driver, cutting, None)
    rates, integrals = tabulate_rates([of_variance, compensator_rate], horizon, at)
    integrals.coefficients[..., 0] = rates.coefficients[..., 0]
    if decay:  # a dynamic cutoff starts at 0
        return TimeIntegrals(integrals)
    at_the_start = driver.variance_rate(cutting, np.array([SMALLEST * horizon]))
    return TimeIntegrals(integrals, float(at_the_start[0]))
