"""Systems as people type them: mistakes, the stored config, fingerprints and overrides."""

import json
import time

import numpy as np
import pytest
import yaml
from support import SEED, assert_mean

import levysim
from levysim.messages import Code, Diagnostic
from levysim.plan.settings import fingerprint, for_estimate

HESTON = """\
sde:
  states:
    S:
      x0: 100
      drift: r * S
      diffusion: sqrt(v) * S
      jump: {J: S * (exp(-0.38 * z) - 1)}
    v:
      x0: 0.04
      drift: 3 * (0.04 - v)
      diffusion: 0.14 * sqrt(v)
      jump: {J: z}
      compensate: none
      bounds: [0, inf]
  parameters: {r: 0.0319}
  correlation: {S v: -0.82}
drivers:
  J: {type: exponential, rate: 0.47, mean: 0.05}
observe: log(S)
quantities: {call: "max(S - 100, 0)"}
grids: {benchmark: 3, coarse: [1]}
"""
POISSON = {"type": "poisson", "rate": 2}
GRIDS = {"grids": {"benchmark": 3, "coarse": [1]}}


@pytest.fixture
def load(tmp_path):
    def loaded(text, overrides=None):
        (tmp_path / "c.yaml").write_text(text, encoding="utf-8")
        return levysim.load(tmp_path / "c.yaml", overrides)

    return loaded


def build(overrides=None, **keys):
    return levysim.build(keys | GRIDS, overrides)


def ends(study, paths=8):
    """By state, method, grid and path."""
    return np.array(list(study.plan.solver("numpy").solve(SEED, range(paths)).states.values()))


