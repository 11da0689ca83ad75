"""The plans of the levels."""

import numpy as np
import pytest
from support import SEED, assert_mean

import levysim
from levysim.mlmc.levels import Hierarchy, Level
from levysim.scheme.specification import Coupling


def test_paths_end_when_every_quantity_is_settled():
    def end(*quantities):
        named = {f"q{i}": text for i, text in enumerate(quantities)}
        study = levysim.build({"sde": {"diffusion": 1, "T": 100}, "quantities": named})
        return Hierarchy(study.settings).study.sde.horizon

    assert end("first(x > 1) <= 2", "at(3, x) * min(first(x < -1), 0.5)") == 3
    assert end("exp(-first(x > 1)) + (first(x > 1) < 2)") == 100
    assert end("1 < first(x > 1) < 2") == end("exp(-first(x > 1)) * (first(x > 1) < 2)") == 2
    assert end("first(x > 1) < 2", "x") == end("first(x > 1) < first(x < -1)") == 100


def test_a_kink_in_time_behind_a_condition_on_the_state_is_a_node():
    config = {"sde": {"diffusion": 1, "T": 7}, "quantities": {"q": "first(x > 9 and t < 2) < T"}}
    assert Hierarchy(levysim.build(config).settings).plan(
        Level(0, 2, False)
    ).study.dates == pytest.approx([2])


GAMMA = {"type": "variance-gamma", "sigma": 1, "theta": 0, "nu": 1}
NIG = {"type": "nig", "alpha": 2, "beta": 0, "delta": 1}


@pytest.mark.parametrize(
    ("measures", "k", "method", "coupling"),
    [
        ([GAMMA], 4, {}, Coupling.TRANSPORT),
        ([GAMMA], 10, {}, Coupling.INDEPENDENT),
        ([GAMMA], 10, {"coupling": "transport"}, Coupling.TRANSPORT),
        ([NIG], 10, {}, Coupling.TRANSPORT),
        ([GAMMA, NIG], 10, {}, Coupling.TRANSPORT),
    ],
)
def test_transport_is_spared_only_where_all_small_jumps_are_slight(measures, k, method, coupling):
    drivers = {f"J{place}": measure for place, measure in enumerate(measures)}
    config = {
        "sde": {"states": {"y": {"drift": "-y", "jump": dict.fromkeys(drivers, "z")}}},
        "drivers": drivers,
        "methods": {"M": {"cutting": "dynamic", "eps": 0.1, "h": 0.01} | method},
        "quantities": {"q": "y"},
    }
    plan = Hierarchy(levysim.build(config).settings).plan(Level(0, k, is_pair=True))
    assert plan.methods[0].coupling is coupling


REVERSION = 100
UNIT_NIG = {"type": "nig", "alpha": 2, "beta": 0, "delta": 2}  # its variance is 1 in a unit of time
PAIR = Level(method=0, k=10, is_pair=True)


def plan_of(quantity="x", drift=f"-{REVERSION} * x"):
    config = {
        "sde": {"drift": drift, "jump": "z"},
        "measure": UNIT_NIG,
        "quantities": {"q": quantity},
    }
    return Hierarchy(levysim.build(config).settings).plan(PAIR)


def lengths_of_blocks(plan):
    (blocks,) = plan.methods[0].transport().blocks[1]
    return np.diff(blocks.edges)


def test_blocks_are_short_only_while_the_equation_remembers_them():
    lengths = lengths_of_blocks(plan_of())
    assert lengths.sum() == pytest.approx(1)
    assert lengths[-1] < 1 / (2 * REVERSION)
    assert len(lengths) < REVERSION / 2


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"quantity": "sup(x)"}, {"drift": "-100 * x + sin(x)"}])
def test_they_stay_short_for_a_functional_or_a_drift_that_is_not_linear(changes):
    assert lengths_of_blocks(plan_of(**changes)).max() < 1 / REVERSION


@pytest.mark.slow
def test_the_coarse_grid_keeps_its_law_and_its_coupling(monkeypatch):
    def ends():
        return plan_of().solver("numba").solve(SEED, range(4096)).ends[0]

    fine, coarse = ends()
    monkeypatch.setattr("levysim.mlmc.levels.with_fading_blocks", lambda partial_plan: partial_plan)
    fine_if_even, coarse_if_even = ends()
    assert_mean(coarse**2 - coarse_if_even**2, 0)
    assert np.std(fine - coarse) < 1.2 * np.std(fine_if_even - coarse_if_even)
