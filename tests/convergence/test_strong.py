"""The tables of strong errors, against their definitions and exact values."""

import numpy as np
import pytest
from diagnosed import codes_of
from scipy import optimize, special
from scipy.integrate import quad
from support import DC_THEORY, OMIT, SCORE, TEMPERED, assert_errors, solve, study, truncated

import levysim
from levysim.messages import Code


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sigma", "eps", "exact"), [(0, 0.1, [0.084125, 0.083706]), (0.3, 0.3, [0.105500, 0.116767])]
)
def test_exact_errors_of_the_cutting(sigma, eps, exact):
    methods = {
        "DC": DC_THEORY | OMIT | {"eps": eps},
        "AR": {"cutting": "fixed", "eps": "match-jumps"} | OMIT,
    }
    tested = study(
        sde={"jump": f"t^(-{sigma}) * z"},
        measure=truncated(1),
        methods=methods,
        benchmark=9,
        coarse=[8],
        paths=10_000,
        error="terminal",
    )
    assert_errors(levysim.run(tested), exact)
    variances = [plan.scheme.grids[1].time_integrals.table(1.0)[0] for plan in tested.plan.methods]
    np.testing.assert_allclose(np.sqrt(variances), exact, atol=5e-7)


@pytest.mark.slow
def test_exact_error_for_a_lopsided_tempered_stable_measure():
    def small_variance(t, alpha, c, rate):
        def tail(r):
            return quad(lambda v: c * np.exp(-rate * np.exp(v) - alpha * v), np.log(r), 5)[0]

        cutoff = optimize.brentq(lambda r: tail(r) - 16 * t**-0.1, 1e-12, 5, xtol=1e-15)
        return (
            c
            * rate ** (alpha - 2)
            * special.gamma(2 - alpha)
            * special.gammainc(2 - alpha, rate * cutoff)
        )

    def rate(t):
        return (1 + t) ** 2 * (small_variance(t, 1.2, 0.5, 4) + small_variance(t, 0.4, 2, 2.5))

    tested = study(
        sde={"jump": "(1 + t) * z"},
        measure=TEMPERED,
        methods={"DC": DC_THEORY | OMIT},
        benchmark=7,
        coarse=[4],
        paths=40_000,
        error="terminal",
    )
    assert_errors(levysim.run(tested), np.sqrt(quad(rate, 0, 1, epsrel=1e-6)[0]))


@pytest.mark.slow
def test_counted_jumps_grow_like_n_for_dc_and_n_to_the_alpha_for_ar():
    methods = {"DC": DC_THEORY | OMIT, "AR": {"cutting": "fixed", "eps": "theory"} | OMIT}
    cost = levysim.run(study(methods=methods, benchmark=8, coarse=[4, 5, 6, 7], paths=500)).cost
    n = 2.0 ** cost["k"]
    expected = np.where(cost["method"] == "DC", 2 * n / 0.9, 2 * (n**1.5 - 1) / 1.5)
    np.testing.assert_allclose(cost["expected_jumps"], expected, rtol=1e-12)
    assert (abs(cost["counted_jumps"] - expected) < SCORE * cost["counted_jumps_se"]).all()


@pytest.mark.parametrize("protocol", ["coupled", "published"])
def test_tables_follow_their_definitions(protocol):
    tested = study(protocol=protocol, p=[1, 2.5], monte_carlo={"loops": 12, "paths": 20})
    results, errors = levysim.run(tested), solve(tested).errors[:, ::-1]
    parts = errors.reshape(2, 3, 12 if protocol == "published" else 1, -1)
    expected = np.stack([((parts**p).mean(-1) ** (1 / p)).mean(-1) for p in (1, 2.5)], axis=-1)
    np.testing.assert_allclose(results.errors["error"], expected.ravel(), rtol=1e-13)
    np.testing.assert_allclose(
        results.differences["difference"], (expected[0] - expected[1]).ravel(), rtol=1e-9
    )
    np.testing.assert_allclose(
        results.differences["ratio"], (expected[0] / expected[1]).ravel(), rtol=1e-12
    )
    slopes = [-np.polyfit([2, 4, 5], np.log2(by_grid), 1)[0] for by_grid in expected]
    np.testing.assert_allclose(results.rates["rate"], np.ravel(slopes), rtol=1e-10)
    assert results.errors.eval("ci_low < error < ci_high").all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"sde": {"jump": 0}}, "an error is zero"),
        ({"sde": {}, "error": "terminal"}, "an error is zero"),
        ({"coarse": [3]}, "only one grid"),
        ({"sde": {"drift": "x^3", "x0": 3}}, "paths overflowed"),
    ],
)
def test_an_undefined_rate_is_said_to_be_so_and_figures_survive(changes, why, tmp_path):
    results = levysim.run(study(**changes), out=tmp_path)
    assert results.rates[["rate", "se"]].isna().all(axis=None)
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "The fitted rate is undefined" in report and why in report
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_one_path_has_no_standard_error():
    results = levysim.run(study(paths=1))
    assert results.errors["se"].isna().all() and results.errors["error"].notna().all()
    assert Code.ONE_PATH in codes_of(results)
