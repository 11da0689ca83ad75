"""Windows, bands and bumps of any width are found and integrated, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import AR, DC, assert_mean, solve, study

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
narrow_features = st.tuples(
    st.sampled_from(sorted(SHAPES)), st.floats(0.25, 0.75), st.floats(-6, -1)
)
UNIFORM = {"type": "density", "density": 1, "support": [0, 1]}


def shaped(feature, variable):
    shape, centre, log_width = feature
    width = 10**log_width
    text = shape.format(u=f"(({variable} - {centre!r}) / {width!r})")
    return f"({text})", centre, width, *(width * area for area in SHAPES[shape])


def clocks(jump, measure, eps):
    tested = study(sde={"jump": jump}, measure=measure, methods={"M": AR | {"eps": eps}}, coarse=[])
    assert not tested.plan.misfits
    return tested.plan.methods[0].scheme.grids[0].time_integrals.table(1.0)


@pytest.mark.slow
@settings(max_examples=30)
@given(narrow_features)
def test_a_window_in_time(feature):
    text, _, width, area, square = shaped(feature, "t")
    height = 1 / width
    variance, compensator = clocks(f"z * (1 + {height!r} * {text})", UNIFORM, 0.5)
    assert compensator == pytest.approx(0.375 * (1 + height * area), rel=1e-9)
    assert variance == pytest.approx((1 + 2 * height * area + height**2 * square) / 24, rel=1e-9)


@pytest.mark.slow
@settings(max_examples=30)
@given(narrow_features)
def test_a_band_of_sizes(feature):
    text, _, width, area, square = shaped(feature, "z")
    jump = f"1 + {text} / {width!r}"
    assert clocks(jump, UNIFORM, 1e-30)[1] == pytest.approx(1 + area / width, rel=1e-9)
    assert clocks(jump, UNIFORM, 1)[0] == pytest.approx(
        1 + (2 * area + square / width) / width, rel=1e-9
    )


@pytest.mark.slow
@settings(max_examples=30)
@given(narrow_features, st.sampled_from([1, -1]), st.booleans())
def test_a_bump_on_a_density(feature, sign, is_alone):
    text, centre, width, area, _ = shaped(feature, f"{sign} * z")
    background = 0 if is_alone else 1
    measure = {"type": "density", "density": f"{background} * exp(-abs(z)) + {text} / {width!r}"}
    tested = study(sde={}, measure=measure, methods={"M": DC | {"h": 1e-30}}, coarse=[])
    assert tested.sde.jump_terms[0].measure.mass == pytest.approx(
        2 * background + area / width, rel=1e-9
    )
    compensator = tested.plan.methods[0].scheme.grids[0].time_integrals.table(1.0)[1]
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
