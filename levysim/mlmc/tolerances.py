"""The tolerance as a number to plan with, and the part of it that a difference's bias takes.

A derivative's bias is that of its grids plus that of its step. The second is measured on the same
paths, by the rows that `plan.difference` calls truncation and kink.
"""

import math

from levysim.functionals.tolerance import Tolerance
from levysim.mlmc import allocation
from levysim.mlmc.allocation import BIAS_SHARE, Paths
from levysim.mlmc.estimator import DISTINCT, Estimator

# These are shares of the tolerance.
_WIDE_STEP = 1 / 4  # a step whose bias is surely larger is narrowed, which costs less than paths
_MOST_STEP_BIAS = 1 / 2  # that more paths and finer grids are asked to make up for
_TRUNCATION_SE = 0.15  # a digital's has about this on the paths that its quotient needs anyway
_DOUBT = 2  # standard errors that are taken off a truncation while it lacks its paths


def is_vague(estimator: Estimator, asked: Tolerance) -> bool:
    """Tell whether the tolerance is a percentage of a value that is within its error of 0."""
    reach = DISTINCT * estimator.se + _known_bias(estimator)
    return asked.is_percentage and abs(estimator.value) <= reach


def is_indistinct(estimator: Estimator, asked: Tolerance) -> bool:
    """Tell whether the tolerance is a percentage of a value that may be 0."""
    return is_vague(estimator, asked) and not estimator.has_seen_its_event


def working_tolerance(estimator: Estimator, asked: Tolerance) -> float:
    """Return the tolerance as a number to plan with.

    A percentage of a value that may be 0 would ask for endless paths. The aim is then to halve the
    error.
    """
    if is_indistinct(estimator, asked):
        return max(estimator.se, _known_bias(estimator)) / 2
    return _less_the_step(estimator, asked.around(estimator.value))


def _known_bias(estimator: Estimator) -> float:
    """Return 0 while the corrections still grow, and so give no figure."""
    return estimator.bias if math.isfinite(estimator.bias) else 0.0


def step_bias(estimator: Estimator) -> float:
    """Return the bias of a derivative's step, which is 0 for any other quantity.

    A kink is rare, and its row is noisy. So only the part that stands out of the noise counts.
    """
    if not estimator.checks:
        return 0.0
    truncation, kink = estimator.checks
    of_the_kink = max(abs(kink.value) - estimator.significant * kink.se, 0.0)
    return abs(truncation.value) + truncation.se + of_the_kink


def has_too_wide_a_step(estimator: Estimator, tolerance: float) -> bool:
    """Tell whether neither more paths nor finer grids would bring the step's bias down enough."""

    def surely_there(check: Estimator) -> float:
        of_the_grids = sum(abs(pair.mean) for pair in check.finest_levels)
        return max(abs(check.value) - estimator.significant * check.se - of_the_grids, 0.0)

    return sum(map(surely_there, estimator.checks)) > _WIDE_STEP * tolerance


def paths_for_the_step(estimator: Estimator, tolerance: float) -> Paths:
    """Return enough paths to measure the truncation of a derivative."""
    if not estimator.checks:
        return {}
    return allocation.for_a_standard_error(estimator.checks[0].terms, _TRUNCATION_SE * tolerance)


def _less_the_step(estimator: Estimator, tolerance: float) -> float:
    """Return the tolerance for the standard error and the grids, beside the bias B of the step.

    It is the u with (1 - s²) u² + (s u + B)² = tolerance², where the grids' bias is at most s u.
    """
    if not (estimator.checks and tolerance):
        return tolerance
    truncation = estimator.checks[0]
    bias = step_bias(estimator)
    if truncation.se > _TRUNCATION_SE * tolerance:  # this much will go away with its paths
        bias -= truncation.se - _TRUNCATION_SE * tolerance
        bias -= min(abs(truncation.value), _DOUBT * truncation.se)
    share = min(bias / tolerance, _MOST_STEP_BIAS)
    return tolerance * (math.sqrt(1 - (1 - BIAS_SHARE**2) * share**2) - BIAS_SHARE * share)
