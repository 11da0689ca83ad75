"""The samples of an estimate's levels."""

from itertools import pairwise

import numpy as np
import pytest
from support import AR, LOPSIDED, OMIT, SCORE, sampler_of

import levysim
from levysim.runs.moments import COARSE, DIFFERENCE, FINE
from levysim.study.ladder import Ladder, Level


@pytest.mark.parametrize(
    "method", [{"cutting": "dynamic", "eps": 0.2, "h": "theory"}, AR, AR | OMIT], ids=str
)
def test_a_coarse_path_has_the_law_of_the_level_below(method):
    quantities = {"square": "x^2", "cube": "x^3", "high": "sup(x)", "asian": "max(mean(x, 3), 0)"}
    sde = {"drift": "sin(x)", "jump": "cos(x) * z", "diffusion": 0.2}
    study = levysim.build(
        {"sde": sde, "measure": LOPSIDED, "methods": {"M": method}, "quantities": quantities}
    )
    sampled, ks = sampler_of(Ladder(study.settings)), (1, 2, 3) if method.get("h") else (3, 4, 5)
    levels = [Level(0, ks[0], False), *(Level(0, k, True) for k in ks[1:])]
    sampled.extend(dict.fromkeys(levels, 30_000), None)
    moments = [sampled.summaries[level].moments for level in levels]
    for lower, upper in pairwise(moments):
        se = np.hypot(lower.deviation[FINE], upper.deviation[COARSE]) / np.sqrt(30_000)
        assert (abs(lower.mean[FINE] - upper.mean[COARSE]) < SCORE * se).all()
        assert (lower.mean[FINE] != upper.mean[COARSE]).all()  # or they would share their noise
        assert (upper.deviation[DIFFERENCE] < upper.deviation[FINE]).all()
