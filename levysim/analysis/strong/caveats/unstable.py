"""Explicit steps amplify where the equation contracts."""

from collections.abc import Iterator

import numpy as np

from levysim.analysis.motion import Local, Motion
from levysim.analysis.strong.evidence import Evidence, Finding
from levysim.analysis.warnings.failures import is_an_overshoot

NAME = "unstable"
CAUSE = "Along the paths taken, the Euler step amplifies where the equation contracts."


def is_unstable(own: Local) -> bool:
    return _overshoots(own) or _grows_in_mean_square(own)


def _overshoots(own: Local) -> bool:
    """Whether a step lands where the pull back is stronger: for a drift -k x, if k h > 2."""
    velocity = own.velocity(own.x)
    move = velocity * own.step
    comes_back_faster = own.velocity(own.x + move) / velocity < -1 - 1e-9
    small_jumps = own.jump_factor(own.x) * np.sqrt(own.small_variance_rate)
    noise = np.hypot(own.diffusion(own.x), small_jumps) * np.sqrt(own.step)
    # Near a cusp every grid overshoots, by an amount that is lost in the noise.
    matters = np.abs(move) > np.fmax(noise / 2, 1e-9 * np.abs(own.x))
    return bool((comes_back_faster & matters).any())


def _grows_in_mean_square(own: Local) -> bool:
    """Whether, with the noise, the steps double a gap that the equation would close."""
    pull = own.slope(own.velocity)
    noise = (
        own.slope(own.diffusion) ** 2 + own.slope(own.jump_factor) ** 2 * own.small_variance_rate
    )
    factor = (1 + pull * own.step) ** 2 + noise * own.step
    log_growth = np.where((2 * pull + noise < 0) & (factor > 1), np.log(factor), 0.0)
    return bool(((log_growth * own.durations / own.step).sum(axis=0) > np.log(4)).any())


def blows_up(motion: Motion) -> bool:
    """That takes a few steps, which may fall between a trail's nodes."""
    return motion.failure is not None and is_an_overshoot(motion.plan, motion.failure)


def has_unstable_benchmark(motion: Motion) -> bool:
    fails = motion.failure is not None and motion.failure.grid == 0
    return motion.grids[0].remembered(is_unstable) or (fails and blows_up(motion))


def find(evidence: Evidence, _: np.ndarray) -> Iterator[Finding]:
    coarse = evidence.motion.grids[1:]
    if has_unstable_benchmark(evidence.motion):
        advice = f"{CAUSE} Even the benchmark does. Raise grids.benchmark and grids.coarse."
        yield Finding(np.ones(len(coarse), bool), advice)
    else:
        advice = f"{CAUSE} These grids are left out of the rates. Use finer ones."
        flagged = np.array([own.remembered(is_unstable) for own in coarse])
        yield Finding(flagged | (np.isnan(evidence.values) & blows_up(evidence.motion)), advice)
