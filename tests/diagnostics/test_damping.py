"""Taming is named where it distorts the law, and nowhere else."""

import math

import pytest
from diagnosed import codes_of, facts_of, with_code
from support import AR, NO_JUMPS, SCORE, TEMPERED, assert_mean, case, study

import levysim
from levysim.messages import Code

# Of the stationary density 1 / (pi (1 - x^2 + x^4)), by quadrature.
FAR, INSIDE = 0.000213, 0.74203
STABLE = {"type": "stable", "alpha": 1.5, "scale": 1}
TAMED = {"M": AR | {"step": "tamed"}}
OF_TAMING = {Code.TAMED_DRIFT, Code.TAMED_EXPLOSION, Code.TAMED_LAW, Code.TAMED_TAIL}


def quartic_well(step, **overrides):
    """Simulate it with a fixed cutoff, which takes a fiftieth of the jumps."""
    method = {"methods.DC": AR | {"step": step}}
    return levysim.simulate(case("events/tamed-tail", method | overrides))


def assert_has_the_stationary_law(simulated):
    quantities = simulated.quantities["DC"]
    assert_mean(quantities["inside"], INSIDE)
    far = quantities["far"]
    assert abs(far.mean() - FAR) < SCORE * math.sqrt(FAR / len(far))


def test_a_tamed_tail_is_blamed_on_taming_and_not_on_the_paths():
    simulated = quartic_well("tamed", **{"monte_carlo.paths": 6000})
    changes = [change.facts for change in with_code(simulated, Code.CHANGED_MOMENT)]
    ((tamed, corrected),) = [
        (far["tamed"], far["implicit"]) for far in changes if far["name"] == "far"
    ]
    assert tamed == pytest.approx(simulated.quantities["DC"]["far"].mean(), rel=0.01)
    assert abs(corrected - FAR) < SCORE * math.sqrt(FAR / 6000) < tamed - FAR
    assert {Code.TAMED_LAW, Code.TAMED_TAIL} <= codes_of(simulated)
    assert Code.MORE_PATHS_OR_QUARTILES not in codes_of(simulated)


@pytest.mark.slow
def test_implicit_steps_give_the_true_tail():
    simulated = quartic_well("implicit", **{"grids.benchmark": 14, "monte_carlo.paths": 10_000})
    assert_has_the_stationary_law(simulated)
    assert not OF_TAMING & codes_of(simulated)


@pytest.mark.slow
def test_the_quartic_well_under_dynamic_cutting():
    assert levysim.simulate(case("events/tamed-tail")).diagnostics[0].code is Code.TAMED_LAW
    implicit = case("events/tamed-tail", {"methods.DC.step": "implicit"})
    assert_has_the_stationary_law(levysim.simulate(implicit))


def test_a_run_names_the_state_of_a_system_that_taming_distorts():
    states = {"a": {"drift": "-a", "diffusion": 1}, "v": {"drift": "a - v^3", "jump": "z"}}
    sde = {"states": states, "T": 5}
    tested = study(sde=sde, measure=STABLE, methods=TAMED, observe="v", benchmark=8, paths=2000)
    changes = [change.facts for change in with_code(levysim.run(tested), Code.CHANGED_MOMENT)]
    assert ("variance", "v(T)") in [(change["moment"], change["name"]) for change in changes]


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
    assert not OF_TAMING & codes_of(levysim.simulate(tested))


def test_an_explosion_that_taming_hides_is_named():
    tested = study(sde={"drift": "x^2", "x0": 2}, measure=NO_JUMPS, methods=TAMED, paths=4)
    assert Code.TAMED_EXPLOSION in codes_of(levysim.simulate(tested))


def test_paths_that_stop_far_out_are_not_damped():
    sde = {"drift": "-x^3", "stop": "abs(x) > 10", "T": 5}
    measure = {"type": "stable", "alpha": 1.1, "scale": 9}
    tested = study(sde=sde, measure=measure, methods=TAMED, benchmark=11, coarse=[], paths=200)
    assert not OF_TAMING & codes_of(levysim.simulate(tested))


def test_taming_names_the_state_that_loses_its_drift():
    sde = {"states": {"a": {"drift": 1}, "b": {"drift": 64}}}
    tested = study(sde=sde, measure=NO_JUMPS, methods=TAMED, coarse=[2], paths=32)
    facts = facts_of(levysim.run(tested, engine="numpy"), Code.TAMED_DRIFT)
    assert (facts["state"], facts["share"]) == ("b", pytest.approx(0.5))
