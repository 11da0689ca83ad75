"""What limits a method's error on its finest coarse grid: the time step, or the cutting.

The slope of the errors cannot tell. A cutoff that follows n falls with the step, and many large
jumps keep the step's error flat. So the step's part S of the error E is measured apart
(`runs.steps_alone`). By the triangle inequality the cutting's part is at least E - S, and so the
larger one if S < E / 2. If the two are independent their squares add, and the step's is the larger
from S = 0.71 E on.
"""

import math
from typing import NamedTuple

from levysim.analysis import protocol
from levysim.analysis.strong.caveats import heavy_tail, near_benchmark, rounding, unstable
from levysim.analysis.strong.hidden import small_jumps
from levysim.analysis.strong.statistics import norms
from levysim.analysis.strong.verdicts import CLEAR_LEAD, LEAD_OVER_A_HEAVY_TAIL, Judged
from levysim.runs import steps_alone

# What limits an error.
STEP, CUTTING, BOTH = "step", "cutting", "both"
NOTHING_CUT = "nothing-cut"  # the step, since there are no small jumps that matter
# Why that is not known. The caveats `unstable`, `rounding`, `heavy-tail` and `near-benchmark` too.
UNDEFINED, NOT_COUNTED, FEW_PATHS, UNCLEAR = "undefined", "not-counted", "few-paths", "unclear"

_CUTTING_BELOW = 0.5  # S / E
_STEP_ABOVE = 0.75  # with a margin, since the two parts need not be independent
# Both count if S / E surely lies between these: either part is then a third of the other or more.
_BOTH_WITHIN = (0.25, 0.95)
_FEWEST_PATHS = 30  # with fewer, a norm's standard error is itself a guess


class Limit(NamedTuple):
    cause: str
    step_error: float = math.nan  # S, if it was measured
    step_error_se: float = math.nan


def limit(judged: Judged) -> Limit:
    evidence = judged.evidence
    for caveat in (unstable.NAME, rounding.NAME):
        if caveat in judged.caveats[0]:
            return Limit(caveat)
    if not evidence.values[0] > 0:
        return Limit(UNDEFINED)
    if not small_jumps.act_on(evidence.plan, evidence.motion.followed):
        return Limit(NOTHING_CUT)
    if protocol.leaves_out_the_cutting(judged.measures) or evidence.plan.study.published:
        return Limit(NOT_COUNTED)
    if not small_jumps.counts_the_cutting(evidence):  # and yet the error is whole
        return Limit(NOTHING_CUT)
    if evidence.plan.study.paths < _FEWEST_PATHS:
        return Limit(FEW_PATHS)
    return _measured(judged)


def _measured(judged: Judged) -> Limit:
    evidence = judged.evidence
    errors = steps_alone.errors(evidence.plan, evidence.motion.pilot.engine)
    of_steps = norms(errors[None], evidence.p)
    step_error, se = float(of_steps.values[0]), of_steps.se({0: 1.0})
    if not math.isfinite(step_error):
        return Limit(UNDEFINED)

    # The two experiments share a seed. Taking them as independent errs towards no verdict.
    whole_se = evidence.norms.relative_se({evidence.cells[0]: 1.0})
    log_margin = of_steps.quantile(CLEAR_LEAD) * math.hypot(of_steps.relative_se({0: 1}), whole_se)
    share = step_error / evidence.values[0]
    lowest, highest = share * math.exp(-log_margin), share * math.exp(log_margin)
    return Limit(_cause(judged, lowest, highest), step_error, se)


def _cause(judged: Judged, lowest: float, highest: float) -> str:
    """From the ends of an interval for S / E, where E is as measured."""
    caveats = judged.caveats[0]
    if heavy_tail.NAME in caveats:  # S may have missed the tail, and E a part of the cutting's
        is_clear = LEAD_OVER_A_HEAVY_TAIL * highest < _CUTTING_BELOW
        return CUTTING if is_clear else heavy_tail.NAME

    # The run's benchmark hides a part of E. That of S hides about as much of it, or less.
    is_near = near_benchmark.NAME in caveats
    hidden = (judged.hidden.high if is_near else judged.hidden.likely)[0]
    lowest, highest = lowest / hidden, highest * hidden
    if highest < _CUTTING_BELOW:
        return CUTTING
    if lowest > _STEP_ABOVE:
        return STEP
    if _BOTH_WITHIN[0] < lowest and highest < _BOTH_WITHIN[1]:
        return BOTH
    return near_benchmark.NAME if is_near else UNCLEAR
