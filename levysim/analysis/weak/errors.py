"""Weak errors: how far each grid's expectation of a quantity lies from the true one.

A weak error is the mean over the paths of a grid's value less the benchmark's, or less the exact
value if the config gives one. The two share their noise, so the mean is far sharper than either
expectation. `benchmark` estimates the benchmark's own error, which the rate's interval puts back.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from levysim.analysis import protocol
from levysim.analysis.multilevel import priors
from levysim.analysis.results import MEANINGS, OMITTED, PUBLISHED, TIME_STEP, WHOLE
from levysim.analysis.simulation import law
from levysim.analysis.strong import caveats
from levysim.analysis.strong.caveats import heavy_tail, near_benchmark, rounding, unstable
from levysim.analysis.strong.hidden.small_jumps import counts_the_cutting
from levysim.analysis.strong.statistics import NORMAL_95, slope_weights
from levysim.analysis.strong.verdicts import Judged
from levysim.analysis.warnings import held_back
from levysim.analysis.weak.benchmark import BenchmarkError, benchmark_error
from levysim.arrays import Floats
from levysim.model.influence import Places, places_in, sources_of
from levysim.model.quantities import Quantity
from levysim.study.method_plan import MethodPlan

SIGNIFICANT = 3  # standard errors, below which an error is lost in the noise
_ROUNDING = 1e-12  # of the quantity's size: some thousands of roundings
_ADVICE = {
    heavy_tail.NAME: "A few paths carry these expectations, so their standard errors may be too "
    "small.",
    near_benchmark.NAME: "The benchmark's own weak error is more than a tenth of these. Raise "
    "grids.benchmark, or give the quantity's exact value.",
    rounding.NAME: "These errors are floating-point noise: the scheme is exact for this quantity.",
    unstable.NAME: unstable.ON_COARSE_GRIDS,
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
    def plan(self) -> MethodPlan:
        return self.strong.evidence.plan

    @property
    def ks(self) -> Floats:
        return np.array(self.plan.study.ks[1:], float)

    @cached_property
    def gaps(self) -> Floats:
        """(grids, paths): each path's value, less the benchmark's or the exact one."""
        exact = self.quantity.exact
        return self.values[1:] - (self.values[0] if exact is None else exact)

    @cached_property
    def _means_and_ses(self) -> Floats:
        return np.transpose([law.mean_and_se(row) for row in self.gaps])

    @property
    def errors(self) -> Floats:
        return self._means_and_ses[0]

    @property
    def ses(self) -> Floats:
        return self._means_and_ses[1]

    @cached_property
    def _states_read(self) -> Places:
        readings = (functional.of for functional in self.quantity.functionals)
        return places_in(self.quantity.expression, *readings)

    @cached_property
    def _sources(self) -> Places:
        """The states on which the quantity depends. If it has none, those of the strong errors."""
        sources = sources_of(self.plan.study.sde, self._states_read)
        return sources or self.strong.evidence.motion.followed

    @cached_property
    def _reads_what_is_observed(self) -> bool:
        """And nothing else, so that what the strong errors show holds for it too."""
        sde = self.plan.study.sde
        return all(sde.variables[state] == sde.observed.head for state in self._states_read)

    @cached_property
    def _is_unstable(self) -> np.ndarray:
        return unstable.finding(self.strong.evidence, self._sources).grids

    @cached_property
    def _is_rounding(self) -> np.ndarray:
        size = np.abs(self.values[0]).mean()
        is_rounding = np.abs(self.gaps).max(axis=1) <= _ROUNDING * size
        # Paths that agree to rounding have one X(T), but may differ in what is read on the way.
        reads_only_the_end = self._reads_what_is_observed and not self.quantity.functionals
        if self.quantity.exact is None and reads_only_the_end:
            is_rounding |= np.array([rounding.NAME in advice for advice in self.strong.caveats])
        return is_rounding

    @cached_property
    def _is_heavy(self) -> np.ndarray:
        if self.quantity.is_bounded:  # it has a variance, which a few paths may yet carry
            is_heavy = np.array([heavy_tail.is_dominated(np.abs(row), 1) for row in self.gaps])
        else:
            is_heavy = np.array([heavy_tail.is_heavy(row, 1) for row in self.gaps])
        if self.quantity.exact is not None:  # then no benchmark cancels the large jumps
            is_heavy |= not priors.has_moment(self.plan.study, self.quantity, 2)
        return is_heavy & ~self._is_rounding

    @cached_property
    def is_resolved(self) -> np.ndarray:
        """Whether an error stands out from both sampling and rounding noise."""
        return (np.abs(self.errors) > SIGNIFICANT * self.ses) & ~self._is_rounding

    @cached_property
    def _usable(self) -> np.ndarray:
        """The grids of the rate: those resolved and stable, or none if their signs differ."""
        usable = self.is_resolved & ~self._is_unstable
        signs = set(np.sign(self.errors[usable]))
        return usable if len(signs) == 1 else np.zeros_like(usable)

    @property
    def measures(self) -> str:
        if self.quantity.exact is not None:
            return WHOLE
        if self._reads_what_is_observed:
            return self.strong.measures
        return self.strong.measures_in(self._sources)

    @cached_property
    def _steps(self) -> Floats:
        """The mean step of each grid, jumps included, with the benchmark first."""
        return np.array([local.step for local in self.strong.evidence.motion.grids])

    @cached_property
    def _expected_order(self) -> float:
        return priors.expected_rate(self.plan.study, self.plan.method, self.quantity)

    @cached_property
    def _benchmark(self) -> BenchmarkError | None:
        """Its own error, which the measured ones lack. None if no grid's error shows it."""
        if self.quantity.exact is not None or not self._usable.any():
            return None
        usable = self._usable
        # A fixed cutoff's error, where the benchmark shows it, is the same on every grid.
        is_fixed = not self.plan.study.changes_with_n(self.plan.method)
        has_a_floor = is_fixed and counts_the_cutting(self.strong.evidence)
        steps = self._steps[1:][usable] / self._steps[0]
        error = benchmark_error(steps, self.gaps[usable], self._expected_order, has_a_floor)
        return error._replace(low=-error.high) if self.plan.has_opposite_biases else error

    @cached_property
    def hidden_shares(self) -> Floats:
        """The benchmark's error over each grid's true one."""
        if self.quantity.exact is not None:
            return np.zeros(len(self.ks))
        order = self._benchmark.order if self._benchmark else self._expected_order
        shares = (self._steps[0] / self._steps[1:]) ** order
        if self._benchmark:
            hidden = self._benchmark.likely
            shares = np.where(self._usable, np.abs(hidden / (self.errors + hidden)), shares)
        return shares

    @cached_property
    def rate(self) -> WeakRate:
        """The least-squares slope as measured, and a 95% interval for that of the true errors."""
        if self._usable.sum() < 2:
            return WeakRate(math.nan, math.nan, math.nan, math.nan)
        errors, gaps = self.errors[self._usable], self.gaps[self._usable]
        weights = slope_weights(self.ks[self._usable].tolist())

        def slope(hidden: float) -> float:
            return float(weights @ np.log2(np.abs(errors + hidden)))

        # By the delta method: each path's part in the slope is linear in its gaps.
        influences = (weights / errors / math.log(2)) @ gaps
        _, se = law.mean_and_se(influences)
        hidden = self._benchmark or BenchmarkError(0.0, 0.0, 0.0, self._expected_order)
        slopes = slope(hidden.low), slope(hidden.high)
        margin = NORMAL_95 * se
        return WeakRate(slope(0.0), se, min(slopes) - margin, max(slopes) + margin)

    @cached_property
    def caveats(self) -> list[caveats.Advice]:
        is_near = self.hidden_shares > near_benchmark.HIDDEN_SHARE
        flags = {
            unstable.NAME: self._is_unstable,
            rounding.NAME: self._is_rounding,
            heavy_tail.NAME: self._is_heavy,
            near_benchmark.NAME: is_near & ~self._is_rounding,
        }
        of_the_step = held_back.of_a_heavy_tail(self.strong.evidence.motion)
        remedy = of_the_step or "Use more paths, or bound the quantity."
        advice = _ADVICE | {heavy_tail.NAME: f"{_ADVICE[heavy_tail.NAME]} {remedy}"}
        found: list[caveats.Advice] = [{} for _ in self.ks]
        for name, holds in flags.items():
            for grid in np.flatnonzero(holds):
                found[grid][name] = advice[name]
        return found

    def rows(self) -> list[tuple[Any, ...]]:
        """Of weak_errors.csv, the coarsest grid first."""
        return [self._row(grid) for grid in reversed(range(len(self.ks)))]

    def _row(self, grid: int) -> tuple[Any, ...]:
        k = int(self.ks[grid])
        value, value_se = law.mean_and_se(self.values[grid + 1])
        error, se = self.errors[grid], self.ses[grid]
        # Of an error that is lost in the noise, only a bound is known.
        bound = math.nan if self.is_resolved[grid] else abs(error) + NORMAL_95 * se
        caveat = caveats.as_cell(self.caveats[grid])
        names = self.plan.method.name, self.quantity.name
        return *names, k, 2**k, value, value_se, error, se, caveat, bound, self.measures

    def rate_row(self) -> tuple[Any, ...]:
        """Of weak_rates.csv. Without a rate, it has the caveats of all grids."""
        measured, se, low, high = self.rate
        grids = np.flatnonzero(self._usable) if math.isfinite(measured) else range(len(self.ks))
        caveat = caveats.as_cell(name for grid in grids for name in self.caveats[grid])
        names = self.plan.method.name, self.quantity.name
        return *names, measured, se, caveat, low, high, self.measures


