"""Measures, cuttings and time integrals against closed forms and quadrature."""

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats
from support import (
    AR,
    DC,
    GAMMA,
    LOPSIDED,
    MERTON,
    PRINTED_H,
    TEMPERED,
    sides,
    solve,
    study,
    truncated,
)

import levysim
from levysim.model.integrals.table import fit

RADII = np.array([1e-9, 1e-4, 0.013, 0.3, 0.77])


def measure(settings):
    return study(measure=settings, methods={"AR": AR | {"eps": 0.3}}).measure


def density(text, **more):
    return {"type": "density", "density": text, **more}


def test_a_table_resolves_powers_kinks_and_steps():
    def function(x):
        return x**-1.7 + np.abs(x - 0.3) + (x > 0.62)

    x = np.geomspace(1e-12, 2, 5001)
    table = fit(function, 1e-12, 2.0)
    np.testing.assert_allclose(table(x), function(x), rtol=1e-10)
    exact = (0.1**-0.7 - 2**-0.7) / 0.7 + 0.2**2 / 2 + 1.7**2 / 2 + 1.38
    assert table.integral(from_right=True)(0.1) == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("alpha", [0, 0.05, 0.5, 1 - 1e-12, 1, 1.5, 1.95])
def test_tempered_stable_against_incomplete_gamma_functions(alpha):
    side = measure({"type": "tempered-stable", "alpha": alpha, "c": 2, "lambda": 3}).plus

    def moment(order, low, high):
        with mpmath.workdps(40):
            power = order - mpmath.mpf(alpha)
            return float(2 * 3**-power * mpmath.gammainc(power, 3 * low, 3 * high))

    radii = np.append(RADII, 9.0)
    tails = np.array([moment(0, r, mpmath.inf) for r in radii])
    np.testing.assert_allclose(side.tail(radii), tails, rtol=1e-10)
    np.testing.assert_allclose(side.radius(tails), radii, rtol=1e-9)
    np.testing.assert_allclose(
        side.mean_above(radii), [moment(1, r, mpmath.inf) for r in radii], rtol=1e-10
    )
    np.testing.assert_allclose(
        side.variance_below(radii), [moment(2, 0, r) for r in radii], rtol=1e-10
    )


@pytest.mark.parametrize(
    ("built_in", "typed"),
    [
        *((truncated(a), density(f"abs(z)^(-1 - {a})", support=[-1, 1])) for a in (0.05, 1, 1.95)),
        ({"type": "stable", "alpha": 1.1, "c": 3}, density("3 / abs(z)^2.1")),
        (TEMPERED, density(sides("0.5 * exp(-4*z) / z^2.2", "2 * exp(2.5*z) / (-z)^1.4"))),
        (GAMMA, density("3 * exp(-2*z) / z", support=[0, "inf"])),
        # The same with cancellation near 0, and with overflow far out.
        (GAMMA, density("3 * exp(-2*z) / log(1 + z) * log1p(z) / z", support=[0, "inf"])),
        (GAMMA, density("3 * exp(z) / exp(3*z) / z", support=[0, "inf"])),
    ],
)
def test_a_typed_density_equals_the_built_in_measure(built_in, typed):
    for (sign, exact), (typed_sign, side) in zip(measure(built_in), measure(typed), strict=True):
        assert sign == typed_sign
        assert side.index == pytest.approx(exact.index, abs=1e-8)
        for name in ("tail", "mean_above", "variance_below"):
            np.testing.assert_allclose(
                getattr(side, name)(RADII), getattr(exact, name)(RADII), rtol=1e-8
            )
        np.testing.assert_allclose(side.radius(exact.tail(RADII)), RADII, rtol=1e-8)


@pytest.mark.parametrize(("mean", "deviation"), [(-0.1, 0.2), (0.5, 0.001)])
def test_a_finite_measure(mean, deviation):
    text = f"5 * exp(-(z - {mean})^2 / (2 * {deviation}^2)) / ({deviation} * sqrt(2 * pi))"
    side, law = measure(density(text)).plus, stats.norm(mean, deviation)
    assert side.mass == pytest.approx(5 * law.sf(0), rel=1e-10)
    masses = side.mass * np.array([1e-12, 0.01, 0.5, 0.999])
    np.testing.assert_allclose(side.radius(masses), law.isf(masses / 5), rtol=1e-8)
    assert side.radius(np.array([side.mass * 1.01])) == 0


