"""What a sample may have missed at a switch."""

import numpy as np
import pytest
from scipy import stats
from support import SEED, seeded_normals

from levysim.analysis.multilevel import blind_spots
from levysim.analysis.multilevel.blind_spots import BlindSpot
from levysim.model.expressions.parser import parse
from levysim.model.expressions.switches import switches
from levysim.runs.sides import Sides, sides_of


def test_a_blind_spot_asks_for_just_enough_paths():
    unseen, seen = BlindSpot(size=100, seen=0), BlindSpot(size=100, seen=4)
    assert unseen.se(unseen.paths_for(0.01, 1000)) == pytest.approx(0.01)
    assert seen.paths_for(0.01, 1000) == 4000 and BlindSpot(100, 16).se(1000) == 0


def sides_at_switch(text, fine, coarse=None):
    (switch,) = switches(parse(text, ("x",)))
    found = sides_of(switch, {"x": fine}, None if coarse is None else {"x": coarse})
    return Sides(*np.array(found, float)[:, None])


def test_a_pair_that_has_seen_both_sides_must_still_see_a_crossing():
    x = seeded_normals(1000)

    def blind_se(coarse):
        spots = blind_spots.at_switches(
            sides_at_switch("7 * (x > 0)", x, coarse), len(x), True, is_pair=True
        )
        return max(spot.se(len(x)) for spot in spots)

    assert blind_se(x + 1e-6) == pytest.approx(7 * 4 / 1000) and blind_se(x + 0.5) == 0


def test_a_crowd_that_nears_a_switch_is_pending_and_a_spread_is_not():
    x = seeded_normals(10_000)
    crowd = np.where(np.arange(len(x)) < 1000, 0.99, x)
    assert blind_spots.pending_change(sides_at_switch("3 * (x > 1)", x, x - 0.01), len(x)) == 0
    pending = blind_spots.pending_change(
        sides_at_switch("3 * (x > 1)", crowd, crowd - 0.01), len(x)
    )
    assert 3 * 0.1 / 2 < pending <= 3 * 0.1  # the others' share of the flow is taken off generously


@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(1), stats.t(3), stats.poisson(0.11)])
@pytest.mark.parametrize("chance", [1e-4, 1e-6])
def test_an_unseen_side_is_allowed_at_least_its_true_chance(law, chance):
    strike, random, allowed = float(law.isf(chance)) + 1e-9, np.random.default_rng(SEED), []
    for _ in range(50):
        found = sides_at_switch(f"x > {strike}", law.rvs(256, random_state=random) * 1.0)
        (spot,) = blind_spots.at_switches(found, 256, is_random=True, is_pair=False)
        allowed.append(spot.se(256))
    assert np.quantile(allowed, 0.1) > law.sf(strike) and np.median(allowed) < 4 / 256
