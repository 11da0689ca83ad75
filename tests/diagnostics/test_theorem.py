"""Theorem 4.1: its rate, and its assumptions."""

import numpy as np
import pytest
from support import DC_THEORY, GAMMA, OMIT, findings_of, run_verdict_case, sides, study, truncated

import levysim
from levysim.diagnostics import theorem


@pytest.mark.parametrize(
    ("changes", "method", "p", "expected"),
    [
        ({}, {}, 2, 1 / 6 + 1 / 4),
        ({}, {}, 4, 1 / 4),
        ({}, OMIT, 2, 1 / 6),
        ({}, OMIT, 1.8, 0.3 / 2.7),
        ({"measure": truncated(0.5)}, {}, 1.5, 2 / 3),
        ({"measure": truncated(sides(0.5, 1))}, OMIT, 1.5, 1 / 3),
        ({"theory": {"gamma": 0.1}}, {}, 2, 0.1),
        ({"theory": {"zeta": 0.25}}, {}, 2, 0.2),
        ({"sde": {"jump": "t^-0.3 * z"}, "theory": {"sigma": 0.3, "zeta": 0.5}}, {}, 2, 1 / 3),
        ({}, {"h": 1e-5}, 2, "h: theory"),
        ({}, {"coupling": "independent"}, 2, "transport"),
        ({}, OMIT, 1.5, "p > max"),
        ({"measure": truncated(0.5)}, {}, 1, "p > max"),
        ({"sde": {"jump": "sign(z) * abs(z)^0.8"}}, OMIT, 2, "vanish at least like z"),
        ({"measure": GAMMA}, {}, 2, "Assumption 1"),
        ({"measure": {"type": "stable", "alpha": 1.5}}, {}, 2, "moment"),
        ({"theory": {"sigma": 0.7}}, OMIT, 6, "sigma + eps p / 2"),
        ({"sde": {"jump": "t^-0.3 * z"}}, {}, 2, "theory.sigma"),
        ({"sde": {"jump": "t^-0.3 * z"}, "theory": {"sigma": 0.3}}, {}, 2, "(1 + zeta)"),
    ],
)
def test_the_theorems_rate(changes, method, p, expected):
    bound = theorem.bound(study(methods={"M": DC_THEORY | method}, **changes).plan.methods[0], p)
    if isinstance(expected, str):
        assert np.isnan(bound.rate) and expected in bound.reason
    else:
        assert bound == (pytest.approx(expected), "")


@pytest.mark.parametrize(
    ("sde", "reason"),
    [
        ({"drift": "sin(x) + abs(x - 0.2) + t", "diffusion": "max(x, 0.1)"}, ""),
        ({"diffusion": "sqrt(abs(x - 0.3))"}, "sde.diffusion is not Lipschitz near x = 0.3"),
        ({"drift": "x + 1e-3 * sign(x - 0.4)"}, "sde.drift is not Lipschitz near x = 0.4"),
        ({"jump": "abs(x + 0.5)^0.9 * z"}, "sde.jump is not Lipschitz near x = -0.5"),
        ({"jump": "atan(sign(x - 1) * z + x * z)"}, "sde.jump is not Lipschitz near x = 1"),
        ({"drift": "x - x^3"}, "slope grows"),
        ({"drift": "sin(x^2)"}, "slope grows"),
        ({"drift": "-exp(x)"}, "slope grows"),
        ({"drift": "-log(1 + exp(x))"}, ""),
        ({"drift": "sign(x) * max(0, t - 0.9) * max(0, 0.901 - t)"}, "not Lipschitz"),
        ({"drift": "sign(t - 0.7) - sign(t - 0.700001)"}, "not continuous at t = 0.7"),
        ({"diffusion": "abs(t - 0.8)^0.25"}, "only 0.25-Hölder at t = 0.8"),
        ({"drift": "t^0.3 * x"}, "only 0.3-Hölder at t = 0"),
        ({"jump": "(abs(t - 0.8) + 1e-300)^-0.1 * z"}, "unbounded near t = 0.8"),
        ({"jump": "z + max(t - 0.9, 0) * abs(z)^0.9"}, "vanish at least like z"),
        ({"drift": "sign(x - 50)"}, ""),
    ],
    ids=str,
)
def test_the_theorems_assumptions_are_probed(sde, reason):
    methods = {"M": DC_THEORY | OMIT}
    (plan,) = study(sde=sde, measure=truncated(0.5), methods=methods, coarse=[]).plan.methods
    bound = theorem.bound(plan, 2, (-2.0, 3.0))
    assert reason in bound.reason and np.isnan(bound.rate) == bool(reason)


def test_the_probes_reach_the_states_that_paths_reach():
    sde = {"drift": "40 + sign(x - 30)", "diffusion": "sqrt(t)"}
    tested = study(sde=sde, methods={"M": DC_THEORY | OMIT}, theory={"gamma": 0.5})
    assert theorem.bound(tested.plan.methods[0], 2).reason == ""
    assert "near x = 30" in levysim.run(tested).rates["no_bound_because"][0]


def test_not_lipschitz():
    results = run_verdict_case("not-lipschitz", {"monte_carlo.paths": 64})
    assert results.rates["bound"].isna().all()
    assert "sde.diffusion is not Lipschitz near x = 0" in findings_of(results)
    assert "Still assumed" not in findings_of(results)
