"""The error that the treatment of the small jumps causes, and the part of it that goes unseen.

`noise.gaps` gives the variance of the gap between a coarse grid's driver and the true one, and of
the gap to the benchmark's. `Motion.response` turns such a variance into an L^p error, by
linearising the equation along a few of the study's paths, the *pilot*. The difference of the two
variances is what the benchmark hides.

The drivers are independent, and each adds its part. Where one acts in several shapes, a coupling
holds only for the leading shape, and for the multiple of it that each further shape contains. The
*rest* of those shapes is replaced by Brownian motions that know nothing of the jumps.
"""

import math
from typing import NamedTuple

import numpy as np

from levysim.analysis import protocol
from levysim.analysis.strong.evidence import Evidence
from levysim.arrays import Floats
from levysim.model.cutting import Cutting
from levysim.model.influence import Places
from levysim.noise.coupling import Coupling
from levysim.noise.gaps import driver_gap
from levysim.study.method_plan import MethodPlan

# The factor by which `Motion.response` may be off, as it linearises along a few paths. A judgement:
# a larger one widens the intervals of rates, and withholds more verdicts.
RESPONSE_DOUBT = 1.5
# The share of the finest grid's error below which one step's Gaussian term is ignored. A judgement.
_NOTICEABLE_SHARE = 0.02
_HUGE_SHARE = 1e100  # of an error that is 0: it stands for infinity, but has a finite square


class Shares(NamedTuple):
    """Errors that the small jumps cause, as shares of the measured ones, by coarse grid."""

    seen: Floats  # against the benchmark
    unseen: Floats  # an error too: against the true solution it is hypot(seen, unseen)
    most: Floats  # under the loosest coupling


class _Shapes(NamedTuple):
    """One driver's small jumps under one cutting. Arrays are (times, shapes, shapes)."""

    per_leading: Floats  # the covariances that come with a unit variance of the leading shape
    rest: Floats  # the rates that remain

    def gap(self, of_leading: Floats, rest_multiple: Floats | float) -> Floats:
        """The covariance rates of a gap, from its variance rate in the leading shape."""
        multiple = np.reshape(rest_multiple, (-1, 1, 1))
        return of_leading[:, None, None] * self.per_leading + multiple * self.rest


def _shapes(evidence: Evidence, driver: int, cutting: Cutting) -> _Shapes:
    covariances = evidence.motion.shape_covariances(driver, cutting)
    leading = covariances[:, :1, :1]
    multiples = covariances[:, :1] / np.where(leading > 0, leading, np.inf)
    multiples[..., 0] = 1.0
    per_leading = multiples.swapaxes(1, 2) * multiples
    return _Shapes(per_leading, covariances - leading * per_leading)


def _rest_multiples(
    evidence: Evidence, driver: int, coarse: Cutting
) -> tuple[Floats | float, float]:
    """The gap's variance in the rest of the shapes, over the rest's own: as seen, and in truth.

    Both grids scale the same Brownian motions, so the benchmark's part of them cancels.
    """
    plan = evidence.plan
    if plan.coupling is Coupling.OMIT:
        return 1.0, 1.0  # nothing stands in for the rest, so all of it is the gap
    of_benchmark, of_coarse = (
        np.trace(_shapes(evidence, driver, cutting).rest, axis1=1, axis2=2)
        for cutting in (plan.scheme.grids[0].cutting, coarse)
    )
    share = np.clip(of_benchmark / np.where(of_coarse > 0, of_coarse, np.inf), 0.0, 1.0)
    return 2 * (1 - np.sqrt(share)), 2.0  # in truth the stand-in is independent, and variances add


def act_on(plan: MethodPlan, states: Places) -> bool:
    """Whether one of these states has small jumps, on some grid."""
    responses = plan.scheme.active_responses
    return any(part.state in states and plan.scheme.has_variance(part.driver) for part in responses)


def counts_the_cutting(evidence: Evidence) -> bool:
    """Under SUM both paths have the same jumps and Gaussian term, so only their steps differ."""
    return evidence.plan.coupling is not Coupling.SUM


def error_shares(evidence: Evidence) -> Shares:
    return evidence.remembered(_error_shares)


def _error_shares(evidence: Evidence) -> Shares:
    drivers = range(len(evidence.plan.drivers))
    errors = []
    for grid in range(len(evidence.cells)):
        by_driver = [_covariance_rates(evidence, driver, grid) for driver in drivers]
        by_kind = zip(*by_driver, strict=True)
        errors.append([evidence.motion.response(rates, evidence.p) for rates in by_kind])
    shares = np.transpose(errors) / evidence.values
    return Shares(*np.nan_to_num(shares, posinf=_HUGE_SHARE))


