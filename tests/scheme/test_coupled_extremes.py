"""A coarse step's extreme follows the fine ones, and keeps the law that it has alone."""

import numpy as np
import pytest
from scipy import stats
from support import ENGINES, SEED, SIGNIFICANCE, seeded_normals

import levysim
from levysim.mlmc.levels import Hierarchy, Level
from levysim.scheme.couplings.extremes import SplitBridge, coupled_uniform

PATHS = 20_000


@pytest.mark.parametrize("is_upwards", [True, False])
@pytest.mark.parametrize(("rise", "share"), [(0.0, 0.5), (-2.0, 0.1), (7.0, 0.8), (-1e9, 0.5)])
def test_it_is_uniform_whatever_the_steps_ends_are(rise, share, is_upwards):
    offset = np.sqrt(share * (1 - share)) * seeded_normals(PATHS)
    first, second = np.random.default_rng(SEED + 1).random((2, PATHS))
    uniform = coupled_uniform(SplitBridge(rise, share, offset, first, second), is_upwards)
    assert stats.kstest(uniform, "uniform").pvalue > SIGNIFICANCE


def values(config, level, engine="numba", paths=PATHS):
    """By grid."""
    hierarchy = Hierarchy(levysim.build(config).settings)
    numbers = range(level.first_path, level.first_path + paths)
    solution = hierarchy.plan(level).solver(engine).solve(SEED, numbers)
    return hierarchy.indicators_by_quantity[0].quantity(solution.states, solution.accumulators)[0]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("quantity", ["sup(x)", "inf(x - y)"])
def test_with_constant_coefficients_both_grids_have_the_same_extreme(quantity, engine):
    states = {"x": {"drift": 1, "diffusion": {"W": -2, "B": 1}}, "y": {"diffusion": {"B": 3}}}
    config = {"sde": {"states": states}, "quantities": {"q": quantity}}
    fine, coarse = values(config, Level(0, 3, is_pair=True), engine, paths=200)
    np.testing.assert_allclose(fine, coarse, atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_they_have_it_on_steps_that_the_drift_dominates(engine):
    config = {"sde": {"drift": 1, "diffusion": 1, "T": 1e4}, "quantities": {"q": "inf(x)"}}
    fine, coarse = values(config, Level(0, 3, is_pair=True), engine, paths=200)
    np.testing.assert_allclose(fine, coarse, atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("second", [0, 1])
def test_each_independent_state_has_the_same_extreme_on_both_grids(second, engine):
    states = {
        "x": {"drift": 1, "diffusion": {"W": 1, "B": second}},
        "y": {"drift": -1, "diffusion": 2, "reflect": [0, "inf"]},
        "copy": {"diffusion": {"W": -3, "B": -3 * second}, "drift": -3},
    }
    config = {"sde": {"states": states}, "quantities": {"q": "sup(x) + y + inf(copy)"}}
    fine, coarse = values(config, Level(0, 3, is_pair=True), engine, paths=200)
    np.testing.assert_allclose(fine, coarse, atol=1e-8)


def test_the_coarse_grid_of_correlated_states_has_the_law_of_that_grid_alone():
    states = {"x": {"diffusion": {"W": 1, "B": 1}}, "y": {"diffusion": {"B": 1}}}
    for state in states.values():
        state |= {"drift": -4, "reflect": [0, "inf"]}
    config = {"sde": {"states": states}, "quantities": {"q": "x - 2 * y + at(0.3, y)"}}
    _, coarse = values(config, Level(0, 2, is_pair=True))
    (alone,) = values(config, Level(0, 1, is_pair=False))
    assert stats.ks_2samp(coarse, alone).pvalue > SIGNIFICANCE


@pytest.mark.slow
def test_the_coarse_grid_has_the_law_of_that_grid_alone():
    config = {
        "sde": {"drift": "-2 * x", "diffusion": "1 + sin(3 * x) / 2", "reflect": [-0.4, "inf"]},
        "measure": {"type": "truncated-stable", "alpha": 0.5, "c": 0.3},
        "quantities": {"q": "sup(x) - inf(x) + x + at(0.3, x)"},
    }
    _, coarse = values(config, Level(0, 2, is_pair=True))
    (alone,) = values(config, Level(0, 1, is_pair=False))
    assert stats.ks_2samp(coarse, alone).pvalue > SIGNIFICANCE
