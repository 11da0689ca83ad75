"""The paper's cutoffs, and those that match another method's."""

import numpy as np
import pytest
from support import AR, DC, LOPSIDED, PRINTED_H, TEMPERED, study, truncated

import levysim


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
