"""The tamed and the implicit step."""

import numpy as np
import pytest
from diagnosed import codes_of, facts_of
from support import AR, ENGINES, NO_JUMPS, SCORE, assert_mean, seeded_estimate, solve, study

import levysim
from levysim.messages import Code

IMPLICIT = {"M": {"step": "implicit"}}


def without_jumps(sde, **changes):
    settings = {"measure": NO_JUMPS, "methods": IMPLICIT, "coarse": [], "paths": 1}
    return study(sde=sde, **settings | changes)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_state_is_damped_by_its_own_slope_where_that_is_negative(engine):
    states = {
        "steep": {"drift": "-steep^3", "x0": 10},
        "growing": {"drift": "growing^2", "x0": 3},
        "driven": {"drift": "-(3 + t) * driven * growing - steep", "x0": 2},
        "cusp": {"drift": "1 - sqrt(cusp) - 2 * cusp", "x0": 0},
    }
    tested = without_jumps({"states": states, "t0": 1, "T": 1.5}, benchmark=0)
    ends = levysim.simulate(tested, engine=engine).states["M"]
    expected = {
        "steep": 10 - 500 / (1 + 150),
        "growing": 3 + 4.5,
        "driven": 2 - 17 / (1 + 6),
        "cusp": 0.5 / (1 + 1),
    }
    assert {name: values[0] for name, values in ends.items()} == pytest.approx(expected)


def test_a_stiff_process_has_the_variance_of_its_recursion_and_a_warning():
    tested = without_jumps({"drift": "-192 * x", "diffusion": 1}, benchmark=6, paths=4000)
    simulated = levysim.simulate(tested)
    contraction = 1 / (1 + 192 / 64)
    assert_mean(simulated.terminal["M"] ** 2, (1 / 64) / (1 - contraction**2))
    assert codes_of(simulated) == {Code.DAMPED_DRIFT}
    assert facts_of(simulated, Code.DAMPED_DRIFT)["share"] == pytest.approx(0.75, abs=0.005)


def test_the_error_of_an_ode_is_of_the_first_order():
    tested = without_jumps(
        {"drift": "-x^3", "x0": 2}, benchmark=16, coarse=[7, 8, 9], error="terminal"
    )
    assert solve(tested).terminal.item() == pytest.approx(2 / 3, abs=2**-15)
    assert levysim.run(tested).rates["rate"][0] == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_an_estimate_finds_the_stationary_moment_of_a_quartic_well():
    # By parts, the density exp(-x^4 / 2) has the fourth moment 1/2, also on one side of a wall.
    kick = {"at": 1, "set": {"x": 100}}
    sde = {"drift": "-x^3", "diffusion": 1, "reflect": [0, "inf"], "events": [kick], "T": 6}
    outcome = seeded_estimate(0.02, sde=sde, methods=IMPLICIT, quantities={"q": "x^4"})
    assert outcome.converged
    assert abs(outcome.estimates["value"][0] - 0.5) < SCORE * 0.02


@pytest.mark.parametrize(("drift", "kind"), [("-x", "euler"), ("-x^3", "implicit")])
def test_a_shared_benchmark_is_implicit_only_where_needed(drift, kind):
    methods = {"E": AR, "I": AR | {"step": "implicit"}}
    tested = without_jumps({"drift": drift, "x0": 1}, methods=methods, reference="shared")
    assert [plan.scheme.benchmark.step for plan in tested.plan.methods] == [kind, kind]


def test_a_method_with_only_a_step_has_the_default_cutting():
    config = study().config
    del config["methods"]
    (default,) = levysim.build(config).config["methods"].values()
    chosen = levysim.build(config, {"methods.mine.step": "implicit"})
    assert chosen.config["methods"] == {"mine": default | {"step": "implicit"}}
    assert levysim.build(chosen.config) == chosen
    assert np.isfinite(solve(chosen, "numpy", range(2)).terminal).all()


def test_tamed_steps_keep_strong_order_one_half():
    tested = study(
        sde={"drift": "x - x^3", "diffusion": "x", "x0": 1},
        measure=NO_JUMPS,
        methods={"M": AR | {"step": "tamed"}},
        benchmark=15,
        coarse=[8, 9, 10, 11],
        paths=2000,
        p=1,
        error="terminal",
    )
    rate = levysim.run(tested).rates.iloc[0]
    assert abs(rate["rate"] - 0.5) < SCORE * rate["se"] + 0.02  # 0.02: a first-order term remains
    assert rate["rate_high"] - rate["rate_low"] < 0.1


def test_the_tamed_step_and_its_warning():
    tested = study(
        sde={"drift": "-x^3", "x0": 10},
        measure=NO_JUMPS,
        methods={"M": AR | {"step": "tamed"}},
        benchmark=1,
        coarse=[],
    )
    x = 10 - 500 / 501
    simulated = levysim.simulate(tested)
    np.testing.assert_allclose(simulated.terminal["M"], x - x**3 / (2 + x**3))
    assert Code.TAMED_DRIFT in codes_of(simulated)
