"""Jump coefficients that do not factor."""

import numpy as np
import pytest
from scipy.integrate import fixed_quad, quad
from support import AR, DC, LOPSIDED, MERTON, TEMPERED, assert_mean, sides, solve, study, truncated

COEFFICIENTS = {
    "atan(x * z)": lambda x, z: np.arctan(x * z),
    "sin(x + z) - sin(x)": lambda x, z: 2 * np.cos(x + z / 2) * np.sin(z / 2),
}


def integral(function, low, high):
    return quad(function, low, high, epsabs=0, epsrel=1e-11, limit=400)[0]


def by_logarithm(function, low, high):
    return integral(lambda v: function(np.exp(v)) * np.exp(v), np.log(low), np.log(high))


@pytest.mark.parametrize("text", COEFFICIENTS)
@pytest.mark.parametrize(
    "measure", [LOPSIDED, TEMPERED, pytest.param(MERTON, marks=pytest.mark.slow)]
)
def test_a_steps_integrals_are_accurate_to_1e_7(text, measure):
    tested = study(
        sde={"jump": f"t^-0.2 * ({text})"}, measure=measure, methods={"M": DC | {"h": 0.9}}
    )
    scheme, c = tested.plan.methods[0].scheme, COEFFICIENTS[text]
    grid, x, start, end = scheme.grids[0], 1.7, 0.05, 0.06

    def over_step(power, limits, size=lambda value: value):
        def rate(t):
            return t ** (-0.2 * power) * sum(
                by_logarithm(
                    lambda r, sign=sign, side=side: (
                        size(c(x, sign * r)) ** power * side.density(np.array(r))
                    ),
                    *limits(
                        max(float(grid.cutting.cutoff(side, np.array(t))), 1e-35),
                        min(side.high, 40),
                    ),
                )
                for sign, side in tested.sde.jump_terms[0].measure
            )

        return fixed_quad(np.vectorize(rate), start, end, n=5)[0]

    (rule,), (weights,) = scheme.rules, grid.weights
    std_ratio, compensator = rule.quadrature.step(weights, *np.array([[x], [start], [end]]))
    variance = (
        std_ratio[0] ** 2 * (grid.time_integrals.table(end) - grid.time_integrals.table(start))[0]
    )
    assert variance == pytest.approx(over_step(2, lambda cutoff, _: (1e-35, cutoff)), rel=1e-7)
    scale = over_step(1, lambda *limits: limits, abs)
    assert compensator[0] == pytest.approx(over_step(1, lambda *limits: limits), abs=1e-7 * scale)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["coupled", "published"])
def test_quadrature_agrees_with_the_factored_form(protocol):
    factored, hidden = (
        study(sde={"drift": "-x", "jump": jump}, measure=LOPSIDED, protocol=protocol)
        for jump in ("(1 + t) * cos(x) * z", "(1 + t) * (cos(x) * z + 0 * sin(x * z))")
    )
    assert factored.sde.is_separable and not hidden.sde.is_separable
    np.testing.assert_allclose(solve(hidden).errors, solve(factored).errors, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("jump", "measure"),
    [
        ("atan(x * z)", truncated(1.3, c=sides(1, 0))),
        pytest.param("sin(x + z) - sin(x)", TEMPERED, marks=pytest.mark.slow),
        pytest.param(
            "atan(x * z)",
            {"type": "stable", "alpha": 1.2, "c": sides(1, 0.2)},
            marks=pytest.mark.slow,
        ),
        ("z - x", MERTON),
        ("cos(x + t) * z", LOPSIDED),
    ],
)
def test_without_drift_the_mean_stays_at_x0(jump, measure):
    methods = {"AR": AR | {"eps": 0.1}, "DC": DC | {"h": 1e-4}}
    tested = study(
        sde={"jump": jump, "x0": 0.8},
        measure=measure,
        methods=methods,
        coarse=[],
        paths=10_000,
        benchmark=5,
    )
    assert not tested.sde.is_separable
    for terminal in solve(tested).terminal:
        assert_mean(terminal, 0.8)


def test_a_singularity_that_does_not_factor_is_integrated_in_time():
    tested = study(
        sde={"jump": "(t^-0.3 + 1 + 1e-30 * x) * z"},
        measure=truncated(1),
        methods={"AR": AR | {"eps": 1}},
        benchmark=7,
        coarse=[],
        paths=50_000,
    )
    assert not tested.sde.is_separable
    assert_mean(solve(tested).terminal[0] ** 2, 2 * (1 / 0.4 + 2 / 0.7 + 1))


@pytest.mark.slow
@pytest.mark.parametrize("size", ["z", "(exp(z) - 1)"])
def test_a_factor_in_t_and_x_is_read_at_the_steps_midpoint(size):
    """The reference is the quadrature of the whole coefficient."""
    apart, hidden = (
        study(sde={"drift": "-x", "jump": f"cos(x + t) * {size}{extra}"}, measure=LOPSIDED)
        for extra in ("", " + 0 * sin(x * z)")
    )
    (apart_jump,), (hidden_jump,) = apart.sde.jump_coefficients, hidden.sde.jump_coefficients
    assert "x" not in apart_jump.integrand.variables and "x" in hidden_jump.integrand.variables
    assert (not apart.plan.methods[0].scheme.rules) == (size == "z")
    np.testing.assert_allclose(solve(apart).errors, solve(hidden).errors, rtol=0, atol=1e-9)
