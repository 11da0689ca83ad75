"""Weak errors: how far each grid's expectation of a quantity lies from the true one.

A weak error is the mean over the paths of a grid's value less the benchmark's, or less the exact
value if the config gives one. The two share their noise, so the mean is far sharper than either
expectation. `weak_bias.py` estimates the benchmark's own error, for the rate's interval.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.convergence import caveats, published
from levysim.convergence.norms import NORMAL_95, fit_order
from levysim.convergence.small_jump_error import counts_the_cutting
from levysim.convergence.verdicts import MethodErrors
from levysim.diagnostics import damping, tail_index
from levysim.diagnostics.moments import why_no_standard_error
from levysim.functionals.quantity import Quantity
from levysim.messages import Code, Diagnostic
from levysim.mlmc import a_priori
from levysim.outcomes.weak_bias import BenchmarkError, benchmark_error
from levysim.plan.method import MethodPlan
from levysim.sde.dependence import Indices, indices_in, sources_of
from levysim.simulation import statistics
from levysim.storage.results import MEANINGS, WHOLE

_SIGNIFICANT = 3  # standard errors, below which an error is lost in the noise
_ROUNDING = 1e-12  # of the quantity's size: some thousands of roundings


class WeakRate(NamedTuple):
    measured: float
    se: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class WeakErrors:
    """One method's errors for one quantity. Arrays are by coarse grid, the finest first."""

    strong: MethodErrors  # the method's strong errors, which know its steps and their stability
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
        """Each path's value less the benchmark's or the exact one, of shape (grids, paths)."""
        exact = self.quantity.exact
        return self.values[1:] - (self.values[0] if exact is None else exact)

    @cached_property
    def _means_and_ses(self) -> Floats:
        return np.transpose([statistics.mean_and_se(row) for row in self.gaps])

    @property
    def errors(self) -> Floats:
        return self._means_and_ses[0]

    @property
    def ses(self) -> Floats:
        return self._means_and_ses[1]

    @cached_property
    def _states_read(self) -> Indices:
        arguments = (functional.of for functional in self.quantity.functionals)
        return indices_in(self.quantity.expression, *arguments)

    @cached_property
    def _sources(self) -> Indices:
        """The states on which the quantity depends. If it has none, those of the strong errors."""
        sources = sources_of(self.plan.study.sde, self._states_read)
        return sources or self.strong.evidence.variational.followed

    @cached_property
    def _reads_what_is_observed(self) -> bool:
        """Whether it reads nothing else, so that what the strong errors show holds for it too."""
        sde = self.plan.study.sde
        return all(sde.variables[state] == sde.observed.head for state in self._states_read)

    @cached_property
    def _is_unstable(self) -> np.ndarray:
        return caveats.instability(self.strong.evidence, self._sources).grids

    @cached_property
    def _is_rounding(self) -> np.ndarray:
        size = np.abs(self.values[0]).mean()
        is_rounding = np.abs(self.gaps).max(axis=1) <= _ROUNDING * size
        # Paths that agree to rounding have one X(T), but may differ in what is read on the way.
        reads_only_the_end = self._reads_what_is_observed and not self.quantity.functionals
        if self.quantity.exact is None and reads_only_the_end:
            is_rounding |= np.array([caveats.ROUNDING in labels for labels in self.strong.caveats])
        return is_rounding

    @cached_property
    def _is_heavy(self) -> np.ndarray:
        tails = [tail_index.fit(tail_index.deviations(row)) for row in self.gaps]
        # A bounded quantity has a variance, which a few paths may yet carry.
        is_bounded = self.quantity.is_bounded
        is_heavy = np.array([tail.is_dominated if is_bounded else tail.is_heavy for tail in tails])
        if self.quantity.exact is not None:  # then no benchmark cancels the large jumps
            is_heavy |= bool(why_no_standard_error(self.plan.study.sde, self.quantity))
        return is_heavy & ~self._is_rounding

    @cached_property
    def _is_resolved(self) -> np.ndarray:
        """Whether an error stands out from both sampling and rounding noise."""
        return (np.abs(self.errors) > _SIGNIFICANT * self.ses) & ~self._is_rounding

    @cached_property
    def _usable(self) -> np.ndarray:
        """The grids of the rate: those resolved and stable, or none if their signs differ."""
        usable = self._is_resolved & ~self._is_unstable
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
        return np.array([grid.step for grid in self.strong.evidence.variational.grids])

    @cached_property
    def _expected_order(self) -> float:
        return a_priori.prior_rate(self.plan.study, self.plan.method, self.quantity)

    @cached_property
    def _benchmark(self) -> BenchmarkError | None:
        """The benchmark's own error, or None if no grid's error shows it."""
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
    def _hidden_shares(self) -> Floats:
        """The benchmark's error over each grid's true one."""
        if self.quantity.exact is not None:
            return np.zeros(len(self.ks))
        order = self._benchmark.order if self._benchmark else self._expected_order
        shares = (self._steps[0] / self._steps[1:]) ** order
        if self._benchmark:
            bias = self._benchmark.likely
            shares = np.where(self._usable, np.abs(bias / (self.errors + bias)), shares)
        return shares

    @cached_property
    def rate(self) -> WeakRate:
        """The least-squares slope as measured, and a 95% interval for that of the true errors."""
        if self._usable.sum() < 2:
            return WeakRate(math.nan, math.nan, math.nan, math.nan)
        errors, gaps = self.errors[self._usable], self.gaps[self._usable]
        ks = self.ks[self._usable].tolist()
        log_covariance = np.cov(gaps / errors[:, None]) / gaps.shape[1]  # by the delta method
        measured, se = fit_order(ks, np.abs(errors), log_covariance)
        bias = self._benchmark or BenchmarkError(0.0, 0.0, 0.0, self._expected_order)
        true_errors = np.abs(errors + bias.low), np.abs(errors + bias.high)
        slopes = [fit_order(ks, sizes, log_covariance).value for sizes in true_errors]
        margin = NORMAL_95 * se
        return WeakRate(measured, se, min(slopes) - margin, max(slopes) + margin)

    @cached_property
    def caveats(self) -> list[caveats.Caveats]:
        """The caveats of each grid, by label."""
        remedy = damping.remedy_for_a_heavy_tail(self.strong.evidence.variational)
        remedy = remedy or Diagnostic(Code.MORE_PATHS_OR_BOUND)
        is_near = (self._hidden_shares > caveats.HIDDEN_SHARE) & ~self._is_rounding
        findings = [
            (self._is_unstable, Diagnostic(Code.UNSTABLE_GRID)),
            (self._is_rounding, Diagnostic(Code.WEAK_ROUNDING)),
            (self._is_heavy, Diagnostic(Code.WEAK_HEAVY_TAIL).followed_by(remedy)),
            (is_near, Diagnostic(Code.WEAK_NEAR_BENCHMARK)),
        ]
        return [
            {diagnostic.code.label: diagnostic for grids, diagnostic in findings if grids[grid]}
            for grid in range(len(self.ks))
        ]

    def rows(self) -> list[tuple[Any, ...]]:
        """Return the rows of weak_errors.csv, the coarsest grid first."""
        return [self._row(grid) for grid in reversed(range(len(self.ks)))]

    def _row(self, grid: int) -> tuple[Any, ...]:
        k = int(self.ks[grid])
        value, value_se = statistics.mean_and_se(self.values[grid + 1])
        error, se = self.errors[grid], self.ses[grid]
        # Of an error that is lost in the noise, only a bound is known.
        bound = math.nan if self._is_resolved[grid] else abs(error) + NORMAL_95 * se
        caveat = caveats.as_cell(self.caveats[grid])
        names = self.plan.method.name, self.quantity.name
        return *names, k, 2**k, value, value_se, error, se, caveat, bound, self.measures

    def rate_row(self) -> tuple[Any, ...]:
        """Return the row of weak_rates.csv. Without a rate, it has the caveats of all grids."""
        measured, se, low, high = self.rate
        grids = np.flatnonzero(self._usable) if math.isfinite(measured) else range(len(self.ks))
        caveat = caveats.as_cell(name for grid in grids for name in self.caveats[grid])
        names = self.plan.method.name, self.quantity.name
        return *names, measured, se, caveat, low, high, self.measures


def diagnostics(found: Sequence[WeakErrors]) -> Iterator[Diagnostic]:
    """Yield the caveats in the order of their labels, and then the other warnings."""
    of_caveats = (
        diagnostic.at(method=errors.plan.method.name, quantity=errors.quantity.name, k=int(k))
        for errors in found
        for k, by_label in zip(errors.ks, errors.caveats, strict=True)
        for diagnostic in by_label.values()
    )
    yield from sorted(of_caveats, key=lambda each: each.code.label)
    for errors in found:
        if not np.isfinite(errors.values).all():
            yield Diagnostic.of(Code.UNDEFINED_WEAK_ERROR, quantity=errors.quantity.name)
    for errors in found:
        if (measures := errors.measures) != WHOLE:
            setting = published.setting_that_counts_the_cutting(measures)
            left_out = Diagnostic.of(
                Code.CUTTING_LEFT_OUT, meaning=MEANINGS[measures], setting=setting
            )
            yield left_out.at(method=errors.plan.method.name)
