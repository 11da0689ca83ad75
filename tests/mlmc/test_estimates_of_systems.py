"""`estimate` on systems: what it observes, what it ignores, and what the equation tells it."""

import math

import pytest
import validation
from scipy import stats
from support import SCORE, SEED

import levysim
from levysim.diagnostics.moments import why_moment_is_infinite
from levysim.mlmc import a_priori
from levysim.mlmc.levels import Hierarchy, Level
from levysim.mlmc.sampler import cost
from levysim.sde.resets import resets_the_state

BROWNIAN = {"diffusion": 1}
POWER_TAIL = {"type": "density", "density": "1.5 / z^2.5", "support": [1, "inf"]}
UNIFORM = {"type": "density", "density": 1, "support": [0, 1]}
NIG = {"type": "nig", "alpha": 15, "beta": 0, "delta": 0.5}


def study(quantity, states, **more):
    config = {"sde": {"states": states}, "quantities": {"q": quantity}}
    return levysim.build(config | {"monte_carlo": {"seed": SEED}} | more)


def assert_estimates(truth, tolerance, asked):
    outcome = levysim.estimate(asked, tolerance, workers=1)
    (found,) = outcome.estimates.itertuples()
    assert found.converged
    assert found.value == pytest.approx(truth, abs=SCORE * tolerance)
    return outcome


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "Call, jumps in price and variance at once",
        "Exchange option with a common jump",
        "Bond under a CIR rate with jumps",
        "Ruin of the sum of two insurance lines",
        "Capped exit time from the unit disc",
    ],
)
def test_known_values(name):
    (row,) = (row for row in validation.ROWS if row["name"] == name)
    assert validation.recomputed(row, {"tolerance": "1%"})["agrees"]


def test_a_state_that_cannot_matter_holds_nothing_back():
    states = {"fast": {"x0": 1, "drift": "-1e9 * fast^3", "jump": "z"}, "w": BROWNIAN}
    outcome = assert_estimates(1, 0.02, study("w^2", states, measure=NIG))
    assert outcome.levels["k"].max() <= a_priori.FEWEST_K + 2


@pytest.mark.slow
def test_a_state_that_switches_another_is_resolved():
    """Up to 32 steps, y stays below the threshold, and all grids agree that a = 0."""
    states = {"a": {"drift": "y > 2.68"}, "y": {"x0": 1, "drift": "y"}}
    assert_estimates(1 - math.log(2.68), 0.001, study("a", states))


def test_a_kink_inside_a_functional_of_later_states_is_followed():
    states = {"a": BROWNIAN, "b": BROWNIAN, "c": BROWNIAN}
    (indicators,) = Hierarchy(study("integral(b - c > 5)", states).settings).indicators_by_quantity
    assert indicators.states == ("x2", "x3")
    assert len(indicators.kinks) == 1


@pytest.mark.parametrize(
    ("quantity", "receiver", "has_variance"),
    [
        ("a", {"drift": "v"}, False),
        ("a", {"drift": "tanh(v)"}, True),
        ("a", {"x0": 1, "drift": "-v * a"}, True),
        ("a", {"diffusion": "sqrt(v)"}, True),
        ("a^2", {"diffusion": "sqrt(v)"}, False),
        ("a", BROWNIAN, True),
        ("a + v", {"drift": "-a^3"}, False),
    ],
)
def test_a_large_jump_reaches_the_quantity_through_another_state(quantity, receiver, has_variance):
    """The jumps of v have moments below the order 1.5."""
    source = {"x0": 1, "drift": "-v", "jump": "z", "compensate": "none", "bounds": [0, "inf"]}
    settings = study(quantity, {"a": receiver, "v": source}, measure=POWER_TAIL).settings
    assert bool(why_moment_is_infinite(settings.sde, settings.quantities[0], 2)) != has_variance


def test_rare_jumps_are_not_hidden_by_the_cutoff_of_another_driver():
    """The rare sizes are small as numbers, and so fall below a coarse cutoff."""
    rare = {"type": "normal", "rate": 0.02, "mean": 0.005, "sd": 0.0005}
    asked = study(
        "a > 15",
        {"a": {"jump": {"N": "z", "R": "4000 * z"}}},
        drivers={"N": NIG, "R": rare},
        methods={"AR": {"cutting": "fixed", "eps": "balanced"}},
    )
    hierarchy = Hierarchy(asked.settings)
    finest_k = a_priori.next_k_that_shows_the_cutting(hierarchy, method=0, least=a_priori.FEWEST_K)
    assert hierarchy.cutting(0, finest_k).eps < 0.005


def test_a_counting_state_ties_beside_a_diffusing_one():
    states = {"w": BROWNIAN, "n": {"jump": "0.1", "compensate": "none"}}
    asked = study("n >= 1 and w > 0", states, measure=UNIFORM | {"density": 10})
    assert_estimates(stats.poisson(10).sf(9) / 2, 0.003, asked)


def test_a_later_state_is_reset_beside_an_infinitely_active_driver():
    states = {
        "a": {"jump": {"N": "z"}},
        "s": {"x0": 1, "diffusion": "0.2 * s", "jump": {"D": "-s"}},
    }
    assert resets_the_state(study("s", states, drivers={"N": NIG, "D": UNIFORM}).settings.sde)


def test_more_states_cost_more():
    states = {"a": BROWNIAN, "b": BROWNIAN}
    level = Level(method=0, k=10, is_pair=False)
    one = cost(Hierarchy(study("a", {"a": BROWNIAN}).settings), level)
    two = cost(Hierarchy(study("a + b", states).settings), level)
    assert two > 1.5 * one
