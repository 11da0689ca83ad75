"""How much larger the errors would be against the true solution than against the benchmark.

The benchmark is itself an Euler scheme, and makes some of the same mistakes as a coarse grid.
Those cancel in the measured gap. There are two kinds:

- **Its steps** are not infinitely short. `steps` gives the factor F by which that shrinks the
  error of the time step, from the order at which the errors fall (`orders`), and with an allowance
  where the error is a sup over time (`sup`).
- **Its Gaussian term** stands in for the smallest jumps, and a coarse path may borrow it.
  `small_jumps` gives the error U that then goes unseen, as a share of the measured one.

The errors of the steps and of the small jumps are taken as independent, so their squares add. If
the steps cause the share S of the measured error's square,

    (true / measured)² = 1 + S (F² - 1) + U².

This is a rough model, so all is worked out three times: low, likely and high (`cases`). It changes
no printed error. It sets the near-benchmark caveat and a rate's interval, and can withhold a
verdict.
"""

from typing import NamedTuple

import numpy as np

from levysim.analysis.strong.evidence import Evidence
from levysim.analysis.strong.hidden import small_jumps
from levysim.analysis.strong.hidden.cases import HIGH, LIKELY, LOW, SIGNS
from levysim.analysis.strong.hidden.small_jumps import RESPONSE_DOUBT
from levysim.analysis.strong.hidden.steps import step_factors
from levysim.arrays import Floats

# If the small jumps cause less than this share of an error, the steps cause over 3/4 of its square.
_MINOR_SHARE = 0.5


class Hidden(NamedTuple):
    """True errors over measured ones, by coarse grid. 1 where an error means nothing."""

    low: Floats
    likely: Floats
    high: Floats
    by_shared_noise: np.ndarray  # whether the Gaussian term hides more than the steps do


class _Causes(NamedTuple):
    """How the errors divide between steps and small jumps. Arrays are (cases, grids)."""

    step_share: Floats | float  # S
    unseen_square: Floats  # U²
    steps_dominate: bool  # on every usable grid


def hidden_error(evidence: Evidence, meaningful: np.ndarray) -> Hidden:
    """`meaningful` marks the grids whose errors are neither unstable nor rounding noise."""
    usable = meaningful & (evidence.values > 0)
    if not usable.any():
        ones = np.ones(len(usable))
        return Hidden(ones, ones, ones, by_shared_noise=usable)
    causes = _causes(evidence, usable)
    of_steps = causes.step_share * (step_factors(evidence, usable, causes.steps_dominate) ** 2 - 1)
    factors = np.where(usable, np.sqrt(1 + of_steps + causes.unseen_square), 1.0)
    by_shared_noise = causes.unseen_square[LIKELY] > of_steps[LIKELY]
    return Hidden(factors[LOW], factors[LIKELY], factors[HIGH], by_shared_noise)


def _causes(evidence: Evidence, usable: np.ndarray) -> _Causes:
    plan = evidence.plan
    if not small_jumps.counts_the_cutting(evidence):
        return _Causes(1.0, np.zeros((len(SIGNS), len(usable))), steps_dominate=True)

    shares = small_jumps.error_shares(evidence)
    # Each case scales the shares, but the small jumps cannot cause more than was measured.
    scales = np.minimum(RESPONSE_DOUBT ** SIGNS[:, None], 1 / shares.seen[usable].max())
    unseen_square = (scales * shares.unseen) ** 2
    largest_share = RESPONSE_DOUBT * shares.most
    steps_dominate = bool((largest_share[usable] < _MINOR_SHARE).all())
    if not plan.study.changes_with_n(plan.method):
        # A fixed cutoff's error is flat. It lowers the fitted order, and F allows for it that way.
        return _Causes(1.0, unseen_square, steps_dominate)

    # The steps cause what the small jumps do not, so their low case is the small jumps' highest.
    of_small_jumps = [largest_share, scales[LIKELY] * shares.seen, scales[LOW] * shares.seen]
    step_share = np.clip(1 - np.square(of_small_jumps), 0.0, 1.0)
    return _Causes(step_share, unseen_square, steps_dominate)