def identity(study):
    return fingerprint(study.config, "numba")


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("r * S", "r * x", 5, "unknown name 'x': the states are S, v"),
        ("r * S", "r * vv", 5, "did you mean 'v'? The states are S, v"),
        ("r * S", "r * V", 5, "did you mean 'v'?"),
        ("r * S", "E * S", 5, "unknown name 'E'"),
        ("r * S", "z * S", 5, "only in a jump"),
        ("r * S", "heaviside(S)", 5, "as in (S > 0)"),
        ("max(S -", "max(x -", 20, "the states are S, v"),
        ("log(S)", "r", 19, "observe: it depends on no state"),
        ("0.14 * sqrt(v)", "0.14 *", 11, "the expression ends"),
        ("0.14 * sqrt(v)", "[1, 2]", 11, "name each, as {W1"),
        ("0.14 * sqrt(v)", "{W: 1}", 16, "That state's diffusion names W"),
        ("0.14 * sqrt(v)", "0", 16, "That state has no diffusion"),
        ("diffusion: 0.14", "difusion: 0.14", 11, "Did you mean 'diffusion'?"),
        ("{J: z}", "{j: z}", 12, "unknown driver. Did you mean 'J'?"),
        ("{J: z}", "z", 12, "Name a driver"),
        ("{J: z}", "z * J", 12, "J is a driver"),
        ("S v:", "S V:", 16, "unknown Brownian motion 'V'. Did you mean 'v'?"),
        ("S v:", "S, v:", 16, "with a space between the two, as {S v: -0.7}"),
        ("S v:", "S S:", 16, "with itself"),
        ("{S v: -0.82}", "[[1, 0.5], [0.5, 1]]", 16, "write pairs"),
        ("-0.82", "-1.2", 16, "from -1 to 1"),
        ("-0.82", "-0,82", 16, "Write decimals with a point"),
        ("-0.82", "-0.8, v S: 0.1", 16, "given twice"),
        ("    v:", "    exp:", 8, "exp is a function"),
        ("    v:", "    r:", 8, "a parameter has this name too"),
        ("    v:", "    T:", 8, "T is the end of time"),
        ("    v:", "    v²:", 8, "a name is a letter"),
        ("[0, inf]", "[1, inf]", 14, "x0 is 0.04, which lies outside"),
        ("[0, inf]", "[0, null]", 14, "as [0, inf]"),
        ("x0: 100", "x0: 1 +\n      bounds: [1, 2]", 4, "must be a number"),
        ("  correlation", "correlation", 16, "belongs under sde"),
        ("  correlation", "      correlation", 16, "not valid YAML"),
        ("  parameters", "    parameters", 15, "belongs under sde"),
        ("  parameters", "      parameters", 15, "belongs under sde"),
        ("  correlation", "  x0: 1\n  correlation", 16, "each state has its own"),
        ("drivers:\n  J", "  drivers:\n    J", 17, "belongs under the top level"),
        ("drivers:", "driver:", 17, "Did you mean 'drivers'?"),
        ("  J: {", "  - {", 17, "each driver under its name"),
        ("  J: {", "  {", 17, "each driver under its name"),
        ("  states:", "  state:", 2, "Did you mean 'states'?"),
        (HESTON.partition("drivers")[0], "sde: {drift: [v, -S], x0: [1, 0]}\n", 1, "sde.states"),
        (HESTON.partition("drivers")[0], "sde: {drift: {S: v, v: -S}}\n", 1, "sde.states"),
        (HESTON.partition("drivers")[0], "sde: {states: [S, v]}\n", 1, "under its name"),
        (HESTON.partition("drivers")[0], "sde: {states: {x0: 1, drift: 1}}\n", 1, "a state's name"),
        (HESTON.partition("drivers")[0], "states: {S: {drift: 1}}\n", 1, "belongs under sde"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_a_mistake_in_a_system_is_told_once_with_its_line(load, old, new, line, message):
    assert old in HESTON
    with pytest.raises(levysim.InputError) as caught:
        load(HESTON.replace(old, new, 1))
    text = str(caught.value)
    assert f"c.yaml:{line}: " in text and message in text
    assert text.count("c.yaml") == 1


def three_motions(ab, ac, bc):
    states = {name: {"diffusion": 1} for name in "abc"}
    return build(sde={"states": states, "correlation": {"a b": ab, "c a": ac, "b c": bc}})


def test_correlations_are_possible_up_to_a_singular_matrix():
    assert abs(ends(three_motions(-0.5, -0.5, -0.5)).sum(axis=0)).max() < 1e-12
    with pytest.raises(levysim.InputError, match="a, b, c is not positive semidefinite"):
        three_motions(-0.5, -0.5, -0.501)
    with pytest.raises(levysim.InputError, match=r"^[^\n]*must be a number[^\n]*\n.*\n.*\^$"):
        three_motions(0.9, 0.9, "rho")


def states_with(count, **keys):
    return {f"s{number}": keys for number in range(count)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sde": {"states": states_with(33, drift="s0")}}, "33, and the limit is 32"),
        ({"sde": {"diffusion": {f"W{number}": 1 for number in range(33)}}}, "the limit is 32"),
        (
            {"sde": {"jump": {"J0": "z"}}, "drivers": {f"J{n}": POISSON for n in range(17)}},
            "17, and the limit is 16",
        ),
    ],
)
def test_limits_are_refused_at_once(keys, message):
    start = time.process_time()
    with pytest.raises(levysim.InputError, match=message) as caught:
        build(**keys)
    assert time.process_time() - start < 1
    assert "\n" not in str(caught.value)


def test_sixteen_states_with_correlated_motions_and_eight_drivers():
    states = {f"s{n}": {"diffusion": 1, "jump": {f"J{n % 8}": "z"}} for n in range(16)}
    pairs = {f"s{i} s{j}": 0.8 ** (j - i) for j in range(16) for i in range(j)}
    drivers = {f"J{number}": POISSON | {"rate": 0.5} for number in range(8)}
    values = ends(build(sde={"states": states, "correlation": pairs}, drivers=drivers), 1500)
    for i, j, covariance in ((15, 15, 1.5), (14, 15, 0.8), (3, 11, 0.8**8 + 0.5)):
        assert_mean(values[i, 0, 0] * values[j, 0, 0], covariance)


