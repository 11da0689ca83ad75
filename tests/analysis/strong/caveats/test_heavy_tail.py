"""The caveat on errors that a few paths decide."""

import re

import numpy as np
import pytest
from scipy import stats
from support import (
    AR,
    SEED,
    assert_mean,
    findings_of,
    has_caveat,
    run_verdict_case,
    study,
    warning_on,
)

import levysim
from levysim.analysis.strong.caveats.heavy_tail import pareto_shape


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