@pytest.mark.parametrize(
    ("text", "mass"),
    [
        ("max(0, 1 - abs(z))", 0.5),
        ("1 + sign(0.7 - abs(z))", 1.4),
        ("1 / sqrt(abs(z)) * exp(-z^4)", special.gamma(1 / 8) / 4),
    ],
)
def test_a_density_that_ends_by_itself(text, mass):
    assert measure(density(text)).minus.mass == pytest.approx(mass, rel=1e-9)


def test_a_time_factor_that_cancels_at_zero():
    (plan,) = study(
        sde={"jump": "z / (1 - exp(-t))^0.25"}, measure=truncated(1), methods={"AR": AR}
    ).plan.methods
    exact = 2 * np.arctanh(np.sqrt(1 - np.exp(-1)))
    assert plan.scheme.grids[0].clocks.table(1.0)[0] == pytest.approx(0.1 * exact, rel=1e-8)


def test_a_support_away_from_zero():
    uniform = measure(density("2", support=[0.5, 2]))
    assert uniform.minus is None
    np.testing.assert_allclose(uniform.plus.tail(np.array([0.1, 1, 3])), [3, 2, 0], atol=1e-13)
    np.testing.assert_allclose(uniform.plus.radius(np.array([1, 2.9])), [1.5, 0.55], rtol=1e-12)


@pytest.mark.parametrize(
    ("alpha", "root", "fixed_jumps", "dynamic_jumps"),
    [
        (0.5, 6.80856e-13, 36, 36.599),
        (1.0, 2.87037e-20, 198, 199.937),
        (1.5, 1.55775e-28, 1332, 1339.860),
    ],
)
def test_the_papers_cutoffs(alpha, root, fixed_jumps, dynamic_jumps):
    methods = {
        "AR": AR | {"eps": 0.01},
        "printed": DC | {"eps": 0.1, "h": PRINTED_H[alpha]},
        "variance": DC | {"eps": 0.1, "h": "match-variance"},
        "jumps": DC | {"eps": 0.1, "h": "match-jumps"},
    }
    cost = levysim.check(study(measure=truncated(alpha), methods=methods)).groupby("method").first()
    assert cost["h"]["variance"] == pytest.approx(root, rel=5e-6)
    assert cost["h"]["jumps"] == pytest.approx((0.9 * fixed_jumps / 2) ** -10, rel=1e-10)
    assert cost["expected_jumps"]["AR"] == pytest.approx(fixed_jumps, rel=1e-12)
    assert cost["expected_jumps"]["printed"] == pytest.approx(dynamic_jumps, abs=5e-4)
    variance = 2 * 0.01 ** (2 - alpha) / (2 - alpha)
    assert cost["small_variance"][["AR", "variance"]].tolist() == pytest.approx(
        [variance] * 2, rel=1e-10
    )


@pytest.mark.parametrize("rule", ["match-variance", "match-jumps"])
@pytest.mark.parametrize("settings", [LOPSIDED, TEMPERED])
def test_matching_goes_grid_by_grid(rule, settings):
    methods = {
        "A": {"cutting": "fixed", "eps": rule},
        "D": DC | {"h": "theory"},
        "E": DC | {"eps": 0.5, "h": rule},
    }
    cost = levysim.check(study(measure=settings, methods=methods, sde={"T": 0.3}))
    column = "expected_jumps" if rule == "match-jumps" else "small_variance"
    values = cost.pivot(index="k", columns="method", values=column)
    assert values["D"].is_unique
    np.testing.assert_allclose(values[["A", "E"]], values[["D", "D"]], rtol=1e-9)


def test_h_may_underflow():
    cost = levysim.check(study(methods={"M": {"cutting": "dynamic", "eps": 0.001, "h": "theory"}}))
    np.testing.assert_allclose(cost["log10_h"], -1000 * cost["k"] * np.log10(2))
    np.testing.assert_allclose(cost["expected_jumps"], 2 * 2.0 ** cost["k"] / 0.999)


