"""What a method's errors measure, their rate, and which of two methods is ahead.

The measured errors are taken against a benchmark, and a reader wants to know about the true ones.
So a rate's interval allows for the bias of the reference, and a method is named as ahead only if no
known weakness of the measurement could explain its lead.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levysim.convergence import caveats, published, small_jump_error
from levysim.convergence.evidence import Evidence
from levysim.convergence.norms import CONFIDENCE, slope_weights
from levysim.convergence.reference_bias import MODEL_UNCERTAINTY, ReferenceBias, reference_bias
from levysim.diagnostics.moments import largest_observed, why_moment_is_infinite
from levysim.scheme.specification import Coupling
from levysim.sde.dependence import Indices
from levysim.sde.regularity import is_discontinuous_in_time, observes_smoothly
from levysim.storage.results import OMITTED, WHOLE

CLEAR_LEAD = 0.9973  # the confidence of three standard errors
_TIE = 1e-9  # share of an error: equal errors may differ by rounding, with a standard error of 0
_NEGLIGIBLE_SHARE = 0.05  # an independent error this small adds about 0.1% to the whole
# Two judgements, which trade verdicts withheld against wrong ones. Both are factors.
_SIMILAR_VARIANCE = 1.1  # within which two cuttings count as equally crude
LEAD_OVER_A_HEAVY_TAIL = 3  # by which a sample that missed the tail may be too low
_LOG2_PER_SHARE = 2  # a small share s moves a log2 by s / log(2) = 1.44 s, here rounded up

_BENCHMARK_COULD_REVERSE = "what the benchmark hides could reverse the gap"


class Rate(NamedTuple):
    """The measured order, and a 95% interval from `low` to `high` for that of the true errors."""

    rate: float
    se: float
    low: float
    high: float
    caveat: str


class Verdict(NamedTuple):
    """Two columns of differences.csv, of which exactly one is empty."""

    ahead: str
    no_verdict_because: str


@dataclass(frozen=True, eq=False)
class MethodErrors:
    """One method's errors for one p, with their caveats, reference bias and rate."""

    evidence: Evidence

    @cached_property
    def caveats(self) -> list[caveats.Caveats]:
        return caveats.examine(self.evidence)

    @cached_property
    def meaningful(self) -> np.ndarray:
        return ~caveats.meaningless_grids(self.caveats)

    @cached_property
    def reference_bias(self) -> ReferenceBias:
        return reference_bias(self.evidence, self.meaningful)

    def has_only_an_early_tail(self, grid: int) -> bool:
        """Return whether theory finds a heavy tail in the earliest jumps, and nothing else does.

        Theory then also tells which other errors have it, so it casts no doubt on the rest.
        """
        return caveats.HEAVY_TAIL in self.caveats[grid] and bool(self._early_tails[grid])

    @cached_property
    def _early_tails(self) -> np.ndarray:
        return caveats.only_of_early_jumps(self.evidence)

    @cached_property
    def measures(self) -> str:
        """The label says which sources of error these errors include: see docs/errors.md."""
        evidence = self.evidence
        if self._shows_the_cutting:
            return WHOLE
        # The shares come from a gradient, which says nothing of a jump in what is observed.
        is_negligible = (small_jump_error.error_shares(evidence).most < _NEGLIGIBLE_SHARE).all()
        if is_negligible and observes_smoothly(evidence.sde, evidence.variational.ranges):
            return WHOLE
        return self.measures_in(evidence.variational.followed)

    @property
    def _shows_the_cutting(self) -> bool:
        plan = self.evidence.plan
        return bool(plan.study.shared_reference or plan.study.changes_with_n(plan.method))

    def measures_in(self, states: Indices) -> str:
        """Return that label for an error of unknown size, which depends on these states alone."""
        plan = self.evidence.plan
        if self._shows_the_cutting or not small_jump_error.act_on(plan, states):
            return WHOLE
        if plan.method.omits_small_jumps:
            return OMITTED
        return published.label_without_cutting(plan.study)

    def rate(self) -> Rate:
        """Fit the order over the meaningful grids, and allow for the bias of the reference."""
        norms = self.evidence.norms
        grids = np.flatnonzero(self.meaningful)
        ks = [self.evidence.plan.study.ks[grid + 1] for grid in grids]
        rate, se = norms.rate([self.evidence.cells[grid] for grid in grids], ks)
        if math.isnan(rate):
            caveat = caveats.as_cell(name for advice in self.caveats for name in advice)
            return Rate(rate, se, rate, rate, caveat)

        # A slope is linear in the logarithms, so each case's factors add their own slope to it.
        cases = self.reference_bias.low, self.reference_bias.likely, self.reference_bias.high
        shifts = [float(slope_weights(ks) @ np.log2(factors[grids])) for factors in cases]
        lowest = rate + min(shifts)
        # The correction overshoots where errors saturate, so it may not turn a fall into growth.
        highest = max(rate + max(shifts), min(rate, 0.0))
        margin = math.hypot(norms.quantile(CONFIDENCE) * se, self._unevenness(grids, ks))
        caveat = caveats.as_cell(name for grid in grids for name in self.caveats[grid])
        return Rate(rate, se, lowest - margin, highest + margin, caveat)

    def _unevenness(self, grids: np.ndarray, ks: list[int]) -> float:
        """Return how far the slope may be off as the bias is misjudged differently by grid."""
        study = self.evidence.plan.study
        # A correction that is large on every grid need not be wrong by the same share on each.
        common_correction = float(np.log2(self.reference_bias.likely[grids].min()))
        unevenness = MODEL_UNCERTAINTY * common_correction / np.ptp(ks)
        if is_discontinuous_in_time(self.evidence.sde):
            # A grid's error then depends on where the discontinuity falls between its nodes. The
            # benchmark's does too, and may be its whole share of a grid's error, of either sign.
            shares = 2.0 ** (np.array(ks) - study.benchmark)
            unevenness += float(np.abs(slope_weights(ks)) @ shares) * _LOG2_PER_SHARE
        return unevenness


