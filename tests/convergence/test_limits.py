"""What limits an error, where the truth is known, and whether the advice helps."""

import math

import pytest
import yaml
from support import AR, DC, DC_THEORY, GBM, NO_JUMPS, OMIT, SCORE, config, truncated

import levysim
from levysim.report.answer import Standings

K = 3
# dX = b t dB + dZ, with all of Z omitted. The two errors at T are independent, and known.
OMITTED_VARIANCE = 2 / 1.5  # of a truncated stable measure with alpha 1/2
STEP_VARIANCE = 4.0**-K / 3  # for b = 1: the integral of (t - its node)²


def standings(settings, changes=None):
    overrides = {key: yaml.safe_load(text) for key, text in (changes or {}).items()}
    return Standings(levysim.run(levysim.build(settings, overrides), workers=1))


def shared(methods, **changes):
    settings = {"reference": "shared", "error": "terminal", "p": 1} | changes
    return config(benchmark=8, coarse=[K], paths=1000, methods=methods, **settings)


@pytest.mark.parametrize(("share", "cause"), [(0.2, "cutting"), (0.62, "both"), (0.99, "step")])
def test_the_cause_and_the_steps_part_agree_with_a_closed_form(share, cause):
    step_error = math.sqrt(OMITTED_VARIANCE * share**2 / (1 - share**2))
    sde = {"diffusion": f"{step_error / math.sqrt(STEP_VARIANCE)} * t"}
    methods = {"M": AR | OMIT | {"eps": 1}}
    found = standings(shared(methods, sde=sde, measure=truncated(0.5), p=2)).limit
    assert found.cause == cause
    assert abs(found.step_error - step_error) < SCORE * found.step_error_se


def test_the_step_is_not_blamed_where_the_reference_hides_the_cutting():
    """The method borrows its reference's Gaussian term, so all that is measured is the step's."""
    cutting = AR | {"eps": 0.5}
    methods = {"M": cutting | {"coupling": "independent"}}
    hidden = standings(shared(methods, sde={"drift": "-x"}, reference=cutting))
    assert hidden.limit.step_error > 0.9 * hidden.errors["M"].error
    assert hidden.limit.cause == "near-benchmark"


@pytest.mark.slow
def test_a_flat_error_is_the_steps_where_large_jumps_set_their_length():
    many_jumps = shared({"M": AR | {"eps": 1e-5}}, sde=GBM | {"jump": "z / 10"})
    many_jumps |= {"measure": truncated(0.5, c=0.1), "grids": {"benchmark": 11, "coarse": [1, 2]}}
    before = standings(many_jumps)
    assert before.results.rates["rate"][0] < 0.1 and before.limit.cause == "step"
    # Steps four times shorter halve it. Four times the regular steps would change nothing.
    after = standings(many_jumps, before.changes | {"grids.benchmark": "13"})
    assert after.errors["M"].ci_high < 0.7 * before.errors["M"].ci_low


@pytest.mark.parametrize(
    ("methods", "key"),
    [
        ({"M": AR | OMIT | {"eps": 0.3}}, "methods.M.eps"),
        pytest.param({"M": DC | OMIT | {"h": 1e-3}}, "methods.M.h", marks=pytest.mark.slow),
        ({"M": DC_THEORY | OMIT}, "grids.coarse"),
        pytest.param(
            {"A": AR | OMIT | {"eps": 0.3}, "M": DC | {"h": "match-jumps"}},
            "methods.A.eps",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_following_the_advice_lowers_the_cuttings_error(methods, key):
    """With constant coefficients the step makes no error at T."""
    additive = shared(methods, sde={}, measure=truncated(0.8))
    before = standings(additive)
    assert (before.best, before.limit.cause) == ("M", "cutting") and key in before.changes
    after = standings(additive, before.changes)
    assert after.errors["M"].ci_high < 0.7 * before.errors["M"].ci_low


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sde": GBM, "measure": NO_JUMPS}, "nothing-cut"),
        ({"reference": "own"}, "not-counted"),
        ({"sde": {"drift": "-40 * x", "x0": 1}}, "unstable"),
        (
            {"sde": GBM | {"jump": "x * z"}, "measure": {"type": "stable", "alpha": 1.5}},
            "heavy-tail",
        ),
    ],
)
def test_no_cause_is_named_that_the_errors_cannot_show(changes, cause):
    assert standings(shared({"M": AR | {"eps": 0.5}}, **changes)).limit.cause == cause
