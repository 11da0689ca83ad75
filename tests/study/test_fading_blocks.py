"""Transport's blocks where a stiff linear equation is read at T alone."""

import numpy as np
import pytest
from support import SEED, assert_mean

import levysim
from levysim.study.ladder import Ladder, Level

REVERSION = 100
NIG = {"type": "nig", "alpha": 2, "beta": 0, "delta": 2}  # its variance is 1 in a unit of time
PAIR = Level(method=0, k=10, is_pair=True)


def plan_of(quantity="x", drift=f"-{REVERSION} * x"):
    config = {"sde": {"drift": drift, "jump": "z"}, "measure": NIG, "quantities": {"q": quantity}}
    return Ladder(levysim.build(config).settings).plan(PAIR)


def lengths_of_blocks(plan):
    (blocks,) = plan.methods[0].transport().blocks[1]
    return np.diff(blocks.edges)


def test_blocks_are_short_only_while_the_equation_remembers_them():
    lengths = lengths_of_blocks(plan_of())
    assert lengths.sum() == pytest.approx(1)
    assert lengths[-1] < 1 / (2 * REVERSION)
    assert len(lengths) < REVERSION / 2


@pytest.mark.parametrize("changes", [{"quantity": "sup(x)"}, {"drift": "-100 * x + sin(x)"}])
def test_they_stay_short_for_a_reading_or_a_drift_that_is_not_linear(changes):
    assert lengths_of_blocks(plan_of(**changes)).max() < 1 / REVERSION


def test_the_coarse_grid_keeps_its_law_and_its_coupling(monkeypatch):
    def ends():
        return plan_of().solver("numba").solve(SEED, range(4096)).ends[0]

    fine, coarse = ends()
    monkeypatch.setattr("levysim.study.ladder.with_fading_blocks", lambda draft: draft)
    fine_if_even, coarse_if_even = ends()
    assert_mean(coarse**2 - coarse_if_even**2, 0)
    assert np.std(fine - coarse) < 1.2 * np.std(fine_if_even - coarse_if_even)
