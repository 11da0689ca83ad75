"""The checks that all commands share, in the order in which their warnings are printed."""

from collections.abc import Iterator, Sequence

import numpy as np

from levysim.diagnostics import damping, failures, integrals, rounding, settings, thinning, windows
from levysim.diagnostics.variational import VariationalEquation
from levysim.execution.chunks import Samples
from levysim.expressions.tree import States
from levysim.messages import Code, Diagnostic, grouped
from levysim.plan.plan import Plan

_REACHED_STATES = 5  # at which windows are sought: the ends of the paths' range, and its quarters


def without_grids(plan: Plan) -> list[Diagnostic]:
    """Return the diagnostics that hold on any grid."""
    return [*plan.study.warnings, *integrals.inaccurate_integrals(plan)]


def before_running(
    plan: Plan, orders: Sequence[float], variationals: Sequence[VariationalEquation] = ()
) -> list[Diagnostic]:
    """Return what the settings show for L^p errors of these orders.

    No path is needed. With `variationals`, windows are also sought at the states that paths reach.
    """
    found = [
        *plan.study.warnings,
        *settings.missing_moments(plan, orders),
        *integrals.inaccurate_integrals(plan),
        *windows.missed_windows(plan, _reached_states(variationals[0]) if variationals else ()),
    ]
    for method_plan in plan.methods:
        found += settings.of_method(method_plan, orders)
        found += integrals.wrong_covariances(method_plan)
    return grouped(found)


def _reached_states(variational: VariationalEquation) -> list[States]:
    variables = variational.plan.study.sde.variables
    lows, highs = np.transpose(variational.ranges)
    points = np.linspace(lows, highs, _REACHED_STATES)
    return [dict(zip(variables, point, strict=True)) for point in points]


def of_paths(variationals: Sequence[VariationalEquation], samples: Samples) -> Iterator[Diagnostic]:
    """Yield what the benchmark's paths show, in `run` and `simulate`."""
    yield from thinning.passed_caps(variationals[0].plan.study, samples)
    yield from rounding.frozen_states(variationals[0].plan.study)
    for method, variational in enumerate(variationals):
        yield from failures.failed_benchmark_paths(variational, samples, method)
        yield from damping.tamed_drift(variational)
        yield from damping.damped_drift(variational)
        yield from damping.tamed_law(variational, samples, method)
        yield from thinning.saturated_conditions(variational)
        yield from integrals.quadratures_at_extremes(variational, samples.terminal[method])


def of_the_finest_level(variational: VariationalEquation, samples: Samples) -> Iterator[Diagnostic]:
    """Yield what an estimate's paths show. Its levels measure the other biases themselves."""
    for diagnostic in failures.failed_benchmark_paths(variational, samples, method=0):
        if Code.FAILED_AFTER_DECIDING not in diagnostic.codes:  # only the quantities are needed
            yield diagnostic
    yield from damping.tamed_drift(variational)
    yield from thinning.saturated_conditions(variational)
    yield from integrals.quadratures_at_extremes(variational, samples.terminal[0])
