"""Clocks: the time integrals from which a step reads its jumps' variance and compensator.

For c = g(t) f(x) k(z), a step from s to t has the small-jump variance f(x)² (V(t) - V(s)), the
paper's sigma_i², and the compensator f(x) (C(t) - C(s)), where

    V(t) = ∫_0^t g(s)² ∫_small k² dν ds,        C(t) = ∫_0^t g(s) ∫_large k dν ds.

A grid has one table for all its clocks, so that a step looks its time up once. Where one driver
acts in several shapes g k, each has a C, and each pair has a clock of its covariance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.cutting import Cutting
from levysim.model.integrals.driver import ShapeProcess, averaged_over_past
from levysim.model.integrals.powers import SMALLEST, finite, remainder
from levysim.model.integrals.sharing import shared
from levysim.model.integrals.table import Table, fit


class _Column(NamedTuple):
    """One clock. Its rate takes the processes, a grid's cutting, the benchmark's, and times.

    The rate comes in parts along a last axis, one for each side: their sum may cancel, which would
    mislead the fit.
    """

    rate: Callable[..., Floats]
    processes: tuple[ShapeProcess, ...]


@dataclass(frozen=True, eq=False)
class Clocks:
    """One grid's, as the columns of `table`."""

    table: Table
    variance_at_zero: float = 0.0  # the first column at t = 0, where it is a rate

    @shared
    def only(self, column: int) -> "Clocks":
        return Clocks(Table(self.table.edges, self.table.coefficients[..., column : column + 1]))

    def runs(self, column: int) -> bool:
        return bool(self.table.coefficients[..., column].any())


class ClockMaker:
    """Gathers the clocks that a method needs, and then tabulates them for each cutting.

    Each `add_` returns the column that the new clock will have.
    """

    def __init__(self, horizon: float) -> None:
        self._horizon = horizon
        self._columns: list[_Column] = []

    def _add(self, rate: Callable[..., Floats], *processes: ShapeProcess) -> int:
        self._columns.append(_Column(rate, processes))
        return len(self._columns) - 1

    def add_variance(self, driver: ShapeProcess) -> int:
        return self._add(_variance_rate, driver)

    def add_compensator(self, driver: ShapeProcess) -> int:
        return self._add(_compensator_rate, driver)

    def add_covariance(self, first: ShapeProcess, second: ShapeProcess) -> int:
        first.covariance_rates(second)  # now, so that one that diverges is refused as such
        return self._add(_covariance_rate, first, second)

    def clocks(self, cutting: Cutting, *, above: Cutting | None = None) -> Clocks:
        """With `above`, a variance counts only the small jumps that are large by that cutting."""
        return _clocks(tuple(self._columns), self._horizon, cutting, above)


@shared
def _clocks(
    columns: tuple[_Column, ...], horizon: float, cutting: Cutting, above: Cutting | None
) -> Clocks:
    rates = [partial(rate, *processes, cutting, above) for rate, processes in columns]
    drivers = dict.fromkeys(process for column in columns for process in column.processes)
    at = [driver.breakpoints(cutting, above or cutting) for driver in drivers]
    _, integrals = _tabulated(rates, horizon, np.concatenate(at))
    return Clocks(integrals)


@shared
def left_end_clocks(driver: ShapeProcess, cutting: Cutting, decay: float) -> Clocks:
    """Those of the paper's own code, for one driver: the rate V' in place of V, and then C.

    Its steps read V' at their left end. Its sizes follow a law that is averaged over the past, with
    this `decay`, and C is the compensator of that law.
    """
    horizon = driver.horizon
    at = driver.breakpoints(cutting)
    means = partial(driver.mean_rates, cutting)
    averaged = averaged_over_past(means, decay if driver.limit else 0.0, horizon, at)

    def compensator_rate(t: Floats) -> Floats:
        return driver.g(t)[..., None] * averaged(t)

    variance_rate = partial(_variance_rate, driver, cutting, None)
    rates, integrals = _tabulated([variance_rate, compensator_rate], horizon, at)
    integrals.coefficients[..., 0] = rates.coefficients[..., 0]
    if decay:  # a dynamic cutoff starts at 0
        return Clocks(integrals)
    at_the_start = driver.variance_rate(cutting, np.array([SMALLEST * horizon]))
    return Clocks(integrals, float(at_the_start[0]))


def _variance_rate(
    driver: ShapeProcess, cutting: Cutting, above: Cutting | None, t: Floats
) -> Floats:
    rate = driver.variance_rate(cutting, t)
    if above:
        rate = np.maximum(rate - driver.variance_rate(above, t), 0.0)
    return rate[..., None]


def _compensator_rate(
    driver: ShapeProcess, cutting: Cutting, _: Cutting | None, t: Floats
) -> Floats:
    return driver.g(t)[..., None] * driver.mean_rates(cutting, t)


def _covariance_rate(
    first: ShapeProcess, second: ShapeProcess, cutting: Cutting, _: Cutting | None, t: Floats
) -> Floats:
    return np.stack([side(cutting, t) for side in first.covariance_rates(second)], axis=-1)


def _tabulated(rates: Sequence[Function], horizon: float, at: Floats) -> tuple[Table, Table]:
    """The rates and their integrals from 0, each with one column for each rate."""

    def all_parts(t: Floats) -> Floats:
        return np.concatenate([rate(t) for rate in rates], axis=-1)

    widths = [rate(np.array([horizon])).shape[-1] for rate in rates]
    spans = list(pairwise([0, *accumulate(widths)]))

    def with_parts_added(table: Table) -> Table:
        columns = [table.coefficients[..., start:stop].sum(axis=-1) for start, stop in spans]
        return Table(table.edges, np.stack(columns, axis=-1))

    earliest = SMALLEST * horizon
    before_the_table = finite(remainder(all_parts, earliest))
    table = fit(all_parts, earliest, horizon, at=at)
    return with_parts_added(table), with_parts_added(table.integral(before_the_table))
