"""The warnings on what a study's settings cannot give."""

import pytest
from diagnosed import codes_of, with_code
from support import DC_THEORY, case, study, truncated

import levysim
from levysim.diagnostics import checks
from levysim.messages import Code


@pytest.mark.slow
def test_a_match_that_a_point_mass_prevents_is_reported():
    points = {"type": "points", "sizes": [1, 2], "rates": [300, 20]}
    dynamic, fixed = {"cutting": "dynamic", "eps": 0.1}, {"cutting": "fixed"}
    for methods, is_matched in (
        ({"DC": dynamic | {"h": 1e-20}, "AR": fixed | {"eps": "match-jumps"}}, False),
        ({"AR": fixed | {"eps": 1.5}, "DC": dynamic | {"h": "match-jumps"}}, True),
    ):
        results = levysim.run(study(measure=points, methods=methods))
        assert (Code.NO_MATCH in codes_of(results)) != is_matched


@pytest.mark.slow
def test_a_rate_above_one_half_is_questioned_where_there_is_a_brownian_term():
    for diffusion in (0, "x"):
        sde = {"diffusion": diffusion, "x0": 1}
        tested = study(sde=sde, measure=truncated(0.5), methods={"M": DC_THEORY}, p=1.5)
        assert (Code.RATE_ABOVE_ONE_HALF in codes_of(levysim.run(tested))) == bool(diffusion)


@pytest.mark.slow
def test_an_absent_moment_is_warned_of():
    results = levysim.run(study(measure={"type": "stable", "alpha": 1.5}, p=[1, 1.5, 2]))
    (found,) = with_code(results, Code.NO_MOMENT_OF_ORDER_P)
    assert [block.ps for block in found.where] == [(1.5, 2)]
    assert Code.NO_MOMENT_OF_ORDER_P not in codes_of(levysim.run(study(p=[10])))


def test_long_horizon():
    def imbalances(overrides):
        found = checks.before_running(case("verdicts/long-horizon", overrides).plan, [2])
        return [each.facts for each in found if each.code is Code.UNBALANCED_HORIZON]

    assert (17_947, 128) in [(round(facts["jumps"]), facts["steps"]) for facts in imbalances({})]
    assert not imbalances({"sde.T": 2})
