"""Graded grids, and the implicit steps that a steep drift takes beside heavy jumps."""

import math

import pytest
from scipy.integrate import quad
from support import SCORE, case, seeded_estimate

import levysim
from levysim.diagnostics.moments import why_no_standard_error
from levysim.mlmc import speedups
from levysim.mlmc.graded_grid import graded_study

STEEP = {"drift": "-x^3", "compensate": "small", "T": 8}
CAUCHY = {"type": "stable", "alpha": 1, "scale": 1}


def settings_of(sde, quantity="x", **more):
    return levysim.build({"sde": sde, "quantities": {"q": quantity}} | more).settings


def assert_right(outcome, truth):
    (row,) = outcome.estimates.itertuples()
    assert outcome.converged and abs(row.value - truth) < SCORE * row.se + row.bias


def test_a_diffusion_that_forgets_is_graded_and_keeps_its_stationary_law():
    """The density is in proportion to cosh(x)^-4."""
    truth = (math.pi**2 - 6) / 12
    sde = {"drift": "-2 * tanh(x)", "diffusion": 1, "x0": 1, "T": 200}
    outcome = seeded_estimate("0.2%", sde=sde, quantities={"q": "x^2"})
    assert outcome.record["transformations"] == {"q": {"grading": 4}}
    assert_right(outcome, truth)


def test_the_new_time_keeps_a_law_that_has_not_settled(monkeypatch):
    """Here E x = exp(-T) + 2 (1 - exp(-T)), whatever the diffusion."""
    monkeypatch.setattr(speedups, "may_need_grading", lambda *_: True)
    monkeypatch.setattr(speedups, "_CLEAR_GAIN", math.inf)
    monkeypatch.setattr("levysim.mlmc.graded_grid._FORGETTING", 0)
    sde = {"drift": "-x", "diffusion": "0.3 * cos(x)", "compensate": "none", "x0": 1, "T": 1.5}
    measure = {"type": "exponential", "rate": 4, "mean": 0.5}
    methods = {"all": {"step": "euler"}}
    outcome = seeded_estimate(
        0.01, sde=sde, measure=measure, methods=methods, quantities={"q": "x"}
    )
    assert outcome.record["transformations"] == {"q": {"grading": 4}}
    assert_right(outcome, 2 - math.exp(-1.5))


@pytest.mark.parametrize(
    ("changes", "quantity"),
    [
        ({}, "sup(x)"),
        ({"drift": "-x^3 + t"}, "x"),
        ({"stop": "x > 3"}, "x"),
        ({"events": [{"at": 1, "set": {"x": 0}}]}, "x"),
        ({"drift": "-10 * x"}, "x"),
        ({"drift": "-sin(x)"}, "x"),
    ],
)
def test_a_study_that_reads_the_time_or_remembers_is_not_graded(changes, quantity):
    assert graded_study(settings_of(STEEP, measure=CAUCHY))
    assert graded_study(settings_of(STEEP | changes, quantity, measure=CAUCHY)) is None


@pytest.mark.parametrize("quantity", ["abs(x)^0.3", "x", "x^2", "exp(x)"])
def test_grading_changes_no_verdict_on_moments(quantity):
    study = settings_of(STEEP, quantity, measure=CAUCHY)
    plain, graded = (
        bool(why_no_standard_error(each.sde, each.quantities[0]))
        for each in (study, graded_study(study))
    )
    assert plain == graded


@pytest.mark.slow
def test_the_far_tail_of_a_steep_equation():
    outcome = levysim.estimate(case("slow/steep-tail"))
    assert_right(outcome, 2 * quad(lambda x: 1 / (math.pi * (1 - x**2 + x**4)), 10, math.inf)[0])
    assert outcome.levels["k"].max() <= 12


def test_a_double_well_with_stable_noise_takes_implicit_steps():
    outcome = levysim.estimate(case("slow/double-well-exit"))
    assert_right(outcome, 15.78)
    assert set(outcome.levels["step"]) == {"implicit"}


@pytest.mark.parametrize(
    ("changes", "step"),
    [
        ({}, "implicit"),
        ({"methods": {"DC": {"step": "euler"}}}, "euler"),
        ({"measure": {"type": "normal", "rate": 1, "mean": 0, "sd": 1}}, "euler"),
        ({"sde": STEEP | {"drift": "-x"}}, "euler"),
    ],
)
def test_only_heavy_jumps_under_a_steep_drift_change_the_first_step(changes, step):
    study = settings_of(**{"sde": STEEP, "measure": CAUCHY} | changes)
    assert speedups.with_stable_steps(study).methods[0].step == step