def warnings(found: Sequence[WeakErrors]) -> list[str]:
    return [*_of_caveats(found), *_of_undefined_values(found), *_of_the_cutting_left_out(found)]


def _of_caveats(found: Sequence[WeakErrors]) -> list[str]:
    any_p = 1.0  # a weak error has none, and a p that all places share is not printed
    places = {}
    for errors in found:
        subject = f"{errors.quantity.name} by {errors.plan.method.name}"
        for k, advice in zip(errors.ks, errors.caveats, strict=True):
            places[subject, int(k), any_p] = advice
    return caveats.warnings(places)


def _of_undefined_values(found: Sequence[WeakErrors]) -> Iterator[str]:
    names = [errors.quantity.name for errors in found if not np.isfinite(errors.values).all()]
    for name in dict.fromkeys(names):
        yield f"{name} is infinite or undefined on some paths, and so is its weak error."


def _of_the_cutting_left_out(found: Sequence[WeakErrors]) -> Iterator[str]:
    for measures in (TIME_STEP, OMITTED, PUBLISHED):
        names = [errors.plan.method.name for errors in found if errors.measures == measures]
        if names:
            methods = " and ".join(dict.fromkeys(names))
            remedy = protocol.setting_that_counts_the_cutting(measures)
            yield (
                f"The weak errors of {methods} are {MEANINGS[measures]}. A cruder cutoff can "
                f"then look better. To count the cutting too, use {remedy}, or give the "
                "quantity's exact value."
            )
