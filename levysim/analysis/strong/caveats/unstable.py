"""Explicit steps amplify where the equation contracts, or only turns.

The error of such a grid shows the instability, and not the scheme's order. It is found along the
pilot's paths in three ways: a step overshoots, the steps widen a gap in mean square, or a path has
blown up under a drift that pulls it back.

The first two are asked of each group of states that feed back on one another, through the
eigenvalues of its slopes. A group spoils only what depends on it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from levysim.analysis import matrices
from levysim.analysis.local import Local, moved
from levysim.analysis.motion import Motion
from levysim.analysis.strong.evidence import Evidence, Finding
from levysim.analysis.warnings.failures import is_an_overshoot
from levysim.arrays import Floats
from levysim.engines.drifts import StepKind
from levysim.model.influence import Places, feedback_groups

NAME = "unstable"
CAUSE = "Along the paths taken, the step amplifies where the equation contracts."
ON_COARSE_GRIDS = f"{CAUSE} These grids are left out of the rates. Use finer ones."

_ROUNDING = 1e-9  # a share, so that rounding alone is never an overshoot
# Of a step's noise. A judgement: less would flag cusps, and more would miss overshoots.
_NOTICEABLE_MOVE = 0.5
_DOUBLED_GAP = np.log(4)  # the logarithm of its square's growth


def _unstable_states(local: Local) -> set[int]:
    unstable: set[int] = set()
    for group in feedback_groups(local.sde):
        slopes = local.jacobian(local.velocity, group)
        if _overshoots(local, group, slopes) or _grows_in_mean_square(local, group, slopes):
            unstable.update(group)
    return unstable


def _overshoots(local: Local, group: Places, slopes: Floats) -> bool:
    """Whether a step lands where the pull back is stronger: for a drift -k x, if k h > 2.

    A steep drift may do so only far from x. So its slopes are taken over the step's own move.
    """
    x = local.x
    velocities = [local.velocity(state, x) for state in group]
    secants = slopes.copy()
    some_move_matters = np.zeros(x.shape[1:], bool)
    for column, along in enumerate(group):
        move = velocities[column] * local.step
        matters = _is_noticeable(local, along, move)
        some_move_matters |= matters
        landing = moved(x, along, move)
        for row, state in enumerate(group):
            secant = (local.velocity(state, landing) - velocities[row]) / move
            secants[matters, row, column] = secant[matters]
    step_factors = 1 + matrices.eigenvalues(secants[some_move_matters] * local.step).real
    return bool((step_factors < -1 - _ROUNDING).any())


def _is_noticeable(local: Local, state: int, move: Floats) -> np.ndarray:
    """Near a cusp every grid overshoots, by an amount that is lost in the noise."""
    noise = np.zeros_like(move)
    for shaking in local.shakings(state):
        noise = np.hypot(noise, shaking.factor(local.x) * np.sqrt(shaking.variance_rate))
    of_noise = _NOTICEABLE_MOVE * noise * np.sqrt(local.step)
    return np.asarray(np.abs(move) > np.fmax(of_noise, _ROUNDING * np.abs(local.x[state])))


def _grows_in_mean_square(local: Local, group: Places, slopes: Floats) -> bool:
    """Whether, with the noise, the steps double a gap that the equation would close or only turn.

    With an eigenvalue a of the drift's slopes, and the slope b of the noise, the equation changes a
    gap's mean square at the rate 2 Re a + b². A step of length h multiplies it by
    |1 + a h|² + b² h. For b² the mean over the group's states serves.
    """
    pulls = matrices.eigenvalues(slopes)
    by_state = [local.spreading_rate(local.shakings(state), along=state) for state in group]
    noise = np.mean(by_state, axis=0)[..., None]
    true_rate = 2 * pulls.real + noise
    if local.kind is StepKind.IMPLICIT:  # it damps the pull, and may leave the noise to win
        undamped = local.jacobian(local.with_step(StepKind.EULER).velocity, group)
        weakest_pull = matrices.eigenvalues(undamped).real.max(axis=-1, keepdims=True)
        true_rate = np.minimum(true_rate, 2 * weakest_pull + noise)
    step_factor = np.abs(1 + pulls * local.step) ** 2 + noise * local.step
    # An oscillation may grow in truth too, and only the steps' excess over that counts.
    excess = np.log(step_factor) - np.maximum(true_rate, 0.0) * local.step
    contracts_or_turns = (true_rate < 0) | (pulls.imag != 0)
    log_growth = np.where(contracts_or_turns & (excess > 0), excess, 0.0).max(axis=-1)
    by_path = (log_growth * local.durations / local.step).sum(axis=0)
    return bool((by_path > _DOUBLED_GAP).any())


def _amplifies(local: Local, states: Places) -> bool:
    return not local.remembered(_unstable_states).isdisjoint(states)


def blows_up(motion: Motion) -> bool:
    """That takes a few steps, which may fall between a trail's nodes."""
    return motion.failure is not None and is_an_overshoot(motion.plan, motion.failure)


def has_unstable_benchmark(motion: Motion, states: Places | None = None) -> bool:
    """In one of these states, or by default in any. A path that fails, fails in all."""
    if states is None:
        states = tuple(range(len(motion.plan.study.sde.states)))
    if _amplifies(motion.benchmark, states):
        return True
    benchmark_fails = motion.failure is not None and motion.failure.grid == 0
    return benchmark_fails and blows_up(motion)


def other_step(grids: Sequence[Local], states: Places | None = None) -> str:
    """A sentence, if some of these grids amplify, and at the same states implicit steps do not."""
    states = states or tuple(range(len(grids[0].sde.states)))
    unstable = [local for local in grids if _amplifies(local, states)]
    if not unstable or any(local.kind is StepKind.IMPLICIT for local in unstable):
        return ""
    if any(_amplifies(local.with_step(StepKind.IMPLICIT), states) for local in unstable):
        return ""
    return " Or use step: implicit, which is stable there."


def finding(evidence: Evidence, states: Places) -> Finding:
    """For whatever depends on these states alone."""
    coarse = evidence.motion.grids[1:]
    if has_unstable_benchmark(evidence.motion, states):
        advice = f"{CAUSE} Even the benchmark does. Raise grids.benchmark and grids.coarse."
        advice += other_step(evidence.motion.grids, states)
        return Finding(np.ones(len(coarse), bool), advice)
    amplifies = np.array([_amplifies(local, states) for local in coarse])
    has_blown_up = np.isnan(evidence.values) & blows_up(evidence.motion)
    return Finding(amplifies | has_blown_up, ON_COARSE_GRIDS + other_step(coarse, states))


def find(evidence: Evidence, _meaningless: np.ndarray) -> Iterator[Finding]:
    yield finding(evidence, evidence.motion.followed)
