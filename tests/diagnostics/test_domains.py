"""The advice for a failed path is true: where it gives a setting, that setting cures the path."""

import math
import re

import numpy as np
import pytest
from diagnosed import facts_of, with_code
from support import SCORE, SEED, case

import levysim
from levysim.messages import Code, Diagnostic

KIMURA = math.expm1(-4 * 0.1) / math.expm1(-4)


def simulated(sde, overrides=None):
    config = {"sde": sde, "grids": {"benchmark": 6}, "monte_carlo": {"paths": 64, "seed": SEED}}
    return levysim.simulate(levysim.build(config, overrides), engine="numpy")


def explanation(sde, overrides=None):
    """Return the cause of the failure, whose details are its remedy."""
    (failed,) = with_code(simulated(sde, overrides), Code.FAILED_BENCHMARK_PATHS)
    return failed.details[-1]


def remedy(sde, overrides=None):
    (found,) = explanation(sde, overrides).details
    return found


def is_cured(sde, overrides):
    (ends,) = simulated(sde, overrides).terminal.values()
    return np.isfinite(ends).all()


def test_wright_fisher_is_given_its_bounds_and_then_meets_kimuras_formula():
    unbounded = case("events/wright-fisher", {"sde.bounds": None, "grids.benchmark": 8})
    facts = facts_of(levysim.simulate(unbounded), Code.STEP_LEAVES_DOMAIN)
    assert (facts["key"], facts["bounds"]) == ("sde.bounds", "[0, 1]")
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
    named = remedy(sde).facts["bounds"]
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
    stop = Diagnostic.of(Code.SOLUTION_LEAVES_DOMAIN, state="x", sign="<=", edge="0")
    assert remedy(sde, overrides) == stop


def test_an_edge_that_moves_is_not_given_bounds():
    assert remedy({"drift": "sqrt(x - t) - 9", "x0": 1}).code is Code.MOVING_DOMAIN


def test_implicit_steps_are_named_only_where_they_cure():
    overshoots = {"drift": "-x^3", "x0": 50}
    assert remedy(overshoots).code is Code.CURED_BY_IMPLICIT_STEPS
    assert is_cured(overshoots, {"methods.M.step": "implicit"})
    explodes = remedy({"drift": "x^2", "x0": 3})
    assert (explodes.code, explodes.facts["sign"]) == (Code.POSSIBLE_EXPLOSION, ">")


@pytest.mark.parametrize(
    "sde", [{"drift": "x^2", "x0": 3}, {"drift": "sqrt(x)", "diffusion": 1, "x0": 0.1}]
)
def test_the_stop_that_is_named_cures_the_paths(sde):
    stop = re.search(r"sde.stop: (x \S+ [\w+-]+)", str(remedy(sde)))[1]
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
    found = explanation({"drift": -1, "x0": 0.5}, overrides)
    assert found.code in (Code.UNDEFINED_COEFFICIENT, Code.UNDEFINED_STOP_OR_EVENT)
    assert found.facts["key"] == key


@pytest.mark.parametrize("date", [0.5, 0.51])  # a regular node, and none
def test_an_event_that_leaves_is_not_blamed_on_a_step(date):
    events = [{"at": date, "set": {"x": "x - 1"}}]
    found = explanation({"diffusion": "0.1 * sqrt(x)", "x0": 0.2, "events": events})
    assert found.codes == (Code.UNDEFINED_COEFFICIENT, Code.SOLUTION_LEAVES_DOMAIN)
    assert found.facts["key"] == "sde.diffusion" and found.details[0].facts["edge"] == "0"
    assert found.facts["point"].startswith(f"t = {date}, x = -0.")
