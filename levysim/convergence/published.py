"""What the analysis of errors does differently under the `published` protocol.

That protocol repeats the paper's experiment (docs/reproduction.md). It takes a norm in each loop
and averages those. And a coarse step takes only one of the benchmark's normals, not their sum, so
its error includes noise that the two paths do not share. The analysis of strong and weak errors
asks here for what it needs, and does not test for the protocol.
"""

import math

from levysim.arrays import Floats
from levysim.plan.method import MethodPlan
from levysim.plan.settings import Settings
from levysim.scheme.couplings.driver_error import Gap
from levysim.scheme.specification import Coupling
from levysim.storage.results import PUBLISHED, TIME_STEP


def averaged_loops(study: Settings) -> int:
    """Return how many norms are averaged to give an error. 1 is one norm over all paths."""
    return study.loops if study.published else 1


def label_without_cutting(study: Settings) -> str:
    """Return the column `measures` of an error whose benchmark has the same cutting."""
    return PUBLISHED if study.published else TIME_STEP


def leaves_out_the_cutting(measures: str) -> bool:
    return measures in (TIME_STEP, PUBLISHED)


def setting_that_counts_the_cutting(measures: str) -> str:
    if measures == PUBLISHED:
        return "protocol: coupled with reference: shared"
    return "reference: shared"


def seen_variance(plan: MethodPlan, gap: Gap, step_ratio: float) -> Floats:
    """Return the variance rate of a driver's gap to a benchmark with steps h_b = step_ratio * h.

    A published step of length h shares one normal with the benchmark. For each unit of variance
    rate their covariance is sqrt(h h_b). So the gap has the variance 2 h - 2 sqrt(h h_b), where
    that to the truth has 2 h.
    """
    if plan.coupling is Coupling.PUBLISHED:
        return gap.true * (1 - math.sqrt(step_ratio))
    return gap.seen
