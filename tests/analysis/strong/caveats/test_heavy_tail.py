"""The caveat on errors that a few paths decide."""

import re

import numpy as np
import pytest
from scipy import stats
from support import (
    AR,
    DC,
    OMIT,
    SEED,
    assert_mean,
    findings_of,
    has_caveat,
    run_verdict_case,
    study,
    truncated,
    warning_on,
)

import levysim
from levysim.analysis.strong.caveats.heavy_tail import pareto_shape

FINE_REFERENCE = {"cutting": "fixed", "eps": 0.005}


def test_heavy_tail():
    results = run_verdict_case("heavy-tail")
    finest = results.errors.iloc[-1]
    assert finest["ci_high"] < 0.1897 and "heavy-tail" in finest["caveat"]
    assert "heavy-tail" in results.rates["caveat"][0]
    assert re.match(r"heavy-tail: A at k = .*5\..*more paths", warning_on(results, "heavy-tail"))
    assert "at k = 5 (heavy-tail)" in findings_of(results)


def test_loop_bias():
    split, whole = (
        run_verdict_case("loop-bias"),
        run_verdict_case("loop-bias", {"monte_carlo": {"paths": 20_000, "seed": 1}}),
    )
    assert split.errors["error"][1] == pytest.approx(1.81, abs=0.005)
    assert whole.errors["error"][1] == pytest.approx(2.01, abs=0.005)
    assert has_caveat(split.errors, "heavy-tail") == [False, True]
    assert "for p = 10. The published average of the loops' norms is too low" in split.notes[0]
    assert "too low: it" not in " ".join(whole.notes)


@pytest.mark.parametrize("shape", [-0.5, 0.0, 0.3, 0.8])
def test_the_pareto_shape(shape):
    samples = stats.genpareto.rvs(shape, size=(100, 4000), random_state=SEED)
    assert_mean([pareto_shape(np.sort(row)) for row in samples], shape)


def test_jumps_without_a_moment_make_every_standard_error_doubtful():
    stable = {"type": "stable", "alpha": 1.9, "c": 1e-9}
    settings = {"measure": stable, "methods": {"M": AR}, "p": 1, "paths": 2000}
    for drift, expected in (("-x", True), ("sin(x)", False)):
        results = levysim.run(study(sde={"drift": drift, "diffusion": 1}, **settings))
        assert has_caveat(results.errors, "heavy-tail") == [expected] * 3
        assert any("no moment of order 2p" in text for text in results.warnings) == expected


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
    ("drift", "reference", "p", "lacking", "subject"),
    [
        (0, FINE_REFERENCE, 2, ["AR", "slow"], "standard errors of AR and slow may"),
        (0, FINE_REFERENCE, 1, [], None),
        (0, "own", 2, [], None),  # both paths have the same jumps
        ("-x", "own", 2, ["AR", "slow", "fast"], "standard errors may"),  # and the drift feels them
    ],
)
def test_the_warning_and_the_caveats_agree_on_a_singular_coefficient(
    drift, reference, p, lacking, subject
):
    results = singular_run(drift, reference, p)
    errors = results.errors
    assert errors["method"][has_caveat(errors, "heavy-tail")].tolist() == lacking
    warnings = [text for text in results.warnings if text.startswith("For p = ")]
    assert [subject in text for text in warnings] == ([True] if lacking else [])


def test_early_jumps_in_the_larger_error_alone_leave_the_verdict():
    differences = singular_run(0, FINE_REFERENCE).differences
    assert differences["ratio"].between(1, 1.3).all()
    assert differences["ahead"].tolist() == ["", "fast"]
