"""T is the horizon in every expression, and no parameter gives it another value."""

import numpy as np
import pytest
from support import case

import levysim
from levysim import InputError


def with_the_horizon_as(end):
    return {
        "sde": {
            "drift": f"({end} - t) * x * k",
            "diffusion": f"level(t) / {end}",
            "jump": f"z / {end}",
            "x0": f"uniform(0, {end})",
            "T": "2 * half",
            "stop": f"x > 9 * {end}",
            "parameters": {"k": f"1 / {end}", "half": 1.5},
            "tables": {"level": {"at": [0, end], "values": [1, 2]}},
            "events": [{"at": [f"{end} / 2"], "set": {"x": f"x - {end}"}}],
        },
        "measure": {"type": "poisson", "rate": end, "intensity": f"1 + t / {end}"},
        "times": [f"{end} / 3"],
        "quantities": {"q": f"x / {end}"},
        "grids": {"benchmark": 4},
        "monte_carlo": {"paths": 20},
    }


def test_every_expression_reads_the_horizon():
    named, typed = (levysim.simulate(with_the_horizon_as(end)) for end in ("T", "3"))
    for method, quantities in typed.quantities.items():
        np.testing.assert_array_equal(named.quantities[method]["q"], quantities["q"])


def test_the_horizon_keeps_its_value_where_an_estimate_ends_paths_early():
    model = {"sde": {"drift": lambda T: T, "T": 8}, "quantities": {"q": "at(1, x) + T"}}
    assert levysim.estimate(model, 0.01).estimates["value"][0] == pytest.approx(16)


def test_a_sweep_of_the_horizon_reaches_the_coefficients():
    model = {"sde": {"drift": "T"}, "quantities": {"q": "x"}}
    swept = levysim.estimate(model, 0.01, sweep={"sde.T": [2, 3]})
    assert list(swept.estimates["value"]) == pytest.approx([4, 9])


def test_a_parameter_that_differs_from_the_horizon_is_refused():
    with pytest.raises(InputError, match=r"sde\.parameters\.T.*T is the horizon, sde\.T = 1"):
        case("estimates/parameter-named-T")
    study = case("estimates/parameter-named-T", {"sde.T": 2})
    assert study.config["sde"]["parameters"]["T"] == 2
    for key in ("sde.T", "sde.parameters.T"):
        with pytest.raises(InputError, match="T is the horizon"):
            levysim.build(study.config, {key: 3})
        with pytest.raises(InputError, match="T is the horizon"):
            levysim.estimate(study, sweep={key: [2, 3]})


@pytest.mark.parametrize("end", ["T", 0.3])
def test_a_parameter_may_equal_the_horizon(end):
    study = levysim.build({"sde": {"drift": "T", "T": end, "parameters": {"T": "3 * 0.1"}}})
    assert study.settings.sde.horizon == pytest.approx(0.3)


def test_a_parameter_t0_is_refused_only_beside_another_start():
    pulse = {"drift": "t > t0", "parameters": {"t0": 0.5}}
    assert levysim.build({"sde": pulse}).settings.sde.t0 == 0
    with pytest.raises(InputError, match="t0 is the start"):
        levysim.build({"sde": pulse | {"t0": 0.2}})


def test_a_horizon_that_is_defined_by_itself_is_refused():
    with pytest.raises(InputError, match="defined by itself"):
        levysim.build({"sde": {"T": "2 * a", "parameters": {"a": "T"}}})
