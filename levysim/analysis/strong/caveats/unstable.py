"""Explicit steps amplify where the equation contracts.

The error of such a grid shows the instability, and not the scheme's order. It is found along the
pilot's paths in three ways: a step overshoots, the steps widen a gap in mean square, or a path has
blown up under a drift that pulls it back.
"""

from collections.abc import Iterator

import numpy as np

from levysim.analysis.motion import Local, Motion
from levysim.analysis.strong.evidence import Evidence, Finding
from levysim.analysis.warnings.failures import is_an_overshoot

NAME = "unstable"
CAUSE = "Along the paths taken, the Euler step amplifies where the equation contracts."

_ROUNDING = 1e-9  # a share, so that rounding alone is never an overshoot
_NOTICEABLE_MOVE = (
    0.5  # of a step's noise. A judgement: less would flag cusps, more miss overshoots.
)
_DOUBLED_GAP = np.log(4)  # the logarithm of its square's growth


def is_unstable(local: Local) -> bool:
    return _overshoots(local) or _grows_in_mean_square(local)


def _overshoots(local: Local) -> bool:
    """Whether a step lands where the pull back is stronger: for a drift -k x, if k h > 2."""
    x = local.x
    velocity = local.velocity(x)
    move = velocity * local.step
    comes_back_faster = local.velocity(x + move) / velocity < -1 - _ROUNDING
    small_jumps = local.jump_factor(x) * np.sqrt(local.small_variance_rate)
    noise = np.hypot(local.diffusion(x), small_jumps) * np.sqrt(local.step)
    # Near a cusp every grid overshoots, by an amount that is lost in the noise.
    matters = np.abs(move) > np.fmax(_NOTICEABLE_MOVE * noise, _ROUNDING * np.abs(x))
    return bool((comes_back_faster & matters).any())


def _grows_in_mean_square(local: Local) -> bool:
    """Whether, with the noise, the steps double a gap that the equation would close.

    With the slopes a of the drift and b of the noise, the equation changes a gap's mean square at
    the rate 2 a + b². A step of length h multiplies it by (1 + a h)² + b² h.
    """
    pull = local.slope(local.velocity)
    of_small_jumps = local.slope(local.jump_factor) ** 2 * local.small_variance_rate
    noise = local.slope(local.diffusion) ** 2 + of_small_jumps
    equation_contracts = 2 * pull + noise < 0
    step_factor = (1 + pull * local.step) ** 2 + noise * local.step
    log_growth = np.where(equation_contracts & (step_factor > 1), np.log(step_factor), 0.0)
    by_path = (log_growth * local.durations / local.step).sum(axis=0)
    return bool((by_path > _DOUBLED_GAP).any())


def blows_up(motion: Motion) -> bool:
    """That takes a few steps, which may fall between a trail's nodes."""
    return motion.failure is not None and is_an_overshoot(motion.plan, motion.failure)


def has_unstable_benchmark(motion: Motion) -> bool:
    if motion.grids[0].remembered(is_unstable):
        return True
    benchmark_fails = motion.failure is not None and motion.failure.grid == 0
    return benchmark_fails and blows_up(motion)


def find(evidence: Evidence, _meaningless: np.ndarray) -> Iterator[Finding]:
    coarse = evidence.motion.grids[1:]
    if has_unstable_benchmark(evidence.motion):
        advice = f"{CAUSE} Even the benchmark does. Raise grids.benchmark and grids.coarse."
        yield Finding(np.ones(len(coarse), bool), advice)
    else:
        advice = f"{CAUSE} These grids are left out of the rates. Use finer ones."
        amplifies = np.array([local.remembered(is_unstable) for local in coarse])
        has_blown_up = np.isnan(evidence.values) & blows_up(evidence.motion)
        yield Finding(amplifies | has_blown_up, advice)
