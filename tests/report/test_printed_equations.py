"""A system is printed as equations, from its stored config alone."""

import json

import pytest
from support import PAPER_SDE, config, study, truncated

import levysim
from levysim.report import equations, reproduction

NORMAL = {"type": "normal", "rate": 2, "mean": 0, "sd": 0.1}
MEASURE_TEXT = "type normal, rate 2, mean 0, sd 0.1"


def stored(**changes):
    return json.loads(json.dumps(study(**changes).config))


def test_a_system_shows_which_noise_is_shared():
    sde = {
        "states": {
            "S": {"x0": 9, "drift": "r * S", "diffusion": {"W1": "S"}, "jump": {"J": "S * z"}},
            "v": {
                "x0": "uniform(1, 2)",
                "drift": "1 - v",
                "diffusion": {"W1": 0.5, "t": "(v) + (1)"},
                "jump": {"J": "z", "measure": "z^2"},
                "compensate": "none",
                "bounds": [0, "inf"],
            },
            "y": {"diffusion": "-exp(-v)", "jump": "z"},
            "still": {},
        },
        "correlation": {"W1 y": "-r"},
        "compensate": "small",
        "parameters": {"r": 0.5},
        "t0": 1,
        "T": 3,
    }
    methods = {"M": {"cutting": "fixed", "eps": 0.1}}
    printed = equations.lines(
        stored(sde=sde, measure=NORMAL, drivers={"J": NORMAL}, methods=methods)
    )
    assert printed == [
        "dS = r * S dt + S dW1 + ∫[|z| <= 1] S * z Ñ_J(dt, dz) + ∫[|z| > 1] S * z N_J(dt, dz), "
        "with S(1) = 9",
        "dv = (1 - v) dt + 0.5 dW1 + ((v) + (1)) dW[t] + ∫ z N_J(dt, dz) + ∫ z^2 N(dt, dz), "
        "with v(1) = uniform(1, 2), kept within [0, inf]",
        "dy = (-exp(-v)) dW[y] + ∫[|z| <= 1] z Ñ(dt, dz) + ∫[|z| > 1] z N(dt, dz), with y(1) = 0",
        "dstill = 0, with still(1) = 0",
        "Brownian motions: W1 (shared by S, v), W[t], W[y]",
        "Correlations: corr(W1, W[y]) = -r, and 0 for other pairs",
        f"Measure of N (shared by v, y): {MEASURE_TEXT}",
        f"Measure of N_J (shared by S, v): {MEASURE_TEXT}",
        "N takes jumps as they are, and Ñ is N less its mean. Drivers are independent.",
        "T = 3, r = 0.5",
    ]


@pytest.mark.parametrize(
    ("changes", "first_line"),
    [
        ({"sde": {}}, "SDE: drift 0, diffusion 0, jump z, x0 0, T 1"),
        (
            {"sde": {"diffusion": {"W": 1, "B": "x"}}, "measure": None, "methods": None},
            "dx = 1 dW + x dB, with x(0) = 0",
        ),
        ({"sde": {"bounds": [0, 1]}}, "dx = ∫ z Ñ(dt, dz), with x(0) = 0, kept within [0, 1]"),
        (
            {"sde": {"jump": {"J": "z"}}, "drivers": {"J": NORMAL}},
            "dx = ∫ z Ñ_J(dt, dz), with x(0) = 0",
        ),
    ],
)
def test_the_plain_form_becomes_an_equation_once_it_has_more(changes, first_line):
    assert equations.lines(stored(**changes))[0] == first_line


def test_check_says_what_is_observed(invoke, write_config):
    path = write_config(sde={"states": {"q": {"drift": "p"}, "p": {"jump": "z"}}})
    output = invoke("check", path)
    assert "- dq = p dt" in output and "of q alone: by default the first state" in output
    assert "errors are those of q * p, " in invoke("check", path, "--set", "observe=q * p")
    assert "errors are those of" not in invoke("check", write_config())


@pytest.mark.parametrize(
    "changes",
    [
        {"sde": {"states": {"x": PAPER_SDE, "y": {"drift": "x"}}}},
        {"sde": PAPER_SDE | {"bounds": [-1, 1]}},
        {"sde": PAPER_SDE | {"diffusion": {"W": 1}}},
        {"sde": PAPER_SDE | {"jump": {"J": "cos(x) * z"}}, "drivers": {"J": truncated(1)}},
        {"observe": "x^2"},
    ],
)
def test_no_system_is_one_of_the_papers_studies(changes):
    assert reproduction.alpha_of(levysim.build(config()).config) == 1.5
    assert reproduction.alpha_of(stored(**changes)) is None


@pytest.mark.parametrize(
    ("occasion", "words"),
    [
        ({"when": "x >= 2"}, "Each time that x >= 2 turns true"),
        ({"at": {"from": 0.5, "to": 1, "count": 6}}, "At 6 evenly spaced dates from t = 0.5 to 1"),
    ],
)
def test_an_event_says_when_it_acts(occasion, words):
    changed = stored()
    changed["sde"]["events"] = [occasion | {"set": {"x": "0"}}]
    assert f"{words}: x becomes 0" in equations.lines(changed)


def test_a_stratonovich_integral_has_its_circle():
    changed = stored(sde={"states": {"a": {"diffusion": {"W": "a"}}}})
    assert "∘" not in equations.lines(changed)[0]
    changed["sde"]["interpretation"] = "stratonovich"
    assert "a ∘ dW" in equations.lines(changed)[0]
