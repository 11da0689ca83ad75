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

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.cutting import Cutting
from levysim.model.integrals.driver import Rate, ShapeProcess, averaged_over_past
from levysim.model.integrals.powers import SMALLEST, finite, remainder
from levysim.model.integrals.table import Table, fit

# A clock's rate as a function of time, for a grid's cutting and the benchmark's. It comes in parts
# along a last axis, one for each side: their sum may cancel, which would mislead the fit.
_Parts = Callable[[Cutting, Cutting | None, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Clocks:
    """One grid's, as the columns of `table`."""

    table: Table
    variance_at_zero: float = 0.0  # the first column at t = 0, where it is a rate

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
        self._rates: list[_Parts] = []
        self._drivers: dict[ShapeProcess, None] = {}

    def _add(self, rate: _Parts, *drivers: ShapeProcess) -> int:
        self._rates.append(rate)
        self._drivers |= dict.fromkeys(drivers)
        return len(self._rates) - 1

    def add_variance(self, driver: ShapeProcess) -> int:
        return self._add(partial(_variance_rate, driver), driver)

    def add_compensator(self, driver: ShapeProcess) -> int:
        def rate(cutting: Cutting, _: Cutting | None, t: Floats) -> Floats:
            return driver.g(t)[..., None] * driver.mean_rates(cutting, t)

        return self._add(rate, driver)

    def add_covariance(self, first: ShapeProcess, second: ShapeProcess) -> int:
        sides: list[Rate] = first.covariance_rates(second)

        def rate(cutting: Cutting, _: Cutting | None, t: Floats) -> Floats:
            return np.stack([side(cutting, t) for side in sides], axis=-1)

        return self._add(rate, first, second)

    def clocks(self, cutting: Cutting, *, above: Cutting | None = None) -> Clocks:
        """With `above`, a variance counts only the small jumps that are large by that cutting."""
        rates = [partial(rate, cutting, above) for rate in self._rates]
        at = [driver.breakpoints(cutting, above or cutting) for driver in self._drivers]
        _, integrals = _tabulated(rates, self._horizon, np.concatenate(at))
        return Clocks(integrals)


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
