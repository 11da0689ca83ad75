"""The error that the treatment of the small jumps causes, and the part that the benchmark misses.

A coarse grid omits its small jumps, or replaces them by a Gaussian term. So its driver differs from
the true one by a martingale, the *gap*. `scheme.driver_error` gives the gap's variance rate,
against the true driver and against the benchmark's. The variational equation turns such a rate into
an L^p error of the solution.

The drivers are independent, and each adds its part. A driver may act through several functions of
the jump size, its *shapes*. A coupling holds only for the leading shape, and for each further
shape's regression on it. The *residuals* of that regression are replaced by Brownian motions that
are independent of the jumps.
"""

import math
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.convergence import published
from levysim.convergence.evidence import Evidence
from levysim.plan.method import MethodPlan
from levysim.scheme.couplings.driver_error import driver_gap
from levysim.scheme.cutting import Cutting
from levysim.scheme.specification import Coupling
from levysim.sde.dependence import Indices

# The factor by which an error from the variational equation may be off, as that is solved along a
# few paths. It is a judgement: a larger one widens the intervals of rates, and withholds verdicts.
LINEARISATION_MARGIN = 1.5
# The share of the finest grid's error below which one step's Gaussian term is ignored. A judgement.
_NOTICEABLE_SHARE = 0.02
_HUGE_SHARE = 1e100  # of an error that is 0: it stands for infinity, but has a finite square


class Shares(NamedTuple):
    """The errors that the small jumps cause, over the measured errors, by coarse grid."""

    seen: Floats  # against the benchmark
    unseen: Floats  # against the true solution the error is hypot(seen, unseen)
    most: Floats  # against the true solution, under the loosest coupling


def act_on(plan: MethodPlan, states: Indices) -> bool:
    """Return whether one of these states has small jumps, on some grid."""
    small_jump_terms = plan.scheme.active_terms
    return any(
        part.state in states and plan.scheme.has_variance(part.driver) for part in small_jump_terms
    )


def counts_the_cutting(evidence: Evidence) -> bool:
    """Return whether a grid and its benchmark differ in their jumps or their Gaussian term."""
    return evidence.plan.coupling is not Coupling.SUM


def error_shares(evidence: Evidence) -> Shares:
    return evidence.remembered(_error_shares)


def unseen_error(evidence: Evidence, grid: int) -> float:
    """Return a high estimate of a coarse grid's error of cutting that the benchmark misses."""
    plan = evidence.plan
    if not counts_the_cutting(evidence):
        return 0.0
    benchmark, coarse = plan.scheme.grids[0], plan.scheme.grids[grid + 1]
    rates = []
    for driver, leading in enumerate(plan.drivers):
        gap = plan.gap(leading, coarse.k, benchmark.cutting, leading.times)
        seen_multiple, true_multiple = _residual_multiples(evidence, driver, coarse.cutting)
        regression = _regression(evidence, driver, coarse.cutting)
        rates.append(regression.covariances(gap.true - gap.seen, true_multiple - seen_multiple))
    return LINEARISATION_MARGIN * evidence.variational.lp_error(rates, evidence.p)


def least_error(evidence: Evidence, grid: int) -> float:
    """Return a low estimate of the error that no coupling of the Gaussian term could remove.

    Its gap is the Wasserstein distance between the sum of the small jumps over all of [0, T] and a
    normal. That is the gap of the transport coupling with one block.
    """
    cutting = evidence.plan.scheme.grids[grid + 1].cutting
    rates = []
    for driver, leading in enumerate(evidence.plan.drivers):
        gap = driver_gap(leading, Coupling.TRANSPORT, cutting, cutting, 1, leading.times)
        regression = _regression(evidence, driver, cutting)
        rates.append(regression.covariances(gap.true, residual_multiple=0.0))
    return evidence.variational.lp_error(rates, evidence.p) / LINEARISATION_MARGIN


def has_gaussian_term(evidence: Evidence) -> bool:
    """Return whether a step has Gaussian noise that matters: a diffusion, or enough small jumps."""
    plan, variational = evidence.plan, evidence.variational
    if evidence.sde.has_diffusion:
        return True
    # What one step of the finest coarse grid adds is compared with that grid's error.
    cutting = plan.scheme.grids[1].cutting
    rates = [variational.shape_covariances(driver, cutting) for driver in range(len(plan.drivers))]
    in_one_step = [variational.grids[1].step / plan.study.sde.horizon * rate for rate in rates]
    of_one_step = variational.lp_error(in_one_step, evidence.p)
    return bool(of_one_step > _NOTICEABLE_SHARE * evidence.values[0])


def _error_shares(evidence: Evidence) -> Shares:
    drivers = range(len(evidence.plan.drivers))
    errors = []
    for grid in range(len(evidence.cells)):
        by_driver = [_gap_covariances(evidence, driver, grid) for driver in drivers]
        by_kind = zip(*by_driver, strict=True)
        errors.append([evidence.variational.lp_error(rates, evidence.p) for rates in by_kind])
    shares = np.transpose(errors) / evidence.values
    return Shares(*np.nan_to_num(shares, posinf=_HUGE_SHARE))


