"""The caveats of strong errors."""

import re
from pathlib import Path

import numpy as np
import pytest
from diagnosed import codes_of, facts_of, with_code
from support import (
    AR,
    DC,
    NO_JUMPS,
    OMIT,
    SCORE,
    VERDICT_CASES,
    case,
    findings_of,
    has_caveat,
    run_verdict_case,
    study,
    truncated,
)

import levysim
from levysim.messages import Code

pytestmark = pytest.mark.usefixtures("no_figures")

FINE_REFERENCE = {"cutting": "fixed", "eps": 0.005}


# unstable


def test_unstable_grids(invoke):
    output = invoke("run", VERDICT_CASES / "unstable-grids.yaml", "--out", "o", "--verbose")
    results = levysim.read_results("o")
    assert has_caveat(results.errors, "unstable") == [True] * 3 + [False] * 3
    stable = results.errors[3:]
    assert results.rates["rate"][0] == pytest.approx(
        -np.polyfit(stable["k"], np.log2(stable["error"]), 1)[0]
    )
    assert "unstable: AR at k = 4, 5, 6." in output and "without k = 4, 5, 6" in output
    assert output.count("[u]") == 3 and "u: unstable" in Path("o/report.md").read_text("utf-8")

    (panel,) = levysim.plot(results).axes
    hollow = [line for line in panel.lines if line.get_markerfacecolor() == "white"]
    assert hollow[0].get_xdata().tolist() == results.errors.query("caveat != ''")["n"].tolist()
    labels = [text.get_text() for text in panel.get_legend().get_texts()]
    assert re.fullmatch(r"AR: rate 0\.\d\d to 0\.\d\d", labels[0])
    assert labels[1] == "slope −1/2" and "unstable" in labels[2]


@pytest.mark.parametrize(
    ("sde", "measure", "unstable"),
    [
        ({"drift": "-x^3", "x0": 1, "jump": 0}, NO_JUMPS, []),
        # Only where the drift has carried the path, and only late.
        ({"drift": "10 - 80 * max(x - 5, 0)"}, NO_JUMPS, [3, 4, 5]),
        ({"drift": "-50 * x * max(0, sign(t - 0.8))", "diffusion": 1}, NO_JUMPS, [3, 4]),
        # Only in the first step, which leaves too little growth to count otherwise.
        ({"drift": "-17 * x * (t < 0.1)", "x0": 1}, NO_JUMPS, [3]),
        ({"drift": "200 * x", "x0": 1e-80}, NO_JUMPS, []),
        ({"drift": "-sign(x) * abs(x)^(1/3)", "diffusion": 1}, NO_JUMPS, []),
        # In mean square: 14 h < 2, but (1 - 14 h)² + 25 h > 1 until h < 3/196.
        ({"drift": "-14 * x", "diffusion": "5 * x", "x0": 1}, NO_JUMPS, [3, 4, 5]),
        # 118 jumps are nodes too, and make every grid fine enough.
        ({"drift": "-60 * x"}, truncated(1.5), []),
    ],
    ids=str,
)
def test_instability_is_judged_along_the_paths(sde, measure, unstable):
    tested = study(sde=sde, measure=measure, methods={"M": AR}, benchmark=9, coarse=[3, 4, 5, 7])
    errors = levysim.run(tested).errors
    assert errors["k"][has_caveat(errors, "unstable")].tolist() == unstable


def test_an_unstable_benchmark_marks_every_grid_and_a_simulation():
    results = run_verdict_case("unstable-grids", {"grids": {"benchmark": 6, "coarse": [2, 3]}})
    assert Code.UNSTABLE_BENCHMARK in codes_of(results)
    assert "fewer than two grids are stable" in findings_of(results)
    for k in (6, 7):
        simulated = levysim.simulate(case("verdicts/unstable-grids", {"grids": {"benchmark": k}}))
        assert (Code.UNSTABLE_SIMULATION in codes_of(simulated)) == (k == 6)


