"""Allowances for what the paths may have missed."""

import math

import numpy as np
import pytest
from scipy import stats
from support import SEED, seeded_normals

import levysim
from levysim.expressions.kinks import kinks
from levysim.expressions.parser import parse
from levysim.mlmc import rare_events
from levysim.mlmc.rare_events import RareEvent, unseen_se
from levysim.mlmc.summary import KinkStatistics, kink_statistics


def test_a_rare_event_asks_for_just_enough_paths():
    unseen, seen = RareEvent(size=100, seen=0), RareEvent(size=100, seen=4)
    assert unseen.se(unseen.paths_for(0.01, 1000)) == pytest.approx(0.01)
    assert seen.paths_for(0.01, 1000) == 4000 and RareEvent(100, 16).se(1000) == 0


def sides_at_kink(text, fine, coarse=None):
    (kink,) = kinks(parse(text, ("x",)))
    found = kink_statistics(kink, {"x": fine}, None if coarse is None else {"x": coarse})
    return KinkStatistics(*np.array(found, float)[:, None])


def test_a_pair_that_has_seen_both_sides_must_still_see_a_crossing():
    x = seeded_normals(1000)

    def allowance(coarse):
        events = rare_events.at_kinks(
            sides_at_kink("7 * (x > 0)", x, coarse), len(x), True, is_pair=True
        )
        return max(event.se(len(x)) for event in events)

    assert allowance(x + 1e-6) == pytest.approx(7 * 4 / 1000) and allowance(x + 0.5) == 0


def test_a_crowd_that_nears_a_kink_is_pending_and_a_spread_is_not():
    x = seeded_normals(10_000)
    crowd = np.where(np.arange(len(x)) < 1000, 0.99, x)
    assert rare_events.pending_change(sides_at_kink("3 * (x > 1)", x, x - 0.01), len(x)) == 0
    pending = rare_events.pending_change(sides_at_kink("3 * (x > 1)", crowd, crowd - 0.01), len(x))
    assert 3 * 0.1 / 2 < pending <= 3 * 0.1  # the others' share of the flow is taken off generously


@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(1), stats.t(3), stats.poisson(0.11)])
@pytest.mark.parametrize("chance", [1e-4, 1e-6])
def test_an_unseen_side_is_allowed_at_least_its_true_chance(law, chance):
    strike, random, allowed = float(law.isf(chance)) + 1e-9, np.random.default_rng(SEED), []
    for _ in range(50):
        found = sides_at_kink(f"x > {strike}", law.rvs(256, random_state=random) * 1.0)
        (event,) = rare_events.at_kinks(found, 256, is_random=True, is_pair=False)
        allowed.append(event.se(256))
    assert np.quantile(allowed, 0.1) > law.sf(strike) and np.median(allowed) < 4 / 256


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