def verdict(first: MethodErrors, second: MethodErrors, grid: int) -> Verdict:
    """Compare two methods on one coarse grid, where 0 is the finest."""
    if first.measures != second.measures:
        return Verdict("", "the two errors measure different things")
    leader, other = sorted(
        (first, second), key=lambda method_errors: method_errors.evidence.values[grid]
    )
    if objection := _Lead(leader, other, grid).objection():
        return Verdict("", objection)
    return Verdict(leader.evidence.plan.method.name, "")


class _Lead:
    """On one grid, the `leader` has a smaller measured error than the `other`."""

    def __init__(self, leader: MethodErrors, other: MethodErrors, grid: int) -> None:
        self.leader, self.other, self.grid = leader, other, grid
        self.smaller = leader.evidence.values[grid]
        self.larger = other.evidence.values[grid]

    def objection(self) -> str:
        """Return the first reason why the leader may not be the better method, if any."""
        return self._of_the_measurement() or self._of_the_true_errors()

    def _of_the_measurement(self) -> str:
        """Return why there is no significant measured gap, if so."""
        if np.isnan([self.smaller, self.larger]).any():
            return "an error is undefined"
        if self._has(self.other, caveats.ROUNDING):
            return "the errors are rounding noise"
        if self._has(self.leader, caveats.UNSTABLE):
            return "the grid is unstable"
        if not self._is_clear(1.0, 1.0) or self.larger <= self._rounding_floor:
            return "the gap is within its uncertainty"
        return ""

    def _of_the_true_errors(self) -> str:
        """Return why the gap might not stand against the true solution, if so."""
        if self._only_seems_exact():
            return _BENCHMARK_COULD_REVERSE
        if self._owes_to_the_others_coupling():
            return "the larger error depends on its coupling, and is only an upper bound"
        if not self._survives_heavy_tails():
            return "a heavy tail could reverse the gap"
        if not self._survives_the_reference_bias():
            return _BENCHMARK_COULD_REVERSE
        if self._owes_to_a_cruder_cutting():
            return (
                "the method with the smaller error has the cruder cutting, whose error is left out"
            )
        return ""

    def _has(self, method_errors: MethodErrors, caveat: str) -> bool:
        return caveat in method_errors.caveats[self.grid]

    def _either_has(self, caveat: str) -> bool:
        return self._has(self.leader, caveat) or self._has(self.other, caveat)

    def _is_clear(self, leader_factor: float, other_factor: float) -> bool:
        """Return whether the lead is significant once the two errors are multiplied by these."""
        norms = self.leader.evidence.norms
        leader_cell = self.leader.evidence.cells[self.grid]
        other_cell = self.other.evidence.cells[self.grid]
        gap = other_factor * self.larger - leader_factor * self.smaller
        se = norms.se({other_cell: other_factor, leader_cell: -leader_factor})
        return bool(gap > norms.quantile(CLEAR_LEAD) * se + _TIE * self.larger)

    @cached_property
    def _rounding_floor(self) -> float:
        """Return how large the leader's error may be if it is lost in rounding, or else 0."""
        if not self._has(self.leader, caveats.ROUNDING):
            return 0.0
        return caveats.rounding_floors(self.leader.evidence)[self.grid]

    def _only_seems_exact(self) -> bool:
        """A leader that agrees with the benchmark to rounding still has its cutting's error."""
        if not self._rounding_floor:
            return False
        return self.larger <= small_jump_error.unseen_error(self.leader.evidence, self.grid)

    def _owes_to_the_others_coupling(self) -> bool:
        """Omitting the small jumps needs no coupling. A better one might let the other win."""
        couplings = self.leader.evidence.plan.coupling, self.other.evidence.plan.coupling
        if couplings != (Coupling.OMIT, Coupling.TRANSPORT):
            return False
        return self.smaller > small_jump_error.least_error(self.other.evidence, self.grid)

    def _survives_heavy_tails(self) -> bool:
        if self._has(self.leader, caveats.HEAVY_TAIL):
            # No lead is enough if the leader's true error may be infinite.
            sde, p = self.leader.evidence.sde, self.leader.evidence.p
            is_finite = not why_moment_is_infinite(sde, largest_observed(sde), p)
            return is_finite and self._is_clear(LEAD_OVER_A_HEAVY_TAIL, 1.0)
        # What the other's sample has missed only widens the gap, but the leader may share its tail.
        is_heavy = self._has(self.other, caveats.HEAVY_TAIL)
        may_be_shared = is_heavy and not self.other.has_only_an_early_tail(self.grid)
        return not may_be_shared or self._is_clear(LEAD_OVER_A_HEAVY_TAIL, 1.0)

    def _survives_the_reference_bias(self) -> bool:
        leader, other = self.leader.reference_bias, self.other.reference_bias
        if self._either_has(caveats.NEAR_BENCHMARK):  # the bias is large, so take the worst case
            return self._is_clear(leader.high[self.grid], other.low[self.grid])
        return self._is_clear(leader.likely[self.grid], other.likely[self.grid])

    def _owes_to_a_cruder_cutting(self) -> bool:
        if not published.leaves_out_the_cutting(self.leader.measures):
            return False
        leader, other = self.leader.evidence.plan, self.other.evidence.plan
        return leader.small_variance > _SIMILAR_VARIANCE * other.small_variance
