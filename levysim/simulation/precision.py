"""The number of paths that brings the standard error of each quantile within a tolerance.

A quantile's standard error falls like one over the root of the number of paths, so each round of
paths predicts the next. The rounds depend on the paths alone, and so a repeated job repeats them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.convergence.norms import NORMAL_95
from levysim.execution.chunks import Samples
from levysim.functionals.tolerance import Tolerance
from levysim.messages import Code, Diagnostic
from levysim.mlmc.summary import ROUNDING
from levysim.plan.settings import MAX_RECORDED_VALUES, Settings
from levysim.simulation import statistics
from levysim.simulation.grid import states_and_quantities

# With fewer paths beyond a quantile, its standard error is uncertain by more than an eighth.
_FEWEST_BEYOND = 200
# With so many, a quantile that may still be 0 is within about a hundredth of the law's spread of
# it. And a level that is still between two atoms is within about 1% of its share from their step.
_DECISIVE_BEYOND = 50_000
_DOUBT = 3  # standard errors that are allowed for, before a tolerance is given up
_FEWEST_VALUES_OF_A_SLOPE = 4  # within an interval, or else the law has a step there
_UNGUIDED_GROWTH = 4  # of the paths in a round, where the standard error predicts nothing
_MOST_GROWTH = 32  # a prediction from few paths is rough, so a far one is approached by halves
_LEAST_GROWTH = 1.1  # so that a near miss takes one more round, and not many


class Need(NamedTuple):
    """What one quantile asks for, given a sample."""

    paths: float  # in all. It is 0 once the tolerance is met, or given up.
    why_given_up: Diagnostic | None = None


def most_paths(study: Settings) -> int:
    """Return the number of paths whose values are within the limit, in whole loops."""
    per_path = len(study.sde.states) * (1 + len(study.dates) * bool(study.times))
    per_path = len(study.methods) * (per_path + len(study.quantities))
    loops = MAX_RECORDED_VALUES // per_path // study.paths_per_loop
    return max(loops, study.loops) * study.paths_per_loop


def loops_wanted(study: Settings, samples: Samples, tolerance: Tolerance) -> int:
    """Return the loops of the next round. They are the study's own if there is to be none."""
    wanted = max(found.paths for found in _needs(study, samples, tolerance))
    if not wanted or study.paths >= most_paths(study):
        return study.loops
    if wanted > _UNGUIDED_GROWTH * study.paths:
        wanted = min(wanted / 2, _MOST_GROWTH * study.paths)
    wanted = min(max(wanted, _LEAST_GROWTH * study.paths), most_paths(study))
    return math.ceil(wanted / study.paths_per_loop)


def diagnostics(study: Settings, samples: Samples, tolerance: Tolerance) -> Iterator[Diagnostic]:
    """Yield a caveat for each quantile that misses its tolerance after the last round."""
    return (each.why_given_up for each in _needs(study, samples, tolerance) if each.why_given_up)


def _needs(study: Settings, samples: Samples, tolerance: Tolerance) -> Iterator[Need]:
    names = [state.name for state in study.sde.states]
    own = {quantity.name: quantity.tolerance for quantity in study.quantities}
    limit = most_paths(study)
    for index, method in enumerate(study.methods):
        values = dict(zip(own, samples.quantities[index, 0], strict=True))
        values |= zip(names, samples.states_at_the_end(index), strict=True)
        for name in (quantity.name for quantity in states_and_quantities(study)):
            if statistics.has_failed(values[name], is_a_state=name in names):
                continue  # more paths cannot mend that, and it has a caveat of its own
            ascending = np.sort(values[name])
            for level in study.quantiles:
                paths, why = need(ascending, level, own.get(name) or tolerance, limit)
                yield Need(paths, why and why.at(method=method.name, quantity=name, level=level))
    yield Need(0)


@np.errstate(all="ignore")
def need(ascending: Floats, level: float, tolerance: Tolerance, limit: int) -> Need:
    """Return what the quantile of a sorted sample needs, where `limit` paths can be drawn."""
    paths = len(ascending)
    share = statistics.share_beyond(level)
    out_of_reach = Need(0, Diagnostic.of(Code.QUANTILE_OUT_OF_REACH, limit=limit))

    def asking(wanted: float, at_the_least: float = 0.0) -> Need:
        return out_of_reach if paths >= limit or at_the_least > limit else Need(wanted)

    if paths < (fewest := round(_FEWEST_BEYOND / share)):
        return asking(fewest, at_the_least=fewest)
    found = statistics.quantile(ascending, level)
    allowed = tolerance.around(found.value)
    # The standard error comes from the gaps between so many values, and is itself uncertain. A
    # round that stopped on one which is low by chance would claim too much.
    uncertainty = (2 * NORMAL_95 * statistics.rank_se(level, paths)) ** -0.5
    is_surely_infinite = math.isinf(found.value) and found.low == found.high
    if is_surely_infinite or found.se * (1 + uncertainty) <= allowed < math.inf:
        return Need(0)

    unguided = asking(_UNGUIDED_GROWTH * paths)
    is_decided = paths * share >= _DECISIVE_BEYOND
    if not math.isfinite(found.se) or _is_at_a_step(ascending, found):
        return Need(0, Diagnostic(Code.QUANTILE_BETWEEN_ATOMS)) if is_decided else unguided
    if tolerance.is_percentage and abs(found.value) < _DOUBT * found.se:
        return Need(0, Diagnostic(Code.QUANTILE_NEAR_ZERO)) if is_decided else unguided
    likely = found.se * (1 + uncertainty) / allowed
    largest_allowed = tolerance.around(abs(found.value) + _DOUBT * found.se)
    least = found.se * (1 - _DOUBT * uncertainty) / largest_allowed
    return asking(paths * np.square(likely), at_the_least=paths * np.square(least))


def _is_at_a_step(ascending: Floats, found: statistics.Quantile) -> bool:
    reach = NORMAL_95 * found.se
    first, last = np.searchsorted(ascending, [found.value - reach, found.value + reach])
    near = ascending[first : last + 1]
    distinct = 1 + (np.diff(near) > ROUNDING * np.abs(near).max()).sum()
    return found.is_at_an_atom and distinct < _FEWEST_VALUES_OF_A_SLOPE
