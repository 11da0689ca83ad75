"""What the analysis of errors does differently under the `published` protocol.

That protocol repeats the paper's experiment (docs/reproduction.md). It takes a norm in each loop
and averages those. And a coarse step takes only one of the benchmark's normals, not their sum, so
its error includes noise that the two paths do not share. `strong` and `weak` ask here for what they
need, and do not test for the protocol.
"""

import math

from levysim.analysis.results import PUBLISHED, TIME_STEP
from levysim.arrays import Floats
from levysim.noise.coupling import Coupling
from levysim.noise.gaps import Gap
from levysim.study.method_plan import MethodPlan
from levysim.study.settings import Settings

LOW_AVERAGE_ADVICE = (
    "The published average of the loops' norms is too low: it falls short of the norm over "
    "all paths by more than its standard error. Use fewer loops of more paths."
)


def averaged_loops(study: Settings) -> int:
    """How many norms are averaged to give an error. 1 is a single norm over all paths."""
    return study.loops if study.published else 1


def label_without_cutting(study: Settings) -> str:
    """What an error `measures` if its benchmark has the same cutting."""
    return PUBLISHED if study.published else TIME_STEP


def leaves_out_the_cutting(measures: str) -> bool:
    return measures in (TIME_STEP, PUBLISHED)


def setting_that_counts_the_cutting(measures: str) -> str:
    if measures == PUBLISHED:
        return "protocol: coupled with reference: shared"
    return "reference: shared"


def remedy_for_shared_noise(study: Settings, usual_remedy: str) -> str:
    """The published protocol allows no other reference or coupling, so it has to go first."""
    return "Use protocol: coupled" if study.published else usual_remedy


def seen_variance(plan: MethodPlan, gap: Gap, step_ratio: float) -> Floats:
    """The variance rate of the driver's gap to the benchmark, whose steps are h_b = ratio * h.

    A published step of length h shares one normal with the benchmark. For each unit of variance
    rate their covariance is sqrt(h h_b). So the gap has the variance 2 h - 2 sqrt(h h_b), where
    that to the truth has 2 h.
    """
    if plan.coupling is Coupling.PUBLISHED:
        return gap.true * (1 - math.sqrt(step_ratio))
    return gap.seen
