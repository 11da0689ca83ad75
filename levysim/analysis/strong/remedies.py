"""Settings that would lower a method's error, each as the texts of `--set`."""

import math
import sys
from functools import partial

from levysim.analysis.strong import limits
from levysim.model.cutting import SMALLEST_CUTOFF, Cutting, DynamicCutting, FixedCutting, matching
from levysim.model.sde import Sde
from levysim.runs.steps_alone import steps_per_horizon
from levysim.study.method_plan import MethodPlan
from levysim.study.settings import MAX_JUMPS_PER_PATH, MAX_K, Method

# Four times the steps halve an error of order 1/2. Four times the jumps cost about as much more.
_FACTOR = 4
_FEWEST_JUMPS = 4  # on a path, for a cutoff that had next to none
_MOST_JUMPS = MAX_JUMPS_PER_PATH / 16  # so that a shared reference can still have more

Changes = dict[str, str]  # values by key


def changes(plan: MethodPlan, cause: str) -> Changes:
    """Empty if the cause is not known, or its remedy is past a limit."""
    finer = _finer_grids(plan)
    if cause in (limits.STEP, limits.NOTHING_CUT):
        return finer
    if cause not in (limits.CUTTING, limits.BOTH, limits.UNCLEAR):
        return {}
    if plan.study.changes_with_n(plan.method):
        return finer
    smaller = _smaller_cutoff(plan)
    if cause == limits.CUTTING:
        return smaller
    if smaller and finer:  # both may count, so one change alone may not do
        return smaller | finer
    return {}


def _finer_grids(plan: MethodPlan) -> Changes:
    """Large jumps are nodes too, and the grid must outdo them unless they follow it."""
    study = plan.study
    shift = round(math.log2(_FACTOR))
    if not study.changes_with_n(plan.method):
        shift = round(math.log2(_FACTOR * steps_per_horizon(plan, 1))) - study.coarse[-1]
    elif _FACTOR * _jumps(plan) > _MOST_JUMPS:
        return {}
    if study.benchmark + shift > MAX_K:
        return {}
    coarse = ",".join(str(k + shift) for k in study.coarse)
    return {"grids.coarse": f"[{coarse}]", "grids.benchmark": str(study.benchmark + shift)}


def _jumps(plan: MethodPlan) -> float:
    return plan.expected_jumps(plan.scheme.grids[1].cutting)


def _smaller_cutoff(plan: MethodPlan) -> Changes:
    """That of the method itself, or of the one that it matches."""
    study = plan.study
    setter = study.reference if plan.method.matches else plan.method
    cutoff = _cutoff_with_more_jumps(setter, study.sde)
    if cutoff is None:
        return {}
    changed = {".".join(setter.cutoff_key): f"{cutoff:.2g}"}
    if isinstance(study.shared_reference, Method):  # its typed cutoff would fall behind
        changed["reference"] = "shared"
    return changed


def _cutoff_with_more_jumps(method: Method, sde: Sde) -> float | None:
    """A fixed cutting's eps, or a dynamic one's h. None if that would be past a limit."""
    assert not isinstance(method.cutoff, str)

    def jumps_of(cutting: Cutting) -> float:
        return cutting.expected_jumps(sde.measures, sde.horizon)

    eps = method.dynamic_eps
    family = FixedCutting if eps is None else partial(DynamicCutting, eps)
    # A dynamic cutting is made from its scale, h^(-eps).
    present = family(method.cutoff if eps is None else method.cutoff**-eps)
    wanted = max(_FACTOR * jumps_of(present), _FEWEST_JUMPS)
    if wanted > _MOST_JUMPS:
        return None

    found = matching(family, jumps_of, wanted)
    if isinstance(found, DynamicCutting):
        cutoff = 10 ** min(found.log10_h, 0)
    elif found:
        cutoff = found.eps
    else:  # the measure has fewer jumps, so all are taken
        cutoff = SMALLEST_CUTOFF if eps is None else 0.0
    return cutoff if sys.float_info.min < cutoff < method.cutoff else None
