"""Events on a condition."""

import math

import numpy as np
import pytest
from scipy import stats
from support import (
    ENGINES,
    SCORE,
    SEED,
    assert_mean,
    case,
    seeded_estimate,
    simulated,
    slow,
    solve,
    study,
    truncated,
    with_slow,
)

import levysim

POISSON = {"type": "poisson", "rate": 3}


def system(events, T=1, **states):
    return {"states": states, "events": events, "T": T, "compensate": "none"}


def counting(condition, **changes):
    return {"when": condition, "set": {"n": "n + 1", **changes}}


def expected_spikes(drift, noise, level, T):
    """The m-th spike comes when the free motion first reaches m times the level."""
    levels = level * np.arange(1, 200)
    return stats.invgauss.cdf(T, noise**2 / (drift * levels), scale=(levels / noise) ** 2).sum()


NEURON = system([counting("v >= 1.5", v=0)], T=10, v={"drift": 0.8, "diffusion": 0.5}, n={})
BALL = {"y": {"x0": 1, "drift": "v"}, "v": {"drift": -2}, "n": {}}
BOUNCE = counting("y <= 0", v="-0.5 * v")  # at t = 1, 2, 2.5, ..., and at rest from t = 3


@pytest.mark.parametrize("engine", with_slow(ENGINES, "numpy"))
def test_a_crossing_between_nodes_counts(engine):
    """Only those at nodes would raise the level by 0.58 σ √h, which is 10 standard errors here."""
    values = simulated(NEURON, k=10, paths=10_000, engine=engine, quantities={"top": "sup(v)"})
    assert_mean(values["n"], expected_spikes(0.8, 0.5, 1.5, 10))
    assert ((values["top"] >= 1.5) == (values["n"] > 0)).all()
    assert values["top"].max() == pytest.approx(1.5, abs=1e-12)


@pytest.mark.parametrize(("condition", "count"), [("x >= 1", 10), ("x > 1", 9)])
def test_a_sawtooth_loses_no_time(condition, count):
    sde = system([counting(condition, x=0)], T=10, x={"drift": 1}, n={})
    values = simulated(sde, k=7, paths=1, quantities={"area": "integral(x)"})
    assert values["n"] == count
    assert values["x"] == pytest.approx(10 - count, abs=1e-5)


def test_a_ball_bounces_and_stays_above_the_floor():
    values = simulated(
        system([BOUNCE], T=2.25, **BALL), k=14, paths=1, quantities={"low": "inf(y)"}
    )
    assert values["n"] == 2
    assert values["y"] == pytest.approx(1 / 16, abs=2e-3)
    assert values["low"] == 0