def _covariance_rates(evidence: Evidence, driver: int, grid: int) -> tuple[Floats, Floats, Floats]:
    """Of a driver's gap on a coarse grid, in the order of `Shares`."""
    cutting = evidence.plan.scheme.grids[grid + 1].cutting
    shapes = _shapes(evidence, driver, cutting)
    seen, unseen, most = _leading_rates(evidence, driver, grid)
    seen_rest, true_rest = _rest_multiples(evidence, driver, cutting)
    return (
        shapes.gap(seen, seen_rest),
        shapes.gap(unseen, true_rest - seen_rest),
        shapes.gap(most, true_rest),
    )


def _leading_rates(evidence: Evidence, driver: int, grid: int) -> tuple[Floats, Floats, Floats]:
    """The variance rates of that gap in the leading shape, at its `times`."""
    plan, motion = evidence.plan, evidence.motion
    benchmark, coarse = plan.scheme.grids[0], plan.scheme.grids[grid + 1]
    leader = plan.drivers[driver]
    gap = plan.gap(leader, coarse.k, benchmark.cutting, leader.times)
    step_ratio = motion.benchmark.step / motion.grids[grid + 1].step
    seen = protocol.seen_variance(plan, gap, step_ratio)
    true = gap.true
    if plan.coupling is not Coupling.TRANSPORT:
        return seen, true - seen, true

    # At worst the Gaussian term is independent of the jumps it replaces, and their variances add.
    independent = 2 * leader.variance_rate(coarse.cutting, leader.times)
    if plan.scheme.takes_sup:
        inside = _inside_blocks(independent, plan.block_counts[coarse.k])
        seen = seen + inside
        true = true + inside
    return seen, true - seen, independent


def _inside_blocks(variance_rate: Floats, blocks: int) -> Floats:
    """What a sup adds under transport, which matches the two drivers only at the ends of blocks.

    In between, their gap is a bridge of this variance rate v. Over a block of length T / B it
    passes x with probability 2 exp(-2 x² B / (v T)), so the largest of B such bridges has about
    x² = v T log(2 B) / (2 B). That is halved, since `Motion.response` nearly doubles a square to
    make a sup of it, and this is a sup already.
    """
    return variance_rate * math.log(2 * blocks) / (4 * blocks)


def unseen_error(evidence: Evidence, grid: int) -> float:
    """A high estimate of the cutting's error that the benchmark cannot show on a coarse grid."""
    plan = evidence.plan
    if not counts_the_cutting(evidence):
        return 0.0
    benchmark, coarse = plan.scheme.grids[0], plan.scheme.grids[grid + 1]
    rates = []
    for driver, leader in enumerate(plan.drivers):
        gap = plan.gap(leader, coarse.k, benchmark.cutting, leader.times)
        seen_rest, true_rest = _rest_multiples(evidence, driver, coarse.cutting)
        shapes = _shapes(evidence, driver, coarse.cutting)
        rates.append(shapes.gap(gap.true - gap.seen, true_rest - seen_rest))
    return RESPONSE_DOUBT * evidence.motion.response(rates, evidence.p)


def least_error(evidence: Evidence, grid: int) -> float:
    """A low estimate of what no coupling of the Gaussian term could remove.

    That is the distance between the laws of the small jumps' sum and of a normal over all of
    [0, T], which is the gap of transport with one block.
    """
    cutting = evidence.plan.scheme.grids[grid + 1].cutting
    rates = []
    for driver, leader in enumerate(evidence.plan.drivers):
        gap = driver_gap(leader, Coupling.TRANSPORT, cutting, cutting, 1, leader.times)
        rates.append(_shapes(evidence, driver, cutting).gap(gap.true, rest_multiple=0.0))
    return evidence.motion.response(rates, evidence.p) / RESPONSE_DOUBT


def has_gaussian_term(evidence: Evidence) -> bool:
    """Whether a step has Gaussian noise that matters: a diffusion, or enough small jumps."""
    plan, motion = evidence.plan, evidence.motion
    if evidence.sde.has_diffusion:
        return True
    # Compare what one step of the finest coarse grid adds with that grid's error.
    cutting = plan.scheme.grids[1].cutting
    rates = [motion.shape_covariances(driver, cutting) for driver in range(len(plan.drivers))]
    in_one_step = [motion.grids[1].step / plan.study.sde.horizon * rate for rate in rates]
    return bool(motion.response(in_one_step, evidence.p) > _NOTICEABLE_SHARE * evidence.values[0])
