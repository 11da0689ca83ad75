"""The levels and the paths that an estimate chooses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import GBM, sampler_of, seeded_estimate

import levysim
from levysim.mlmc.driver import run_to_tolerance
from levysim.mlmc.levels import Hierarchy, Level
from levysim.mlmc.moments import COARSE, DIFFERENCE


@pytest.mark.slow
def test_over_100_seeds_the_error_is_within_the_tolerance():
    """The mean of geometric Brownian motion, and the chance that it falls to 0.7."""
    drift, level = 0.3 - 0.08, np.log(0.7)
    hit = stats.norm.cdf((level - drift) / 0.4) + 0.7 ** (2 * drift / 0.16) * stats.norm.cdf(
        (level + drift) / 0.4
    )
    for text, truth, tolerance in (("x", np.exp(0.3), 0.005), ("inf(x) < 0.7", hit, 0.006)):
        study = levysim.build({"sde": GBM, "quantities": {"q": text}, "tolerance": tolerance})
        hierarchy, gaps, reaches = Hierarchy(study.settings), [], []
        for seed in range(100):
            hierarchy.study = replace(study.settings, seed=seed)
            (mlmc,) = run_to_tolerance(sampler_of(hierarchy))
            found = mlmc.estimator(0)
            assert mlmc.caveats == [None] and np.hypot(found.se, found.bias) <= tolerance
            gaps.append(found.value - truth)
            reaches.append(1.96 * found.se + found.bias)
        assert np.sqrt(np.mean(np.square(gaps))) <= 1.2 * tolerance
        assert (np.abs(gaps) <= reaches).sum() >= 90


def test_grids_that_are_the_same_get_no_more_than_their_pilots():
    levels = seeded_estimate("10%", sde={"diffusion": 1}, quantities={"q": "abs(x) > 3.7"}).levels
    assert levels["samples"][0] > 10**5 and (levels["samples"][1:] <= 2048).all()


def test_corrections_as_noisy_as_the_quantity_give_way_to_one_grid():
    """Of extremes that share a noise, only the first is coupled. Brownian motion has no bias."""
    states = {"x": {"diffusion": {"A": 0.6, "B": 0.8}}, "y": {"diffusion": {"A": 1}}}
    quantities = {"q": "sup(y) < 100 and sup(x) < 0.05"}
    outcome = seeded_estimate(0.001, sde={"states": states}, quantities=quantities)
    truth = 1 - 2 * stats.norm.sf(0.05)
    assert len(outcome.levels) == 1 and abs(outcome.estimates["value"][0] - truth) < 0.003


def test_a_level_with_a_far_flung_path_is_left_behind():
    """One coarse path in its pilot fell far below 0, as it can for a price."""
    config = {"sde": GBM, "quantities": {"q": "max(1 - x, 0)"}, "tolerance": 0.001}
    study = levysim.build(config | {"methods": {"M": {"step": "euler"}}, "controls": False})
    spoilt, finest_k = sampler_of(Hierarchy(study.settings)), Level(0, 4, True)
    spoilt.extend({finest_k: 1}, None)
    spoilt.summaries[finest_k].moments.std[[DIFFERENCE, COARSE]] = 1e4
    (mlmc,) = run_to_tolerance(spoilt)
    assert mlmc.caveats == [None] and finest_k not in mlmc.levels


@pytest.mark.parametrize(("noise", "rate"), [(0.4, 1), (3, 0.5)])
def test_a_square_root_halves_the_expected_rate_only_if_paths_reach_zero(noise, rate):
    sde = {"drift": "1 - x", "diffusion": f"{noise} * sqrt(max(x, 0))", "x0": 1}
    study = levysim.build({"sde": sde, "quantities": {"q": "x"}, "tolerance": 0.05})
    (mlmc,) = run_to_tolerance(sampler_of(Hierarchy(study.settings)))
    assert mlmc.estimator(0).expected_rate == rate


@pytest.mark.slow
def test_one_undefined_quantity_leaves_the_others_their_levels():
    quantities = {"never": "first(x > 1)", "square": "x^2"}
    outcome = seeded_estimate(0.02, sde={"diffusion": 1}, quantities=quantities)
    assert outcome.estimates["caveat"].tolist() == ["undefined", ""]
    assert abs(outcome.estimates["value"][1] - 1) < 0.06 and outcome.levels["k"].max() < 8
