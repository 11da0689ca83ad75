"""The strong errors of a run, as the rows of errors.csv, differences.csv and rates.csv."""

from itertools import product
from typing import Any

import numpy as np

from levysim.analysis import protocol, theorem
from levysim.analysis.motion import Motion
from levysim.analysis.strong import caveats
from levysim.analysis.strong.evidence import Evidence
from levysim.analysis.strong.hidden import small_jumps
from levysim.analysis.strong.statistics import norms
from levysim.analysis.strong.verdicts import Judged, verdict
from levysim.analysis.warnings import failures
from levysim.runs.chunks import Samples
from levysim.runs.pilot import Pilot
from levysim.study.plan import Plan

Row = tuple[Any, ...]  # in the order of `results.COLUMNS`


class StrongErrors:
    """The errors of each method on each coarse grid, for every p.

    A `method` is an index into the study's methods, and a `grid` one into the coarse grids, the
    finest first. Each pair of them is a *cell* of the `Norms` for one p.
    """

    def __init__(self, plan: Plan, samples: Samples, pilot: Pilot) -> None:
        self.study = study = plan.study
        self.names = [method.name for method in study.methods]
        self.grid_of_k = {k: study.ks.index(k) - 1 for k in study.coarse}
        self.motions = [
            Motion(method_plan, pilot, method) for method, method_plan in enumerate(plan.methods)
        ]
        self.terminal = samples.terminal
        self.overflowed = [_overflowed_paths(errors) for errors in samples.errors]

        by_cell = samples.errors.reshape(-1, study.paths)
        self.norms = {p: norms(by_cell, p, protocol.averaged_loops(study)) for p in study.p}
        grid_count = len(study.coarse)
        self.judged: dict[tuple[int, float], Judged] = {}  # by method and p
        for method, motion in enumerate(self.motions):
            cells = list(range(method * grid_count, (method + 1) * grid_count))
            errors, terminal = samples.errors[method], samples.terminal[method]
            for p in study.p:
                evidence = Evidence(motion, p, errors, terminal, self.norms[p], cells)
                self.judged[method, p] = Judged(evidence)

    def has_gaussian_term(self) -> bool:
        return any(
            small_jumps.has_gaussian_term(judged.evidence) for judged in self.judged.values()
        )

    def early_tails(self) -> list[list[Any]]:
        """The method, k and p of each error whose heavy tail is only that of early jumps."""
        return [
            [self.names[method], k, p]
            for (method, p), judged in self.judged.items()
            for k, grid in self.grid_of_k.items()
            if judged.has_only_an_early_tail(grid)
        ]

    def error_rows(self) -> list[Row]:
        places = product(range(len(self.names)), self.grid_of_k, self.norms)
        return [self._error_row(method, k, p) for method, k, p in places]

    def _error_row(self, method: int, k: int, p: float) -> Row:
        judged, all_norms = self.judged[method, p], self.norms[p]
        grid = self.grid_of_k[k]
        cell = judged.evidence.cells[grid]
        error = all_norms.values[cell]
        se = all_norms.se({cell: 1.0})
        low, high = all_norms.interval(cell)
        overflowed = self.overflowed[method][grid]
        caveat = caveats.as_cell(judged.caveats[grid])
        name = self.names[method]
        return name, k, 2**k, p, error, se, low, high, overflowed, caveat, judged.measures

    def difference_rows(self) -> list[Row]:
        """The first method against each of the others."""
        places = product(range(1, len(self.names)), self.grid_of_k, self.norms)
        return [self._difference_row(method, k, p) for method, k, p in places]

    def _difference_row(self, method: int, k: int, p: float) -> Row:
        first, other = self.judged[0, p], self.judged[method, p]
        all_norms = self.norms[p]
        grid = self.grid_of_k[k]
        first_cell, other_cell = first.evidence.cells[grid], other.evidence.cells[grid]
        difference = all_norms.values[first_cell] - all_norms.values[other_cell]
        se = all_norms.se({first_cell: 1.0, other_cell: -1.0})
        ratio, ratio_se = all_norms.ratio(first_cell, other_cell)
        caveat = caveats.as_cell([*first.caveats[grid], *other.caveats[grid]])
        names = self.names[0], self.names[method]
        return *names, k, p, difference, se, ratio, ratio_se, caveat, *verdict(first, other, grid)

    def rate_rows(self) -> list[Row]:
        rows = []
        for (method, p), judged in self.judged.items():
            name, motion = self.names[method], self.motions[method]
            rate = judged.rate()
            bound = theorem.bound(motion.plan, p, motion.observed_range)
            rows.append((name, p, rate.rate, rate.se, *bound, rate.caveat, rate.low, rate.high))
        return rows

    def warnings(self) -> list[str]:
        warnings = [
            self._overflow_warning(method)
            for method, counts in enumerate(self.overflowed)
            if any(counts)
        ]
        if self.study.paths == 1:
            warnings.append("One path gives no standard error.")
        advice = {
            (self.names[method], k, p): judged.caveats[grid]
            for (method, p), judged in self.judged.items()
            for k, grid in self.grid_of_k.items()
        }
        return warnings + caveats.warnings(advice)

    def _overflow_warning(self, method: int) -> str:
        counts, motion = self.overflowed[method], self.motions[method]
        by_grid = ", ".join(
            f"{counts[grid]:,} at k = {k}" for k, grid in self.grid_of_k.items() if counts[grid]
        )
        warning = (
            f"Paths of {self.names[method]} that overflowed or became undefined: {by_grid}, of "
            f"{self.study.paths:,}. Those errors are undefined, since no path is dropped."
        )
        # A benchmark that is not finite at T has a warning of its own.
        if motion.failure and np.isfinite(self.terminal[method]).all():
            warning += " " + failures.explanation(motion.plan, motion.failure, motion.pilot.engine)
        return warning


def _overflowed_paths(errors: np.ndarray) -> list[int]:
    """How many on each grid."""
    return [int(np.isnan(on_grid).sum()) for on_grid in errors]
