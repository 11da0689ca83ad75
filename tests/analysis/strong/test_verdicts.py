"""Studies on which a plain reading of the errors misleads: each gets the truth, or a caveat."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import (
    AR,
    DC,
    DC_THEORY,
    NO_JUMPS,
    OMIT,
    ROOT,
    SCORE,
    SEED,
    assert_mean,
    case,
    config,
    study,
    truncated,
)

import levysim
from levysim.analysis.simulation import law
from levysim.analysis.strong.caveats.heavy_tail import pareto_shape
from levysim.report import findings, summary
from levysim.report.document import markdown

pytestmark = pytest.mark.usefixtures("no_figures")
CASES = ROOT / "tests/cases/verdicts"


def run(name, overrides=None):
    return levysim.run(case(f"verdicts/{name}", overrides))


def has(table, caveat):
    return [caveat in cell.split() for cell in table["caveat"]]


def said(results):
    return markdown(findings.reading(results))


def note(results, caveat):
    return " ".join(text for text in results.notes if text.startswith(caveat))


def test_wrong_winner(invoke):
    output = invoke("run", CASES / "wrong-winner.yaml", "--out", "own")
    unshared = levysim.read_results("own")
    assert (unshared.differences["ahead"] == "").all() and "is ahead" not in output
    assert unshared.errors["measures"].tolist() == ["omitted-variance"] * 3 + ["time-step"] * 3
    assert "for crude it is the error of the time step alone" in output

    command = re.search(r"levysim (run .*--set reference=shared)", output)[1]
    assert "fine is ahead on 3 of 3 grids" in invoke(*command.split(), "--out", "shared")
    shared = levysim.read_results("shared")
    fine, crude = shared.errors[shared.errors["k"] == 11].itertuples()
    assert abs(fine.error - 0.0024) < 0.00005 + SCORE * fine.se and crude.ci_low > 0.05
    assert shared.differences["ahead"].tolist() == ["fine"] * 3
    assert "reference=shared" not in said(shared) and "share one reference" in said(shared)


def test_a_cruder_cutting_never_wins_on_its_time_step_alone():
    results = run("wrong-winner", {"methods.fine.small_jumps": "gaussian", "sde.drift": "2 - x"})
    assert (results.errors["measures"] == "time-step").all()
    swapped = study(
        sde={"drift": "-3 * x", "jump": "z"},
        methods={"fine": AR | {"eps": 0.3}, "crude": AR | {"eps": 1}},
        measure=truncated(0.5),
        benchmark=10,
        coarse=[5],
        paths=20_000,
        p=1,
        error="terminal",
    )
    for outcome in (results, levysim.run(swapped)):
        assert "crude" not in outcome.differences["ahead"].tolist()


def test_heavy_tail():
    results = run("heavy-tail")
    finest = results.errors.iloc[-1]
    assert finest["ci_high"] < 0.1897 and "heavy-tail" in finest["caveat"]
    assert "heavy-tail" in results.rates["caveat"][0]
    assert re.match(r"heavy-tail: A at k = .*5\..*more paths", note(results, "heavy-tail"))
    assert "at k = 5 (heavy-tail)" in said(results)


def test_independent_bias():
    results = run("independent-bias", {"monte_carlo.paths": 1000})
    assert has(results.errors, "near-benchmark") == [True] * 5 + [False] * 5
    omit = results.errors.iloc[-1]
    assert abs(omit["error"] - 3.722) < SCORE * omit["se"]
    assert (results.differences["ahead"] == "").all() and all(
        has(results.differences, "near-benchmark")
    )
    assert results.rates.eval("rate_low < 0.026 < rate_high < 0.1").all()
    assert "Gaussian term" in note(results, "near-benchmark")
    assert "Theorem 4.1 gives 0.0263" in said(results) and "Still assumed" in said(results)


def test_infinite_variance(invoke):
    output = invoke("simulate", CASES / "infinite-variance.yaml", "--set", "monte_carlo.paths=500")
    assert re.search(r"AR +\S+ ± \S+ +infinite", output)
    assert "heavy-tail: the variance of AR. It is infinite" in output


def test_jumps_swamp_benchmark():
    results = run("jumps-swamp-benchmark", {"monte_carlo.paths": 64})
    assert all(has(results.errors, "near-benchmark"))
    assert "large jumps are nodes of both. Raise grids.benchmark to 19" in results.notes[-1]


@pytest.mark.parametrize("name", ["large-start", "rounding-noise"])
def test_rounding(name):
    results = run(name, {"monte_carlo.paths": 200})
    assert (results.errors["caveat"] == "rounding").all() and results.rates["rate"].isna().all()
    assert (results.differences["ahead"] == "").all() and "is ahead" not in said(results)
    assert "floating-point noise" in note(results, "rounding")


def test_a_small_error_is_not_rounding():
    decayed = study(
        sde={"drift": "-50 * x", "x0": 1}, measure=NO_JUMPS, benchmark=16, coarse=[10, 11], paths=2
    )
    results = levysim.run(levysim.build(decayed.config, {"error": "terminal"}))
    assert results.errors["error"].max() < 1e-21 and (results.errors["caveat"] == "").all()


def test_a_method_that_is_exact_only_against_its_own_benchmark_does_not_win():
    tested = study(sde={}, methods={"O": AR | OMIT, "G": AR}, measure=truncated(0.5), paths=500)
    results = levysim.run(levysim.build(tested.config, {"error": "terminal"}))
    assert has(results.errors, "rounding") == [False] * 3 + [True] * 3
    assert (results.differences["ahead"] == "").all()  # G's cutting is left out


def test_long_horizon(invoke):
    assert re.search(
        "only for T near 1.*17,947 large jumps for 128 steps",
        invoke("check", CASES / "long-horizon.yaml"),
    )
    assert "T near 1" not in invoke("check", CASES / "long-horizon.yaml", "--set", "sde.T=2")


def test_loop_bias():
    split, whole = run("loop-bias"), run("loop-bias", {"monte_carlo": {"paths": 20_000, "seed": 1}})
    assert split.errors["error"][1] == pytest.approx(1.81, abs=0.005)
    assert whole.errors["error"][1] == pytest.approx(2.01, abs=0.005)
    assert has(split.errors, "heavy-tail") == [False, True]
    assert "for p = 10. The published average of the loops' norms is too low" in split.notes[0]
    assert "too low: it" not in " ".join(whole.notes)


def test_not_lipschitz():
    results = run("not-lipschitz", {"monte_carlo.paths": 64})
    assert results.rates["bound"].isna().all()
    assert "sde.diffusion is not Lipschitz near x = 0" in said(results)
    assert "Still assumed" not in said(results)


def test_rate_bias():
    results = run("rate-bias")
    n = 2.0 ** np.array([6, 7, 8])
    truth = -np.polyfit(np.log(n), np.log(np.e - (1 + 1 / n) ** n), 1)[0]
    rate = results.rates.iloc[0]
    assert (round(truth, 3), round(rate["rate"], 3), rate["se"]) == (0.992, 1.066, 0)
    assert rate["rate_low"] < truth < rate["rate_high"] < rate["rate_low"] + 0.05
    # The benchmark hides 3%, 6% and 12.5%.
    assert results.errors["caveat"].tolist() == ["", "", "near-benchmark"]
    low, high = map(float, re.search(r"The rate is (\S+) to (\S+) ", said(results)).groups())
    assert low <= rate["rate_low"] < low + 0.01 and high - 0.01 < rate["rate_high"] <= high
    assert "1.06" not in markdown(summary.report(results, ""))


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_simulate_omit(engine):
    terminal = levysim.simulate(case("verdicts/simulate-omit"), engine=engine).terminal
    assert_mean((terminal["omit"] - 2) ** 2, 0.8 / np.e)
    assert_mean((terminal["gauss"] - 2) ** 2, 0.4)


def test_simulate_published():
    changes = {"methods.AR.eps": 0.1, "monte_carlo.paths": 40_000, "grids.benchmark": 6}
    simulated = levysim.simulate(case("verdicts/simulate-published", changes))
    (text,) = (warning for warning in simulated.notes if "loses" in warning)
    losses = {name: float(share) for share, name in re.findall(r"(\S+)% for (DC(?:\.5)?)", text)}
    assert "AR" not in text and losses["DC.5"] > 30
    for name, x in simulated.terminal.items():
        assert_mean(x**2, 4 * (1 - losses.get(name, 0) / 100))


def test_unstable_grids(invoke):
    output = invoke("run", CASES / "unstable-grids.yaml", "--out", "o")
    results = levysim.read_results("o")
    assert has(results.errors, "unstable") == [True] * 3 + [False] * 3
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
    assert errors["k"][has(errors, "unstable")].tolist() == unstable


def test_an_unstable_benchmark_marks_every_grid_and_a_simulation():
    results = run("unstable-grids", {"grids": {"benchmark": 6, "coarse": [2, 3]}})
    assert "Even the benchmark" in note(results, "unstable")
    assert "fewer than two grids are stable" in said(results)
    for k in (6, 7):
        simulated = levysim.simulate(case("verdicts/unstable-grids", {"grids": {"benchmark": k}}))
        assert bool(note(simulated, "unstable")) == (k == 6)


@pytest.mark.parametrize("error", ["sup", "terminal"])
def test_a_sound_study_gets_no_caveat(error):
    tested = study(
        measure=truncated(1),
        methods={"AR": AR, "DC": DC | {"h": "match-variance"}},
        benchmark=12,
        coarse=[5, 6, 7],
        paths=4000,
        p=1,
        error=error,
    )
    results = levysim.run(tested)
    for table in (results.errors, results.differences, results.rates):
        assert (table["caveat"] == "").all()
    assert not results.notes
    assert said(results).count("cannot fall faster") == (error == "sup")


def test_the_sup_limit_is_told_only_with_a_gaussian_term():
    results = levysim.run(study(sde={"drift": "-x", "x0": 1}, measure=NO_JUMPS))
    assert "cannot fall faster" not in said(results)


@pytest.mark.parametrize("jump", ["x * z", "x * atan(z * (2 + sign(x)))"])
def test_every_scale_gives_the_same_verdicts(jump, tmp_path):
    def at_scale(scale):
        sde = {"drift": "-40 * x", "diffusion": "x / 2", "jump": jump, "x0": scale, "T": 0.25}
        methods = {"fine": AR | OMIT, "crude": AR | OMIT | {"eps": 0.3}}
        settings = {"benchmark": 8, "coarse": [1, 5, 7], "paths": 400, "p": [1, 6]}
        return study(sde=sde, measure=truncated(0.5, radius=0.5), methods=methods, **settings)

    plain = levysim.run(at_scale(1))
    assert {"unstable", "near-benchmark", "heavy-tail"} <= set(
        " ".join(plain.errors["caveat"]).split()
    )
    for scale in (1e-200, 1e200):
        scaled = levysim.run(at_scale(scale))
        assert scaled.notes == plain.notes
        for name in ("errors", "differences", "rates"):
            for column, values in getattr(scaled, name).items():
                expected = getattr(plain, name)[column]
                if values.dtype.kind != "f":
                    assert values.tolist() == expected.tolist(), column
                    continue
                has_scale = name != "rates" and column != "p" and "ratio" not in column
                np.testing.assert_allclose(values / scale**has_scale, expected, rtol=1e-5)
        assert all(len(line.get_xdata()) for line in levysim.plot(scaled).axes[0].lines[:2])
    simulated = levysim.simulate(at_scale(1e200))
    mean, variance = summary.terminal_law(simulated).rows[0][1:3]
    x = simulated.terminal["fine"] / 1e200
    for text, value, power in ((mean, x.mean(), 200), (variance, x.var(ddof=1), 400)):
        digits, exponent = re.match(r"\((\S+) ± \S+\)e(\d+)", text).groups()
        assert float(digits) * 10.0 ** (int(exponent) - power) == pytest.approx(value, rel=0.02)


@pytest.mark.parametrize("shape", [-0.5, 0.0, 0.3, 0.8])
def test_the_pareto_shape(shape):
    samples = stats.genpareto.rvs(shape, size=(100, 4000), random_state=SEED)
    assert_mean([pareto_shape(np.sort(row)) for row in samples], shape)


@pytest.mark.parametrize(
    ("changes", "mean", "variance"),
    [
        ({"sde": {}}, "", ""),
        ({"sde": {}, "measure": {"type": "stable", "alpha": 1.9}}, "heavy-tail", "absent"),
        ({"sde": {"diffusion": "1.2 * x", "x0": 1}, "measure": NO_JUMPS}, None, "heavy-tail"),
    ],
)
def test_simulate_qualifies_its_moments(changes, mean, variance):
    simulated = levysim.simulate(study(methods={"M": AR | {"eps": 0.5}}, paths=4000, **changes))
    found, cells = simulated.record["moment_caveats"]["M"], summary.terminal_law(simulated).rows[0]
    assert mean in (None, found.get("mean", "")) and found.get("variance", "") == variance
    assert cells[2].endswith({"heavy-tail": "[h]", "absent": "infinite"}.get(variance, ""))
    assert ("the variance of M" in " ".join(simulated.notes)) == bool(variance)


def test_jumps_without_a_moment_make_every_standard_error_doubtful():
    stable = {"type": "stable", "alpha": 1.9, "c": 1e-9}
    settings = {"measure": stable, "methods": {"M": AR}, "p": 1, "paths": 2000}
    for drift, expected in (("-x", True), ("sin(x)", False)):
        results = levysim.run(study(sde={"drift": drift, "diffusion": 1}, **settings))
        assert has(results.errors, "heavy-tail") == [expected] * 3


def test_the_winner_is_named_whichever_comes_first():
    good, bad = DC_THEORY, DC_THEORY | OMIT
    for methods in ({"=good": good, "bad": bad}, {"bad": bad, "=good": good}, {"a": bad, "b": bad}):
        settings = config(sde={}, methods=methods, benchmark=8, coarse=[3, 4], paths=500, p=1)
        results = levysim.run(levysim.build(settings, {"error": "terminal"}))
        if "a" in methods:
            assert (results.differences["ahead"] == "").all()
            assert "no verdict between a and b" in said(results)
            continue
        assert results.differences["ahead"].tolist() == ["=good"] * 2
        assert re.findall(r"(\S+) is ahead on 2 of 2 grids", said(results)) == ["=good"]
        first, other = results.errors.query("k == 4")["error"]
        quoted = re.search(r"measured error of (\S+) is (\S+) ±", said(results))
        assert quoted[1] == next(iter(methods))
        assert float(quoted[2]) == pytest.approx(first / other, rel=0.02)


@pytest.mark.parametrize(
    ("drift", "benchmark", "coarse"), [("10 * x", 8, [2, 3, 4]), ("x^2", 10, [3, 6])]
)
def test_errors_that_hardly_fall_are_near_the_benchmark(drift, benchmark, coarse):
    sde = {"drift": drift, "x0": 1}
    tested = study(sde=sde, measure=NO_JUMPS, benchmark=benchmark, coarse=coarse, error="terminal")
    assert has(levysim.run(tested).errors, "near-benchmark")[-1]


def test_a_drift_that_steps_in_time_widens_the_rate():
    tested = study(
        sde={"drift": "t < 0.3"},
        measure=NO_JUMPS,
        benchmark=9,
        coarse=[2, 3, 4, 5],
        error="terminal",
    )
    n = 2.0 ** np.array([2, 3, 4, 5])
    truth = -np.polyfit(np.log(n), np.log(np.ceil(0.3 * n) / n - 0.3), 1)[0]
    assert levysim.run(tested).rates.eval(f"rate_low < {truth} < rate_high").all()


def omitting(second_eps, **changes):
    methods = {"first": AR | OMIT | {"eps": 0.2}, "second": AR | OMIT | {"eps": second_eps}}
    settings = {"sde": {}, "measure": truncated(1), "coarse": [3], "error": "terminal"} | changes
    return levysim.run(study(methods=methods, reference=AR, **settings))


def test_a_lead_needs_three_standard_errors():
    for paths, ahead in ((60, ""), (4000, "first")):
        row = omitting(0.3, paths=paths, p=1).differences.iloc[0]
        assert row["ahead"] == ahead and (abs(row["difference"]) > 3 * row["se"]) == bool(ahead)
        assert abs(row["difference"]) > row["se"] / 2
        assert ("within its uncertainty" in row["no_verdict_because"]) == (not ahead)


def test_a_heavy_tail_forbids_a_narrow_lead_and_the_sentences_take_the_p_nearest_2():
    results = omitting(0.3, paths=20_000, p=[2, 7])
    steady, heavy = results.differences.itertuples()
    assert steady.ahead == "first" and abs(heavy.difference) > 3 * heavy.se
    assert (heavy.ahead, heavy.no_verdict_because) == ("", "a heavy tail could reverse the gap")
    assert "For p = 2, the error of first" in said(results)
    assert "with 8 expected large jumps against 4.6667" in said(results)


def test_an_unstable_grid_never_leads_and_a_difference_has_both_methods_caveats():
    methods = {"many jumps": AR | {"eps": 0.001}, "few": AR | {"eps": 1}}
    sde = {"drift": "-16.5 * x", "x0": 1}
    settings = {"sde": sde, "measure": truncated(0.5), "reference": "shared", "coarse": [3], "p": 1}
    results = levysim.run(study(methods=methods, benchmark=12, **settings))
    assert has(results.errors, "unstable") == [False, True]
    assert "unstable" in results.differences["caveat"][0]

    both = levysim.run(
        study(
            methods={"a": AR | {"eps": 1}, "b": AR | {"eps": 1, "step": "tamed"}},
            sde={"drift": "-50 * x", "x0": 1},
            measure=NO_JUMPS,
            benchmark=12,
            coarse=[3],
        )
    )
    assert both.differences["no_verdict_because"][0] == "the grid is unstable"


def test_rounding_noise_is_the_reason_given():
    reasons = run("rounding-noise", {"monte_carlo.paths": 200}).differences["no_verdict_because"]
    assert (reasons == "the errors are rounding noise").all()


def test_the_standard_errors_of_moments_and_quartiles():
    samples = np.random.default_rng(SEED).normal(size=(2000, 2500))
    for estimate in (
        partial(law.moment, order=1),
        partial(law.moment, order=2),
        partial(law.quantile, share=0.25),
    ):
        values, ses, _ = np.transpose([estimate(row) for row in samples])
        assert_mean((values - values.mean()) ** 2 - ses**2, 0)
