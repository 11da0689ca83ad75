"""Weak errors: how far each grid's expectation of a quantity lies from the true one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from levysim.analysis import caveats, law
from levysim.analysis.caveats import heavy_tail, near_benchmark, rounding, unstable
from levysim.analysis.multilevel import priors
from levysim.analysis.verdicts import Judged
from levysim.arrays import Floats
from levysim.model.quantities import Quantity

SIGNIFICANT = 3  # standard errors, below which an error is lost in the noise
_RATES = np.linspace(-1, 4, 501)
_ADVICE = {
    heavy_tail.NAME: "A few paths carry these expectations, so their standard errors may be too "
    "small. Use more paths, or bound the quantity.",
    near_benchmark.NAME: "The benchmark's own weak error is more than a tenth of these. Raise "
    "grids.benchmark, or give the quantity's exact value.",
    rounding.NAME: "These errors are floating-point noise: the scheme is exact for this quantity.",
    unstable.NAME: f"{unstable.CAUSE} These grids are left out of the rates. Use finer ones.",
}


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
        is_rounding = np.abs(self.gaps).max(axis=1) <= 1e-12 * size
        if self.quantity.exact is None and not self.quantity.functionals:
            is_rounding |= np.array([rounding.NAME in own for own in self.strong.caveats])
        is_heavy = np.array([heavy_tail.is_heavy(row, 1) for row in self.gaps])
        is_heavy |= self.quantity.exact is not None and not priors.has_moment(
            study, self.quantity, 2
        )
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

    def _hidden_shares(self, rate: Floats | float) -> Floats:
        """The benchmark's error over each grid's, if both are C h^rate."""
        if self.quantity.exact is not None:
            return np.zeros_like(rate * self.ks)
        plan = self.strong.evidence.plan
        steps = np.array([own.step for own in self.strong.evidence.motion.grids])
        ratios = np.minimum(steps[0] / steps[1:], 1 - 1e-9)
        if plan.study.changes_with_n(plan.method):
            return ratios ** np.maximum(rate, 0.05)
        # A low rate is then the cutting's flat error beside a step's error of first order.
        return np.where(rate < 1, 1 - (1 - ratios) ** np.maximum(rate, 0.0), ratios**rate)

    def _slope(self, logs: Floats) -> Floats:
        return logs[..., self._usable] @ self._weights

    @cached_property
    def _weights(self) -> Floats:
        """Of a least-squares slope that trusts each error as far as its noise allows."""
        errors, ses = (own[self._usable] for own in self.errors)
        trust, ks = 1 / ((ses / errors) ** 2 + 0.05**2), self.ks[self._usable]
        centred = ks - np.average(ks, weights=trust)
        return -trust * centred / (trust @ centred**2)

    @cached_property
    def rate(self) -> tuple[float, float, float]:
        """As measured, its standard error, and with the benchmark's own error put back."""
        if self._usable.sum() < 2:
            return math.nan, math.nan, math.nan
        errors, usable = self.errors[0], self._usable
        measured = float(self._slope(np.log2(np.abs(errors))))
        influences = (self._weights / errors[usable] / math.log(2)) @ self.gaps[usable]
        restored = self._slope(np.log2(np.abs(errors) / (1 - self._hidden_shares(_RATES[:, None]))))
        consistent = np.flatnonzero(restored >= _RATES)
        return (
            measured,
            law.mean_and_se(influences)[1],
            float(restored[consistent[-1] if len(consistent) else 0]),
        )

    @cached_property
    def caveats(self) -> list[caveats.Advice]:
        plan = self.strong.evidence.plan
        rate = self.rate[2]
        rate = (
            priors.expected_rate(plan.study, plan.method, self.quantity)
            if math.isnan(rate)
            else rate
        )
        is_near = (self._hidden_shares(rate) > near_benchmark.HIDDEN_SHARE) & ~self._flags[
            rounding.NAME
        ]
        flags = self._flags | {near_benchmark.NAME: is_near}
        return [{n: _ADVICE[n] for n, own in flags.items() if own[g]} for g in range(len(self.ks))]

    def rows(self) -> list[tuple[Any, ...]]:
        rows, name = [], self.strong.evidence.plan.method.name
        for grid in reversed(range(len(self.ks))):
            k, (error, se) = int(self.ks[grid]), (own[grid] for own in self.errors)
            bound = math.nan if self.is_resolved[grid] else abs(error) + 1.96 * se
            estimates = *law.mean_and_se(self.values[grid + 1]), error, se
            caveat = caveats.as_cell(self.caveats[grid])
            rows.append((name, self.quantity.name, k, 2**k, *estimates, caveat, bound))
        return rows

    def rate_row(self) -> tuple[Any, ...]:
        measured, se, restored = self.rate
        reach = 1.96 * se + abs(restored - measured) / 4
        used = self._usable if math.isfinite(measured) else np.ones(len(self.ks), bool)
        caveat = caveats.as_cell(n for grid in np.flatnonzero(used) for n in self.caveats[grid])
        name = self.strong.evidence.plan.method.name
        return name, self.quantity.name, measured, se, caveat, restored - reach, restored + reach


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
    return [*caveats.notes(places), *dict.fromkeys(undefined)]
