"""Windows, bands and bumps of any width, against closed forms; and configs made at random."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import AR, DC, NO_JUMPS, assert_mean, solve, study, truncated

import levysim
from levysim.analysis.warnings import windows

# A shape in u = (v - centre) / width, with its integral and that of its square, in widths.
SHAPES = {
    "(-0.5 < {u} < 0.5)": (1, 1),
    "(sign({u} + 0.5) - sign({u} - 0.5)) / 2": (1, 1),
    "if({u}^2 < 0.25, 1, 0)": (1, 1),
    "(1 - floor(min(abs({u}) + 0.5, 1.5)))": (1, 1),
    "max(0, 1 - abs({u}))": (1, 2 / 3),
    "exp(-(4 * {u})^2)": (math.sqrt(math.pi) / 4, math.sqrt(math.pi / 2) / 4),
    "sech(20 * {u})^2": (1 / 10, 1 / 15),
    "(1 + (20 * {u})^2)^-8": (math.pi * 429 / 2048 / 20, math.pi * 9694845 / 67108864 / 20),
}
features = st.tuples(st.sampled_from(sorted(SHAPES)), st.floats(0.25, 0.75), st.floats(-6, -1))
UNIFORM = {"type": "density", "density": 1, "support": [0, 1]}


def shaped(feature, variable):
    shape, centre, log_width = feature
    width = 10**log_width
    text = shape.format(u=f"(({variable} - {centre!r}) / {width!r})")
    return f"({text})", centre, width, *(width * area for area in SHAPES[shape])


def clocks(jump, measure, eps):
    tested = study(sde={"jump": jump}, measure=measure, methods={"M": AR | {"eps": eps}}, coarse=[])
    assert not tested.plan.misfits
    return tested.plan.methods[0].scheme.grids[0].clocks.table(1.0)


@settings(max_examples=30)
@given(features)
def test_a_window_in_time(feature):
    text, _, width, area, square = shaped(feature, "t")
    height = 1 / width
    variance, compensator = clocks(f"z * (1 + {height!r} * {text})", UNIFORM, 0.5)
    assert compensator == pytest.approx(0.375 * (1 + height * area), rel=1e-9)
    assert variance == pytest.approx((1 + 2 * height * area + height**2 * square) / 24, rel=1e-9)


@settings(max_examples=30)
@given(features)
def test_a_band_of_sizes(feature):
    text, _, width, area, square = shaped(feature, "z")
    jump = f"1 + {text} / {width!r}"
    assert clocks(jump, UNIFORM, 1e-30)[1] == pytest.approx(1 + area / width, rel=1e-9)
    assert clocks(jump, UNIFORM, 1)[0] == pytest.approx(
        1 + (2 * area + square / width) / width, rel=1e-9
    )


@settings(max_examples=30)
@given(features, st.sampled_from([1, -1]), st.booleans())
def test_a_bump_on_a_density(feature, sign, is_alone):
    text, centre, width, area, _ = shaped(feature, f"{sign} * z")
    background = 0 if is_alone else 1
    measure = {"type": "density", "density": f"{background} * exp(-abs(z)) + {text} / {width!r}"}
    tested = study(sde={}, measure=measure, methods={"M": DC | {"h": 1e-30}}, coarse=[])
    assert tested.measure.mass == pytest.approx(2 * background + area / width, rel=1e-9)
    compensator = tested.plan.methods[0].scheme.grids[0].clocks.table(1.0)[1]
    assert compensator == pytest.approx(sign * centre * area / width, rel=1e-8)


@pytest.mark.parametrize(
    ("window", "area"),
    [
        ("(t^2 - 1.4 * t + 0.49 < 1e-10)", 2e-5),
        ("(sin(2 * pi * 252 * t) > cos(1e-3))", 1e-3 / math.pi),
        ("(t * 12 - floor(t * 12) < 1e-4)", 1e-4),
        ("cos(t - 0.7)^1e6", math.sqrt(2 * math.pi) * 1e-3),
        ("(erf((t - 0.3) * 1e7) - erf((t - 0.30001) * 1e7))", 2e-5),
    ],
)
def test_windows_that_are_written_less_plainly(window, area):
    assert clocks(f"z * {window}", UNIFORM, 1e-30)[1] == pytest.approx(area / 2, rel=2e-6)


def test_a_band_inside_a_coefficient_that_does_not_factor():
    sde = {"jump": "atan(x * z) + 1e3 * (0.6 < z < 0.6001)", "x0": 1}
    (plan,) = study(sde=sde, measure=UNIFORM, methods={"M": AR}, coarse=[]).plan.methods
    (rule,), (weights,) = plan.scheme.rules, plan.scheme.grids[0].weights
    _, compensator = rule.quadrature.step(weights, *np.array([[1.0], [0], [1]]))
    antiderivative = [z * math.atan(z) - math.log1p(z * z) / 2 for z in (0.05, 1)]
    assert compensator[0] == pytest.approx(np.diff(antiderivative)[0] + 0.1, rel=1e-7)


def test_the_jumps_of_a_bump_are_drawn():
    measure = {"type": "density", "density": "exp(-abs(z)) + 3e6 * (0.4 < z < 0.400001)"}
    sde = {"jump": "0.4 < z < 0.400001", "compensate": "none"}
    tested = study(sde=sde, measure=measure, methods={"M": AR | {"eps": 1e-30}}, paths=20_000)
    assert_mean(solve(tested).terminal[0], 3)


@pytest.mark.parametrize("jump", ["z * (sin(1e7 * t) > 0.5)", "z * (1 + sin(1e7 * t))"])
def test_what_cannot_be_resolved_is_warned_of(jump):
    tested = study(sde={"jump": jump}, methods={"M": AR}, coarse=[], paths=8)
    assert "too fast to be integrated" in " ".join(levysim.simulate(tested).notes)


@pytest.mark.parametrize(
    ("sde", "finest"),
    [
        ({"drift": "x * (0.7 < t < 0.701)"}, 10),
        ({"diffusion": "1 + exp(-((t - 0.3) / 1e-6)^2)"}, 14),
        ({"drift": "5 * t + 20 * (t < 2.005)", "t0": 2, "T": 3}, 6),
        ({"jump": "atan(x * z * (1 + (0.7 < t < 0.701)))"}, 10),
        ({"drift": "cos(2 * pi * t)", "T": 1024}, 10),
        ({"drift": "100 * (0.7 < t < 0.7015)"}, 10),
        ({"drift": "-x / (1 - t)", "diffusion": 1, "x0": 1}, None),
        ({"drift": "(0.2 < t < 0.7) + abs(t - 0.5) + exp(sin(6 * t)) + sqrt(t)"}, None),
        ({"jump": "x * z * (0.7 < t < 0.701)"}, None),
    ],
    ids=str,
)
def test_a_grid_that_steps_over_a_window_is_warned_of(sde, finest):
    measure = truncated(0.5) if "jump" in sde else NO_JUMPS
    tested = study(sde=sde, measure=measure, methods={"M": AR}, benchmark=14, coarse=[2, 6, 10])
    found = windows.warnings(tested.plan)
    assert len(found) == bool(finest)
    assert all(f"sde.{next(iter(sde))} has" in text and f"k = {finest} " in text for text in found)


def test_a_window_that_opens_only_at_the_states_reached_is_warned_of():
    sde = {"drift": "200 * (t < 0.3) - 500 * x * (0.7 < t < 0.701) * (x > 140)", "x0": 100}
    simulated = levysim.simulate(study(sde=sde, measure=NO_JUMPS, benchmark=8, paths=2))
    assert "near t = 0.7" in " ".join(simulated.notes)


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
    optional={"small_jumps": st.just("omit"), "step": st.just("tamed")},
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


@pytest.mark.parametrize(("place", "power"), [(0.8, 0.1), (0.5, 0.2)])
def test_an_integrable_pole_after_the_start(place, power):
    sde = {"jump": f"abs(t - {place})^-{power} * z"}
    tested = study(sde=sde, measure=truncated(1), methods={"M": AR | {"eps": 1}}, coarse=[])
    (plan,) = tested.plan.methods
    order = 1 - 2 * power
    variance = plan.scheme.grids[0].clocks.table(np.array([1.0]))[0, 0]
    assert variance == pytest.approx(2 * (place**order + (1 - place) ** order) / order, rel=1e-6)
