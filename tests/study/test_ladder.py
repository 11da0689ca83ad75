"""The horizon and the nodes of an estimate's levels."""

import pytest

import levysim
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
