"""How far a grid shifts each quantile, beside the tolerance of its standard error.

Pilot paths are drawn on the grid and, with the same noise, on the next finer one. The order
statistics around a quantile then differ between the two by far less than their own noise. If the
bias halves with the step, it is twice that difference.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.errors import SettingError
from levysim.execution import caps
from levysim.execution.pilot import pilot_of_a_run, pilot_run
from levysim.functionals.tolerance import Tolerance
from levysim.messages import Code, Diagnostic
from levysim.mlmc.levels import LevelPlan
from levysim.plan.settings import MAX_K, Settings
from levysim.plan.weights import with_weights
from levysim.simulation import precision, statistics
from levysim.simulation.grid import FINEST_SPARE_K, states_and_quantities

_SMALL_BIAS = 0.5  # of the tolerance: it adds an eighth to the root mean square error
_NOTICEABLE_BIAS = 1.0  # of the tolerance, from which a bias that is left gets a warning
_SIGNIFICANT = 3  # standard errors of a shift, which may be chance
_BATCHES = 8  # their spread gives that standard error
_FEWEST_PATHS = 4096
_FEWEST_BEYOND = 256  # pilot paths beyond a quantile: `precision.need` predicts from so many
_PILOT_SHARE = 1 / 32  # of the paths that the job will draw. A pilot path costs about three.
_CHUNK = 2**14  # paths that are solved at a time
_WINDOW = 0.25  # of the share beyond a quantile: the ranks that are compared, to either side


class Shift(NamedTuple):
    """The bias of one quantile, over its tolerance."""

    method: str
    quantity: str
    level: float
    likely: float
    least: float


def examine(
    study: Settings, tolerance: Tolerance, engine: str, may_refine: bool
) -> tuple[int, list[Diagnostic]]:
    """Return the grid, made finer if it `may_refine` and needs to, and caveats on what is left."""
    k = study.benchmark
    while True:
        shifts = _shifts(replace(study, benchmark=k), tolerance, engine)
        worst = max((each.likely for each in shifts if each.least > _SMALL_BIAS), default=0.0)
        needed = k + math.ceil(math.log2(worst / _SMALL_BIAS)) if worst else k
        if not (may_refine and k < min(needed, FINEST_SPARE_K)):
            break
        k = min(needed, FINEST_SPARE_K)
    left = Diagnostic.of(Code.GRID_SHIFTS_A_QUANTILE, k=k, ratio=worst, needed=min(needed, MAX_K))
    return k, [
        left.at(method=shift.method, quantity=shift.quantity, level=shift.level)
        for shift in shifts
        if shift.least > _NOTICEABLE_BIAS
    ]


def _shifts(study: Settings, tolerance: Tolerance, engine: str) -> list[Shift]:
    limit = precision.most_paths(study)
    levels = [a for a in study.quantiles if limit * statistics.share_beyond(a) >= _FEWEST_BEYOND]
    if not levels or study.benchmark == MAX_K:
        return []
    study = with_weights(caps.with_piloted_caps(study, pilot_of_a_run, engine), of_quantities=True)
    own = {quantity.name: quantity.tolerance for quantity in study.quantities}
    subjects = states_and_quantities(study)
    pair = replace(
        study,
        benchmark=study.benchmark + 1,
        coarse=(study.benchmark,),
        error="terminal",
        quantiles=tuple(levels),
        quantities=tuple(replace(q, tolerance=own.get(q.name) or tolerance) for q in subjects),
    )
    shifts: list[Shift] = []
    for method in range(len(study.methods)):
        # The finer grid may be past a limit on jumps, which the job's own is not.
        with suppress(SettingError), np.errstate(all="ignore"):
            shifts += _of_a_method(LevelPlan(pair, method), engine, limit)
    return shifts


def _of_a_method(plan: LevelPlan, engine: str, limit: int) -> Iterator[Shift]:
    study = plan.study
    least_share = min(map(statistics.share_beyond, study.quantiles))
    values = _draw(plan, engine, max(_FEWEST_PATHS, _FEWEST_BEYOND / least_share))

    wanted = {}  # the paths and the tolerance of each quantile that the job may meet
    for index, quantity in enumerate(study.quantities):
        assert quantity.tolerance
        ascending = np.sort(values[1, index])
        for level in study.quantiles:
            paths, why_given_up = precision.need(ascending, level, quantity.tolerance, limit)
            found = statistics.quantile(ascending, level)
            allowed = quantity.tolerance.around(abs(found.value) + _SIGNIFICANT * found.se)
            if not why_given_up and 0 < allowed < math.inf:
                wanted[index, level] = paths, allowed
    of_the_job = min(max((paths for paths, _ in wanted.values()), default=0), limit)
    if _PILOT_SHARE * of_the_job > values.shape[-1]:
        values = _draw(plan, engine, _PILOT_SHARE * of_the_job)

    for (index, level), (_, allowed) in wanted.items():
        difference, se = _difference(values[:, index], level)
        likely, least = 2 * np.array([difference, difference - _SIGNIFICANT * se]) / allowed
        yield Shift(plan.methods[0].method.name, study.quantities[index].name, level, likely, least)


def _draw(plan: LevelPlan, engine: str, count: float) -> Floats:
    """Return the values of about `count` paths, in the shape (grids, quantities, paths)."""
    paths = range(_BATCHES * math.ceil(count / _BATCHES))
    chunks = (pilot_run(plan, engine, paths[i : i + _CHUNK]) for i in paths[::_CHUNK])
    return np.concatenate([each.values_of(plan.study.quantities)[0] for each in chunks], axis=-1)


def _difference(values: Floats, level: float) -> tuple[float, float]:
    """Return the distance between the two grids' quantiles, and its standard error."""
    batches = np.sort(values.reshape(2, _BATCHES, -1))
    reach = _WINDOW * statistics.share_beyond(level) * np.array([-1, 1])
    first, last = np.round((level + reach) * batches.shape[-1]).astype(int)
    fine, coarse = batches[..., first:last]
    # Inside an atom of both grids, the quantile stays where it is when some mass moves.
    middle = np.median(fine)
    if np.mean((fine == middle) & (coarse == middle)) > _WINDOW and np.median(coarse) == middle:
        return 0.0, 0.0
    mean, se = statistics.mean_and_se((fine - coarse).mean(axis=1))
    return abs(mean), se
