"""What jumps that fade, and were too rare to be drawn, add to a standard error."""

import math

import pytest

import levysim
from levysim.analysis.multilevel.large_jumps import unseen_se

RATE, REVERSION = 0.01, 100
NEAR_ONE = {"type": "density", "density": RATE / 0.002, "support": [0.999, 1.001]}
SLOW = {"diffusion": 1}
FAST = {"drift": f"-{REVERSION} * fast", "jump": "z"}


def se_of(quantity, states, paths):
    config = {"sde": {"states": states}, "measure": NEAR_ONE, "quantities": {"q": quantity}}
    study = levysim.build(config).settings
    return unseen_se(study.sde, study.quantities[0], paths, ((0.0,) * len(states),))


def test_a_jump_counts_as_unseen_until_paths_have_met_it_fresh():
    """These paths meet 100 jumps, but only one within the time that it lasts."""
    paths = 10_000
    by_campbell = math.sqrt(RATE / (2 * REVERSION) / paths)
    found = se_of("slow + fast", {"slow": SLOW, "fast": FAST}, paths)
    assert by_campbell < found < 2 * by_campbell
    assert se_of("slow + fast", {"slow": SLOW, "fast": FAST}, 1e9) < 1e-3 * by_campbell


def test_a_fast_state_keeps_a_jump_as_long_as_the_slow_one_that_feeds_it():
    """It follows the slow one, and so ends about 1 higher whenever the jump came."""
    states = {"slow": {"jump": "z"}, "fast": {"drift": f"{REVERSION} * (slow - fast)"}}
    paths = 100
    assert se_of("fast", states, paths) == pytest.approx(math.sqrt(RATE / paths), rel=0.5)
