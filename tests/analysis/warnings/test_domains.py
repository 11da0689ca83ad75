"""The advice for a failed path is true: where it gives a setting, that setting cures the path."""

import math
import re

import numpy as np
import pytest
from support import SCORE, SEED, case

import levysim

KIMURA = math.expm1(-4 * 0.1) / math.expm1(-4)


def simulated(sde, overrides=None):
    config = {"sde": sde, "grids": {"benchmark": 6}, "monte_carlo": {"paths": 64, "seed": SEED}}
    return levysim.simulate(levysim.build(config, overrides), engine="numpy")


def advice(sde, overrides=None):
    (note,) = [note for note in simulated(sde, overrides).notes if "On the first" in note]
    return note


def is_cured(sde, overrides):
    (ends,) = simulated(sde, overrides).terminal.values()
    return np.isfinite(ends).all()


def test_wright_fisher_is_given_its_bounds_and_then_meets_kimuras_formula():
    unbounded = case("events/wright-fisher", {"sde.bounds": None, "grids.benchmark": 8})
    text = " ".join(levysim.simulate(unbounded).notes)
    assert "set sde.bounds to [0, 1]" in text and "explode" not in text
    outcome = levysim.estimate(case("events/wright-fisher"), "5%")
    assert outcome.converged
    assert outcome.estimates["value"][0] == pytest.approx(KIMURA, rel=SCORE * 0.05)


@pytest.mark.parametrize(
    ("sde", "bounds"),
    [
        ({"drift": "0.04 - x", "diffusion": "sqrt(x)", "x0": 0.04}, "[0, inf]"),
        ({"drift": "-x", "diffusion": "3 * sqrt(2 - x^2)"}, "[-1.414213562373095"),
        ({"drift": "-x * log(x)", "diffusion": "6 * x", "x0": 1}, "[1e-09, inf]"),
    ],
)
def test_the_bounds_that_are_named_cure_a_step_that_left(sde, bounds):
    named = re.search(r"set sde.bounds to (\[.*?\])", advice(sde))[1]
    assert named.startswith(bounds)
    assert is_cured(sde, {"sde.bounds": named[1:-1].split(", ")})


@pytest.mark.parametrize(
    ("sde", "overrides"),
    [
        ({"drift": -1, "diffusion": "sqrt(x)", "x0": 0.4}, {}),
        ({"drift": "sqrt(x)", "diffusion": 1, "x0": 0.1}, {}),
        (
            {"drift": "sqrt(x)", "jump": "-z", "compensate": "none", "x0": 0.1},
            {"measure": {"type": "poisson", "rate": 2}},
        ),
    ],
)
def test_an_equation_that_leaves_is_not_given_bounds(sde, overrides):
    text = advice(sde, overrides)
    assert "sde.stop: x <= 0" in text and "bounds" not in text


def test_an_edge_that_moves_is_not_given_bounds():
    assert "no bounds follow it" in advice({"drift": "sqrt(x - t) - 9", "x0": 1})


def test_implicit_steps_are_named_only_where_they_cure():
    overshoots = {"drift": "-x^3", "x0": 50}
    assert "step: implicit" in advice(overshoots) and "explode" not in advice(overshoots)
    assert is_cured(overshoots, {"methods.M.step": "implicit"})
    explodes = advice({"drift": "x^2", "x0": 3})
    assert "sde.stop: x > " in explodes and "implicit" not in explodes


@pytest.mark.parametrize(
    "sde", [{"drift": "x^2", "x0": 3}, {"drift": "sqrt(x)", "diffusion": 1, "x0": 0.1}]
)
def test_the_stop_that_is_named_cures_the_paths(sde):
    stop = re.search(r"sde.stop: (x \S+ [\w+-]+)", advice(sde))[1]
    assert is_cured(sde, {"sde.stop": stop, "methods.M.step": "implicit"})


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"measure": {"type": "poisson", "rate": 1, "intensity": "sqrt(x)"}}, "measure.intensity"),
        ({"sde.stop": "log(x) > 3"}, "sde.stop"),
        ({"sde.events": [{"at": 0.75, "set": {"x": "sqrt(x)"}}]}, "sde.events"),
    ],
)
def test_an_undefined_rule_is_not_taken_for_an_explosion(overrides, key):
    text = advice({"drift": -1, "x0": 0.5}, overrides)
    assert f"{key} is undefined" in text and "explode" not in text


@pytest.mark.parametrize("date", [0.5, 0.51])  # a regular node, and none
def test_an_event_that_leaves_is_not_blamed_on_a_step(date):
    events = [{"at": date, "set": {"x": "x - 1"}}]
    text = advice({"diffusion": "0.1 * sqrt(x)", "x0": 0.2, "events": events})
    assert f"sde.diffusion is undefined at t = {date}, x = -0." in text
    assert "The equation itself takes x past 0" in text
