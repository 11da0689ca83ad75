"""Studies on which a plain reading of the errors misleads: each gets the truth, or a caveat."""

import re

import numpy as np
import pytest
from support import (
    AR,
    DC,
    DC_THEORY,
    NO_JUMPS,
    OMIT,
    SCORE,
    VERDICT_CASES,
    config,
    findings_of,
    has_caveat,
    run_verdict_case,
    study,
    truncated,
)

import levysim
from levysim.report import simulations

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.slow
def test_wrong_winner(invoke):
    output = invoke("run", VERDICT_CASES / "wrong-winner.yaml", "--out", "own", "--verbose")
    unshared = levysim.read_results("own")
    assert (unshared.differences["ahead"] == "").all() and "is ahead" not in output
    assert unshared.errors["measures"].tolist() == ["omitted-variance"] * 3 + ["time-step"] * 3
    assert "For crude, this is the error of the time step alone" in output

    command = re.search(r"levysim (run .*--set reference=shared)", output)[1]
    output = invoke(*command.split(), "--out", "shared", "-v")
    assert "fine is ahead of crude on 3 of 3 grids" in output
    shared = levysim.read_results("shared")
    fine, crude = shared.errors[shared.errors["k"] == 11].itertuples()
    assert abs(fine.error - 0.0024) < 0.00005 + SCORE * fine.se and crude.ci_low > 0.05
    assert shared.differences["ahead"].tolist() == ["fine"] * 3
    assert "To count the cutting" not in output and "share one reference" in findings_of(shared)


@pytest.mark.slow
def test_a_cruder_cutting_never_wins_on_its_time_step_alone():
    results = run_verdict_case(
        "wrong-winner", {"methods.fine.small_jumps": "gaussian", "sde.drift": "2 - x"}
    )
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


def test_a_method_that_is_exact_only_against_its_own_benchmark_does_not_win():
    tested = study(sde={}, methods={"O": AR | OMIT, "G": AR}, measure=truncated(0.5), paths=500)
    results = levysim.run(levysim.build(tested.config, {"error": "terminal"}))
    assert has_caveat(results.errors, "rounding") == [False] * 3 + [True] * 3
    assert (results.differences["ahead"] == "").all()  # G's cutting is left out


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
    assert findings_of(results).count("cannot fall faster") == (error == "sup")


@pytest.mark.slow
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
    mean, variance = simulations.terminal_law(simulated).rows[0][1:3]
    x = simulated.terminal["fine"] / 1e200
    for text, value, power in ((mean, x.mean(), 200), (variance, x.var(ddof=1), 400)):
        digits, exponent = re.match(r"\((\S+) ± \S+\)e(\d+)", text).groups()
        assert float(digits) * 10.0 ** (int(exponent) - power) == pytest.approx(value, rel=0.02)


@pytest.mark.slow
def test_the_winner_is_named_whichever_comes_first():
    good, bad = DC_THEORY, DC_THEORY | OMIT
    for methods in ({"=good": good, "bad": bad}, {"bad": bad, "=good": good}, {"a": bad, "b": bad}):
        settings = config(sde={}, methods=methods, benchmark=8, coarse=[3, 4], paths=500, p=1)
        results = levysim.run(levysim.build(settings, {"error": "terminal"}))
        if "a" in methods:
            assert (results.differences["ahead"] == "").all()
            assert "no verdict between a and b" in findings_of(results)
            continue
        assert results.differences["ahead"].tolist() == ["=good"] * 2
        leads = re.findall(r"(\S+) is ahead of (\S+) on 2 of 2 grids", findings_of(results))
        assert leads == [("=good", "bad")]
        first, other = results.errors.query("k == 4")["error"]
        quoted = re.search(r"measured error of (\S+) is (\S+) ±", findings_of(results))
        assert quoted[1] == next(iter(methods))
        assert float(quoted[2]) == pytest.approx(first / other, rel=0.02)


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
    assert "For p = 2, the error of first" in findings_of(results)
    assert "with 8 large jumps a path against 4.67" in findings_of(results)


@pytest.mark.slow
def test_an_unstable_grid_never_leads_and_a_difference_has_both_methods_caveats():
    methods = {"many jumps": AR | {"eps": 0.001}, "few": AR | {"eps": 1}}
    sde = {"drift": "-16.5 * x", "x0": 1}
    settings = {"sde": sde, "measure": truncated(0.5), "reference": "shared", "coarse": [3], "p": 1}
    results = levysim.run(study(methods=methods, benchmark=12, **settings))
    assert has_caveat(results.errors, "unstable") == [False, True]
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
