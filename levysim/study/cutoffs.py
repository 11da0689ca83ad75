"""Each method's cutting on each grid: typed, from the theory, or matched to another method."""

import math
from collections.abc import Sequence
from functools import partial

from levysim.errors import SettingError
from levysim.model.cutting import SMALLEST_CUTOFF, Cutting, DynamicCutting, FixedCutting, matching
from levysim.noise.jumps import JumpLaw
from levysim.study.settings import (
    BALANCED,
    MATCH_JUMPS,
    MAX_JUMPS_PER_PATH,
    THEORY,
    Method,
    Settings,
)


def cuttings(study: Settings, method: Method, ks: Sequence[int]) -> dict[int, Cutting]:
    """On the grids `ks`, the finest first."""
    finest = _cutting(study, method, ks[0])
    remedy = "Raise the cutoff"
    if study.changes_with_n(method):
        remedy = "Lower grids.benchmark" if ks[0] == study.benchmark else "Lower grids.coarse"
    refuse_too_many_jumps(study, finest, method.cutoff_key, remedy)
    if not study.changes_with_n(method):
        return dict.fromkeys(ks, finest)
    return {ks[0]: finest} | {k: _cutting(study, method, k) for k in ks[1:]}


def _cutting(study: Settings, method: Method, k: int) -> Cutting:
    eps = method.dynamic_eps
    cutoff = method.cutoff
    if cutoff == THEORY:
        return FixedCutting(2.0**-k) if eps is None else DynamicCutting(eps, 2.0**k)
    if cutoff == BALANCED:
        return _balanced(study, eps, 2.0**k / method.steps_per_jump)
    if not isinstance(cutoff, str):
        return FixedCutting(cutoff) if eps is None else DynamicCutting(eps, cutoff**-eps)

    quantity = partial(matched_by, study, method)
    target = quantity(_cutting(study, study.reference, k))
    family = FixedCutting if eps is None else partial(DynamicCutting, eps)
    if target > 0 and (matched := matching(family, quantity, target)):
        return matched
    what = "expected large jumps" if cutoff == MATCH_JUMPS else "small-jump variance"
    raise SettingError(
        method.cutoff_key,
        f"no cutoff between 1e-30 and 1e30 matches the {what} of {study.reference.name} "
        f"at k = {k} ({target:.3g}). Give a number, or change that method's cutoff",
    )


def matched_by(study: Settings, method: Method, cutting: Cutting) -> float:
    """The number that a matching method takes over."""
    measured = cutting.expected_jumps if method.cutoff == MATCH_JUMPS else cutting.small_variance
    return measured(study.sde.measures, study.sde.horizon)


def _balanced(study: Settings, eps: float | None, jumps: float) -> Cutting:
    """About this many large jumps, whatever T is. With 2n, DC and T = 1, that is `theory`."""
    measures = study.sde.measures
    horizon = study.sde.horizon
    if eps is not None:
        return DynamicCutting(eps, jumps / 2 / horizon ** (1 - eps))
    matched = matching(FixedCutting, lambda fixed: fixed.expected_jumps(measures, horizon), jumps)
    return matched or FixedCutting(SMALLEST_CUTOFF)


def refuse_too_many_jumps(
    study: Settings, cutting: Cutting, key: tuple[str, ...], remedy: str
) -> None:
    law = JumpLaw.of(study.sde.measures, cutting, study.sde.horizon, averaged=study.published)
    jumps = law.candidates
    if jumps <= MAX_JUMPS_PER_PATH and math.isfinite(jumps):
        return
    raise SettingError(
        key,
        f"a benchmark path would have {jumps:.3g} large jumps, past the limit of "
        f"{MAX_JUMPS_PER_PATH:.0e} jumps per path. {remedy}, or shorten sde.T",
    )
