"""The benchmark hides more than a tenth of the error."""

import math
from collections.abc import Iterator

import numpy as np

from levysim.analysis.strong.evidence import Evidence, Finding
from levysim.analysis.strong.hidden import hidden_error, unseen_error

NAME = "near-benchmark"
HIDDEN_SHARE = 0.1
_HIDES = "The benchmark hides more than a tenth of these errors"


def find(evidence: Evidence, marked: np.ndarray) -> Iterator[Finding]:
    plan, hidden = evidence.plan, hidden_error(evidence, ~marked)
    study, size = plan.study, np.abs(evidence.motion.states).max()
    flagged = (1 - 1 / hidden.likely > HIDDEN_SHARE) | (1 - 1 / hidden.high > 3 * HIDDEN_SHARE)
    remedy = "Use reference: shared"
    if study.shared_reference:
        remedy = "Give the reference a smaller cutoff"
    if plan.method.coupling == "independent":
        remedy += ", or coupling: transport"
    if study.published:
        remedy = "Use protocol: coupled"
    # An error that is zero against the benchmark need not be so against the truth.
    is_all_hidden = [
        is_marked and unseen_error(evidence, grid) > 10 * evidence.values[grid] + 1e-9 * size
        for grid, is_marked in enumerate(marked)
    ]
    yield Finding(
        (flagged & hidden.by_shared_noise) | is_all_hidden,
        f"{_HIDES}, since both paths use its Gaussian term for the smallest jumps. {remedy}.",
        despite_marks=True,
    )
    finest = plan.scheme.grids[1]
    jumps = finest.cutting.expected_jumps(study.measure, study.sde.horizon)
    k = math.ceil(math.log2(2**finest.k + jumps / 2)) + 4
    why = "the large jumps are nodes of both" if jumps > 2**finest.k else "the grids are close"
    yield Finding(
        flagged,
        f"{_HIDES}: its steps are not much shorter than theirs, since {why}. "
        f"Raise grids.benchmark to {max(k, study.benchmark + 1)} or more.",
    )
