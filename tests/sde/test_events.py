"""Changes of the states on fixed dates."""

import math

import pytest
from support import ENGINES, seeded_estimate, simulated


@pytest.mark.parametrize("engine", ENGINES)
def test_events_act_in_order_and_each_reads_the_states_before_it(engine):
    events = [
        {"at": [2, 2.3], "set": {"a": "b", "b": "a"}},
        {"at": [2.3, 3], "set": {"a": "10 * a + t"}},
    ]
    states = {"a": {"x0": 1, "drift": 1}, "b": {"x0": 5}}
    sde = {"states": states, "events": events, "t0": 2, "T": 3}
    found = simulated(sde, k=1, paths=2, engine=engine, quantities={"then": "at(2.3, a)"})
    assert found["then"][0] == pytest.approx(12.3)
    assert (found["a"][0], found["b"][0]) == pytest.approx((10 * 13 + 3, 5.3))


def test_an_event_obeys_a_wall_and_can_end_the_path():
    event = [{"at": 0.4, "set": {"x": "x - 3"}}]
    walled = simulated({"drift": 1, "events": event, "reflect": [0, "inf"]}, k=1, paths=2)
    assert walled["x"][0] == pytest.approx(0.6)
    sde = {"drift": 1, "events": event, "stop": "x < -1"}
    ended = simulated(sde, k=1, paths=2, quantities={"end": "t"})
    assert (ended["x"][0], ended["end"][0]) == pytest.approx((-2.6, 0.4))


@pytest.mark.slow
def test_doses_among_jumps_have_their_mean():
    doses = list(range(10))
    sde = {"drift": "-0.5 * x", "events": [{"at": doses, "set": {"x": "x + 1"}}], "T": 10}
    measure = {"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5}
    outcome = seeded_estimate("1%", sde=sde, measure=measure, quantities={"level": "x"})
    truth = sum(math.exp(-0.5 * (10 - time)) for time in doses)
    assert outcome.converged and outcome.estimates["value"][0] == pytest.approx(truth, rel=0.03)


def test_a_state_that_only_an_event_reads_still_matters():
    states = {"a": {}, "b": {"drift": 2}}
    sde = {"states": states, "events": [{"at": 0.5, "set": {"a": "b"}}]}
    assert seeded_estimate(0.01, sde=sde, quantities={"q": "a"}).estimates["value"][0] == 1
