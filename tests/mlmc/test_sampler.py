"""The samples of an estimate's levels."""

from itertools import pairwise

import numpy as np
import pytest
from support import AR, LOPSIDED, OMIT, SCORE, sampler_of

import levysim
from levysim.mlmc.levels import Hierarchy, Level
from levysim.mlmc.moments import COARSE, DIFFERENCE, FINE


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [{"cutting": "dynamic", "eps": 0.2, "h": "theory"}, AR, AR | OMIT], ids=str
)
def test_a_coarse_path_has_the_law_of_the_level_below(method):
    quantities = {"square": "x^2", "cube": "x^3", "high": "sup(x)", "asian": "max(mean(x, 3), 0)"}
    sde = {"drift": "sin(x)", "jump": "cos(x) * z", "diffusion": 0.2}
    study = levysim.build(
        {"sde": sde, "measure": LOPSIDED, "methods": {"M": method}, "quantities": quantities}
    )
    sampled, ks = sampler_of(Hierarchy(study.settings)), (1, 2, 3) if method.get("h") else (3, 4, 5)
    levels = [Level(0, ks[0], False), *(Level(0, k, True) for k in ks[1:])]
    sampled.extend(dict.fromkeys(levels, 30_000), None)
    moments = [sampled.summaries[level].moments for level in levels]
    for lower, upper in pairwise(moments):
        se = np.hypot(lower.std[FINE], upper.std[COARSE]) / np.sqrt(30_000)
        assert (abs(lower.mean[FINE] - upper.mean[COARSE]) < SCORE * se).all()
        assert (lower.mean[FINE] != upper.mean[COARSE]).all()  # or they would share their noise
        assert (upper.std[DIFFERENCE] < upper.std[FINE]).all()


@pytest.mark.parametrize(("horizon", "runs_on"), [(4, True), (400, False)])
def test_decided_paths_run_on_to_the_horizon_unless_that_is_far_off(horizon, runs_on):
    sde = {"drift": "-x", "x0": 1, "T": horizon}
    study = levysim.build({"sde": sde, "quantities": {"q": "min(first(x < exp(-1)), T)"}})
    sampled, pair = sampler_of(Hierarchy(study.settings)), Level(0, 14, True)
    sampled.extend({pair: 1}, None)
    summary = sampled.summaries[pair]
    assert (summary.lived / summary.paths > 1.1) == runs_on
