"""A coarse step's extreme follows the fine ones, and keeps the law that it has alone."""

import numpy as np
import pytest
from scipy import stats
from support import ENGINES, SEED, SIGNIFICANCE, seeded_normals

import levysim
from levysim.noise.extremes import Halves, coupled_uniform
from levysim.study.ladder import Ladder, Level

PATHS = 20_000


@pytest.mark.parametrize("is_upwards", [True, False])
@pytest.mark.parametrize(("rise", "share"), [(0.0, 0.5), (-2.0, 0.1), (7.0, 0.8)])
def test_it_is_uniform_whatever_the_steps_ends_are(rise, share, is_upwards):
    detour = np.sqrt(share * (1 - share)) * seeded_normals(PATHS)
    first, second = np.random.default_rng(SEED + 1).random((2, PATHS))
    uniform = coupled_uniform(Halves(rise, share, detour, first, second), is_upwards)
    assert stats.kstest(uniform, "uniform").pvalue > SIGNIFICANCE


def values(config, level, engine="numba", paths=PATHS):
    """By grid."""
    ladder = Ladder(levysim.build(config).settings)
    numbers = range(level.first_path, level.first_path + paths)
    solution = ladder.plan(level).solver(engine).solve(SEED, numbers)
    return ladder.watches[0].quantity(solution.states, solution.tallies)[0]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("quantity", ["sup(x)", "inf(x - y)"])
def test_with_constant_coefficients_both_grids_have_the_same_extreme(quantity, engine):
    states = {"x": {"drift": 1, "diffusion": {"W": -2, "B": 1}}, "y": {"diffusion": {"B": 3}}}
    config = {"sde": {"states": states}, "quantities": {"q": quantity}}
    fine, coarse = values(config, Level(0, 3, is_pair=True), engine, paths=200)
    np.testing.assert_allclose(fine, coarse, atol=1e-9)


def test_the_coarse_grid_has_the_law_of_that_grid_alone():
    config = {
        "sde": {"drift": "-2 * x", "diffusion": "1 + sin(3 * x) / 2", "reflect": [-0.4, "inf"]},
        "measure": {"type": "truncated-stable", "alpha": 0.5, "c": 0.3},
        "quantities": {"q": "sup(x) - inf(x) + x + at(0.3, x)"},
    }
    _, coarse = values(config, Level(0, 2, is_pair=True))
    (alone,) = values(config, Level(0, 1, is_pair=False))
    assert stats.ks_2samp(coarse, alone).pvalue > SIGNIFICANCE
