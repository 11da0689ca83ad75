"""The caveat on grids whose steps are unstable."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import (
    AR,
    NO_JUMPS,
    VERDICT_CASES,
    case,
    findings_of,
    has_caveat,
    run_verdict_case,
    study,
    truncated,
    warning_on,
)

import levysim

pytestmark = pytest.mark.usefixtures("no_figures")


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
    assert "Even the benchmark" in warning_on(results, "unstable")
    assert "fewer than two grids are stable" in findings_of(results)
    for k in (6, 7):
        simulated = levysim.simulate(case("verdicts/unstable-grids", {"grids": {"benchmark": k}}))
        assert bool(warning_on(simulated, "unstable")) == (k == 6)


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
    assert "at k = 5, sde.drift overflows" in " ".join(results.notes)
