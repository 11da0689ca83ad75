"""The strong errors of a run, as the rows of errors.csv, differences.csv and rates.csv."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from levysim.convergence import caveats, published, small_jump_error
from levysim.convergence.evidence import Evidence
from levysim.convergence.norms import norms
from levysim.convergence.verdicts import MethodErrors, verdict
from levysim.diagnostics import failures, theorem
from levysim.diagnostics.variational import VariationalEquation
from levysim.execution.chunks import Samples
from levysim.execution.replay import Pilot
from levysim.messages import Code, Diagnostic, grouped
from levysim.plan.plan import Plan

Row = tuple[Any, ...]  # in the order of `storage.tables.COLUMNS`


class StrongErrors:
    """The errors of each method on each coarse grid, for every p.

    A `method` is an index into the study's methods, and a `grid` one into the coarse grids, the
    finest first. Each pair of them is a *cell* of the `Norms` for one p.
    """

    def __init__(self, plan: Plan, samples: Samples, pilot: Pilot) -> None:
        self.study = study = plan.study
        self.names = [method.name for method in study.methods]
        self.grid_of_k = {k: study.ks.index(k) - 1 for k in study.coarse}
        self.variationals = [
            VariationalEquation(method_plan, pilot, method)
            for method, method_plan in enumerate(plan.methods)
        ]
        self.terminal = samples.terminal
        self.overflowed = np.isnan(samples.errors).sum(axis=-1)  # paths, by method and grid

        by_cell = samples.errors.reshape(-1, study.paths)
        self.norms = {p: norms(by_cell, p, published.averaged_loops(study)) for p in study.p}
        grid_count = len(study.coarse)
        self.method_errors: dict[tuple[int, float], MethodErrors] = {}  # by method and p
        for method, variational in enumerate(self.variationals):
            cells = list(range(method * grid_count, (method + 1) * grid_count))
            errors, terminal = samples.errors[method], samples.terminal[method]
            for p in study.p:
                evidence = Evidence(variational, p, errors, terminal, self.norms[p], cells)
                self.method_errors[method, p] = MethodErrors(evidence)

    def has_gaussian_term(self) -> bool:
        return any(
            small_jump_error.has_gaussian_term(method_errors.evidence)
            for method_errors in self.method_errors.values()
        )

    def early_tails(self) -> list[list[Any]]:
        """Return the method, k and p of each error whose heavy tail is only that of early jumps."""
        return [
            [self.names[method], k, p]
            for (method, p), method_errors in self.method_errors.items()
            for k, grid in self.grid_of_k.items()
            if method_errors.has_only_an_early_tail(grid)
        ]

    def error_rows(self) -> list[Row]:
        indices = product(range(len(self.names)), self.grid_of_k, self.norms)
        return [self._error_row(method, k, p) for method, k, p in indices]

    def _error_row(self, method: int, k: int, p: float) -> Row:
        method_errors, all_norms = self.method_errors[method, p], self.norms[p]
        grid = self.grid_of_k[k]
        cell = method_errors.evidence.cells[grid]
        error = all_norms.values[cell]
        se = all_norms.se({cell: 1.0})
        low, high = all_norms.interval(cell)
        overflowed = int(self.overflowed[method, grid])
        caveat = caveats.as_cell(method_errors.caveats[grid])
        name = self.names[method]
        return name, k, 2**k, p, error, se, low, high, overflowed, caveat, method_errors.measures

    def difference_rows(self) -> list[Row]:
        """Return the rows that compare the first method with each of the others."""
        indices = product(range(1, len(self.names)), self.grid_of_k, self.norms)
        return [self._difference_row(method, k, p) for method, k, p in indices]

    def _difference_row(self, method: int, k: int, p: float) -> Row:
        first, other = self.method_errors[0, p], self.method_errors[method, p]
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
        for (method, p), method_errors in self.method_errors.items():
            name, variational = self.names[method], self.variationals[method]
            rate = method_errors.rate()
            bound = theorem.bound(variational.plan, p, variational.observed_range)
            rows.append((name, p, rate.rate, rate.se, *bound, rate.caveat, rate.low, rate.high))
        return rows

    def diagnostics(self) -> Iterator[Diagnostic]:
        """Yield the failed paths, and then the caveats in the order of their labels."""
        for method, counts in enumerate(self.overflowed):
            if counts.any():
                yield self._failed_paths(method)
        if self.study.paths == 1:
            yield Diagnostic(Code.ONE_PATH)
        found = (
            diagnostic.at(method=self.names[method], k=k, p=p)
            for k, grid in self.grid_of_k.items()
            for (method, p), method_errors in self.method_errors.items()
            for diagnostic in method_errors.caveats[grid].values()
        )
        yield from sorted(grouped(found, self.study.p), key=lambda each: each.code.label)

    def _failed_paths(self, method: int) -> Diagnostic:
        counts, variational = self.overflowed[method], self.variationals[method]
        by_grid = ", ".join(
            f"{counts[grid]:,} at k = {k}" for k, grid in self.grid_of_k.items() if counts[grid]
        )
        diagnostic = Diagnostic.of(
            Code.FAILED_COARSE_PATHS,
            method=self.names[method],
            counts=by_grid,
            total=self.study.paths,
        )
        # A benchmark that is not finite at T has a warning of its own, with the explanation.
        if not variational.failure or not np.isfinite(self.terminal[method]).all():
            return diagnostic
        engine = variational.pilot.engine
        return diagnostic.followed_by(
            failures.explanation(variational.plan, variational.failure, engine)
        )
