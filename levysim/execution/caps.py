"""Choosing the cap under which each intensity is thinned, and raising it when a path passes it.

The paths' law is right for any cap that they stay below, and their cost grows with it. So a pilot
run sets it well above the highest intensity that the pilot meets. Every later path reports its own
highest. If one passes the cap, all paths are drawn again under a higher one. Each choice depends on
seeded paths alone, so a resumed job makes the same.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from levysim.arrays import Floats
from levysim.execution.pilot import pilot_run
from levysim.expressions.tree import states_in
from levysim.plan.plan import Plan
from levysim.plan.settings import Settings
from levysim.sde.equation import JumpTerm, Sde
from levysim.sde.thinning import HEADROOM

_PILOT_PATHS = 256  # with HEADROOM 2 and an exponential tail, the cap then serves 256² paths
_MOST_PILOTS = 12  # a self-exciting intensity shows its height only as far as the cap lets it
_LARGEST_RAISE = 16.0  # at once, so that one unstable step does not set the cap
# A cap has two limits. One is a multiple of a usual path's highest intensity, which is the factor
# by which it raises the cost. The other is on the candidate jumps of a finite measure, per path.
_MOST_WASTE = 2.0**10
_MOST_CANDIDATES = 2.0**18
_FEW_CANDIDATES = 2.0**8  # always allowed, since a usual path may have next to no intensity
_ROUNDING = 1e-9  # by this share an intensity may pass a cap that is its own greatest value

STARTING_AGAIN = "A path passed the cap of an intensity. Starting again with a higher one."


def with_piloted_caps(
    settings: Settings, plan_of: Callable[[Settings], Plan], engine: str
) -> Settings:
    """Set caps that a pilot run stays well below, on the finest grid of `plan_of(settings)`."""
    for _ in range(_MOST_PILOTS if settings.sde.intensities else 0):
        solution = pilot_run(plan_of(settings), engine, range(_PILOT_PATHS))
        by_intensity = np.moveaxis(solution.highest_shares[:, 0], 1, 0)
        shares = by_intensity.reshape(len(by_intensity), -1)
        settings = _with_usual_shares(settings, np.minimum(shares, 1.0).mean(axis=1))
        higher = with_raised_caps(settings, shares.max(axis=1), allowed=1 / HEADROOM)
        if higher is None:
            break
        settings = higher
    return settings


def with_raised_caps(
    settings: Settings, highest_shares: Floats, allowed: float = 1 + _ROUNDING
) -> Settings | None:
    """Raise the caps of which paths took more than the `allowed` share.

    `highest_shares` has max λ / cap for each intensity λ. Return None if no cap needs to rise, or
    if those that do are at their limits.
    """
    if settings.difference:
        raised = [with_raised_caps(copy, highest_shares, allowed) for copy in settings.copies]
        return with_common_caps(settings, *filter(None, raised)) if any(raised) else None
    sde = settings.sde
    terms = list(sde.jump_terms)
    for (driver, intensity), share in zip(sde.intensities.items(), highest_shares, strict=True):
        # An intensity of t alone is the same on all paths, and needs no room above it.
        if caps_are_passed(share) or (share > allowed and states_in(intensity.expression)):
            highest = intensity.cap * min(share, _LARGEST_RAISE / HEADROOM)
            cap = min(intensity.cap_above(highest, sde.probe), _highest_cap(terms[driver], sde))
            if cap > intensity.cap * (1 + _ROUNDING):
                terms[driver] = terms[driver].capped_at(cap)
    if tuple(terms) == sde.jump_terms:
        return None
    return replace(settings, sde=replace(sde, jump_terms=tuple(terms)))


def with_common_caps(settings: Settings, *raised: Settings) -> Settings:
    """Give a difference's copies the highest caps of any, so that they thin the same candidates."""
    assert settings.difference
    studies = [*settings.copies, *raised]

    def capped(sde: Sde) -> Sde:
        terms = list(sde.jump_terms)
        for driver in sde.intensities:
            cap = max(study.sde.intensities[driver].cap for study in studies)
            terms[driver] = terms[driver].capped_at(cap)
        return replace(sde, jump_terms=tuple(terms))

    others = tuple(copy._replace(sde=capped(copy.sde)) for copy in settings.difference.others)
    difference = settings.difference._replace(others=others)
    return replace(settings, sde=capped(settings.sde), difference=difference)


def caps_are_passed(highest_shares: Floats) -> np.ndarray:
    return highest_shares > 1 + _ROUNDING


def _highest_cap(term: JumpTerm, sde: Sde) -> float:
    """Return the highest cap that is affordable for this driver."""
    assert term.intensity
    intensity = term.intensity
    horizon = sde.horizon
    limit = _MOST_WASTE * intensity.usual_share * intensity.cap
    mass = intensity.unscaled.mass
    if math.isinf(mass):
        return limit
    if math.isfinite(greatest := intensity.greatest(sde.probe)):  # then it cannot explode
        limit = greatest
    candidates = min(max(limit * mass * horizon, _FEW_CANDIDATES), _MOST_CANDIDATES)
    return candidates / (mass * horizon)


def _with_usual_shares(settings: Settings, shares: Floats) -> Settings:
    terms = list(settings.sde.jump_terms)
    for (driver, intensity), share in zip(settings.sde.intensities.items(), shares, strict=True):
        # Two digits, so that the engines agree. If the pilot met no intensity, the cap stands in.
        usual = replace(intensity, usual_share=float(f"{share:.2g}") or 1.0)
        terms[driver] = replace(terms[driver], intensity=usual)
    return replace(settings, sde=replace(settings.sde, jump_terms=tuple(terms)))
