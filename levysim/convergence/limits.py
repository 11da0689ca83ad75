"""What limits a method's error on its finest coarse grid, and the settings that would lower it.

The limit is the time step or the cutting, and the slope of the errors cannot tell which. A cutoff
that follows n falls with the step, and many large jumps keep the step's error flat. So a second,
small experiment compares the method with itself on much shorter steps, with the very same cutoff,
jumps and Gaussian term. That gives the step's part S of the error E.

By the triangle inequality the cutting's part is at least E - S, and so the larger one if S < E / 2.
If the two are independent their squares add, and the step's is the larger from S = 0.71 E on.

`record` puts the result into run.json, from where `report.answer` words it.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from levysim.arrays import Floats
from levysim.convergence import caveats, published, small_jump_error
from levysim.convergence.caveats import HEAVY_TAIL, NEAR_BENCHMARK, ROUNDING, UNSTABLE
from levysim.convergence.norms import norms
from levysim.convergence.strong import StrongErrors
from levysim.convergence.verdicts import CLEAR_LEAD, LEAD_OVER_A_HEAVY_TAIL, MethodErrors, verdict
from levysim.execution.pilot import affordable_paths, pilot_run
from levysim.plan import cutoffs
from levysim.plan.method import FinestGrid, MethodPlan, complete_plan, partial_plan
from levysim.plan.plan import Plan
from levysim.plan.settings import MAX_JUMPS_PER_PATH, MAX_K, Method, Settings
from levysim.scheme.cutting import SMALLEST_CUTOFF, Cutting, DynamicCutting, matching
from levysim.scheme.specification import Coupling

KEY = "headline"  # in run.json
_PREFERRED_P = 2  # a higher one rests on fewer paths

# These causes say what limits an error.
STEP, CUTTING, BOTH = "step", "cutting", "both"
NOTHING_CUT = "nothing-cut"  # the step, since there are no small jumps that matter
# These say why that is not known, as the name of any caveat may too.
UNDEFINED, NOT_COUNTED, FEW_PATHS, UNCLEAR = "undefined", "not-counted", "few-paths", "unclear"

_CUTTING_BELOW = 0.5  # S / E
_STEP_ABOVE = 0.75  # with a margin, since the two parts need not be independent
# Both count if S / E surely lies between these: either part is then a third of the other or more.
_BOTH_WITHIN = (0.25, 0.95)
_FEWEST_PATHS = 30  # with fewer, a norm's standard error is itself a guess

# Against steps 2^5 times shorter, S is about 3% too low. But the experiment must cost little beside
# the run, so its steps are never more than 2^1 times shorter than those of the run's benchmark.
_HALVINGS = 5
_HALVINGS_PAST_THE_BENCHMARK = 1
_MOST_PILOT_PATHS = 1024  # they give S to a few percent, which is enough to name the larger cause
_FEWEST_PILOT_PATHS = 128
_PILOT_NANOSECONDS = 0.5e9  # which sets the paths between those two

# Four times the steps halve an error of order 1/2. Four times the jumps cost about as much more.
_REFINEMENT = 4
_FEWEST_JUMPS = 4  # on a path, for a cutoff that had next to none
_MOST_JUMPS = MAX_JUMPS_PER_PATH / 16  # so that a shared reference can still have more

Changes = dict[str, str]  # by key, the values to give to `--set`


class Limit(NamedTuple):
    cause: str
    step_error: float = math.nan  # S, if it was measured
    step_error_se: float = math.nan


def headline_p(orders: Sequence[float]) -> float:
    """Return the p of which a run's answer speaks."""
    return min(orders, key=lambda p: abs(p - _PREFERRED_P))


def rank(error: float, caveat: str) -> tuple[bool, float]:
    """Return a key that sorts the best method first. An unstable error may be small by accident."""
    if math.isnan(error):
        return True, math.inf
    return UNSTABLE in caveat, error


