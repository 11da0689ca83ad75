"""Paths that fail are counted, and their cause is named."""

import re

import numpy as np
import pytest
from diagnosed import codes_of, facts_of, with_code
from support import AR, KOU, SEED, study, truncated

import levysim
from levysim.messages import Code

UNDEFINED, OVERFLOWED = Code.UNDEFINED_COEFFICIENT, Code.OVERFLOWED_COEFFICIENT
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


def run(states, **changes):
    return levysim.run(system(states, **changes), engine="numpy", workers=1)


def assert_explained(outcome, codes, key, point):
    found = with_code(outcome, codes[0])[0]
    assert (found.codes, found.facts["key"]) == (codes, key)
    assert re.fullmatch(point, found.facts["point"])
    return found


@pytest.mark.parametrize("engine", ["numba", pytest.param("numpy", marks=pytest.mark.slow)])
def test_overflowed_paths_are_counted_and_never_averaged(engine):
    tested = study(sde={"jump": "sqrt(x) * z", "x0": 2}, measure=truncated(0.5), paths=300)
    results = levysim.run(tested, engine=engine)
    assert results.errors["overflowed"].between(1, 299).all()
    assert results.errors["error"].isna().all()
    lost = int(np.isnan(levysim.simulate(tested, engine=engine).terminal["AR"]).sum())
    assert facts_of(results, Code.FAILED_BENCHMARK_PATHS) == {
        "count": lost,
        "total": 300,
        "method": "AR",
    }


@pytest.mark.parametrize(
    ("sde", "benchmark", "codes", "key", "point"),
    [
        (
            {"drift": "log(1.5 - t)", "t0": 1, "T": 2},
            18,
            (UNDEFINED, Code.UNKNOWN_DOMAIN),
            "sde.drift",
            "t = 1.5,.*",
        ),
        ({"drift": "x^2", "x0": 3}, 8, (OVERFLOWED, Code.POSSIBLE_EXPLOSION), "sde.drift", ".*"),
        (
            {"jump": "sqrt(x) * z", "x0": 0.1},
            3,
            (UNDEFINED, Code.SOLUTION_LEAVES_DOMAIN),
            "sde.jump",
            r"t = \S+, x = -.*",
        ),
        (
            {"jump": "log(x + z)", "x0": 0.1, "compensate": "none"},
            3,
            (UNDEFINED, Code.UNKNOWN_DOMAIN),
            "sde.jump",
            ".*z = -.*",
        ),
    ],
)
def test_a_failure_names_its_cause(sde, benchmark, codes, key, point):
    methods = {"M": AR | {"eps": 1e-30}}
    tested = study(sde=sde, measure=KOU, methods=methods, benchmark=benchmark, coarse=[], paths=16)
    assert assert_explained(levysim.simulate(tested), codes, key, point).facts["k"] == benchmark


@pytest.mark.parametrize(
    ("sde", "remedy"),
    [
        ({"jump": "exp(z)"}, Code.JUMP_TOO_LARGE),
        ({"drift": "-exp(x)", "jump": "z"}, Code.DRIFT_TOO_LARGE),
    ],
)
def test_a_jump_beyond_floats_is_blamed_on_the_measure(sde, remedy):
    measure = {"type": "points", "sizes": [1000], "rates": [3]}
    sde = sde | {"compensate": "none"}
    tested = study(sde=sde, measure=measure, methods={"M": AR}, coarse=[], paths=16)
    assert remedy in codes_of(levysim.simulate(tested, engine="numpy"))


def test_a_square_root_is_mended_by_the_bounds_that_its_warning_names():
    price = {"x0": 100, "diffusion": "0.2 * S"}
    codes = UNDEFINED, Code.STEP_LEAVES_DOMAIN
    results = run({"S": price, "v": VARIANCE})
    (remedy,) = assert_explained(
        results, codes, "sde.states.v.diffusion", r"t = \S+, v = -.*"
    ).details
    assert (remedy.facts["key"], remedy.facts["bounds"]) == ("sde.states.v.bounds", "[0, inf]")
    bounded = run({"S": price, "v": VARIANCE | {"bounds": [0, "inf"]}})
    assert not {Code.FAILED_BENCHMARK_PATHS, Code.FAILED_COARSE_PATHS} & codes_of(bounded)


@pytest.mark.parametrize(
    ("states", "codes", "key", "point"),
    [
        (
            {"S": {"x0": 100, "diffusion": "sqrt(v) * S"}, "v": VARIANCE},
            (UNDEFINED, Code.STEP_LEAVES_DOMAIN),
            "S.diffusion",
            r"t = \S+, S = \S+, v = -.*",
        ),
        (
            {"a": {"drift": "log(v)"}, "v": VARIANCE | {"bounds": [0, "inf"]}},
            (UNDEFINED, Code.STEP_LEAVES_DOMAIN, Code.BOUNDS_TOO_WIDE),
            "a.drift",
            r"t = \S+, v = 0",
        ),
        (
            {"a": CLOCK, "b": {"drift": "log(0.5 - t)"}},
            (UNDEFINED, Code.UNKNOWN_DOMAIN),
            "b.drift",
            ".*",
        ),
        (
            {"a": CLOCK, "b": {"x0": 9, "drift": "b^2"}},
            (OVERFLOWED, Code.POSSIBLE_EXPLOSION),
            "b.drift",
            ".*",
        ),
        (
            {"a": CLOCK, "b": {"x0": 99, "drift": "-b^3"}},
            (OVERFLOWED, Code.CURED_BY_IMPLICIT_STEPS),
            "b.drift",
            ".*",
        ),
        (
            {"a": CLOCK, "b": {"jump": {"J": "z", "K": "sqrt(0.5 - a) * z"}, "compensate": "none"}},
            (UNDEFINED, Code.SOLUTION_LEAVES_DOMAIN),
            "b.jump.K",
            r"t = \S+, a = \S+, z = .*",
        ),
    ],
)
def test_a_failure_names_its_state_and_key(states, codes, key, point):
    results = run(states, drivers={"J": UNIFORM, "K": UNIFORM})
    (remedy,) = assert_explained(results, codes, f"sde.states.{key}", point).details
    assert (
        remedy.code is not Code.STEP_LEAVES_DOMAIN or remedy.facts["key"] == "sde.states.v.bounds"
    )


@pytest.mark.parametrize(
    ("observe", "error", "code", "point"),
    [
        ("sqrt(0.5 - b)", "terminal", Code.UNDEFINED_OBSERVE, "t = 1, b = 1"),
        ("exp(1000 * b)", "terminal", Code.OVERFLOWED_OBSERVE, "t = 1, b = 1"),
        # This one is defined again by T.
        ("sqrt(abs(b - 0.5) - 0.2)", "sup", Code.UNDEFINED_OBSERVE, "t = 0.3125, b = 0.312"),
    ],
)
def test_an_undefined_observation_has_a_cause_of_its_own(observe, error, code, point):
    results = run({"a": {"diffusion": 1}, "b": CLOCK}, observe=observe, error=error)
    assert [found.facts["point"] for found in with_code(results, code)] == [point]
