"""Configs made at random: valid ones are accepted, and any other runs or is clearly refused."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import levysim


def formulas(*variables):
    return st.recursive(
        st.sampled_from([*variables, *variables, "0", "1", "0.3", "50", "1e-6"]),
        lambda inner: (
            st.builds("({} {} {})".format, inner, st.sampled_from([*"+-**/^<", "and"]), inner)
            | st.builds("{}({})".format, st.sampled_from(FUNCTIONS), inner)
            | st.builds("if({} > 0.3, {}, {})".format, inner, inner, inner)
        ),
        max_leaves=4,
    )


FUNCTIONS = ["-", "abs", "sign", "exp", "log", "sqrt", "sin", "tanh", "floor", "gamma", "erfc"]
TINY = {"grids": st.just({"benchmark": 3, "coarse": [1, 2]}), "monte_carlo": st.just({"paths": 6})}
OPTIONS = {"reference": st.just("shared"), "times": st.just([0.7])}

scales = st.sampled_from([1e-9, 0.01, 0.5, 1, 3, 1e3])
measures = st.one_of(
    st.fixed_dictionaries({"type": st.just(kind), **parameters})
    for kind, parameters in {
        "stable": {"alpha": st.sampled_from([0.01, 0.5, 1, 1.5, 1.99])},
        "cgmy": {"C": scales, "G": scales, "M": scales, "Y": st.sampled_from([-2, 0, 1, 1.5])},
        "variance-gamma": {"sigma": scales | st.just(0), "theta": scales, "nu": scales},
        "nig": {"alpha": scales, "beta": st.sampled_from([0, -0.499]), "delta": scales},
        "normal": {"rate": scales, "mean": scales, "sd": scales},
        "double-exponential": {"rate": scales, "p": st.sampled_from([0, 0.3, 1]), "eta": scales},
        "points": {
            "sizes": st.lists(scales | st.just(-1), min_size=1, max_size=3),
            "rates": scales,
        },
        "density": {"density": formulas("z", "abs(z)").map("exp(-z^2) * abs({})".format)},
    }.items()
)
methods = st.fixed_dictionaries(
    {"cutting": st.just("fixed"), "eps": scales | st.just("theory")}
) | st.fixed_dictionaries(
    {
        "cutting": st.just("dynamic"),
        "eps": st.sampled_from([0.1, 0.9]),
        "h": st.sampled_from([0.1, "balanced"]),
    },
    optional={"small_jumps": st.just("omit"), "step": st.sampled_from(["tamed", "implicit"])},
)
configs = st.fixed_dictionaries(
    {
        "sde": st.fixed_dictionaries(
            {"compensate": st.sampled_from(["small", "all", "none"])},
            optional={
                "drift": formulas("t", "x"),
                "diffusion": formulas("t", "x"),
                "jump": formulas("t", "x", "z") | formulas("t", "x", "z").map("z * {}".format),
                "x0": st.sampled_from([1, -1e6, "uniform(0, 1)"]),
                "t0": st.sampled_from([-2, 0.5]),
            },
        ),
        "measure": measures | st.lists(measures, max_size=2),
        **TINY,
    },
    optional={
        "methods": st.dictionaries(st.sampled_from("AB"), methods, min_size=1),
        **OPTIONS,
    },
)


# Smooth, bounded coefficients and moderate measures, with which every config is valid.
bounded = st.sampled_from([0, 0.5, "sin(x)", "cos(t)", "a * tanh(x)"])
valid_configs = st.fixed_dictionaries(
    {
        "sde": st.fixed_dictionaries(
            {"parameters": st.just({"a": 0.3})},
            optional={
                "drift": bounded,
                "diffusion": bounded,
                "jump": bounded.map("{} * z".format),
                "compensate": st.sampled_from(["small", "all"]),
                "x0": st.sampled_from([1, "uniform(0, 1)"]),
                "t0": st.sampled_from([-2, 0.5]),
            },
        ),
        "measure": st.sampled_from(
            [
                {"type": "truncated-stable", "alpha": 1.5},
                {"type": "nig", "alpha": 3, "beta": -1, "delta": 0.5},
                {"type": "normal", "rate": 3, "mean": 0.5, "sd": 1},
            ]
        ),
        **TINY,
    },
    optional={"methods": st.just({"AR": {"cutting": "fixed", "eps": 0.1}}), **OPTIONS},
)


def assert_finishes(study):
    count = len(study.settings.methods)
    assert len(levysim.run(study).errors) == 2 * count
    assert len(levysim.simulate(study).terminal) == count


@settings(max_examples=10)
@given(valid_configs)
def test_a_valid_config_is_accepted_and_its_stored_form_gives_the_same_study(config):
    study = levysim.build(config)
    assert levysim.build(study.config) == study


@pytest.mark.slow
def test_any_config_finishes_a_tiny_run_or_ends_in_a_clear_error():
    outcomes = Counter()

    @settings(max_examples=30)
    @given(configs)
    def attempt(config):
        try:
            study = levysim.build(config)
        except levysim.InputError as error:
            assert str(error).startswith("config: ")
            outcomes["refused"] += 1
            return
        if levysim.check(study)["expected_jumps"].max() < 1e5:
            assert_finishes(study)
            outcomes["finished"] += 1

    attempt()
    # About half are refused. A reader that refuses all of them, or none, must not pass.
    assert outcomes["finished"] >= 5 and outcomes["refused"] >= 1, outcomes
