"""A simulation whose config names no grid, or no cutting."""

import math
from pathlib import Path

import pytest
from support import GBM, MERTON, SEED, assert_mean, tables, truncated

import levysim
from levysim.jobs.simulate import Simulate
from levysim.runs.executors import Observer
from levysim.runs.runner import Runner


def simulated(sde, paths=4000, **more):
    study = levysim.build({"sde": sde, "monte_carlo": {"paths": paths, "seed": SEED}, **more})
    return levysim.simulate(study, workers=1)


def test_a_stiff_equation_gets_a_grid_that_has_its_law():
    """On 2^8 steps, which suit a mild equation, this variance would be four times too large."""
    outcome = simulated({"drift": "-400 * x", "diffusion": 1})
    assert_mean(outcome.terminal["Euler"] ** 2, 1 / 800)
    assert outcome.record["chosen_grid"]["resolves"] and not outcome.warnings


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


def test_it_says_so_if_no_grid_resolves():
    outcome = simulated({"drift": "-1", "diffusion": "sqrt(x)", "x0": 1}, paths=10)
    assert not outcome.record["chosen_grid"]["resolves"]
    assert "was seen to resolve x by Euler: some paths" in outcome.warnings[0]


@pytest.mark.parametrize("method", [{}, None, {"small_jumps": "omit", "step": "implicit"}])
def test_a_method_needs_a_cutting_only_where_there_is_something_to_cut(method):
    config = {"sde": GBM, "methods": {"M": method}}
    for measure in ({}, {"measure": MERTON}):
        (cost,) = levysim.check(levysim.build(config | measure)).itertuples()
        assert cost.expected_jumps == pytest.approx(5 if measure else 0)
    with pytest.raises(levysim.InputError, match="this is missing"):
        levysim.build(config | {"measure": truncated(1)})


def test_a_command_keeps_nothing_of_the_studies_that_it_has_prepared():
    command, runner = Simulate(), Runner("numba", 1, None, Observer())
    free = command.prepared(levysim.build({"sde": GBM}), runner)
    typed = command.prepared(levysim.build({"sde": GBM, "grids": {"benchmark": 3}}), runner)
    assert free.choices["chosen_grid"]["k"] == free.study.settings.benchmark
    assert not typed.choices and vars(command) == vars(Simulate())
