"""A simulation whose config names no grid, or no cutting."""

import math
from pathlib import Path

import pytest
from diagnosed import codes_of
from support import GBM, MERTON, SEED, assert_mean, case, tables, truncated

import levysim
from levysim.messages import Code


def simulated(sde, paths=4000, **more):
    study = levysim.build({"sde": sde, "monte_carlo": {"paths": paths, "seed": SEED}, **more})
    return levysim.simulate(study, workers=1)


def test_a_stiff_equation_gets_a_grid_that_has_its_law():
    """On 2^8 steps, which suit a mild equation, this variance would be four times too large."""
    outcome = simulated({"drift": "-400 * x", "diffusion": 1})
    assert_mean(outcome.terminal["Euler"] ** 2, 1 / 800)
    assert outcome.record["chosen_grid"]["resolves"] and not outcome.warnings


def test_the_bias_is_small_beside_the_spread_of_a_narrow_law():
    outcome = levysim.simulate(case("estimates/little-noise-in-simulate"), workers=1)
    assert_mean(outcome.terminal["Euler"], 100 * math.exp(0.8))
    assert not outcome.warnings


def test_a_spread_that_is_only_an_overshoot_asks_for_no_finer_grid():
    sde = {"drift": "-sqrt(max(x, 0))", "x0": "uniform(1, 2)", "T": 5}
    outcome = simulated(sde, paths=10)
    assert outcome.record["chosen_grid"]["k"] < 18 and Code.GRID_SHIFTS_THE_LAW not in codes_of(
        outcome
    )


@pytest.mark.slow
def test_a_grid_is_not_taken_from_a_plateau():
    outcome = simulated({"drift": "1 + 500 * t^2 * exp(-2 * t)", "diffusion": 2, "T": 3650})
    assert_mean(outcome.terminal["Euler"], 3650 + 125)


def counted_in_a_band(width):
    states = {"x": {"drift": 1}, "n": {"jump": 1}}
    measure = {"type": "poisson", "rate": 5, "intensity": f"abs(x - 37.3) < {width / 2}"}
    return simulated({"states": states, "compensate": "none", "T": 100}, measure=measure)


def test_the_grid_has_nodes_in_a_narrow_band_of_an_intensity():
    assert_mean(counted_in_a_band(0.1).states["all jumps"]["n"], 5 * 0.1)


@pytest.mark.slow
def test_a_band_that_no_affordable_grid_resolves_is_warned_of():
    outcome = counted_in_a_band(0.001)
    assert not outcome.record["chosen_grid"]["resolves"] and Code.GRIDS_DISAGREE in codes_of(
        outcome
    )


def test_it_is_said_and_gives_the_files_of_that_grid_typed(invoke, no_figures):
    Path("c.yaml").write_text("sde: {drift: -x, diffusion: 1}\n")
    assert "valid for simulate" in invoke("check", "c.yaml")
    assert "chose the grid k = 8 (256 steps), which resolves" in invoke("simulate", "c.yaml")
    chosen = tables("results/c-paths")
    typed = invoke("simulate", "c.yaml", "--set", "grids.benchmark=8")
    assert "Resuming" in typed and "chose" not in typed and tables("results/c-paths") == chosen


def test_a_passage_that_never_comes_is_no_fault_of_the_grid():
    outcome = simulated(GBM, paths=100, quantities={"hit": "first(x > 3)"})
    assert math.inf in outcome.quantities["Euler"]["hit"]
    assert outcome.record["chosen_grid"]["resolves"]


@pytest.mark.slow
def test_it_says_so_if_no_grid_resolves():
    outcome = simulated({"drift": "-1", "diffusion": "sqrt(x)", "x0": 1}, paths=10)
    assert not outcome.record["chosen_grid"]["resolves"]
    assert Code.GRIDS_FAIL in codes_of(outcome)


@pytest.mark.parametrize("method", [{}, None, {"small_jumps": "omit", "step": "implicit"}])
def test_a_method_needs_a_cutting_only_where_there_is_something_to_cut(method):
    config = {"sde": GBM, "methods": {"M": method}}
    for measure in ({}, {"measure": MERTON}):
        (cost,) = levysim.check(levysim.build(config | measure)).itertuples()
        assert cost.expected_jumps == pytest.approx(5 if measure else 0)
    with pytest.raises(levysim.InputError, match="this is missing"):
        levysim.build(config | {"measure": truncated(1)})