FORMS = {
    "heston": yaml.safe_load(HESTON),
    "plain": {
        "sde": {
            "diffusion": {"W": "x", "B": 0.3},
            "correlation": {"B W": "rho"},
            "jump": {"K": "z", "measure": "-z"},
            "bounds": ["-rho", "inf"],
            "parameters": {"rho": 0.4},
            "observe": "x^2",
        },
        "measure": {"type": "lognormal", "rate": 1, "mu": "-rho", "sigma": 1},
        "drivers": {"K": [POISSON, {"type": "pareto", "rate": 1, "shape": 3, "scale": 1}]},
    },
    "awkward names": {
        "sde": {
            "states": {
                "type": {"x0": "normal(0, x)", "drift": "x * S", "jump": "z", "compensate": "all"},
                "S": {"diffusion": {"s": 1}, "jump": {}},
                "s": {"diffusion": "t", "drift": "type"},
                "x2": {"drift": "S - s"},
            },
            "compensate": "none",
            "t0": 0.5,
            "parameters": {"x": 2},
        },
        "measure": POISSON,
    },
}


@pytest.mark.parametrize("name", FORMS)
def test_the_stored_config_gives_the_same_study(name):
    study = build(**FORMS[name])
    again = levysim.build(json.loads(json.dumps(study.config)))
    assert json.dumps(again.config) == json.dumps(study.config)
    assert np.array_equal(ends(again), ends(study))
    assert not study.warnings and not again.warnings


def test_a_parameter_may_be_called_x_where_no_state_is():
    assert ends(build(sde={"states": {"a": {"drift": "x"}}, "parameters": {"x": 3}})).min() == 3
    for sde in ({}, {"states": {"x": {"drift": 1}}}):
        with pytest.raises(levysim.InputError, match="Rename"):
            build(sde=sde | {"parameters": {"x": 3}})


@pytest.mark.parametrize("name", ["y", "n", "on", "no", "null", "NULL", "true"])
def test_a_state_may_be_named_like_a_word_of_yaml(load, name):
    study = load(
        f"sde:\n  states:\n    a: {{drift: {name}}}\n    {name}: {{x0: 2}}\n"
        f"observe: {name}\nquantities: {{q: {name}}}\n"
    )
    assert study.config["observe"] == study.config["quantities"]["q"] == name
    assert (ends(study) == 2).all()
    assert load(yaml.safe_dump(study.config, sort_keys=False)).config == study.config


def backwards(mapping):
    return dict(reversed(mapping.items()))


STATES = {"a": {"drift": "b"}, "b": {"drift": "a"}}
MOTIONS = {"W": 1, "B": 2}
DRIVERS = {"J": POISSON, "K": POISSON | {"rate": 1}}


@pytest.mark.parametrize(
    "in_order",
    [
        lambda order: {"sde": {"states": order(STATES)}},
        lambda order: {"sde": {"diffusion": order(MOTIONS)}},
        lambda order: {"sde": {"states": {"a": {"diffusion": order(MOTIONS)}}}},
        lambda order: {"sde": {"jump": {"J": "z", "K": "z"}}, "drivers": order(DRIVERS)},
    ],
)
def test_the_order_of_names_is_in_every_identity(in_order):
    first, second = (build(**in_order(order)) for order in (dict, backwards))
    assert identity(first) != identity(second)
    sampled = [fingerprint(for_estimate(study.config), "numba") for study in (first, second)]
    assert sampled[0] != sampled[1]
    swept = [levysim.build(study.config, {"sweep.sde.T": [1, 2]}) for study in (first, second)]
    assert swept[0].sweep.identity != swept[1].sweep.identity


def test_spelling_is_not_in_the_fingerprint_but_the_pair_is(load):
    respelled = HESTON.replace("S v:", "v S:").replace("r * S", "r*S")
    assert identity(load(respelled)) == identity(load(HESTON))
    motions = dict.fromkeys(["a", "ab", "bc", "c"], 1)
    first, second = (
        build(sde={"diffusion": motions, "correlation": {pair: 0.5}}) for pair in ("a bc", "ab c")
    )
    assert identity(first) != identity(second)


