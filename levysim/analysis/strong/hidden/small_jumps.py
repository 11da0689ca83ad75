"""The error that the treatment of the small jumps causes, and the part of it that goes unseen.

`noise.gaps` gives the variance of the gap between a coarse grid's driver and the true one, and of
the gap to the benchmark's. `Motion.response` turns such a variance into an error of X, by carrying
it along the pilot's paths. The difference of the two variances is what the benchmark hides.
"""

import math
from typing import NamedTuple

import numpy as np

from levysim.analysis import protocol
from levysim.analysis.strong.evidence import Evidence
from levysim.arrays import Floats
from levysim.noise.coupling import Coupling
from levysim.noise.gaps import driver_gap

# The factor by which `Motion.response` may be off, as it linearises along a few paths. A judgement:
# a larger one widens the intervals of rates, and withholds more verdicts.
RESPONSE_DOUBT = 1.5
# The share of the finest grid's error below which one step's Gaussian term is ignored. A judgement.
_NOTICEABLE_SHARE = 0.02
_HUGE_SHARE = 1e100  # of an error that is 0: it stands for infinity, but has a finite square


class Shares(NamedTuple):
    """Errors that the small jumps cause, as shares of the measured ones, by coarse grid."""

    seen: Floats  # against the benchmark
    unseen: Floats  # what the true solution would add to that, in squares
    most: Floats  # under the loosest coupling


def counts_the_cutting(evidence: Evidence) -> bool:
    """Under SUM both paths have the same jumps and Gaussian term, so only their steps differ."""
    return evidence.plan.coupling is not Coupling.SUM


def error_shares(evidence: Evidence) -> Shares:
    errors = [
        [evidence.motion.response(rate, evidence.p) for rate in _variance_rates(evidence, grid)]
        for grid in range(len(evidence.cells))
    ]
    shares = np.transpose(errors) / evidence.values
    return Shares(*np.nan_to_num(shares, posinf=_HUGE_SHARE))


def _variance_rates(evidence: Evidence, grid: int) -> tuple[Floats, Floats, Floats]:
    """Of the driver's gap on a coarse grid, at the driver's times, in the order of `Shares`."""
    plan, motion = evidence.plan, evidence.motion
    benchmark, coarse = plan.scheme.grids[0], plan.scheme.grids[grid + 1]
    times = plan.driver.times
    gap = plan.gap(plan.driver, coarse.k, benchmark.cutting, times)
    step_ratio = motion.grids[0].step / motion.grids[grid + 1].step
    seen = protocol.seen_variance(plan, gap, step_ratio)
    true = gap.true
    if plan.coupling is not Coupling.TRANSPORT:
        return seen, true - seen, true

    # At worst the Gaussian term is independent of the jumps it replaces, and their variances add.
    independent = 2 * plan.driver.variance_rate(coarse.cutting, times)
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
    k = plan.study.ks[grid + 1]
    gap = plan.gap(plan.driver, k, plan.scheme.grids[0].cutting, plan.driver.times)
    return RESPONSE_DOUBT * evidence.motion.response(gap.true - gap.seen, evidence.p)


def least_error(evidence: Evidence, grid: int) -> float:
    """A low estimate of what no coupling of the Gaussian term could remove.

    That is the distance between the laws of the small jumps' sum and of a normal over all of
    [0, T], which is the gap of transport with one block.
    """
    driver = evidence.plan.driver
    cutting = evidence.plan.scheme.grids[grid + 1].cutting
    gap = driver_gap(driver, Coupling.TRANSPORT, cutting, cutting, 1, driver.times)
    return evidence.motion.response(gap.true, evidence.p) / RESPONSE_DOUBT


def has_gaussian_term(evidence: Evidence) -> bool:
    """Whether a step has Gaussian noise that matters: a diffusion, or enough small jumps."""
    plan, motion = evidence.plan, evidence.motion
    if plan.study.sde.has_diffusion:
        return True
    # Compare what one step of the finest coarse grid adds with that grid's error.
    rate = plan.driver.variance_rate(plan.scheme.grids[1].cutting, plan.driver.times)
    in_one_step = motion.grids[1].step / plan.study.sde.horizon * rate
    return bool(motion.response(in_one_step, evidence.p) > _NOTICEABLE_SHARE * evidence.values[0])
