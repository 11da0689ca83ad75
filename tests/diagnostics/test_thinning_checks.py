"""The warning that a condition on z asks for more jumps than the measure has."""

import pytest
from diagnosed import with_code
from support import AR, SEED

import levysim
from levysim.messages import Code

UNIFORM = {"type": "density", "density": 1, "support": [1, 3]}


@pytest.mark.parametrize(("rate", "saturates"), [(2, False), (4, True)])
def test_saturated_thinning_names_its_driver(rate, saturates):
    states = {"n": {"jump": {"J": "z", "K": "z < l"}, "compensate": "none"}, "l": {"x0": rate}}
    config = {
        "sde": {"states": states},
        "drivers": {"J": UNIFORM, "K": UNIFORM},
        "methods": {"AR": AR},
        "grids": {"benchmark": 6, "coarse": [2]},
        "monte_carlo": {"paths": 32, "seed": SEED},
    }
    found = with_code(levysim.run(config, engine="numpy"), Code.SATURATED_THINNING)
    assert len(found) == saturates
    for facts in (diagnostic.facts for diagnostic in found):
        assert (facts["key"], facts["support"]) == ("sde.states.n.jump.K", "drivers.K.support")
        assert facts["point"].endswith("l = 4")