def test_clocks_of_a_singular_coefficient_that_cancels_at_zero():
    """Near alpha = 2, half of this variance comes from sizes at which exp(z) - 1 is noise."""
    tested = study(
        sde={"jump": "t^-0.4 * x * (exp(z) - 1)", "T": 3}, measure=truncated(1.95, c=sides(1, 0))
    )
    variance, compensator = tested.plan.methods[0].scheme.grids[0].clocks.table(0.7)
    small = integrate.quad(
        lambda z: special.exprel(z) ** 2, 0, 0.05, weight="alg", wvar=(-0.95, 0)
    )[0]
    large = integrate.quad(lambda z: np.expm1(z) * z**-2.95, 0.05, 1)[0]
    assert variance == pytest.approx(small * 0.7**0.2 / 0.2, rel=1e-8)
    assert compensator == pytest.approx(large * 0.7**0.6 / 0.6, rel=1e-9)


@pytest.mark.parametrize(
    "kind", [{"type": "truncated-stable"}, {"type": "tempered-stable", "lambda": 2}]
)
def test_results_are_continuous_at_alpha_one(kind):
    lower, middle, upper = (
        solve(study(measure=kind | {"alpha": alpha, "c": sides(1, 0.3)})).errors
        for alpha in (1 - 1e-12, 1, 1 + 1e-12)
    )
    assert np.isfinite(middle).all()
    np.testing.assert_allclose([lower, upper], [middle, middle], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"measure": density("z / abs(z)^2.5", support=[-1, 1])}, "negative at z = -"),
        ({"measure": density("abs(z)^-3", support=[-1, 1])}, "no Lévy measure.*z = 0"),
        ({"measure": density("exp(1 / abs(z))", support=[-1, 1])}, "no Lévy measure.*z = 0"),
        ({"measure": density("1")}, "no Lévy measure.*infinite"),
        ({"measure": density("1 / abs(z)")}, "no Lévy measure.*infinite"),
        ({"measure": density("exp(-z)")}, "infinite"),
        ({"measure": density("1 / (z - 0.3)^2", support=[0, 1])}, "z = 0.3"),
        ({"measure": density("1 / abs(z - 0.3)", support=[0, 1])}, "z = 0.3"),
        ({"measure": density("exp(-z^2) / z^1.5")}, "undefined"),
        ({"measure": density("abs(z)^-1.8")}, "compensated integral diverges"),
        ({"measure": density("z^-2")}, "compensated integral diverges"),
        ({"measure": {"type": "stable", "alpha": 1}}, "write compensate: small$"),
        ({"measure": TEMPERED, "sde": {"jump": "exp(5 * z) - 1"}}, "compensated integral diverges"),
        ({"sde": {"jump": "x + z"}}, "must vanish with z"),
        ({"sde": {"jump": "sqrt(abs(z))"}}, "diverges at z = 0"),
        ({"sde": {"jump": "z / sqrt(t)"}}, "power below 1/2"),
        ({"sde": {"jump": "z * sqrt(t - 0.5)"}}, "undefined or infinite near t"),
        ({"sde": {"jump": "log(1 + z)"}, "measure": MERTON}, "undefined or infinite near .z. = 1"),
        ({"sde": {"jump": "z / (1 - t)"}}, "infinite near t = 1"),
        ({"sde": {"jump": "z / (1 - z)"}}, "infinite near .z. = 1"),
        ({"sde": {"jump": "(1 - t) * x + z"}}, "must vanish with z"),
        ({"sde": {"jump": "(t^-0.7 + x) * z"}}, "power below 1/2"),
        ({"sde": {"drift": "1 / x"}}, "sde.drift.*x = 0"),
        ({"sde": {"jump": "z * t^-0.2"}, "protocol": "published"}, "left end"),
        (
            {"methods": {"A": AR | {"eps": "theory"}}, "benchmark": 17},
            "limit.*Lower grids.benchmark",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(changes, reason):
    with pytest.raises(levysim.InputError, match=reason):
        study(**changes)
