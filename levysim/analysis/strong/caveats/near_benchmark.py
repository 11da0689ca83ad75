"""The benchmark hides more than a tenth of the error.

`hidden` estimates how much. This file picks the grids to flag, and the remedy for the larger cause:
the Gaussian term that both paths use, or the benchmark's own steps.
"""

import math
from collections.abc import Iterator

import numpy as np

from levysim.analysis import protocol
from levysim.analysis.strong.evidence import Evidence, Finding
from levysim.analysis.strong.hidden import hidden_error, small_jumps
from levysim.study.method_plan import MethodPlan

NAME = "near-benchmark"
HIDDEN_SHARE = 0.1  # of the true error, in the likely case
_HIDDEN_SHARE_AT_WORST = 3 * HIDDEN_SHARE  # in the high case: looser, as that case is unlikely
_DWARFS = 10  # a factor: an unseen error that much larger is nearly all of the true one
_ROUNDING = 1e-9  # of the size of what is observed: an unseen error below it is no error
# Steps 2^4 times shorter hide 6% of an error of first order and 3% of one of order 1/2. With 2^3,
# the first would be over a tenth.
_ADVISED_HALVINGS = 4
_HIDES = "The benchmark hides more than a tenth of these errors"


def find(evidence: Evidence, meaningless: np.ndarray) -> Iterator[Finding]:
    hidden = hidden_error(evidence, ~meaningless)
    likely_share = 1 - 1 / hidden.likely
    high_share = 1 - 1 / hidden.high
    flagged = (likely_share > HIDDEN_SHARE) | (high_share > _HIDDEN_SHARE_AT_WORST)
    is_all_hidden = [
        is_meaningless and _is_all_hidden(evidence, grid)
        for grid, is_meaningless in enumerate(meaningless)
    ]
    yield Finding(
        (flagged & hidden.by_shared_noise) | is_all_hidden,
        _advice_on_shared_noise(evidence.plan),
        even_if_meaningless=True,
    )
    yield Finding(flagged, _advice_on_steps(evidence.plan))


def _is_all_hidden(evidence: Evidence, grid: int) -> bool:
    """An error that is zero against the benchmark need not be so against the truth."""
    size = np.abs(evidence.motion.observed_range).max()
    unseen = small_jumps.unseen_error(evidence, grid)
    return unseen > _DWARFS * evidence.values[grid] + _ROUNDING * size


def _advice_on_shared_noise(plan: MethodPlan) -> str:
    remedy = "Use reference: shared"
    if plan.study.shared_reference:
        remedy = "Give the reference a smaller cutoff"
    if plan.method.coupling == "independent":
        remedy += ", or coupling: transport"
    remedy = protocol.remedy_for_shared_noise(plan.study, remedy)
    return f"{_HIDES}, since both paths use its Gaussian term for the smallest jumps. {remedy}."


def _advice_on_steps(plan: MethodPlan) -> str:
    study, finest = plan.study, plan.scheme.grids[1]
    jumps = finest.cutting.expected_jumps(study.sde.measures, study.sde.horizon)
    # J jumps give the mean step 2 T / J, as J / 2 regular steps would.
    effective_steps = 2**finest.k + jumps / 2
    k = math.ceil(math.log2(effective_steps)) + _ADVISED_HALVINGS
    why = "the large jumps are nodes of both" if jumps > 2**finest.k else "the grids are close"
    return (
        f"{_HIDES}: its steps are not much shorter than theirs, since {why}. "
        f"Raise grids.benchmark to {max(k, study.benchmark + 1)} or more."
    )
