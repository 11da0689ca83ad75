"""From the samples of a study to its four tables."""

import math
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from levysim.analysis import cautions, theorem
from levysim.analysis.results import COLUMNS, Results
from levysim.analysis.statistics import Norms, norms
from levysim.model.cutting import DynamicCutting
from levysim.runs.chunks import Samples
from levysim.study.plan import Plan

ROUNDING = 1e-13  # an error below this share of the solution's size has no rate
DOMINANT_SHARE = 0.1
Row = tuple[Any, ...]


def cost(plan: Plan, samples: Samples | None = None) -> pd.DataFrame:
    """Cutoffs, jumps and small-jump variance. The counted jumps need `samples`."""
    study, rows = plan.study, []
    for m, own in enumerate(plan.methods):
        known: dict[object, tuple[float, float]] = {}
        for g, grid in reversed(list(enumerate(own.scheme.grids))):
            cutting, typed = grid.cutting, own.method.cutoff
            if cutting not in known:
                variance = cutting.small_variance(study.measure, study.sde.horizon)
                known[cutting] = own.expected_jumps(cutting), variance
            h = log10_h = counted = se = math.nan
            if isinstance(cutting, DynamicCutting):
                log10_h = cutting.log10_h
                h = 10 ** min(log10_h, 308) if isinstance(typed, str) else typed
            if samples:
                counts = samples.jumps[m, g]
                counted = counts.mean()
                se = counts.std(ddof=1) / math.sqrt(len(counts)) if len(counts) > 1 else se
            expected, variance = known[cutting]
            rows.append(
                (own.method.name, grid.k, cutting.eps, h, expected, counted, variance, se, log10_h)
            )
    return _frame("cost", rows)


def _frame(name: str, rows: list[Row]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(COLUMNS[name])).astype(COLUMNS[name])


def results(plan: Plan, samples: Samples, record: dict[str, Any]) -> Results:
    cells = _Cells(plan, samples)
    notes = [
        *cautions.before_running(plan, plan.study.p),
        *cautions.from_paths(plan.methods, samples.terminal),
    ]
    return Results(
        errors=_frame("errors", cells.errors()),
        differences=_frame("differences", cells.differences()),
        rates=_frame("rates", cells.rates()),
        cost=cost(plan, samples),
        record=record | {"notes": notes + cells.notes()},
    )


class _Cells:
    """The norms of each method on each coarse grid, for every p."""

    def __init__(self, plan: Plan, samples: Samples) -> None:
        self.study = study = plan.study
        self.methods = plan.methods
        self.names = [method.name for method in study.methods]
        errors = samples.errors.reshape(-1, study.paths)
        loops = study.loops if study.published else 1
        self.norms: dict[float, Norms] = {p: norms(errors, p, loops) for p in study.p}
        self.overflowed = [int(np.isnan(row).sum()) for row in errors]
        self.sizes = [
            np.quantile(np.abs(np.nan_to_num(row, posinf=0, neginf=0)), 0.5)
            for row in samples.terminal
        ]

    def cell(self, method: int, k: int) -> int:
        return method * len(self.study.coarse) + self.study.ks.index(k) - 1

    def errors(self) -> list[Row]:
        rows = []
        for (m, name), k, p in product(enumerate(self.names), self.study.coarse, self.study.p):
            own, cell = self.norms[p], self.cell(m, k)
            estimate = own.values[cell], own.se({cell: 1.0}), *own.interval(cell)
            rows.append((name, k, 2**k, p, *estimate, self.overflowed[cell]))
        return rows

    def differences(self) -> list[Row]:
        rows = []
        for m, k, p in product(range(1, len(self.names)), self.study.coarse, self.study.p):
            own, first, other = self.norms[p], self.cell(0, k), self.cell(m, k)
            a, b = float(own.values[first]), float(own.values[other])
            ratio = a / b if b else math.nan
            ratio_se = own.se({first: 1 / b, other: -ratio / b}) if b else math.nan
            se = own.se({first: 1.0, other: -1.0})
            rows.append((self.names[0], self.names[m], k, p, a - b, se, ratio, ratio_se))
        return rows

    def rates(self) -> list[Row]:
        rows = []
        for (m, plan), p in product(enumerate(self.methods), self.study.p):
            cells = [self.cell(m, k) for k in self.study.coarse]
            rate, se = self.norms[p].rate(cells, list(self.study.coarse))
            if self.norms[p].values[cells].min() < ROUNDING * self.sizes[m]:
                rate = se = math.nan
            rows.append((plan.method.name, p, rate, se, *theorem.bound(plan, p)))
        return rows

    def notes(self) -> list[str]:
        study, notes = self.study, []
        for m, name in enumerate(self.names):
            counts = {k: self.overflowed[self.cell(m, k)] for k in study.coarse}
            if any(counts.values()):
                each = ", ".join(f"{count:,} at k = {k}" for k, count in counts.items() if count)
                notes.append(
                    f"Paths of {name} that overflowed or became undefined: {each}, of "
                    f"{study.paths:,}. Those errors are undefined, since no path is dropped."
                )
        shares = {p: np.nan_to_num(own.largest_share).max() for p, own in self.norms.items()}
        dominated = [p for p, share in shares.items() if share > DOMINANT_SHARE]
        if dominated and not (study.published and study.loops > 1):
            notes.append(
                f"For p = {cautions.listing(dominated)}, a single path carries up to "
                f"{max(shares.values()):.0%} of an error's p-th power, so the standard errors "
                "are rough. More paths may help."
            )
        if study.paths == 1:
            notes.append("One path gives no standard error.")
        return notes
