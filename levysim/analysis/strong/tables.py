"""From the samples of a study to its tables."""

import math
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from levysim.analysis.motion import Motion
from levysim.analysis.results import Results, frame
from levysim.analysis.strong import caveats, theorem
from levysim.analysis.strong.evidence import Evidence
from levysim.analysis.strong.hidden import has_gaussian_term
from levysim.analysis.strong.statistics import norms
from levysim.analysis.strong.verdicts import Judged, verdict
from levysim.analysis.warnings import failures, general
from levysim.analysis.weak import errors as weak
from levysim.model.cutting import DynamicCutting
from levysim.runs.chunks import Samples
from levysim.runs.pilot import Pilot
from levysim.study.plan import Plan
from levysim.study.settings import Method

Row = tuple[Any, ...]


def cost(plan: Plan, samples: Samples | None = None) -> pd.DataFrame:
    """Cutoffs, jumps and small-jump variance. The counted jumps need `samples`."""
    study, rows = plan.study, []
    for m, own in enumerate(plan.methods):
        known: dict[object, tuple[float, float]] = {}
        for g, grid in reversed(list(enumerate(own.scheme.grids))):
            cutting, rule, method = grid.cutting, grid.cutting, own.method
            if plan.reference and not g:
                rule, typed = plan.reference.rule, study.shared_reference
                method = typed if isinstance(typed, Method) else method
            if cutting not in known:
                variance = cutting.small_variance(study.measure, study.sde.horizon)
                known[cutting] = own.expected_jumps(cutting), variance
            h = log10_h = counted = se = math.nan
            if isinstance(rule, DynamicCutting):
                log10_h = rule.log10_h
                h = 10 ** min(log10_h, 308) if isinstance(method.cutoff, str) else method.cutoff
            if samples:
                counts = samples.jumps[m, g]
                counted = counts.mean()
                se = counts.std(ddof=1) / math.sqrt(len(counts)) if len(counts) > 1 else se
            expected, variance = known[cutting]
            rows.append(
                (own.method.name, grid.k, rule.eps, h, expected, counted, variance, se, log10_h)
            )
    return frame("cost", rows)


def results(plan: Plan, samples: Samples, pilot: Pilot, record: dict[str, Any]) -> Results:
    # Paths may overflow, and every step below carries NaN through to an empty cell.
    with np.errstate(all="ignore"):
        cells = _Cells(plan, samples, pilot)
        weak_errors = [
            weak.WeakErrors(cells.judged[m, plan.study.p[0]], quantity, samples.quantities[m, :, q])
            for m in range(len(plan.methods))
            for q, quantity in enumerate(plan.study.quantities)
        ]
        notes = [
            *general.before_running(plan, plan.study.p, cells.motions),
            *general.from_paths(cells.motions, samples),
            *cells.notes(),
            *weak.notes(weak_errors),
        ]
        has_gaussian = any(has_gaussian_term(own.evidence) for own in cells.judged.values())
        return Results(
            errors=frame("errors", cells.errors()),
            differences=frame("differences", cells.differences()),
            rates=frame("rates", cells.rates()),
            cost=cost(plan, samples),
            record=record | {"has_gaussian_term": has_gaussian, "notes": notes},
            weak_errors=frame("weak_errors", [row for own in weak_errors for row in own.rows()]),
            weak_rates=frame("weak_rates", [own.rate_row() for own in weak_errors]),
        )


class _Cells:
    """The errors of each method on each coarse grid, for every p."""

    def __init__(self, plan: Plan, samples: Samples, pilot: Pilot) -> None:
        self.study = study = plan.study
        self.names = [method.name for method in study.methods]
        self.grids = {k: study.ks.index(k) - 1 for k in study.coarse}
        self.overflowed = np.array([[np.isnan(row).sum() for row in own] for own in samples.errors])
        self.motions = motions = [Motion(own, pilot, m) for m, own in enumerate(plan.methods)]
        count = len(study.coarse)
        cells = [list(range(m * count, (m + 1) * count)) for m in range(len(motions))]
        loops = study.loops if study.published else 1
        self.norms = {p: norms(samples.errors.reshape(-1, study.paths), p, loops) for p in study.p}
        self.judged = {
            (m, p): Judged(
                Evidence(motion, p, samples.errors[m], samples.terminal[m], self.norms[p], cells[m])
            )
            for m, motion in enumerate(motions)
            for p in study.p
        }

    def errors(self) -> list[Row]:
        rows = []
        for (m, name), (k, grid), p in product(
            enumerate(self.names), self.grids.items(), self.norms
        ):
            own, judged = self.norms[p], self.judged[m, p]
            cell, caveat = judged.evidence.cells[grid], caveats.as_cell(judged.caveats[grid])
            estimate = own.values[cell], own.se({cell: 1.0}), *own.interval(cell)
            rows.append(
                (name, k, 2**k, p, *estimate, self.overflowed[m, grid], caveat, judged.measures)
            )
        return rows

    def differences(self) -> list[Row]:
        rows = []
        for m, (k, grid), p in product(range(1, len(self.names)), self.grids.items(), self.norms):
            own, pair = self.norms[p], (self.judged[0, p], self.judged[m, p])
            first, other = (judged.evidence.cells[grid] for judged in pair)
            gap = own.values[first] - own.values[other], own.se({first: 1.0, other: -1.0})
            caveat = caveats.as_cell(name for judged in pair for name in judged.caveats[grid])
            estimates = *gap, *own.ratio(first, other), caveat, *verdict(*pair, grid)
            rows.append((self.names[0], self.names[m], k, p, *estimates))
        return rows

    def rates(self) -> list[Row]:
        rows = []
        for (m, p), judged in self.judged.items():
            rate, evidence = judged.rate(), judged.evidence
            bound = theorem.bound(evidence.plan, p, evidence.motion.states)
            rows.append(
                (self.names[m], p, rate.rate, rate.se, *bound, rate.caveat, rate.low, rate.high)
            )
        return rows

    def notes(self) -> list[str]:
        study, notes = self.study, []
        for name, counts, motion in zip(self.names, self.overflowed, self.motions, strict=True):
            if counts.any():
                each = ", ".join(
                    f"{counts[grid]:,} at k = {k}" for k, grid in self.grids.items() if counts[grid]
                )
                notes.append(
                    f"Paths of {name} that overflowed or became undefined: {each}, of "
                    f"{study.paths:,}. Those errors are undefined, since no path is dropped."
                )
                if motion.failure and motion.failure.grid:
                    notes[-1] += f" {failures.explanation(motion.plan, motion.failure)}"
        if study.paths == 1:
            notes.append("One path gives no standard error.")
        found = {
            (self.names[m], k, p): judged.caveats[grid]
            for (m, p), judged in self.judged.items()
            for k, grid in self.grids.items()
        }
        return notes + caveats.notes(found)
