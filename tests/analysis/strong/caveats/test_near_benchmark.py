"""The caveat on errors of which the benchmark hides a part."""

import pytest
from support import NO_JUMPS, SCORE, findings_of, has_caveat, run_verdict_case, study, warning_on

import levysim


def test_independent_bias():
    results = run_verdict_case("independent-bias", {"monte_carlo.paths": 1000})
    assert has_caveat(results.errors, "near-benchmark") == [True] * 5 + [False] * 5
    omit = results.errors.iloc[-1]
    assert abs(omit["error"] - 3.722) < SCORE * omit["se"]
    assert (results.differences["ahead"] == "").all() and all(
        has_caveat(results.differences, "near-benchmark")
    )
    assert results.rates.eval("rate_low < 0.026 < rate_high < 0.1").all()
    assert "Gaussian term" in warning_on(results, "near-benchmark")
    assert "Theorem 4.1 gives 0.0263" in findings_of(results) and "Still assumed" in findings_of(
        results
    )


def test_jumps_swamp_benchmark():
    results = run_verdict_case("jumps-swamp-benchmark", {"monte_carlo.paths": 64})
    assert all(has_caveat(results.errors, "near-benchmark"))
    assert "large jumps are nodes of both. Raise grids.benchmark to 19" in results.notes[-1]


@pytest.mark.parametrize(
    ("drift", "benchmark", "coarse"), [("10 * x", 8, [2, 3, 4]), ("x^2", 10, [3, 6])]
)
def test_errors_that_hardly_fall_are_near_the_benchmark(drift, benchmark, coarse):
    sde = {"drift": drift, "x0": 1}
    tested = study(sde=sde, measure=NO_JUMPS, benchmark=benchmark, coarse=coarse, error="terminal")
    assert has_caveat(levysim.run(tested).errors, "near-benchmark")[-1]
