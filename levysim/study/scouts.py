"""Cheap plans whose paths show, before a job starts, high intensities and early ends."""

import math
from dataclasses import replace

from levysim.model.sde import Sde
from levysim.study.ladder import Ladder, Level
from levysim.study.plan import Plan
from levysim.study.settings import Settings

# A scout's grid has at least so many steps in all, and in the time in which the drift forgets.
_FEWEST_STEPS = 2**8
_STEPS_PER_MEMORY = 8
_MOST_STEPS = 2**16  # so that a stiff drift does not make it dear


def of_an_estimate(study: Settings) -> Plan:
    return Ladder(study).plan(Level(0, _k(study.sde), is_pair=False))


def of_a_run(study: Settings) -> Plan:
    """Each method alone, on a grid that is no finer than the benchmark."""
    k = min(_k(study.sde), study.benchmark)
    return Plan(replace(study, benchmark=k, coarse=(), shared_reference=None, quantities=()))


def _k(sde: Sde) -> int:
    for_the_drift = _STEPS_PER_MEMORY * sde.memory_rate * sde.horizon
    return math.ceil(math.log2(min(max(for_the_drift, _FEWEST_STEPS), _MOST_STEPS)))