def record(strong: StrongErrors) -> dict[str, Any]:
    """Return what a run's answer rests on beyond its tables, for run.json.

    The tables compare only the first method with the others. Here each grid's best one is compared.
    """
    p = headline_p(strong.study.p)
    method_errors = {
        name: strong.method_errors[method, p] for method, name in enumerate(strong.names)
    }

    def ranked(grid: int) -> list[str]:
        def rank_of(name: str) -> tuple[bool, float]:
            errors = method_errors[name]
            return rank(errors.evidence.values[grid], caveats.as_cell(errors.caveats[grid]))

        return sorted(method_errors, key=rank_of)

    def comparisons(grid: int) -> dict[str, Any]:
        best, *others = ranked(grid)
        pairs = {name: (method_errors[best], method_errors[name]) for name in others}
        return {"comparisons": {name: _comparison(*pair, grid) for name, pair in pairs.items()}}

    best = ranked(0)[0]
    found = limit(method_errors[best])
    return comparisons(0) | {
        "coarser": {str(k): comparisons(grid) for k, grid in strong.grid_of_k.items() if grid},
        "limit": {
            "method": best,
            "cause": found.cause,
            "step_error": _as_json(found.step_error),
            "step_error_se": _as_json(found.step_error_se),
            "changes": _changes(method_errors[best].evidence.plan, found.cause),
        },
    }


def _comparison(best: MethodErrors, other: MethodErrors, grid: int) -> dict[str, Any]:
    ratio, se = best.evidence.norms.ratio(best.evidence.cells[grid], other.evidence.cells[grid])
    ahead = verdict(best, other, grid)
    return {"ratio": _as_json(ratio), "ratio_se": _as_json(se), **ahead._asdict()}


