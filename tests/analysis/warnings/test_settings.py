"""The warnings on what a study's settings cannot give."""

import re

from support import DC_THEORY, VERDICT_CASES, study, truncated

import levysim


def test_a_match_that_a_point_mass_prevents_is_reported():
    points = {"type": "points", "sizes": [1, 2], "rates": [300, 20]}
    dynamic, fixed = {"cutting": "dynamic", "eps": 0.1}, {"cutting": "fixed"}
    for methods, is_matched in (
        ({"DC": dynamic | {"h": 1e-20}, "AR": fixed | {"eps": "match-jumps"}}, False),
        ({"AR": fixed | {"eps": 1.5}, "DC": dynamic | {"h": "match-jumps"}}, True),
    ):
        notes = levysim.run(study(measure=points, methods=methods)).notes
        assert any("cannot have match-jumps" in note for note in notes) != is_matched


def test_a_rate_above_one_half_is_questioned_where_there_is_a_brownian_term():
    for diffusion in (0, "x"):
        sde = {"diffusion": diffusion, "x0": 1}
        tested = study(sde=sde, measure=truncated(0.5), methods={"M": DC_THEORY}, p=1.5)
        assert any("above 1/2" in note for note in levysim.run(tested).notes) == bool(diffusion)


def test_an_absent_moment_is_warned_of():
    notes = levysim.run(study(measure={"type": "stable", "alpha": 1.5}, p=[1, 1.5, 2])).notes
    assert any("order p = 1.5, 2 of the jumps does not exist" in note for note in notes)
    assert not any("does not exist" in note for note in levysim.run(study(p=[10])).notes)


def test_long_horizon(invoke):
    assert re.search(
        "only for T near 1.*17,947 large jumps for 128 steps",
        invoke("check", VERDICT_CASES / "long-horizon.yaml"),
    )
    assert "T near 1" not in invoke(
        "check", VERDICT_CASES / "long-horizon.yaml", "--set", "sde.T=2"
    )