def test_observe_is_in_the_fingerprint_of_run_and_not_of_estimate(load):
    first, second = load(HESTON), load(HESTON, {"sde.observe": "v"})
    assert identity(first) != identity(second)
    assert for_estimate(first.config) == for_estimate(second.config)


CASED = {
    "sde": {
        "states": {
            "s": {"diffusion": {"w": 1, "W": 1}, "jump": {"j": "z", "J": "z"}},
            "S": {"diffusion": 1},
        },
        "correlation": {"w S": 0.1, "W S": 0.2},
    },
    "drivers": {"j": POISSON, "J": POISSON},
}


@pytest.mark.parametrize(
    ("key", "path"),
    [
        ("SDE.States.S.X0", "sde/states/S/x0"),
        ("sde.states.s.diffusion.W", "sde/states/s/diffusion/W"),
        ("sde.states.s.jump.J", "sde/states/s/jump/J"),
        ("drivers.J.Rate", "drivers/J/rate"),
        ("sde.correlation.W S", "sde/correlation/W S"),
        ("sde.correlation.S W", "sde/correlation/W S"),
    ],
)
def test_an_override_or_a_sweep_changes_just_its_key(key, path):
    expected = build(**CASED).config
    *parents, last = path.split("/")
    section = expected
    for parent in parents:
        section = section[parent]
    section[last] = type(section[last])(0.5)
    assert build({key: 0.5}, **CASED).config == expected
    swept = build({f"sweep.{key}": [0.3, 0.5]}, **CASED)
    assert swept.sweep.points[1].study.config == expected
    assert levysim.build(swept.config).sweep.identity == swept.sweep.identity


def test_two_states_may_be_swept_but_not_one_pair_twice():
    both = {"sde.states.S.x0": [1, 2], "sde.states.s.x0": [3, 4]}
    assert len(build(sweep=both, **CASED).sweep.points) == 4
    with pytest.raises(levysim.InputError, match="swept already"):
        build(sweep={"sde.correlation.W S": [0.1], "sde.correlation.S W": [0.2]}, **CASED)


@pytest.mark.parametrize(("key", "meant"), [("sde.states.s.x0", "S"), ("drivers.j.rate", "J")])
def test_a_mistyped_override_makes_no_new_state_or_driver(load, key, meant):
    with pytest.raises(levysim.InputError, match=f"Did you mean '{meant}'"):
        load(HESTON, {key: 1})
    assert len(load(HESTON, {"sde.states.w": {"drift": "S"}}).settings.sde.states) == 3


NIG = {"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5}


def beside(other, counted, jump="z"):
    states = {"n": {"jump": {"P": jump}, "compensate": "none"}, "y": {"jump": {"K": "z"}}}
    return build(sde={"states": states}, drivers={"P": counted, "K": other})


@pytest.mark.parametrize(
    ("other", "rate", "is_whole"), [(POISSON, 9, True), (NIG, 9, True), (NIG, 20_000, False)]
)
def test_the_default_method_keeps_a_count_whole_or_warns(other, rate, is_whole):
    study = beside(other, POISSON | {"rate": rate})
    counts = ends(study)[0, 0, 0]
    assert (counts == counts.round()).all() == is_whole
    warning = Diagnostic.of(Code.DEFAULT_APPROXIMATES_JUMPS, driver="the driver P", k=15)
    assert (warning in study.settings.warnings) != is_whole


def test_thinning_beside_an_infinite_driver_is_told_which_grids_would_do():
    uniform = {"type": "density", "density": 500, "support": [0, 25]}
    with pytest.raises(levysim.InputError, match=r"z < n / 2.*more than 1.25e\+04 steps"):
        beside(NIG, uniform, "z < n + 1")