def test_a_coarse_grid_that_blows_up_is_unstable_and_leaves_the_rate():
    sde = {"drift": "-x^3", "x0": 10, "diffusion": 0.1}
    results = levysim.run(study(sde=sde, measure=NO_JUMPS, benchmark=12, coarse=[4, 5, 8, 9]))
    assert ["unstable" in caveat for caveat in results.errors["caveat"][:4]] == [
        True,
        True,
        False,
        False,
    ]
    assert results.rates["rate"].notna().all()
    facts = facts_of(results, Code.OVERFLOWED_COEFFICIENT)
    assert (facts["k"], facts["key"]) == (5, "sde.drift")


# rounding


@pytest.mark.parametrize("name", ["large-start", "rounding-noise"])
def test_rounding(name):
    results = run_verdict_case(name, {"monte_carlo.paths": 200})
    assert (results.errors["caveat"] == "rounding").all() and results.rates["rate"].isna().all()
    assert (results.differences["ahead"] == "").all() and "is ahead" not in findings_of(results)
    assert Code.ROUNDING in codes_of(results)


def test_a_small_error_is_not_rounding():
    decayed = study(
        sde={"drift": "-50 * x", "x0": 1}, measure=NO_JUMPS, benchmark=16, coarse=[10, 11], paths=2
    )
    results = levysim.run(levysim.build(decayed.config, {"error": "terminal"}))
    assert results.errors["error"].max() < 1e-21 and (results.errors["caveat"] == "").all()


def test_rounding_noise_is_the_reason_given():
    reasons = run_verdict_case("rounding-noise", {"monte_carlo.paths": 200}).differences[
        "no_verdict_because"
    ]
    assert (reasons == "the errors are rounding noise").all()


# heavy-tail


def test_heavy_tail():
    results = run_verdict_case("heavy-tail")
    finest = results.errors.iloc[-1]
    assert finest["ci_high"] < 0.1897 and "heavy-tail" in finest["caveat"]
    assert "heavy-tail" in results.rates["caveat"][0]
    (found,) = with_code(results, Code.HEAVY_TAIL)
    assert found.codes == (Code.HEAVY_TAIL, Code.MORE_PATHS_OR_LOWER_P)
    assert found.where[0].methods == ("A",) and 5 in found.where[0].ks
    assert "at k = 5 (heavy-tail)" in findings_of(results)


def test_loop_bias():
    split, whole = (
        run_verdict_case("loop-bias"),
        run_verdict_case("loop-bias", {"monte_carlo": {"paths": 20_000, "seed": 1}}),
    )
    assert split.errors["error"][1] == pytest.approx(1.81, abs=0.005)
    assert whole.errors["error"][1] == pytest.approx(2.01, abs=0.005)
    assert has_caveat(split.errors, "heavy-tail") == [False, True]
    (found,) = with_code(split, Code.SMALL_LOOPS)
    assert [block.ps for block in found.where] == [(10,)]
    assert Code.SMALL_LOOPS not in codes_of(whole)


def test_jumps_without_a_moment_make_every_standard_error_doubtful():
    stable = {"type": "stable", "alpha": 1.9, "c": 1e-9}
    settings = {"measure": stable, "methods": {"M": AR}, "p": 1, "paths": 2000}
    for drift, expected in (("-x", True), ("sin(x)", False)):
        results = levysim.run(study(sde={"drift": drift, "diffusion": 1}, **settings))
        assert has_caveat(results.errors, "heavy-tail") == [expected] * 3
        assert (Code.HEAVY_LARGE_JUMPS in codes_of(results)) == expected
        assert (Code.NO_MOMENT_OF_ORDER_2P in codes_of(results)) == expected


def singular_run(drift, reference, p=2):
    """With c = t^(-0.3) z, the omitted jumps' fourth powers come at the rate t^(3 eps - 1.2)."""
    methods = {
        "AR": AR | OMIT | {"eps": 0.1},
        "slow": DC | OMIT | {"eps": 0.05, "h": "match-jumps"},
        "fast": DC | OMIT | {"eps": 0.3, "h": "match-jumps"},
    }
    sde = {"drift": drift, "jump": "t^(-0.3) * z"}
    settings = {"reference": reference, "error": "terminal", "p": p, "paths": 20_000}
    return levysim.run(
        study(sde=sde, measure=truncated(1), methods=methods, coarse=[3], **settings)
    )


