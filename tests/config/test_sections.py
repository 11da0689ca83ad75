"""Common slips get a message that points the right way, and its advice works."""

import re

import pytest
import yaml
from support import ROOT, assert_mean, simulated

import levysim

POISSON = {"type": "poisson", "rate": 1}


def refusal(config):
    with pytest.raises(levysim.InputError) as caught:
        levysim.build(config)
    return str(caught.value)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"sde": {"stop": "x < 0 || x > 1"}}, "unexpected '||': write or"),
        ({"sde": {"stop": "|x| > 1"}}, "write abs(...)"),
        ({"sde": {"stop": ["x < 0", "x > 1"]}}, "Write x < 0 or x > 1"),
        ({"sde": {"stop": "sup(x) > 1"}}, "only in a quantity. A stop acts when"),
        ({"sde": {"stop": "integral(x) > 1"}}, "add a state whose drift is the integrand"),
        ({"measure": POISSON | {"rate": "2 * t"}}, "Write rate: 1, and intensity: 2 * t"),
        ({"measure": POISSON | {"rate": "x"}}, "Write rate: 1, and intensity: x"),
        ({"sde": {"T": "inf"}}, "take a T by which it is settled"),
        ({"sde": {"T": ".inf"}}, "take a T by which it is settled"),
    ],
)
def test_a_slip_is_told_once_with_its_remedy(config, message):
    told = refusal(config)
    assert message in told and told.count("config:") == 1


@pytest.mark.parametrize(
    ("config", "hint"),
    [
        ({"sde": {"params": {}}}, "Did you mean 'parameters'?"),
        ({"sde": {"compensation": "all"}}, "Did you mean 'compensate'?"),
        ({"sde": {"reflecting": [0, 1]}}, "Did you mean 'reflect'?"),
        ({"sde": {"start": 1}}, "Did you mean 'x0'?"),  # difflib alone would say states
        ({"sde": {"methods": {}}}, "It belongs under the top level"),
        ({"measure": POISSON | {"mu": 1}}, "Remove it: this type takes rate"),
        ({"measure": {"type": "poisson", "mu": 1}}, "Did you mean 'rate', the number of jumps"),
        ({"measure": {"tyep": "poisson", "rate": 1}}, "Did you mean 'type'?"),
    ],
)
def test_an_unknown_key_gets_one_hint(config, hint):
    (told,) = refusal(config).splitlines()
    assert hint in told


@pytest.mark.parametrize("key", ["title", "measure", "methods", "observe", "times", "sde.stop"])
def test_an_empty_key_without_a_default_is_absent(key):
    *parents, last = key.split(".")
    config = {parents[0]: {last: None}} if parents else {last: None}
    assert levysim.build(config) == levysim.build({})


def test_both_meanings_of_gamma_are_spelled_out():
    told = refusal({"measure": {"type": "gamma", "shape": 2, "rate": 1}}).splitlines()
    (advice,) = (line for line in told if "two meanings" in line)
    process, claims = map(yaml.safe_load, re.findall(r"\{type.*?(?:b|\])\}", advice))
    a, b, r = 3, 2, 5
    sde = {"compensate": "none", "parameters": {"a": a, "b": b, "r": r}}
    x = simulated(sde, 6, 4000, "numpy", measure=process)["x"]
    assert_mean(x, a / b)
    assert_mean(x**2, a * (a + 1) / b**2)
    assert_mean(simulated(sde, 2, 4000, "numpy", measure=claims)["x"], r * a / b)


@pytest.mark.parametrize(
    "date",
    [
        "2024-10-15",
        "1/6/2024",
        "12/31/2024",
        "2024/1/6",
        "15-10-2024",
        "1.6.2024",
        "1/6/24",
        "2024-10",
    ],
)
@pytest.mark.parametrize("key", ["T", "drift", "events"])
def test_a_date_is_not_computed(date, key):
    typed = {"T": date, "drift": f"t > {date}", "events": {"at": date, "set": {"x": 1}}}
    assert f"{date} is a date" in refusal({"sde": {key: typed[key]}})


def test_dates_in_a_table_are_refused():
    with pytest.raises(levysim.InputError, match=r"at: entry 1: .*2024-10-15 is a date"):
        levysim.load(ROOT / "tests/cases/files/dates-as-sums.yaml")


@pytest.mark.parametrize(
    "text", ["2024 - 10 - 15", "1/2000", "2000/12", "1/12/252", "1/2/3", "2024-1990", "2000-10.5"]
)
def test_arithmetic_is_no_date(text):
    assert levysim.build({"sde": {"x0": text}}).settings.sde.states[0].x0 == eval(text)
