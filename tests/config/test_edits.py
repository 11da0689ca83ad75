"""Overrides of a config."""

import copy

import pytest
import yaml
from support import config

import levysim


def test_overrides_match_keys_loosely_and_names_exactly():
    base = config(sde={"drift": "K * x", "parameters": {"K": 1}})
    changed = levysim.build(base, {"Monte-Carlo.Loops": 5, "sde.parameters.k": 2})
    assert changed.loops == 5
    assert changed.config["sde"]["parameters"] == {"K": 1, "k": 2}


@pytest.mark.parametrize("is_listed", [True, False])
def test_an_override_tells_apart_the_states_that_an_event_sets(is_listed):
    event = {"at": 0.5, "set": {"N": "N + 1"}}
    sde = {"states": {"N": {"x0": 1}, "n": {"x0": 2}}, "events": [event] if is_listed else event}
    key = "sde.events.0.set.n" if is_listed else "sde.events.set.n"
    (changed,) = levysim.build({"sde": sde}, {key: "0"}).config["sde"]["events"]
    assert changed["set"] == {"N": "N + 1", "n": "0"}


@pytest.mark.parametrize("index", ["2", "0000000002", "0" * 5000, "-1"], ids=len)
def test_an_override_refuses_an_entry_that_a_list_does_not_have(index):
    with pytest.raises(levysim.InputError, match="Name its entry, from 0 to 1"):
        levysim.build(config(p=[1, 2]), {f"p.{index}": 3})


def test_reading_changes_neither_its_input_nor_pyyaml():
    mapping = config()
    before = copy.deepcopy(mapping)
    levysim.build(mapping, {"measure.alpha": 1})
    assert mapping == before
    assert yaml.safe_load("[1e3, NO]") == ["1e3", False]
