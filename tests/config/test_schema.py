"""Each setting of a config has its effect, or is pointed out or refused."""

import math
from pathlib import Path

import numpy as np
import pytest
from support import AR, DC_THEORY, KOU, config, study, truncated

import levysim
from levysim.messages import Code, Diagnostic

COUPLED = AR | {"coupling": "transport"}


def slow(*cases):
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


@pytest.mark.parametrize(
    "change",
    [
        {"sde.x0": 1},
        {"measure.radius": 0.7},
        {"methods.AR.eps": 0.1},
        {"methods.DC.h": 1e-9},
        {"p": 3},
        *slow(
            {"sde.drift": "t"},
            {"sde.diffusion": 1},
            {"sde.jump": "z"},
            {"sde.T": 2},
            {"sde.parameters.a": 2},
            {"measure.alpha": 0.7},
            {"measure.c": 0.7},
            {"methods.AR.small_jumps": "omit"},
            {"methods.DC.eps": 0.3},
            {"methods.DC.coupling": "independent"},
            {"grids.benchmark": 7},
            {"monte_carlo.seed": 1},
            {"monte_carlo.loops": 2},
            {"error": "terminal"},
            {"reference": "shared"},
        ),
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


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"sde": {"parameters": {"kappa": 1}}}, Code.UNUSED_NAME),
        ({"sde": {"tables": {"r": {"at": 0, "values": 1}}}}, Code.UNUSED_NAME),
        ({"drivers": {"J": {"type": "poisson", "rate": 1}}}, Code.UNUSED_DRIVER),
        ({"sde": {"jump": "2 * z"}, "measure": []}, Code.JUMP_WITHOUT_MEASURE),
        ({"methods": {"AR": COUPLED}}, Code.COUPLING_OF_ONE_CUTOFF),
        ({"methods": {"AR": COUPLED | {"small_jumps": "omit"}}}, Code.COUPLING_OF_OMITTED_JUMPS),
    ],
)
def test_a_setting_without_effect_is_pointed_out(changes, code):
    assert [warning.code for warning in study(**changes).settings.warnings] == [code]


def test_a_warning_names_the_setting():
    tested = study(sde={"parameters": {"kappa": 1}}, methods={"AR": COUPLED})
    assert tested.settings.warnings == (
        Diagnostic.of(Code.UNUSED_NAME, kind="parameter", name="kappa"),
        Diagnostic.of(Code.COUPLING_OF_ONE_CUTOFF, method="AR"),
    )


@pytest.mark.slow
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
    ).settings
    (state,) = tested.sde.states
    assert (state.x0, tested.sde.horizon, tested.sde.t0, tested.times) == (9, 9, -3, (3,))
    stable, typed = tested.sde.jump_terms[0].measure.minus.terms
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


def with_times_at(t0, end, first, last):
    events = [{"at": [first, last], "set": {"x": "x + 1"}}]
    model = {
        "sde": {"diffusion": 1, "t0": t0, "T": end, "events": events},
        "times": [first, last],
        "quantities": {"first": f"at({first}, x)", "last": f"at({last}, x)"},
        "grids": {"benchmark": 2},
        "monte_carlo": {"paths": 4},
    }
    return levysim.simulate(model, engine="numpy")


@pytest.mark.parametrize(("t0", "end"), [(0, 0.3), (0.2, 0.9), (-1, 0), (1e6, 1e6 + 0.1)])
def test_a_time_that_rounding_has_put_outside_counts_as_the_end(t0, end):
    exact = with_times_at(t0, end, t0, end)
    rounded = with_times_at(t0, end, math.nextafter(t0, -math.inf), math.nextafter(end, math.inf))
    assert rounded.value_times.tolist() == [t0, end]
    np.testing.assert_equal(rounded.values, exact.values)
    np.testing.assert_equal(rounded.quantities, exact.quantities)


def test_a_sum_of_many_steps_is_the_end():
    last = np.full(1000, 0.001).cumsum()[-1]
    assert last > 1
    assert with_times_at(0, 1, 0, last + 1e-13).value_times[-1] == 1


def test_a_time_that_is_really_later_is_refused():
    with pytest.raises(levysim.InputError, match=r"(?s)at\(time, e\).*times: "):
        with_times_at(0, 1, 0, 1 + 1e-9)
