"""Seeing whether an estimate's paths are over long before T.

Transport must first go over all of a path's noise, up to T, and so cannot gain from an early end.
Where most of the horizon goes unused, the independent coupling is the cheaper one.
"""

from dataclasses import replace

from levysim.model.bookkeeping import LIFETIME
from levysim.model.decisions import status_for
from levysim.runs.replay import replayed
from levysim.study import scouts
from levysim.study.ladder import has_few_jumps
from levysim.study.settings import Settings

_SCOUTS = 256  # paths, which give their mean life to a few percent of the horizon
# Of the horizon. Below it transport costs over three times as much, and at a boundary its closer
# coupling does not win that back.
_SHORT_LIFE = 0.5


def scouted(study: Settings, engine: str) -> Settings:
    sde = study.sde
    may_transport = not (has_few_jumps(sde.measures, sde.horizon) or sde.thins_small_jumps)
    may_end_early = sde.stop is not None or status_for(study.quantities)
    if not (may_transport and may_end_early):
        return study
    solution = replayed(scouts.of_an_estimate(study), engine, range(_SCOUTS))
    lifetimes = solution.tallies.get(LIFETIME)
    is_short = lifetimes is not None and lifetimes.mean() < _SHORT_LIFE * sde.horizon
    return replace(study, ends_early=bool(is_short))
