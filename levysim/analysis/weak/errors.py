"""Weak errors: how far each grid's expectation of a quantity lies from the true one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from levysim.analysis.multilevel import priors
from levysim.analysis.results import OMITTED, PUBLISHED, TIME_STEP, WHOLE
from levysim.analysis.simulation import law
from levysim.analysis.strong import caveats
from levysim.analysis.strong.caveats import heavy_tail, near_benchmark, rounding, unstable
from levysim.analysis.strong.hidden import counts_the_cutting
from levysim.analysis.strong.statistics import NORMAL_95, slope_weights
from levysim.analysis.strong.verdicts import Judged
from levysim.analysis.weak.benchmark import BenchmarkError, benchmark_error
from levysim.arrays import Floats
from levysim.model.quantities import Quantity

SIGNIFICANT = 3  # standard errors, below which an error is lost in the noise
_ROUNDING = 1e-12  # of the quantity's size
_ADVICE = {
    heavy_tail.NAME: "A few paths carry these expectations, so their standard errors may be too "
    "small. Use more paths, or bound the quantity.",
    near_benchmark.NAME: "The benchmark's own weak error is more than a tenth of these. Raise "
    "grids.benchmark, or give the quantity's exact value.",
    rounding.NAME: "These errors are floating-point noise: the scheme is exact for this quantity.",
    unstable.NAME: f"{unstable.CAUSE} These grids are left out of the rates. Use finer ones.",
}
_LEFT_OUT = {
    TIME_STEP: "the error of the time step alone, without the cutting's",
    OMITTED: "the error of the time step, and the omitted small jumps taken as Gaussian",
    PUBLISHED: "the error of the time step under the published protocol, without the cutting's",
}


class WeakRate(NamedTuple):
    measured: float
    se: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class WeakErrors:
    """One method's, for one quantity. Arrays are by coarse grid, the finest first."""

    strong: Judged  # the method's strong errors, which know its steps and their stability
    quantity: Quantity
    values: Floats  # (grids, paths), the benchmark first

    @property
    def ks(self) -> Floats:
        return np.array(self.strong.evidence.plan.study.ks[1:], float)

    @cached_property
    def gaps(self) -> Floats:
        exact = self.quantity.exact
        return self.values[1:] - (self.values[0] if exact is None else exact)

    @cached_property
    def errors(self) -> tuple[Floats, Floats]:
        """With their standard errors."""
        errors, ses = np.transpose([law.mean_and_se(row) for row in self.gaps])
        return errors, ses

    @cached_property
    def _flags(self) -> dict[str, np.ndarray]:
        study = self.strong.evidence.plan.study
        size = np.abs(self.values[0]).mean()
        is_rounding = np.abs(self.gaps).max(axis=1) <= _ROUNDING * size
        if self.quantity.exact is None and not self.quantity.functionals:
            is_rounding |= np.array([rounding.NAME in own for own in self.strong.caveats])
        if self.quantity.is_bounded:  # it has a variance, which a few paths may yet carry
            is_heavy = np.array([heavy_tail.is_dominated(np.abs(row), 1) for row in self.gaps])
        else:
            is_heavy = np.array([heavy_tail.is_heavy(row, 1) for row in self.gaps])
        if self.quantity.exact is not None:
            is_heavy |= not priors.has_moment(study, self.quantity, 2)
        return {
            unstable.NAME: np.array([unstable.NAME in own for own in self.strong.caveats]),
            rounding.NAME: is_rounding,
            heavy_tail.NAME: is_heavy & ~is_rounding,
        }

    @cached_property
    def is_resolved(self) -> np.ndarray:
        errors, ses = self.errors
        return (np.abs(errors) > SIGNIFICANT * ses) & ~self._flags[rounding.NAME]

    @cached_property
    def _usable(self) -> np.ndarray:
        """The grids of the rate: resolved, stable, and of one sign."""
        usable = self.is_resolved & ~self._flags[unstable.NAME]
        signs = np.sign(self.errors[0][usable])
        return usable & (len(set(signs)) == 1)

    @property
    def measures(self) -> str:
        return self.strong.measures if self.quantity.exact is None else WHOLE

    @cached_property
    def _steps(self) -> Floats:
        """The mean step of each grid, jumps included, with the benchmark first."""
        return np.array([grid.step for grid in self.strong.evidence.motion.grids])

    @cached_property
    def _expected_order(self) -> float:
        plan = self.strong.evidence.plan
        return priors.expected_rate(plan.study, plan.method, self.quantity)

    @cached_property
    def _benchmark(self) -> BenchmarkError | None:
        """Its own error, which the measured ones lack. None if no grid's error shows it."""
        if self.quantity.exact is not None or not self._usable.any():
            return None
        plan, usable = self.strong.evidence.plan, self._usable
        # A fixed cutoff's error, where the benchmark shows it, is the same on every grid.
        has_a_floor = counts_the_cutting(self.strong.evidence) and not (
            plan.study.changes_with_n(plan.method)
        )
        steps = self._steps[1:][usable] / self._steps[0]
        return benchmark_error(steps, self.gaps[usable], self._expected_order, has_a_floor)

    @cached_property
    def hidden_shares(self) -> Floats:
        """The benchmark's error over each grid's true one."""
        if self.quantity.exact is not None:
            return np.zeros(len(self.ks))
        order = self._benchmark.order if self._benchmark else self._expected_order
        shares = (self._steps[0] / self._steps[1:]) ** order
        if self._benchmark:
            hidden = self._benchmark.likely
            shares = np.where(self._usable, np.abs(hidden / (self.errors[0] + hidden)), shares)
        return shares

    @cached_property
    def rate(self) -> WeakRate:
        """The least-squares slope as measured, and a 95% interval for that of the true errors."""
        if self._usable.sum() < 2:
            return WeakRate(math.nan, math.nan, math.nan, math.nan)
        errors, gaps = self.errors[0][self._usable], self.gaps[self._usable]
        weights = slope_weights(self.ks[self._usable].tolist())

        def slope(hidden: float) -> float:
            return float(weights @ np.log2(np.abs(errors + hidden)))

        se = law.mean_and_se((weights / errors / math.log(2)) @ gaps)[1]
        hidden = self._benchmark or BenchmarkError(0.0, 0.0, 0.0, self._expected_order)
        slopes, noise = (slope(hidden.low), slope(hidden.high)), NORMAL_95 * se
        return WeakRate(slope(0.0), se, min(slopes) - noise, max(slopes) + noise)

    @cached_property
    def caveats(self) -> list[caveats.Advice]:
        is_near = (self.hidden_shares > near_benchmark.HIDDEN_SHARE) & ~self._flags[rounding.NAME]
        flags = self._flags | {near_benchmark.NAME: is_near}
        return [
            {name: _ADVICE[name] for name, holds in flags.items() if holds[grid]}
            for grid in range(len(self.ks))
        ]

    def rows(self) -> list[tuple[Any, ...]]:
        rows, name = [], self.strong.evidence.plan.method.name
        for grid in reversed(range(len(self.ks))):
            k, (error, se) = int(self.ks[grid]), (own[grid] for own in self.errors)
            bound = math.nan if self.is_resolved[grid] else abs(error) + NORMAL_95 * se
            estimates = *law.mean_and_se(self.values[grid + 1]), error, se
            caveat = caveats.as_cell(self.caveats[grid])
            rows.append(
                (name, self.quantity.name, k, 2**k, *estimates, caveat, bound, self.measures)
            )
        return rows

    def rate_row(self) -> tuple[Any, ...]:
        measured, se, low, high = self.rate
        used = self._usable if math.isfinite(measured) else np.ones(len(self.ks), bool)
        caveat = caveats.as_cell(n for grid in np.flatnonzero(used) for n in self.caveats[grid])
        name = self.strong.evidence.plan.method.name
        return name, self.quantity.name, measured, se, caveat, low, high, self.measures


def notes(found: Sequence[WeakErrors]) -> list[str]:
    places = {
        (f"{own.quantity.name} by {own.strong.evidence.plan.method.name}", int(k), 1.0): advice
        for own in found
        for k, advice in zip(own.ks, own.caveats, strict=True)
    }
    undefined = [
        f"{own.quantity.name} is infinite or undefined on some paths, and so is its weak error."
        for own in found
        if not np.isfinite(own.values).all()
    ]
    return [*caveats.notes(places), *dict.fromkeys(undefined), *_cutting_left_out(found)]


def _cutting_left_out(found: Sequence[WeakErrors]) -> Iterator[str]:
    for kind, meaning in _LEFT_OUT.items():
        partial = (errors for errors in found if errors.measures == kind)
        if names := dict.fromkeys(errors.strong.evidence.plan.method.name for errors in partial):
            remedy = (
                "protocol: coupled with reference: shared"
                if kind == PUBLISHED
                else "reference: shared"
            )
            yield (
                f"The weak errors of {' and '.join(names)} are {meaning}. A cruder cutoff can then "
                f"look better. To count the cutting too, use {remedy}, or give the quantity's "
                "exact value."
            )