def test_jumps_set_it_off_and_functionals_see_the_peak():
    sde = system([counting("k == 3", k=0)], T=2, k={"jump": 1}, n={})
    quantities = {"top": "sup(k)", "soon": "first(k >= 3) <= 1"}
    values = simulated(sde, k=0, measure=POISSON, quantities=quantities)
    jumps = np.arange(100)
    assert_mean(values["n"], stats.poisson.pmf(jumps, 6) @ (jumps // 3))
    assert_mean(values["soon"], stats.poisson.sf(2, 3))
    assert ((values["top"] == 3) == (values["n"] > 0)).all()


def test_a_condition_must_fail_before_it_acts_again():
    """Each jump lifts x over 1 unless it is there already, and x decays in between."""
    sde = system([counting("x > 1")], T=20, x={"drift": "-x", "jump": "2 - x"}, n={})
    values = simulated(sde, k=12, paths=4000, measure=POISSON | {"rate": 1})
    gap = math.log(2)
    assert_mean(values["n"], (1 - math.exp(-gap)) + (20 - gap) * math.exp(-gap))


def test_it_acts_at_the_start_after_a_date_and_in_a_chain():
    events = [
        {"when": "b > 0.5", "set": {"b": 0, "n": "n + 1"}},
        {"when": "a > 1", "set": {"a": 0, "b": 1}},
        {"at": {"from": 0.25, "to": 0.75, "count": 3}, "set": {"a": 5}},
    ]
    values = simulated(system(events, a={"x0": 2}, b={}, n={}), k=1, paths=1)
    assert (values["n"], values["a"], values["b"]) == (4, 0, 0)


def test_a_state_that_it_freezes_stays_on_the_boundary():
    events = [{"when": "x >= 1 and on > 0", "set": {"on": 0, "time": "t"}}]
    sde = system(events, x={"diffusion": "on"}, on={"x0": 1}, time={"x0": 9})
    values = simulated(sde, k=8)
    assert_mean(values["x"] >= 1, 2 * stats.norm.sf(1))
    assert_mean(values["time"] <= 0.5, 2 * stats.norm.sf(2**0.5))
    assert values["x"].max() == pytest.approx(1)


def test_a_switch_may_be_set_again_and_again():
    """The path returns to each level infinitely often. By symmetry, either switch is as likely."""
    events = [{"when": "x > 0.3", "set": {"s": -1}}, {"when": "x < -0.3", "set": {"s": 1}}]
    values = simulated(system(events, x={"diffusion": 1}, s={}), k=6)
    assert_mean(values["s"], 0)
    assert_mean(values["x"] ** 2, 1)


def test_another_state_loses_no_noise():
    sde = NEURON | {"states": NEURON["states"] | {"w": {"diffusion": 1}}}
    assert_mean(simulated(sde, k=4)["w"] ** 2, 10)


@pytest.mark.parametrize("more", [{}, slow({"stop": "n >= 2 or x < -1"})])
def test_the_engines_agree(more):
    events = [counting("x > 0.5", x="x - 0.7"), counting("abs(y) > 0.4 + t / 5", y="x / 2")]
    x = {"drift": "1 - x", "diffusion": 0.4, "jump": "z / 2"}
    sde = system(events, x=x, y={"diffusion": "1 + n / 9"}, n={}) | more | {"compensate": "all"}
    both = study(sde=sde, measure=truncated(1.2), paths=16, quantities={"q": "sup(x) + mean(y)"})
    compiled, plain = (solve(both, engine) for engine in ENGINES)
    assert compiled.states["x3"].max() >= 2
    for name, values in (compiled.states | compiled.accumulators).items():
        np.testing.assert_allclose(values, (plain.states | plain.accumulators)[name], atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sde", "quantity", "exact", "tolerance"),
    [
        (NEURON, "n", expected_spikes(0.8, 0.5, 1.5, 10), 0.01),
        (
            system([counting("x > 4", x=0)], x={"diffusion": 1}, n={}),
            "n",
            2 * stats.norm.sf(4),
            1e-5,
        ),
    ],
)
def test_an_estimate(sde, quantity, exact, tolerance):
    (row,) = seeded_estimate(tolerance, sde=sde, quantities={"q": quantity}).estimates.itertuples()
    assert row.converged
    assert abs(row.value - exact) < SCORE * tolerance


def test_an_equality_is_no_band_that_grids_step_over():
    sde = system([counting("k == 9", k=0)], T=15, k={"jump": 1}, n={"drift": "k == 2.5"})
    outcome = seeded_estimate(0.1, sde=sde, measure=POISSON, quantities={"q": "k + n"})
    jumps = np.arange(200)
    assert outcome.converged
    exact = stats.poisson.pmf(jumps, 45) @ (jumps % 9 + jumps // 9)
    assert abs(outcome.estimates["value"].item() - exact) < SCORE * 0.1


@pytest.mark.parametrize(
    ("sde", "reason"),
    [
        slow(system([counting("x > 0.1")], x={"diffusion": 1}, n={}), "turns true again at once"),
        slow(system([BOUNCE], T=4, **BALL), "turns true again at once"),
        (
            system(
                [counting("x > 1", x=-1), counting("x < 0", x=2)], x={"x0": 0.5, "drift": 1}, n={}
            ),
            "at one instant",
        ),
    ],
)
def test_an_endless_event_is_refused_by_every_command(sde, reason):
    grids = {"grids": {"benchmark": 5, "coarse": [3]}, "monte_carlo": {"seed": SEED}}
    built = levysim.build({"sde": sde, "quantities": {"q": "n"}, "tolerance": 0.1} | grids)
    for command in (levysim.run, levysim.simulate, levysim.estimate):
        with pytest.raises(
            levysim.InputError, match=f"sde.events.. would act without end.*{reason}"
        ):
            command(built)


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        ({"when": "x + 1"}, "must be a condition"),
        ({"when": "t > 0.5"}, "write at"),
        ({"when": "x > 1", "at": [0.5]}, "at or when"),
        ({}, "or when: x >= 1"),
    ],
)
def test_a_wrong_event_is_refused(event, reason):
    with pytest.raises(levysim.InputError, match=reason):
        levysim.build({"sde": {"drift": 1, "events": [event | {"set": {"x": 0}}]}})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truths", "tolerances"),
    [
        ("reset-on-a-condition", [58.30279, 62.94392], [0.29, 0.31]),
        ("equality", [0.5020], [0.01]),
        ("stratonovich", [0.036551], [0.005]),
    ],
)
def test_the_everyday_cases(name, truths, tolerances):
    outcome = levysim.estimate(case(f"everyday/{name}"))
    assert outcome.converged
    assert (abs(outcome.estimates["value"] - truths) < SCORE * np.array(tolerances)).all()
