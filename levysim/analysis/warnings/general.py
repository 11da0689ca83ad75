"""The warnings that hold for any command, in the order in which they are printed.

Each kind is found in a module of its own: `settings`, `integrals`, `windows` and `paths`.
"""

from collections.abc import Sequence

import numpy as np

from levysim.analysis.motion import Motion
from levysim.analysis.warnings import settings, windows
from levysim.analysis.warnings.integrals import of_covariances, of_integrals
from levysim.analysis.warnings.paths import from_paths
from levysim.model.expressions.variables import States
from levysim.study.plan import Plan

__all__ = ["before_running", "from_paths", "of_integrals"]

# Windows are searched for at the ends of the paths' range, and at its quarters.
_REACHED_STATES = 5


def before_running(
    plan: Plan, orders: Sequence[float], motions: Sequence[Motion] = ()
) -> list[str]:
    """What the settings show, for norms of these orders, and at the states that paths reach."""
    reached: list[States] = []
    if motions:
        lows, highs = np.transpose(motions[0].ranges)
        for values in np.linspace(lows, highs, _REACHED_STATES):
            reached.append(dict(zip(plan.study.sde.variables, values, strict=True)))
    warnings = [
        *plan.study.warnings,
        *settings.of_missing_moments(plan, orders),
        *of_integrals(plan),
        *windows.warnings(plan, reached),
    ]
    for method_plan in plan.methods:
        warnings += settings.of_method(method_plan, orders)
        warnings += of_covariances(method_plan)
    return warnings