@pytest.mark.parametrize(
    ("drift", "reference", "p", "lacking"),
    [
        pytest.param(0, FINE_REFERENCE, 2, ["AR", "slow"], marks=pytest.mark.slow),
        pytest.param(0, FINE_REFERENCE, 1, [], marks=pytest.mark.slow),
        (0, "own", 2, []),  # both paths have the same jumps
        ("-x", "own", 2, ["AR", "slow", "fast"]),  # and the drift feels them
    ],
)
def test_the_warning_and_the_caveats_agree_on_a_singular_coefficient(drift, reference, p, lacking):
    results = singular_run(drift, reference, p)
    errors = results.errors
    assert errors["method"][has_caveat(errors, "heavy-tail")].tolist() == lacking
    warned = [found.where for found in with_code(results, Code.NO_MOMENT_OF_ORDER_2P)]
    assert [list(block.methods) for (block,) in warned] == ([lacking] if lacking else [])


@pytest.mark.slow
def test_early_jumps_in_the_larger_error_alone_leave_the_verdict():
    differences = singular_run(0, FINE_REFERENCE).differences
    assert differences["ratio"].between(1, 1.3).all()
    assert differences["ahead"].tolist() == ["", "fast"]


# near-benchmark


@pytest.mark.slow
def test_independent_bias():
    results = run_verdict_case("independent-bias", {"monte_carlo.paths": 1000})
    assert has_caveat(results.errors, "near-benchmark") == [True] * 5 + [False] * 5
    omit = results.errors.iloc[-1]
    assert abs(omit["error"] - 3.722) < SCORE * omit["se"]
    assert (results.differences["ahead"] == "").all() and all(
        has_caveat(results.differences, "near-benchmark")
    )
    assert results.rates.eval("rate_low < 0.026 < rate_high < 0.1").all()
    assert Code.SHARED_GAUSSIAN_TERM in codes_of(results)
    assert "Theorem 4.1 gives 0.0263" in findings_of(results) and "Still assumed" in findings_of(
        results
    )


def test_jumps_swamp_benchmark():
    results = run_verdict_case("jumps-swamp-benchmark", {"monte_carlo.paths": 64})
    assert all(has_caveat(results.errors, "near-benchmark"))
    assert facts_of(results, Code.SHARED_JUMP_NODES) == {"k": 19}


@pytest.mark.parametrize(
    ("drift", "benchmark", "coarse"), [("10 * x", 8, [2, 3, 4]), ("x^2", 10, [3, 6])]
)
def test_errors_that_hardly_fall_are_near_the_benchmark(drift, benchmark, coarse):
    sde = {"drift": drift, "x0": 1}
    tested = study(sde=sde, measure=NO_JUMPS, benchmark=benchmark, coarse=coarse, error="terminal")
    assert has_caveat(levysim.run(tested).errors, "near-benchmark")[-1]


@pytest.mark.slow
def test_what_the_gaussian_term_hides_of_an_observed_step_is_noticed():
    def errors(cutoff):
        model = {
            "sde": {"jump": "z"},
            "observe": "x > 0",
            "measure": {"type": "truncated-stable", "alpha": 1.2},
            "methods": {"AR": {"cutting": "fixed", "eps": 0.3, "coupling": "independent"}},
            "reference": {"cutting": "fixed", "eps": cutoff},
            "grids": {"benchmark": 9, "coarse": [2]},
            "p": 1,
            "error": "terminal",
            "monte_carlo": {"paths": 4000},
        }
        return levysim.run(model, engine="numpy").errors.iloc[0]

    near, far = errors(0.15), errors(0.01)
    assert near["error"] + SCORE * near["se"] < 0.9 * far["error"]
    assert (near["caveat"], far["caveat"]) == ("near-benchmark", "")
