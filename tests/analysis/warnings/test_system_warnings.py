"""Warnings name the state, the driver and the key as they were typed."""

import re

import numpy as np
import pytest
from support import AR, SEED, truncated

import levysim
from levysim.analysis.strong.jump_picture import jump_picture
from levysim.analysis.warnings import compensation

CLOCK = {"drift": 1}
VARIANCE = {"x0": 0.01, "drift": "0.01 - v", "diffusion": "sqrt(v)"}
UNIFORM = {"type": "density", "density": 1, "support": [1, 3]}


def system(states, **changes):
    config = {
        "sde": {"states": states},
        "methods": {"AR": AR},
        "grids": {"benchmark": 6, "coarse": [2]},
        "monte_carlo": {"loops": 1, "paths": 32, "seed": SEED},
        "p": [2],
    }
    return levysim.build(config | changes)


def warnings_of(states, **changes):
    return " ".join(levysim.run(system(states, **changes), engine="numpy", workers=1).warnings)


def test_a_square_root_is_mended_by_the_bounds_that_its_warning_names():
    price = {"x0": 100, "diffusion": "0.2 * S"}
    text = warnings_of({"S": price, "v": VARIANCE})
    assert re.search(r"sde.states.v.diffusion is undefined at t = \S+, v = -", text)
    assert "set sde.states.v.bounds to [0, inf]" in text
    assert "undefined" not in warnings_of({"S": price, "v": VARIANCE | {"bounds": [0, "inf"]}})


@pytest.mark.parametrize(
    ("states", "cause"),
    [
        (
            {"S": {"x0": 100, "diffusion": "sqrt(v) * S"}, "v": VARIANCE},
            r"sde.states.S.diffusion is undefined at t = \S+, S = \S+, v = -.*sde.states.v.bounds",
        ),
        (
            {"a": {"drift": "log(v)"}, "v": VARIANCE | {"bounds": [0, "inf"]}},
            r"sde.states.a.drift is undefined at t = \S+, v = 0. sde.states.v.bounds let v reach",
        ),
        ({"a": CLOCK, "b": {"drift": "log(0.5 - t)"}}, r"b.drift is undefined.*Change the formula"),
        ({"a": CLOCK, "b": {"x0": 9, "drift": "b^2"}}, r"b.drift overflows.*may explode"),
        ({"a": CLOCK, "b": {"x0": 99, "drift": "-b^3"}}, r"b.drift overflows.*overshot"),
        (
            {"a": CLOCK, "b": {"jump": {"J": "z", "K": "sqrt(0.5 - a) * z"}, "compensate": "none"}},
            r"sde.states.b.jump.K is undefined at t = \S+, a = \S+, z = ",
        ),
    ],
)
def test_a_failure_names_its_state_and_key(states, cause):
    assert re.search(cause, warnings_of(states, drivers={"J": UNIFORM, "K": UNIFORM}))


@pytest.mark.parametrize(
    ("observe", "error", "cause"),
    [
        ("sqrt(0.5 - b)", "terminal", "is undefined at t = 1, b = 1"),
        ("exp(1000 * b)", "terminal", "overflows at t = 1, b = 1"),
        # This one is defined again by T.
        ("sqrt(abs(b - 0.5) - 0.2)", "sup", "is undefined at t = 0.3125, b = 0.312"),
    ],
)
def test_an_undefined_observation_has_a_cause_of_its_own(observe, error, cause):
    text = warnings_of({"a": {"diffusion": 1}, "b": CLOCK}, observe=observe, error=error)
    assert text.count(f"the states are finite, but observe {cause}.") == 1


def test_compensation_is_stated_by_state_and_driver():
    states = {
        "S": {"x0": 10, "jump": {"J": "S * z", "K": "z^2"}},
        "v": {"jump": {"J": "z"}, "compensate": "none"},
    }
    plan = system(states, drivers={"J": UNIFORM, "K": UNIFORM}).plan
    advice = "to the drift. For raw jumps, set sde.states.S.compensate to none."
    assert compensation.description(plan) == [
        f"sde.states.S.jump.J: All jumps are compensated. At t = 0, S = 10, that adds -40 {advice}",
        "sde.states.v.jump.J: Jumps are not compensated: they add no drift.",
        "sde.states.S.jump.K: All jumps are compensated. At t = 0, S = 10, that adds -8.66667 "
        + advice,
    ]


@pytest.mark.parametrize(("rate", "saturates"), [(2, False), (4, True)])
def test_saturated_thinning_names_its_driver(rate, saturates):
    states = {"n": {"jump": {"J": "z", "K": "z < l"}, "compensate": "none"}, "l": {"x0": rate}}
    text = warnings_of(states, drivers={"J": UNIFORM, "K": UNIFORM})
    warning = r"l = 4, a condition in sde.states.n.jump.K .* widen drivers.K.support"
    assert bool(re.search(warning, text)) == saturates


def test_taming_names_the_state_that_loses_its_drift():
    text = warnings_of({"a": CLOCK, "b": {"drift": 64}}, methods={"AR": AR | {"step": "tamed"}})
    assert re.search("Taming removes about 50% .* measure b in larger units", text)


def test_the_picture_of_jumps_shows_the_first_driver():
    study = system({"a": {"jump": {"J": "z", "K": "z"}}}, drivers={"J": truncated(1), "K": UNIFORM})
    sizes = jump_picture(study.plan).sizes
    assert len(sizes)
    assert np.abs(sizes).max() <= 1
