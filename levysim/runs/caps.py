"""Choosing the cap of each intensity, and raising it when a path passes it.

The paths' law is right for any cap that they stay below, and their cost grows with it. So a seeded
pilot sets it well above the highest intensity that the pilot meets. Every later path reports its
own highest. If one passes the cap, all paths are drawn again under a higher one. Each choice
depends on seeded paths alone, so a resumed run makes the same.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from levysim.arrays import Floats
from levysim.model.expressions.variables import states_in
from levysim.model.intensity import HEADROOM
from levysim.model.sde import JumpTerm, Sde
from levysim.runs.replay import replayed
from levysim.study.plan import Plan
from levysim.study.settings import Settings

_PILOT_PATHS = 256  # with HEADROOM 2 and an exponential tail, the cap then serves 256² paths
_MOST_PILOTS = 12  # an intensity that feeds itself shows its height only as the cap lets it
_LARGEST_RAISE = 16.0  # at once, so that one unstable step does not set the cap
# Limits of a cap: as a multiple of a usual path's highest intensity, which is what it multiplies
# the cost by, and in the jumps of a finite measure that are drawn for one path.
_MOST_WASTE = 2.0**10
_MOST_CANDIDATES = 2.0**18
_ROUNDING = 1e-9  # by this share an intensity may pass a cap that is its own greatest value

STARTING_AGAIN = "A path passed the cap of an intensity. Starting again with a higher one."

Planner = Callable[[Settings], Plan]


def piloted(study: Settings, planner: Planner, engine: str) -> Settings:
    """With caps that the first paths of `planner`'s finest grid stay well below."""
    for _ in range(_MOST_PILOTS if study.sde.intensities else 0):
        solution = replayed(planner(study), engine, range(_PILOT_PATHS))
        by_intensity = np.moveaxis(solution.highest_shares[:, 0], 1, 0)
        shares = by_intensity.reshape(len(by_intensity), -1)
        study = _with_usual_shares(study, np.minimum(shares, 1.0).mean(axis=1))
        higher = _raised(study, shares.max(axis=1), allowed=1 / HEADROOM)
        if higher is None:
            break
        study = higher
    return study


def raised(study: Settings, highest_shares: Floats) -> Settings | None:
    """With higher caps for those that were passed. None if none was, or none of those can rise."""
    return _raised(study, highest_shares, allowed=1 + _ROUNDING)


def are_passed(highest_shares: Floats) -> np.ndarray:
    return highest_shares > 1 + _ROUNDING


def record(sde: Sde) -> dict[str, Any]:
    """For run.json."""
    caps = [
        {"driver": ".".join(sde.jump_terms[driver].key), "cap": intensity.cap}
        for driver, intensity in sde.intensities.items()
    ]
    return {"intensity_caps": caps} if caps else {}


def _raised(study: Settings, highest_shares: Floats, allowed: float) -> Settings | None:
    sde = study.sde
    terms = list(sde.jump_terms)
    for (driver, intensity), share in zip(sde.intensities.items(), highest_shares, strict=True):
        # One of t alone is the same on all paths, and needs no room above it.
        if are_passed(share) or (share > allowed and states_in(intensity.expression)):
            highest = intensity.cap * min(share, _LARGEST_RAISE / HEADROOM)
            cap = min(intensity.cap_above(highest, sde.probe), _limit(terms[driver], sde.horizon))
            if cap > intensity.cap * (1 + _ROUNDING):
                terms[driver] = terms[driver].capped_at(cap)
    if tuple(terms) == sde.jump_terms:
        return None
    return replace(study, sde=replace(sde, jump_terms=tuple(terms)))


def _limit(term: JumpTerm, horizon: float) -> float:
    assert term.intensity
    intensity = term.intensity
    limit = _MOST_WASTE * intensity.usual_share * intensity.cap
    mass = intensity.unscaled.mass
    return limit if math.isinf(mass) else min(limit, _MOST_CANDIDATES / (mass * horizon))


def _with_usual_shares(study: Settings, shares: Floats) -> Settings:
    terms = list(study.sde.jump_terms)
    for (driver, intensity), share in zip(study.sde.intensities.items(), shares, strict=True):
        # Two digits, so that the engines agree. If the pilot met no intensity, the cap stands in.
        usual = replace(intensity, usual_share=float(f"{share:.2g}") or 1.0)
        terms[driver] = replace(terms[driver], intensity=usual)
    return replace(study, sde=replace(study.sde, jump_terms=tuple(terms)))
