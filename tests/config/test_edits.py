"""Overrides of a config."""

import copy

import yaml
from support import config

import levysim


def test_overrides_match_keys_loosely_and_names_exactly():
    base = config(sde={"drift": "K * x", "parameters": {"K": 1}})
    changed = levysim.build(base, {"Monte-Carlo.Loops": 5, "sde.parameters.k": 2})
    assert changed.loops == 5
    assert changed.config["sde"]["parameters"] == {"K": 1, "k": 2}


def test_reading_changes_neither_its_input_nor_pyyaml():
    mapping = config()
    before = copy.deepcopy(mapping)
    levysim.build(mapping, {"measure.alpha": 1})
    assert mapping == before
    assert yaml.safe_load("[1e3, NO]") == ["1e3", False]
