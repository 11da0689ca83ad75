"""The dependency graph of the states, and the subsystems that it gives."""

import pytest

import levysim
from levysim.expressions.tree import ZERO
from levysim.functionals.quantity import restricted
from levysim.sde import dependence

POISSON = {"type": "poisson", "rate": 1}


@pytest.fixture(scope="module")
def study():
    """The edges are a → b by a drift, b ↔ c by a diffusion and an event, and c → d by a rate."""
    states = {
        "a": {"drift": "b"},
        "b": {"diffusion": {"W": "sin(c)"}},
        "c": {"jump": {"K": "z"}},
        "d": {"drift": 1},
        "apart": {"diffusion": {"B": 1}, "jump": {"J": "z"}, "x0": "uniform(0, 1)"},
    }
    events = [{"at": 0.5, "set": {"c": "b", "apart": "a"}}]
    config = {
        "sde": {"states": states, "events": events, "observe": "b"},
        "drivers": {"J": POISSON, "K": POISSON | {"intensity": "min(d, 1)"}},
        "quantities": {"q": "sup(b)"},
    }
    return levysim.build(config).settings


def test_a_state_depends_on_all_that_it_reads_through_others(study):
    sde = study.sde
    assert [dependence.read_by(sde, state) for state in range(5)] == [(1,), (2,), (1, 3), (), (0,)]
    assert dependence.sources_of(sde, [0]) == (0, 1, 2, 3)
    assert dependence.moved_by(sde, 2) == (0, 1, 2, 4)
    assert dependence.feedback_groups(sde) == ((0,), (1, 2), (3,), (4,))


def test_a_subsystem_keeps_its_drivers_indices_and_a_quantity_drops_the_idle_ones(study):
    observed = dependence.observed_part(study.sde)
    of_the_quantity = restricted(study.sde, *study.quantities)
    assert [term.name for term in observed.jump_terms] == ["J", "K"]
    assert [term.name for term in of_the_quantity.jump_terms] == ["K"]
    for part in (observed, of_the_quantity):
        assert part.states[0].drift == ZERO and not part.has_random_start
        assert len(part.brownian_terms) == 1
        assert [len(event.changes) for event in part.events] == [1]
