"""Configs made at random."""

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
        "grids": st.just({"benchmark": 3, "coarse": [1, 2]}),
        "monte_carlo": st.just({"paths": 6}),
    },
    optional={
        "methods": st.dictionaries(st.sampled_from("AB"), methods, min_size=1),
        "reference": st.just("shared"),
        "times": st.just([0.7]),
    },
)


@settings(max_examples=30)
@given(configs)
def test_any_config_finishes_a_tiny_run_or_ends_in_a_clear_error(config):
    try:
        tested = levysim.build(config)
    except levysim.InputError as error:
        assert str(error).startswith("config: ")
        return
    if levysim.check(tested)["expected_jumps"].max() < 1e5:
        assert len(levysim.run(tested).errors) == 2 * len(tested.methods)
        assert len(levysim.simulate(tested).terminal) == len(tested.methods)
