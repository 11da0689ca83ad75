"""Taming is named where it distorts the law, and nowhere else."""

import math
import re

import pytest
from support import AR, NO_JUMPS, SCORE, TEMPERED, assert_mean, case, study

import levysim

# Of the stationary density 1 / (pi (1 - x^2 + x^4)), by quadrature.
FAR, INSIDE = 0.000213, 0.74203
STABLE = {"type": "stable", "alpha": 1.5, "scale": 1}
TAMED = {"M": AR | {"step": "tamed"}}


def quartic_well(step, **overrides):
    """With a fixed cutoff, which takes a fiftieth of the jumps."""
    method = {"methods.DC": AR | {"step": step}}
    return levysim.simulate(case("events/tamed-tail", method | overrides))


def assert_has_the_stationary_law(simulated):
    quantities = simulated.quantities["DC"]
    assert_mean(quantities["inside"], INSIDE)
    far = quantities["far"]
    assert abs(far.mean() - FAR) < SCORE * math.sqrt(FAR / len(far))


def test_a_tamed_tail_is_blamed_on_taming_and_not_on_the_paths():
    simulated = quartic_well("tamed", **{"monte_carlo.paths": 6000})
    text = " ".join(simulated.notes)
    tamed, mended = map(float, re.search(r"far from (\S+) to (\S+);", text).groups())
    assert tamed == pytest.approx(simulated.quantities["DC"]["far"].mean(), rel=0.01)
    assert abs(mended - FAR) < SCORE * math.sqrt(FAR / 6000) < tamed - FAR
    assert "Use step: implicit" in text and "Use more paths" not in text


def test_implicit_steps_give_the_true_tail():
    simulated = quartic_well("implicit", **{"grids.benchmark": 14, "monte_carlo.paths": 10_000})
    assert_has_the_stationary_law(simulated)
    assert "Taming" not in " ".join(simulated.notes)


@pytest.mark.slow
def test_the_quartic_well_under_dynamic_cutting():
    assert "Taming distorts" in levysim.simulate(case("events/tamed-tail")).notes[0]
    implicit = case("events/tamed-tail", {"methods.DC.step": "implicit"})
    assert_has_the_stationary_law(levysim.simulate(implicit))


def test_a_run_names_the_state_of_a_system_that_taming_distorts():
    states = {"a": {"drift": "-a", "diffusion": 1}, "v": {"drift": "a - v^3", "jump": "z"}}
    sde = {"states": states, "T": 5}
    tested = study(sde=sde, measure=STABLE, methods=TAMED, observe="v", benchmark=8, paths=2000)
    assert re.search(r"Taming distorts .* variance of v\(T\)", " ".join(levysim.run(tested).notes))


@pytest.mark.parametrize(
    ("sde", "measure"),
    [
        ({"drift": "x - x^3", "diffusion": "x", "x0": 1}, NO_JUMPS),
        ({"drift": "-x^3", "diffusion": 1, "x0": 10}, NO_JUMPS),
        ({"drift": "x - x^3", "T": 2}, TEMPERED),
        ({"drift": "-x"}, STABLE),
    ],
)
def test_ordinary_problems_have_no_warning_of_taming(sde, measure):
    tested = study(sde=sde, measure=measure, methods=TAMED, benchmark=10, coarse=[], paths=2000)
    assert not re.search("[Tt]am(ed|ing)", " ".join(levysim.simulate(tested).notes))


def test_an_explosion_that_taming_hides_is_named():
    tested = study(sde={"drift": "x^2", "x0": 2}, measure=NO_JUMPS, methods=TAMED, paths=4)
    assert "Taming may hide an explosion" in " ".join(levysim.simulate(tested).notes)


def test_paths_that_stop_far_out_are_not_held_back():
    sde = {"drift": "-x^3", "stop": "abs(x) > 10", "T": 5}
    measure = {"type": "stable", "alpha": 1.1, "scale": 9}
    tested = study(sde=sde, measure=measure, methods=TAMED, benchmark=11, coarse=[], paths=200)
    assert not re.search("[Tt]am(ed|ing)", " ".join(levysim.simulate(tested).notes))