def _as_json(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None


# What limits the error


def limit(method_errors: MethodErrors) -> Limit:
    """Find what limits the error. S is measured only if nothing else settles that."""
    evidence = method_errors.evidence
    for caveat in (UNSTABLE, ROUNDING):
        if caveat in method_errors.caveats[0]:
            return Limit(caveat)
    if not evidence.values[0] > 0:
        return Limit(UNDEFINED)
    if not small_jump_error.act_on(evidence.plan, evidence.variational.followed):
        return Limit(NOTHING_CUT)
    if published.leaves_out_the_cutting(method_errors.measures) or evidence.plan.study.published:
        return Limit(NOT_COUNTED)
    if not small_jump_error.counts_the_cutting(evidence):  # and yet the error is whole
        return Limit(NOTHING_CUT)
    if evidence.plan.study.paths < _FEWEST_PATHS:
        return Limit(FEW_PATHS)
    return _measured_limit(method_errors)


def _measured_limit(method_errors: MethodErrors) -> Limit:
    evidence = method_errors.evidence
    errors = _errors_of_the_step(evidence.plan, evidence.variational.pilot.engine)
    of_steps = norms(errors[None], evidence.p)
    step_error, se = float(of_steps.values[0]), of_steps.se({0: 1.0})
    if not math.isfinite(step_error):
        return Limit(UNDEFINED)

    # The two experiments share a seed. Taking them as independent errs towards no verdict.
    whole_se = evidence.norms.relative_se({evidence.cells[0]: 1.0})
    log_margin = of_steps.quantile(CLEAR_LEAD) * math.hypot(of_steps.relative_se({0: 1}), whole_se)
    share = step_error / evidence.values[0]
    lowest, highest = share * math.exp(-log_margin), share * math.exp(log_margin)
    return Limit(_cause(method_errors, lowest, highest), step_error, se)


def _cause(method_errors: MethodErrors, lowest: float, highest: float) -> str:
    """Name the cause from the ends of an interval for S / E, where E is as measured."""
    if (
        HEAVY_TAIL in method_errors.caveats[0]
    ):  # S may have missed the tail, and E a part of the cutting's
        is_clear = LEAD_OVER_A_HEAVY_TAIL * highest < _CUTTING_BELOW
        return CUTTING if is_clear else HEAVY_TAIL

    # The bias of the reference lowers E. It lowers S by about as much, or by less.
    is_near = NEAR_BENCHMARK in method_errors.caveats[0]
    bias = (method_errors.reference_bias.high if is_near else method_errors.reference_bias.likely)[
        0
    ]
    lowest, highest = lowest / bias, highest * bias
    if highest < _CUTTING_BELOW:
        return CUTTING
    if lowest > _STEP_ABOVE:
        return STEP
    if _BOTH_WITHIN[0] < lowest and highest < _BOTH_WITHIN[1]:
        return BOTH
    return NEAR_BENCHMARK if is_near else UNCLEAR


def _errors_of_the_step(method: MethodPlan, engine: str) -> Floats:
    """Return the errors of a few paths, whose norm is S."""
    plan = _OneCuttingPlan(method)
    wanted = affordable_paths(
        plan.methods[0], _PILOT_NANOSECONDS, _FEWEST_PILOT_PATHS, _MOST_PILOT_PATHS
    )
    return pilot_run(plan, engine, range(min(wanted, method.study.paths))).errors[0, 0]


class _OneCuttingPlan(Plan):
    """One method, with the cutting of its finest coarse grid on that grid and on a finer one."""

    def __init__(self, method: MethodPlan) -> None:
        study = method.study
        self._method = method.method
        self._cutting = method.scheme.grids[1].cutting
        wanted = math.log2(_effective_steps(method, 1)) + _HALVINGS
        affordable = math.log2(_effective_steps(method, 0)) + _HALVINGS_PAST_THE_BENCHMARK
        alone = replace(
            study,
            benchmark=min(round(min(wanted, affordable)), MAX_K),
            coarse=study.coarse[-1:],
            shared_reference=None,
            quantities=(),
            kinks=study.dates,  # the quantities' dates stay nodes
        )
        super().__init__(alone)

    def _planned_methods(self) -> list[MethodPlan]:
        planned = partial_plan(
            self.study, self._method, dict.fromkeys(self.study.ks, self._cutting)
        )
        if not self._method.omits_small_jumps:
            planned = replace(planned, coupling=Coupling.SUM)
        return [complete_plan(planned, self._cutting, FinestGrid(is_the_methods_own=True))]


def _effective_steps(method: MethodPlan, grid: int) -> float:
    """Return T over this grid's mean step, with its large jumps as nodes. 0 is the benchmark."""
    return method.study.sde.horizon / method.mean_step(grid)


# What to change


def _changes(plan: MethodPlan, cause: str) -> Changes:
    """Return the remedy for a cause. It is empty if that is unknown, or levysim would refuse it."""
    finer = _finer_grids(plan)
    if cause in (STEP, NOTHING_CUT):
        return finer
    if cause not in (CUTTING, BOTH, UNCLEAR):
        return {}
    if plan.study.changes_with_n(_setter(plan)):
        return finer
    smaller = _smaller_cutoff(plan)
    if cause == CUTTING:
        return smaller
    if smaller and finer:  # both may count, so one change alone may not do
        return smaller | finer
    return {}


def _setter(plan: MethodPlan) -> Method:
    """Return the method that sets this one's number of jumps: itself, or the one it matches."""
    return plan.study.reference if plan.method.matches else plan.method


def _finer_grids(plan: MethodPlan) -> Changes:
    """Shift all grids. Large jumps are nodes too, so a grid must outdo those of a fixed cutoff."""
    study = plan.study
    shift = round(math.log2(_REFINEMENT))
    if not study.changes_with_n(_setter(plan)):
        shift = round(math.log2(_REFINEMENT * _effective_steps(plan, 1))) - study.coarse[-1]
    elif _REFINEMENT * plan.expected_jumps(plan.scheme.grids[1].cutting) > _MOST_JUMPS:
        return {}
    if study.benchmark + shift > MAX_K:
        return {}
    coarse = ",".join(str(k + shift) for k in study.coarse)
    return {"grids.coarse": f"[{coarse}]", "grids.benchmark": str(study.benchmark + shift)}


def _smaller_cutoff(plan: MethodPlan) -> Changes:
    """Lower the cutoff of the method itself, or of the one that it matches."""
    study = plan.study
    setter = _setter(plan)
    cutoff = _cutoff_with_more_jumps(study, setter)
    if cutoff is None:
        return {}
    changed = {".".join(setter.cutoff_key): f"{cutoff:.2g}"}
    if isinstance(study.shared_reference, Method):  # its typed cutoff would fall behind
        changed["reference"] = "shared"
    return changed


def _cutoff_with_more_jumps(study: Settings, method: Method) -> float | None:
    """Return a dynamic cutting's h or another's eps, or None if levysim would refuse it."""
    assert isinstance(method.cutoff, float | int)
    sde, k = study.sde, study.benchmark

    def jumps_of(cutting: Cutting) -> float:
        return cutting.expected_jumps(sde.measures, sde.horizon)

    wanted = max(_REFINEMENT * jumps_of(cutoffs.cuttings(study, method, [k])[k]), _FEWEST_JUMPS)
    if wanted > _MOST_JUMPS or not method.has_eps:
        return None

    found = matching(cutoffs.family(study, method, k), jumps_of, wanted)
    if isinstance(found, DynamicCutting):
        cutoff = 10 ** min(found.log10_h, 0)
    elif found:
        cutoff = found.eps
    else:  # the measure has fewer jumps, so all are taken
        cutoff = SMALLEST_CUTOFF if method.kind == "fixed" else 0.0
    return cutoff if sys.float_info.min < cutoff < method.cutoff else None
