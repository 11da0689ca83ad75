"""From the samples of a run to its `Results`: strong and weak errors, costs and warnings."""

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from levysim.convergence import limits
from levysim.convergence.strong import Row, StrongErrors
from levysim.diagnostics import checks
from levysim.execution.chunks import Samples
from levysim.execution.replay import Pilot
from levysim.messages import as_record
from levysim.outcomes import cutoffs, weak
from levysim.plan.method import MethodPlan
from levysim.plan.plan import Plan
from levysim.plan.settings import Method
from levysim.scheme.cutting import Cutting, DynamicCutting
from levysim.storage.results import EARLY_TAILS, Results
from levysim.storage.tables import frame


def results(plan: Plan, samples: Samples, pilot: Pilot, record: dict[str, Any]) -> Results:
    """Return the tables of a run, and `record` with what the analysis adds to it."""
    # Paths may overflow, and every step below carries NaN through to an empty cell.
    with np.errstate(all="ignore"):
        strong = StrongErrors(plan, samples, pilot)
        weak_errors = list(_weak_errors(plan, samples, strong))
        diagnostics = [
            *checks.before_running(plan, plan.study.p, strong.variationals),
            *checks.of_paths(strong.variationals, samples),
            *strong.diagnostics(),
            *weak.diagnostics(weak_errors),
        ]
        weak_rows = [row for errors in weak_errors for row in errors.rows()]
        findings = {
            "has_gaussian_term": strong.has_gaussian_term(),
            limits.KEY: limits.record(strong),
            **as_record(diagnostics),
        }
        if early_tails := strong.early_tails():
            findings[EARLY_TAILS] = early_tails
        return Results(
            errors=frame("errors", strong.error_rows()),
            differences=frame("differences", strong.difference_rows()),
            rates=frame("rates", strong.rate_rows()),
            cost=cost(plan, samples),
            record=record | findings,
            weak_errors=frame("weak_errors", weak_rows),
            weak_rates=frame("weak_rates", [errors.rate_row() for errors in weak_errors]),
            cutoffs=cutoffs.curves(plan),
        )


def _weak_errors(plan: Plan, samples: Samples, strong: StrongErrors) -> Iterator[weak.WeakErrors]:
    for method in range(len(plan.methods)):
        method_errors = strong.method_errors[method, plan.study.p[0]]
        for index, quantity in enumerate(plan.study.quantities):
            yield weak.WeakErrors(method_errors, quantity, samples.quantities[method, :, index])


def cost(plan: Plan, samples: Samples | None = None) -> pd.DataFrame:
    """Return each grid's cutoff, jumps and small-jump variance. Counted jumps need `samples`."""
    rows: list[Row] = []
    for method, method_plan in enumerate(plan.methods):
        counts = samples.jumps[method] if samples else None
        rows += _cost_rows(plan, method_plan, counts)
    return frame("cost", rows)


def _cost_rows(plan: Plan, method_plan: MethodPlan, counts: np.ndarray | None) -> Iterator[Row]:
    """Yield the coarsest grid first. `counts` are the jumps, with the shape (grids, paths)."""
    study, name = plan.study, method_plan.method.name
    integrals: dict[Cutting, tuple[float, float]] = {}  # grids often share a cutting
    for index, grid in reversed(list(enumerate(method_plan.scheme.grids))):
        cutting = grid.cutting
        if cutting not in integrals:
            variance = cutting.small_variance(study.sde.measures, study.sde.horizon)
            integrals[cutting] = method_plan.expected_jumps(cutting), variance
        expected, variance = integrals[cutting]

        rule, method = cutting, method_plan.method
        if plan.reference and index == 0:  # a shared benchmark has a cutoff of its own
            rule = plan.reference.rule
            if isinstance(study.shared_reference, Method):
                method = study.shared_reference
        h, log10_h = _h_and_its_log10(rule, method)
        counted, se = (math.nan, math.nan) if counts is None else _mean_and_se(counts[index])
        is_chosen = plan.reference and index == 0 and method is method_plan.method
        eps = rule.eps if method.has_eps or is_chosen else math.nan
        yield name, grid.k, eps, h, expected, counted, variance, se, log10_h


def _h_and_its_log10(rule: Cutting, method: Method) -> tuple[float, float]:
    if not isinstance(rule, DynamicCutting):
        return math.nan, math.nan
    if not isinstance(method.cutoff, float):  # then h was worked out, and may be beyond floats
        return 10 ** min(rule.log10_h, sys.float_info.max_10_exp), rule.log10_h
    return method.cutoff, rule.log10_h


def _mean_and_se(counts: np.ndarray) -> tuple[float, float]:
    se = counts.std(ddof=1) / math.sqrt(len(counts)) if len(counts) > 1 else math.nan
    return counts.mean(), se