def _gap_covariances(evidence: Evidence, driver: int, grid: int) -> tuple[Floats, Floats, Floats]:
    """Return the covariance rates of a driver's gap on a coarse grid, in the order of `Shares`."""
    cutting = evidence.plan.scheme.grids[grid + 1].cutting
    regression = _regression(evidence, driver, cutting)
    seen, unseen, most = _leading_variances(evidence, driver, grid)
    seen_multiple, true_multiple = _residual_multiples(evidence, driver, cutting)
    return (
        regression.covariances(seen, seen_multiple),
        regression.covariances(unseen, true_multiple - seen_multiple),
        regression.covariances(most, true_multiple),
    )


# The leading shape


def _leading_variances(evidence: Evidence, driver: int, grid: int) -> tuple[Floats, Floats, Floats]:
    """Return the gap's variance rates in the leading shape, at the driver's `times`."""
    plan, variational = evidence.plan, evidence.variational
    benchmark, coarse = plan.scheme.grids[0], plan.scheme.grids[grid + 1]
    leading = plan.drivers[driver]
    gap = plan.gap(leading, coarse.k, benchmark.cutting, leading.times)
    step_ratio = variational.benchmark.step / variational.grids[grid + 1].step
    seen = published.seen_variance(plan, gap, step_ratio)
    true = gap.true
    if driver in plan.scheme.benchmark.omitted_drivers:
        seen = seen - leading.variance_rate(benchmark.cutting, leading.times)
    if plan.coupling is not Coupling.TRANSPORT or driver in plan.scheme.coarse.omitted_drivers:
        return seen, true - seen, true

    # At worst the Gaussian term is independent of the jumps it replaces, and their variances add.
    independent = 2 * leading.variance_rate(coarse.cutting, leading.times)
    if plan.scheme.takes_sup:
        inside = _variance_inside_blocks(independent, plan.block_counts[coarse.k])
        seen = seen + inside
        true = true + inside
    return seen, true - seen, independent


def _variance_inside_blocks(variance_rate: Floats, blocks: int) -> Floats:
    """Return what a sup adds under transport, which couples the drivers only at the blocks' ends.

    In between, their gap is a Brownian bridge of this variance rate v. Over a block of length T / B
    it passes x with probability 2 exp(-2 x² B / (v T)), so the largest of B such bridges has about
    x² = v T log(2 B) / (2 B). That is halved, since `VariationalEquation.lp_error` nearly doubles a
    square to make a sup of it, and this is a sup already.
    """
    return variance_rate * math.log(2 * blocks) / (4 * blocks)


# The further shapes


class _Regression(NamedTuple):
    """The regression of a driver's shapes on its leading one, over the small jumps of a cutting.

    With the coefficients b and the leading shape's variance rate v, the covariance rates of the
    shapes are v b bᵀ + R. Arrays are (times, shapes, shapes).
    """

    explained: Floats  # b bᵀ
    residual: Floats  # R

    def covariances(self, leading_variance: Floats, residual_multiple: Floats | float) -> Floats:
        """Return the covariance rates of a gap with another v, and with a multiple of R."""
        multiple = np.reshape(residual_multiple, (-1, 1, 1))
        return leading_variance[:, None, None] * self.explained + multiple * self.residual


def _regression(evidence: Evidence, driver: int, cutting: Cutting) -> _Regression:
    covariances = evidence.variational.shape_covariances(driver, cutting)
    leading = covariances[:, :1, :1]
    coefficients = covariances[:, :1] / np.where(leading > 0, leading, np.inf)
    coefficients[..., 0] = 1.0
    explained = coefficients.swapaxes(1, 2) * coefficients
    return _Regression(explained, covariances - leading * explained)


def _residual_multiples(
    evidence: Evidence, driver: int, coarse: Cutting
) -> tuple[Floats | float, float]:
    """Return the multiple of R in the gap to the benchmark's driver, and in that to the true one.

    Both grids scale the same Brownian motions, so the benchmark's part of them cancels. The true
    jumps are independent of those motions, so there the variances add.
    """
    plan = evidence.plan
    if driver in plan.scheme.coarse.omitted_drivers:
        return 1.0, 1.0  # nothing replaces the residuals, so they are the gap
    of_benchmark, of_coarse = (
        np.trace(_regression(evidence, driver, cutting).residual, axis1=1, axis2=2)
        for cutting in (plan.scheme.grids[0].cutting, coarse)
    )
    share = np.clip(of_benchmark / np.where(of_coarse > 0, of_coarse, np.inf), 0.0, 1.0)
    return 2 * (1 - np.sqrt(share)), 2.0
