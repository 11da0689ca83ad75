"""The table of a simulation's quantiles, with what each row is worth. `tails` has the formulas."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from levysim.analysis.multilevel import priors
from levysim.analysis.simulation import tails
from levysim.analysis.simulation.grid import states_and_quantities
from levysim.analysis.simulation.solutions import Simulation
from levysim.analysis.strong.caveats import as_cell, heavy_tail
from levysim.analysis.warnings.wording import listing
from levysim.arrays import Floats
from levysim.model.expressions.tree import Expression, apply
from levysim.model.quantities import Quantity
from levysim.study.settings import Settings

ATOM, FEW_PATHS, NO_MEAN, UNDEFINED = "atom", "few-paths", "no-mean", "undefined"
# Paths beyond a quantile. With fewer than the first, a sample's last values no longer enclose it.
# With fewer than the second, the mean beyond is so skewed that its interval often misses.
_FEWEST_BEYOND = 10
_ENOUGH_BEYOND = 50
_SLACK = 1e-9  # of a count of paths, since 1 - 0.99 is not quite 0.01

_ADVICE = {
    ATOM: "Many paths share one value there. The quantile is exact, or off by a whole gap between "
    "such values. The mean beyond takes only as much of an atom as fills the share.",
    heavy_tail.NAME: "Rare large values carry the mean beyond, so it may be far off and its "
    "standard error too small. The quantile is sound.",
    NO_MEAN: "That tail has no mean, since large jumps move it too far too often, or some values "
    "are infinite. So no mean beyond is given.",
    UNDEFINED: "Some paths have no value, and no path is dropped.",
}


class _Row(NamedTuple):
    """Of quantiles.csv."""

    method: str
    quantity: str  # or a state
    level: float
    quantile: float = math.nan
    se: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    mean_beyond: float = math.nan
    mean_beyond_se: float = math.nan
    caveat: str = ""


def with_quantiles(simulated: Simulation, study: Settings) -> Simulation:
    """With the table for the study's levels, and its warnings."""
    with np.errstate(all="ignore"):
        rows = list(_rows(simulated, study)) if study.quantiles else []
    table = pd.DataFrame(rows, columns=list(_Row._fields))
    warnings = [*simulated.warnings, *_of_few_paths(study), *_of_caveats(rows)]
    return replace(simulated, quantiles=table, record=simulated.record | {"notes": warnings})


def _rows(simulated: Simulation, study: Settings) -> Iterator[_Row]:
    for quantity in states_and_quantities(study):
        for method, states in simulated.states.items():
            is_a_state = quantity.name in states
            values = (states if is_a_state else simulated.quantities[method])[quantity.name]
            # A quantity may be infinite, as a passage that never comes. A state has then failed.
            has_failed = ~np.isfinite(values) if is_a_state else np.isnan(values)
            ascending = np.sort(values)
            for level in study.quantiles:
                blank = _Row(method, quantity.name, level)
                if has_failed.any():
                    yield blank._replace(caveat=UNDEFINED)
                elif _paths_beyond(study, level) < _FEWEST_BEYOND:
                    yield blank._replace(caveat=FEW_PATHS)
                else:
                    yield _filled(blank, study, quantity, ascending)


def _paths_beyond(study: Settings, level: float) -> float:
    return study.paths * tails.share_beyond(level) * (1 + _SLACK)


def _filled(row: _Row, study: Settings, quantity: Quantity, ascending: Floats) -> _Row:
    found = tails.quantile(ascending, row.level)
    caveats = _caveats_of_the_tail(study, quantity, ascending, row.level, found.value)
    if found.is_at_an_atom:
        caveats.append(ATOM)
    if _paths_beyond(study, row.level) < _ENOUGH_BEYOND:
        caveats.append(FEW_PATHS)
    row = row._replace(quantile=found.value, se=found.se, ci_low=found.low, ci_high=found.high)
    if NO_MEAN not in caveats:
        mean, se = tails.mean_beyond(ascending, row.level, found.value)
        row = row._replace(mean_beyond=mean, mean_beyond_se=se)
    return row._replace(caveat=as_cell(caveats))


def _caveats_of_the_tail(
    study: Settings, quantity: Quantity, ascending: Floats, level: float, threshold: float
) -> list[str]:
    """Each tail is asked alone: claims without a mean leave the other side of a surplus light."""
    outermost = ascending[-1] if tails.is_upper(level) else ascending[0]
    if not np.isfinite([outermost, threshold]).all():
        return [NO_MEAN]
    if quantity.is_bounded:
        return []
    clip = "maximum" if tails.is_upper(level) else "minimum"
    tail = replace(quantity, expression=apply(clip, quantity.expression, Expression(threshold)))
    if not priors.has_moment(study, tail, 1):
        # A stop may hold a path back in a way that one jump does not show.
        return [heavy_tail.NAME if study.sde.stop is not None else NO_MEAN]
    if not priors.has_moment(study, tail, 2) or _looks_heavy(ascending, level):
        return [heavy_tail.NAME]
    return []


def _looks_heavy(ascending: Floats, level: float) -> bool:
    finite = ascending[np.isfinite(ascending)]
    sizes = tails.excesses(finite, level, float(np.median(finite)))
    return heavy_tail.tail_shape(sizes, 1) >= heavy_tail.CRITICAL_SHAPE


def _of_few_paths(study: Settings) -> list[str]:
    levels = [level for level in study.quantiles if _paths_beyond(study, level) < _ENOUGH_BEYOND]
    if not levels:
        return []
    needed = math.ceil(_ENOUGH_BEYOND / min(map(tails.share_beyond, levels)) * (1 - _SLACK))
    return [
        f"{FEW_PATHS}: the quantiles at {listing(levels)}. With fewer than {_ENOUGH_BEYOND} paths "
        f"beyond one, standard errors are rough, and with fewer than {_FEWEST_BEYOND} no value is "
        f"given. Use {needed:,} paths or more."
    ]


def _of_caveats(rows: list[_Row]) -> Iterator[str]:
    for caveat, advice in _ADVICE.items():
        levels_by_name: dict[str, set[float]] = {}
        for row in rows:
            if caveat in row.caveat.split():
                levels_by_name.setdefault(row.quantity, set()).add(row.level)
        places = [f"{name} at {listing(sorted(at))}" for name, at in levels_by_name.items()]
        if places:
            yield f"{caveat}: the quantiles of {'; '.join(places)}. {advice}"
