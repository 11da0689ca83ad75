"""The table of a simulation's quantiles, with its caveats. `statistics.py` has the formulas."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from levysim.arrays import Floats
from levysim.convergence.caveats import as_cell
from levysim.expressions.tree import Expression, apply
from levysim.functionals.quantity import Quantity
from levysim.messages import Code, Diagnostic, as_record
from levysim.plan.settings import Settings
from levysim.simulation import statistics
from levysim.simulation.caveats import ABSENT, moment_caveat
from levysim.simulation.grid import states_and_quantities
from levysim.simulation.paths import Simulation
from levysim.storage.tables import with_indices

NO_MEAN = Code.NO_MEAN_BEYOND.label
# The caveats whose warnings name the rows that have them.
_OF_ROWS = (Code.ATOM, Code.HEAVY_MEAN_BEYOND, Code.NO_MEAN_BEYOND, Code.UNDEFINED_QUANTILE)
# Paths beyond a quantile. With fewer than the first, a sample's last values no longer enclose it.
# With fewer than the second, the mean beyond is so skewed that its interval often misses.
_FEWEST_BEYOND = 10
_ENOUGH_BEYOND = 50
_SLACK = 1e-9  # of a count of paths, since 1 - 0.99 is not quite 0.01


class _Row(NamedTuple):
    """A row of quantiles.csv."""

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


def with_quantiles(
    simulated: Simulation, study: Settings, further: Sequence[Diagnostic] = ()
) -> Simulation:
    """Return the simulation with the table for the study's levels, and with its warnings.

    Each of the `further` caveats is of one row.
    """
    labels = defaultdict(list)
    for caveat in further:
        (where,) = caveat.where
        labels[(*where.methods, *where.quantities, *where.levels)].append(caveat.code.label)
    with np.errstate(all="ignore"):
        rows = list(_rows(simulated, study)) if study.quantiles else []
    table = pd.DataFrame(rows, columns=list(_Row._fields))
    table["caveat"] = [as_cell([*row.caveat.split(), *labels[row[:3]]]) for row in rows]
    diagnostics = [*simulated.diagnostics, *_few_paths(study), *_of_rows(rows), *further]
    record = simulated.record | as_record(diagnostics)
    return replace(simulated, quantiles=with_indices(table, study.config), record=record)


def is_given(study: Settings, level: float) -> bool:
    """Return whether the paths are enough for any value of the quantile at this level."""
    return _paths_beyond(study, level) >= _FEWEST_BEYOND


def _rows(simulated: Simulation, study: Settings) -> Iterator[_Row]:
    for quantity in states_and_quantities(study):
        for method, states in simulated.states.items():
            is_a_state = quantity.name in states
            values = (states if is_a_state else simulated.quantities[method])[quantity.name]
            ascending = np.sort(values)
            for level in study.quantiles:
                blank = _Row(method, quantity.name, level)
                if statistics.has_failed(values, is_a_state):
                    yield blank._replace(caveat=Code.UNDEFINED_QUANTILE.label)
                elif not is_given(study, level):
                    yield blank._replace(caveat=Code.FEW_PATHS.label)
                else:
                    yield _filled(blank, study, quantity, ascending)


def _paths_beyond(study: Settings, level: float) -> float:
    return study.paths * statistics.share_beyond(level) * (1 + _SLACK)


def _filled(row: _Row, study: Settings, quantity: Quantity, ascending: Floats) -> _Row:
    found = statistics.quantile(ascending, row.level)
    caveats = _caveats_of_the_tail(study, quantity, ascending, row.level, found.value)
    if found.is_at_an_atom:
        caveats.append(Code.ATOM.label)
    if _paths_beyond(study, row.level) < _ENOUGH_BEYOND:
        caveats.append(Code.FEW_PATHS.label)
    row = row._replace(quantile=found.value, se=found.se, ci_low=found.low, ci_high=found.high)
    if NO_MEAN not in caveats:
        mean, se = statistics.mean_beyond(ascending, row.level, found.value)
        row = row._replace(mean_beyond=mean, mean_beyond_se=se)
    return row._replace(caveat=as_cell(caveats))


def _caveats_of_the_tail(
    study: Settings, quantity: Quantity, ascending: Floats, level: float, threshold: float
) -> list[str]:
    """Return the labels of the mean beyond a quantile. The other tail has no part in them."""
    outermost = ascending[-1] if statistics.is_upper(level) else ascending[0]
    if not np.isfinite([outermost, threshold]).all():
        return [NO_MEAN]
    if quantity.is_bounded:
        return []
    clip = "maximum" if statistics.is_upper(level) else "minimum"
    tail = replace(quantity, expression=apply(clip, quantity.expression, Expression(threshold)))
    finite = ascending[np.isfinite(ascending)]
    sizes = statistics.excesses(finite, level, float(np.median(finite)))
    label = moment_caveat(study.sde, tail, sizes, order=1)
    return [NO_MEAN if label == ABSENT else label] if label else []


def _few_paths(study: Settings) -> Iterator[Diagnostic]:
    levels = [level for level in study.quantiles if _paths_beyond(study, level) < _ENOUGH_BEYOND]
    for level in levels:
        least_share = min(map(statistics.share_beyond, levels))
        needed = math.ceil(_ENOUGH_BEYOND / least_share * (1 - _SLACK))
        yield Diagnostic.of(
            Code.FEW_PATHS, enough=_ENOUGH_BEYOND, fewest=_FEWEST_BEYOND, paths=needed
        ).at(level=level)


def _of_rows(rows: list[_Row]) -> Iterator[Diagnostic]:
    for code, row in product(_OF_ROWS, rows):
        if code.label in row.caveat.split():
            yield Diagnostic(code).at(quantity=row.quantity, level=row.level)
