"""Each setting of a config has its effect, or is pointed out or refused."""

from pathlib import Path

import numpy as np
import pytest
from support import AR, DC_THEORY, KOU, config, study, truncated

import levysim


@pytest.mark.parametrize(
    "change",
    [
        *(
            {f"sde.{key}": value}
            for key, value in {
                "drift": "t",
                "diffusion": 1,
                "jump": "z",
                "x0": 1,
                "T": 2,
                "parameters.a": 2,
            }.items()
        ),
        *({f"measure.{key}": 0.7} for key in ("alpha", "c", "radius")),
        {"methods.AR.eps": 0.1},
        {"methods.AR.small_jumps": "omit"},
        {"methods.DC.eps": 0.3},
        {"methods.DC.h": 1e-9},
        {"methods.DC.coupling": "independent"},
        {"grids.benchmark": 7},
        {"monte_carlo.seed": 1},
        {"monte_carlo.loops": 2},
        {"error": "terminal"},
        {"p": 3},
        {"reference": "shared"},
    ],
    ids=str,
)
def test_every_option_changes_the_errors(change):
    base = study(
        sde={"drift": "a * sin(x)", "jump": "cos(x) * z", "parameters": {"a": 1}},
        measure=truncated(0.9),
        methods={"AR": AR, "DC": DC_THEORY},
    ).config
    before, after = (
        levysim.run(levysim.build(base, overrides)).errors["error"] for overrides in ({}, change)
    )
    assert not np.allclose(before, after, rtol=1e-6)


def test_a_setting_without_effect_is_pointed_out():
    tested = study(sde={"parameters": {"kappa": 1}}, methods={"AR": AR | {"coupling": "transport"}})
    assert tested.warnings == (
        "The parameter kappa is used in no expression.",
        "The coupling of AR has no effect, since it keeps one cutoff for all n.",
    )


@pytest.mark.usefixtures("no_figures")
def test_three_lines_make_a_config(invoke):
    Path("c.yaml").write_text(
        "sde: {drift: -x, T: 50}\nmeasure: {type: nig, alpha: 5, beta: -1, delta: 0.4}\n"
        "grids: {benchmark: 7, coarse: [3, 4]}\n"
    )
    invoke("run", "c.yaml", "--set", "monte_carlo.paths=64")
    results = levysim.read_results("results/c")
    np.testing.assert_allclose(results.cost["expected_jumps"], 2 * 2.0 ** results.cost["k"] / 0.9)
    assert levysim.build(results.config).config == results.config


def test_parameters_stand_in_any_number():
    settings = config(
        sde={"x0": "s²", "T": "2 * s", "t0": "-s", "parameters": {"a_1_2": "s / 4", "s": 2}},
        measure=[
            truncated("1 + a_1_2", c={"plus": "s", "minus": 1}),
            KOU | {"support": ["-s", "inf"]},
        ],
        times="s",
    )
    tested = levysim.build(
        levysim.build(settings).config, {"sde.parameters.s": 3, "measure.0.radius": 2}
    )
    (state,) = tested.sde.states
    assert (state.x0, tested.sde.horizon, tested.sde.t0, tested.times) == (9, 9, -3, (3,))
    stable, typed = tested.measure.minus.terms
    assert (stable.alpha, stable.high, typed.high, tested.warnings) == (1.75, 2, 3, ())


POINTS = {"type": "points", "sizes": [1, 2], "rates": 1}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sde": {"compensate": "none"}}, "no finite sum.*compensate: small, or all"),
        ({"sde": {}, "measure": {"type": "stable", "alpha": 0.5}}, "compensate: small, or none"),
        ({"sde": {"t0": 1}}, "sde.T: 1 is out of range.*t0 = 1"),
        ({"sde": {"x0": "log(normal(0, 1))"}}, "sde.x0: it is undefined"),
        ({"sde": {"x0": "normal(0, 1)", "diffusion": "sqrt(x)"}}, "sde.diffusion: it is undefined"),
        ({"sde": {"x0": "normal(1)"}}, r"write normal\(mean, sd\)"),
        ({"sde": {"x0": "uniform(2, 1)"}}, "low below high"),
        ({"sde": {"parameters": {"a": "b", "b": "a"}}}, "defined by itself"),
        ({"sde": {"times": [0.5]}}, "It belongs under the top level"),
        ({"sde": {"horizon": 2}}, "Did you mean 'T'"),
        ({"t0": 1}, "It belongs under sde"),
        ({"tile_size": 1}, "The keys here are"),
        ({"times": [0.5, 1.5]}, "1.5 is out of range"),
        ({"times": np.linspace(0, 1, 1001)}, "limit is 1,000 times"),
        ({"measure": [POINTS] * 17}, "limit is 16 measures"),
        ({"measure": POINTS | {"sizes": range(1, 1002)}}, "limit is 1,000 points"),
        ({"measure": POINTS | {"rates": [1, 2, 3]}}, "one for each of the 2 sizes"),
        ({"measure": [POINTS, POINTS | {"sizes": 0}]}, "measure.1.sizes: 0 is out of range"),
        ({"measure": {"type": "nig", "alpha": 1, "beta": -1, "delta": 1}}, "measure.beta: it must"),
        ({"measure": {"type": "cgmy", "c": 1, "G": 1, "M": 1, "alpha": 1}}, "takes C, G, M, Y"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(levysim.InputError, match=message):
        study(**changes)
