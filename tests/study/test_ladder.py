"""The horizon and the nodes of an estimate's levels."""

import pytest

import levysim
from levysim.noise.coupling import Coupling
from levysim.study.ladder import Ladder, Level


def test_paths_end_when_every_quantity_is_settled():
    def end(*quantities):
        named = {f"q{i}": text for i, text in enumerate(quantities)}
        study = levysim.build({"sde": {"diffusion": 1, "T": 100}, "quantities": named})
        return Ladder(study.settings).study.sde.horizon

    assert end("first(x > 1) <= 2", "at(3, x) * min(first(x < -1), 0.5)") == 3
    assert end("exp(-first(x > 1)) + (first(x > 1) < 2)") == 100
    assert end("1 < first(x > 1) < 2") == end("exp(-first(x > 1)) * (first(x > 1) < 2)") == 2
    assert end("first(x > 1) < 2", "x") == end("first(x > 1) < first(x < -1)") == 100


def test_a_switch_in_time_behind_a_condition_on_the_state_is_a_node():
    config = {"sde": {"diffusion": 1, "T": 7}, "quantities": {"q": "first(x > 9 and t < 2) < T"}}
    assert Ladder(levysim.build(config).settings).plan(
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
    plan = Ladder(levysim.build(config).settings).plan(Level(0, k, is_pair=True))
    assert plan.methods[0].coupling is coupling
