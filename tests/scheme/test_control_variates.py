"""Every term of a control variate has the mean 0 in the scheme itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import GBM, MERTON, SEED, SIGNIFICANCE, TEMPERED, truncated

import levysim
from levysim.functionals.functional import Integral
from levysim.mlmc.control_fit import regression
from levysim.mlmc.levels import Hierarchy, Level
from levysim.mlmc.speedups import sped_up_method
from levysim.scheme.control_variates import Control

PATHS = 12_000
PAIR = Level(0, 4, is_pair=True)
CALL = "max(x - 1, 0)"
GEOMETRIC = {"jump": "x * (exp(z) - 1)", "x0": 1}
CUT = {"cutting": "dynamic", "eps": 0.1, "h": "balanced", "step": "euler"}
COUNTS = {"type": "exponential", "rate": 3, "mean": 0.2}
EULER = {"M": {"step": "euler"}}
CASES = {
    "brownian": {"sde": GBM},
    "merton": {"sde": GBM | GEOMETRIC, "measure": MERTON},
    "transport": {"sde": GEOMETRIC, "measure": TEMPERED, "methods": {"M": CUT}},
    "independent": {
        "sde": GEOMETRIC,
        "measure": TEMPERED,
        "methods": {"M": CUT | {"coupling": "independent"}},
    },
    "omitted": {
        "sde": GEOMETRIC,
        "measure": TEMPERED,
        "methods": {"M": CUT | {"small_jumps": "omit"}},
    },
    "stop": {"sde": GBM | GEOMETRIC | {"stop": "x < 0.8 or x > 1.5"}, "measure": MERTON},
    "decided": {"sde": GBM, "quantities": {"q": "inf(x) < 0.8"}},
    "dates": {"sde": GBM | GEOMETRIC, "measure": MERTON, "quantities": {"q": "mean(x, 5)^2"}},
    "raw, with an intensity in t": {
        "sde": {"drift": "-x", "jump": "z", "compensate": "none", "x0": 1},
        "measure": COUNTS | {"intensity": "(1 + sin(20 * t)) * min(x, 2)"},
    },
    "no mean": {
        "sde": {"drift": "-x", "jump": "z", "compensate": "small"},
        "measure": {"type": "stable", "alpha": 0.8, "c": {"plus": 1, "minus": 0.2}},
        "quantities": {"q": "cos(x)"},
    },
    "singular and tied": {
        "sde": {"jump": "t^(-0.3) * atan(x * z)", "x0": 1},
        "measure": truncated(1.2),
        "methods": {"M": CUT},
    },
    "system": {
        "sde": {
            "states": {
                "x": GBM | {"diffusion": "sqrt(v) * x", "jump": {"J": "x * z", "L": "z"}},
                "v": {
                    "x0": 0.1,
                    "diffusion": "0.3 * sqrt(v)",
                    "bounds": [0, 1],
                    "jump": {"J": "z"},
                },
            },
            "correlation": {"x v": -0.7},
        },
        "drivers": {"J": COUNTS, "L": truncated(1.2, radius=0.2)},
    },
}
SLOW_CASES = ("singular and tied", "system")


def plan_and_basis(case):
    config = {"quantities": {"q": CALL}, "methods": EULER} | CASES[case]
    hierarchy = Hierarchy(levysim.build(config).settings)
    settings = hierarchy.study
    method = sped_up_method(settings.methods[0], hierarchy.plan(PAIR), [0], "numpy")
    return Hierarchy(replace(settings, methods=(method,))).plan(
        PAIR, for_controls=True
    ), method.bases[0]


def controls_of(plan, control, engine="numpy", paths=PATHS, **more):
    """Shape (grids, rows, paths)."""
    numbers = PAIR.numbers_of(range(paths))
    return plan.solver(engine, (control,)).solve(SEED, numbers, **more).controls[0]


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=pytest.mark.slow if case in SLOW_CASES else ()) for case in CASES],
)
def test_each_term_has_the_mean_zero_on_both_grids(case):
    plan, basis = plan_and_basis(case)
    terms = controls_of(plan, Control(basis)).reshape(-1, PATHS)
    ses = terms.std(axis=1) / np.sqrt(PATHS)
    assert len(terms) == 2 * basis.size
    assert (ses > 0).all()
    allowed = stats.norm.isf(SIGNIFICANCE / 2 / len(terms))
    assert np.abs(terms.mean(axis=1) / ses).max() < allowed


@pytest.mark.parametrize("case", ["brownian", "stop", "dates", "independent", "system"])
def test_the_engines_agree_on_a_weighted_sum_of_the_terms(case):
    plan, basis = plan_and_basis(case)
    weights = np.random.default_rng(SEED).standard_normal((2, basis.size))
    expected = np.einsum("gt,gtp->gp", weights, controls_of(plan, Control(basis), paths=200))
    summed = controls_of(plan, Control(basis, tuple(map(tuple, weights))), "numba", paths=200)
    np.testing.assert_allclose(summed[:, 0], expected, atol=1e-8)


def test_a_control_stops_once_its_path_is_decided_even_if_that_runs_on():
    plan, basis = plan_and_basis("decided")
    ended = controls_of(plan, Control(basis), paths=200)
    np.testing.assert_array_equal(ended, controls_of(plan, Control(basis), paths=200, runs_on=True))


def test_controls_leave_the_paths_as_they_are():
    plan, basis = plan_and_basis("transport")
    plain, controlled = (
        plan.solver("numpy", controls).solve(SEED, range(50)).states["x"]
        for controls in [(), (Control(basis),)]
    )
    np.testing.assert_array_equal(plain, controlled)


def test_a_path_that_fails_leaves_its_controls_finite(monkeypatch):
    sde = {"drift": "x^3", "diffusion": "x^2", "x0": 1}
    monkeypatch.setitem(CASES, "explosive", {"sde": sde, "quantities": {"q": "min(x^2, 9)"}})
    plan, basis = plan_and_basis("explosive")
    solution = plan.solver("numpy", (Control(basis),)).solve(SEED, range(500))
    assert not np.isfinite(solution.states["x"]).all()
    assert np.isfinite(solution.controls).all()


def test_a_running_mean_helps_to_hedge_an_asian_call(monkeypatch):
    monkeypatch.setitem(CASES, "asian", {"sde": GBM, "quantities": {"q": "max(mean(x) - 1, 0)"}})

    def share_left():
        plan, basis = plan_and_basis("asian")
        solution = plan.solver("numpy", (Control(basis),)).solve(SEED, range(4000))
        values = plan.study.quantities[0](solution.states, solution.accumulators)[0, :1]
        return regression(solution.controls[0, 0], values)[1][0]

    with_its_accumulator = share_left()
    monkeypatch.setattr(Integral, "weight_to_come", None)
    assert with_its_accumulator < share_left() / 3


def test_jumps_too_rare_to_be_fitted_have_no_terms(monkeypatch):
    rare = {"type": "normal", "rate": 1e-4, "mean": -0.5, "sd": 0.1}
    monkeypatch.setitem(CASES, "rare", {"sde": GBM | GEOMETRIC, "measure": rare})
    assert not plan_and_basis("rare")[1].lead_direction.jumps
    assert plan_and_basis("merton")[1].lead_direction.jumps
