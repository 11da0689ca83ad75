"""What a method's errors measure, their rate, and which of two methods is ahead."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levysim.analysis.results import OMITTED, PUBLISHED, TIME_STEP, WHOLE
from levysim.analysis.strong import caveats
from levysim.analysis.strong.caveats import heavy_tail, near_benchmark, rounding, unstable
from levysim.analysis.strong.evidence import Evidence
from levysim.analysis.strong.hidden import (
    MODEL_DOUBT,
    Hidden,
    hidden_error,
    least_error,
    small_jump_share,
    unseen_error,
)
from levysim.analysis.strong.statistics import slope_weights
from levysim.model.integrability import has_tail_moment
from levysim.model.regularity import steps_in_time
from levysim.noise.coupling import Coupling

CLEAR_LEAD = 0.9973  # the confidence of three standard errors
_NEGLIGIBLE = 0.05  # share of an error
_SIMILAR_VARIANCE = 1.1
_LEAD_OVER_A_HEAVY_TAIL = 3  # a factor


class Rate(NamedTuple):
    rate: float
    se: float
    low: float
    high: float
    caveat: str


@dataclass(frozen=True, eq=False)
class Judged:
    """One method's errors for one p, with all that qualifies them."""

    evidence: Evidence

    @cached_property
    def caveats(self) -> list[caveats.Advice]:
        return caveats.examine(self.evidence)

    @cached_property
    def meaningful(self) -> np.ndarray:
        return np.array([caveats.MEANINGLESS.isdisjoint(own) for own in self.caveats])

    @cached_property
    def hidden(self) -> Hidden:
        return hidden_error(self.evidence, self.meaningful)

    @cached_property
    def measures(self) -> str:
        plan = self.evidence.plan
        if plan.study.shared_reference or plan.study.changes_with_n(plan.method):
            return WHOLE
        if (small_jump_share(self.evidence) < _NEGLIGIBLE).all():
            return WHOLE
        if plan.method.omits_small_jumps:
            return OMITTED
        return PUBLISHED if plan.study.published else TIME_STEP

    def rate(self) -> Rate:
        """The slope as measured, and a 95% interval for that of the true errors."""
        norms, grids = self.evidence.norms, np.flatnonzero(self.meaningful)
        ks = [self.evidence.plan.study.ks[grid + 1] for grid in grids]
        rate, se = norms.rate([self.evidence.cells[grid] for grid in grids], ks)
        if math.isnan(rate):
            return Rate(rate, se, rate, rate, caveats.as_cell(n for c in self.caveats for n in c))
        benchmark = self.evidence.plan.study.benchmark
        biases = [float(slope_weights(ks) @ np.log2(own[grids])) for own in self.hidden[:3]]
        # A correction that is large on every grid need not be wrong by the same share on each.
        uneven = MODEL_DOUBT * float(np.log2(self.hidden.likely[grids].min())) / np.ptp(ks)
        # Each grid then errs by luck, the benchmark too.
        if steps_in_time(self.evidence.plan.study.sde):
            uneven += float(np.abs(slope_weights(ks)) @ 2.0 ** (np.array(ks) - benchmark)) * 2
        margin = math.hypot(norms.quantile(0.95) * se, uneven)
        caveat = caveats.as_cell(name for grid in grids for name in self.caveats[grid])
        # The correction is linear, and overshoots where errors saturate. It cannot show growth.
        highest = max(rate + max(biases), min(rate, 0.0))
        return Rate(rate, se, rate + min(biases) - margin, highest + margin, caveat)


class Verdict(NamedTuple):
    ahead: str
    no_verdict_because: str


def verdict(first: Judged, second: Judged, grid: int) -> Verdict:
    if first.measures != second.measures:
        return Verdict("", "the two errors measure different things")
    leader, other = sorted((first, second), key=lambda own: own.evidence.values[grid])
    reason = _doubt(leader, other, grid)
    return Verdict("" if reason else leader.evidence.plan.method.name, reason)


def _doubt(leader: Judged, other: Judged, grid: int) -> str:
    """Why the smaller error may not belong to the better method."""
    norms = leader.evidence.norms
    small, large = leader.evidence.cells[grid], other.evidence.cells[grid]

    def leads(own_factor: float, other_factor: float) -> bool:
        gap = other_factor * norms.values[large] - own_factor * norms.values[small]
        se = norms.se({large: other_factor, small: -own_factor})
        return bool(gap > norms.quantile(CLEAR_LEAD) * se + 1e-9 * norms.values[large])

    own, others = leader.caveats[grid], other.caveats[grid]
    if np.isnan(norms.values[[small, large]]).any():
        return "an error is undefined"
    if rounding.NAME in others:
        return "the errors are rounding noise"
    if unstable.NAME in own:
        return "the grid is unstable"
    floor = rounding.floors(leader.evidence)[grid] if rounding.NAME in own else 0.0
    if not leads(1.0, 1.0) or norms.values[large] <= floor:
        return "the gap is within its uncertainty"
    if floor and norms.values[large] <= unseen_error(leader.evidence, grid):
        return "what the benchmark hides could reverse the gap"
    couplings = leader.evidence.plan.coupling, other.evidence.plan.coupling
    if couplings == (Coupling.OMIT, Coupling.TRANSPORT) and (
        norms.values[small] > least_error(other.evidence, grid)
    ):
        return "the larger error depends on its coupling, and is only an upper bound"
    if heavy_tail.NAME in {*own, *others} and not (
        leads(_LEAD_OVER_A_HEAVY_TAIL, 1.0) and (heavy_tail.NAME not in own or _is_finite(leader))
    ):
        return "a heavy tail could reverse the gap"
    factors = leader.hidden.likely[grid], other.hidden.likely[grid]
    if near_benchmark.NAME in {*own, *others}:
        factors = leader.hidden.high[grid], other.hidden.low[grid]
    if not leads(*factors):
        return "what the benchmark hides could reverse the gap"
    if leader.measures in (TIME_STEP, PUBLISHED) and (
        leader.evidence.plan.small_variance > _SIMILAR_VARIANCE * other.evidence.plan.small_variance
    ):
        return "the method with the smaller error has the cruder cutting, whose error is left out"
    return ""


def _is_finite(own: Judged) -> bool:
    study = own.evidence.plan.study
    return has_tail_moment(study.sde, study.measure, own.evidence.p)
