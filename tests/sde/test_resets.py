"""A jump that takes different states to one point does so exactly, in every command."""

import math

import pytest
from support import SEED, assert_mean, case, config, simulated

import levysim
from levysim.storage.migrations import revision_of

SHARE = {"drift": "0.05 * x", "diffusion": "0.2 * x", "compensate": "none", "x0": 100, "T": 3}
DEFAULTS = SHARE | {"jump": "-x", "stop": "x <= 0"}
HEAVY_TAILED = {"type": "stable", "alpha": 0.3}
POISSON = {"type": "poisson", "rate": 0.1}


@pytest.mark.parametrize(("engine", "grid"), [("numba", {}), ("numpy", {"grids.benchmark": 4})])
def test_simulate_finds_every_default(engine, grid):
    outcome = levysim.simulate(case("events/reset-in-simulate", grid), engine=engine, workers=1)
    assert_mean(outcome.quantities["all jumps"]["default"], 1 - math.exp(-0.3))


@pytest.mark.parametrize(
    ("jump", "stop"),
    [
        ("-0.01 * (x / 0.01)", "x <= 0"),
        ("0.3 - x", "x <= 0.3"),
        ("1 / 3 - x", "x <= 1 / 3"),
        ("(0.7 - x) * (x > 2)", "x <= 0.7"),
        ("1000.1 - x", "x >= 1000.1"),
    ],
)
def test_rounding_does_not_leave_a_reset_beside_its_point(jump, stop):
    sde = SHARE | {"jump": jump, "stop": stop}
    found = simulated(sde, 5, measure=POISSON, quantities={"default": "t < T"})
    assert_mean(found["default"], 1 - math.exp(-0.3))


def test_all_grids_of_a_run_find_the_same_defaults():
    settings = {"sde": DEFAULTS, "measure": POISSON, "quantities": {"default": "t < T"}}
    settings |= {"grids": {"benchmark": 6, "coarse": [3, 4]}}
    settings |= {"monte_carlo": {"paths": 2000, "seed": SEED}}
    weak = levysim.run(levysim.build(settings), workers=1).weak_errors
    assert (weak["error"] == 0).all()
    assert (abs(weak["value"] - (1 - math.exp(-0.3))) < 4 * weak["se"]).all()


def test_the_large_jumps_of_an_infinite_measure_may_reset():
    """Jumps above 0.5 do, and they come at the rate 2 (√2 - 1)."""
    sde = SHARE | {"jump": "-x * (z > 0.5)", "stop": "x <= 0", "T": 1}
    measure = {"type": "truncated-stable", "alpha": 0.5, "c": {"plus": 1, "minus": 0}}
    found = simulated(sde, 4, measure=measure, quantities={"default": "t < T"})
    assert_mean(found["default"], 1 - math.exp(-2 * (math.sqrt(2) - 1)))


def test_a_jump_may_reset_only_far_from_the_start():
    sde = {"drift": -1, "diffusion": 0.1, "jump": "-x * (x < 5)", "compensate": "none", "x0": 10}
    found = simulated(sde | {"T": 9, "stop": "x <= 0"}, 5, measure={"type": "poisson", "rate": 9})
    assert (found["x"] == 0).all()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sde": {"jump": "max(x, 5) * z", "compensate": "none"}, "measure": HEAVY_TAILED},
        {"sde": {"diffusion": 1, "reflect": [0, "inf"], "stop": "x > 2"}},
        {"sde": {"drift": 1, "reflect": [0, 1]}, "measure": []},
        {"quantities": {"q": "sup(x - t) - inf(x)"}},
    ],
)
def test_studies_whose_paths_were_right_keep_their_stored_results(changes):
    assert revision_of(levysim.build(config(**changes)).settings) == 0
