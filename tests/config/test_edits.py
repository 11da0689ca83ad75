"""Overrides of a config."""

import copy

import pytest
import yaml
from support import config

import levysim
from levysim.commands import Changes
from levysim.config.document import from_python
from levysim.study import read_study


def test_overrides_match_keys_loosely_and_names_exactly():
    base = config(sde={"drift": "K * x", "parameters": {"K": 1}})
    changed = levysim.build(base, {"Monte-Carlo.Loops": 5, "sde.parameters.k": 2})
    assert changed.settings.loops == 5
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


@pytest.mark.parametrize(
    "key", ["sde.drift", "sde.T", "monte_carlo.seed", "grids.coarse", "methods.AR", "p", "p.0"]
)
@pytest.mark.parametrize("null", ["null", "~"])
def test_a_null_removes_the_key(key, null):
    typed = config(sde={"drift": "-x", "T": 2}, p=[1, 4])
    tree = from_python(typed, "config")
    Changes([f"{key}={null}"] * (1 if key == "p.0" else 2)).apply(tree)  # absent at the second
    parent, _, last = key.rpartition(".")
    typed = copy.deepcopy(typed)
    del typed.get(parent, typed)[int(last) if last.isdecimal() else last]
    assert read_study(tree) == levysim.build(typed)


def test_a_null_under_a_mistyped_key_is_refused():
    with pytest.raises(levysim.InputError, match="Did you mean 'drift'"):
        levysim.build(config(), {"sde.dirft": None})


def test_a_null_in_a_sweep_is_the_default():
    swept = levysim.build(config(), {"sweep.monte_carlo.seed": [None, 3]})
    points = levysim.build(swept.config).sweep.points
    assert [point.study.settings.seed for point in points] == [0, 3]


def test_a_null_may_remove_a_key_of_another_type_of_measure():
    assert levysim.build(config(), {"measure.lambda": None}) == levysim.build(config())


def test_a_section_that_holds_only_a_removed_key_is_missing():
    with pytest.raises(levysim.InputError, match="methods: this is missing"):
        levysim.build({}, {"methods.AR": None})
