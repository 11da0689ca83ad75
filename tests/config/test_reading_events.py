"""The keys stop, reflect, events and intensity: what is stored, refused and warned of."""

import pytest

import levysim
from levysim.messages import Code, Diagnostic
from levysim.report import equations

COUNTER = {"type": "poisson", "rate": 1}
DIVIDEND = {"at": [0.5], "set": {"x": "x - d"}}
WHOLE = {
    "sde": {
        "diffusion": 1,
        "reflect": ["-d", "inf"],
        "stop": "x > 2",
        "events": [DIVIDEND],
        "parameters": {"d": 3, "base": 2},
    },
    "measure": COUNTER | {"intensity": "base + abs(x)"},
    "grids": {"benchmark": 4},
}


def built(**changes):
    return levysim.build({"grids": {"benchmark": 4}} | changes)


@pytest.mark.parametrize(
    ("arithmetic", "logic"),
    [
        ("max(x > 1, y > 2)", "x > 1 or y > 2"),
        ("min(x > 1, y > 2)", "x > 1 and y > 2"),
        ("1 - (x < 1 and y <= 2)", "x >= 1 or y > 2"),
        ("1 - max(x < 1, y < 2)", "x >= 1 and y >= 2"),
        ("1 - (x < 1) * (y < 2)", "x >= 1 or y >= 2"),
    ],
)
def test_a_stop_in_arithmetic_is_the_same_as_in_logic(arithmetic, logic):
    """Only the second form has a level-set function, which shows a path nearing its boundary."""
    states = {"x": {"diffusion": 1}, "y": {"diffusion": 1}}
    one, other = (built(sde={"states": states, "stop": stop}) for stop in (arithmetic, logic))
    assert one.settings.sde.stop == other.settings.sde.stop


def test_the_stored_config_builds_the_same_equation_and_is_printed():
    study = levysim.build(WHOLE)
    assert levysim.build(study.config).settings.sde == study.settings.sde
    assert not study.settings.warnings
    printed = "\n".join(equations.lines(study.config))
    for words in ("reflected into [-d, inf]", "0.5: x becomes x - d", "ends when x > 2", "abs(x)"):
        assert words in printed


def test_set_reaches_into_an_event():
    study = levysim.build(WHOLE, {"sde.events.0.at": [0.25], "measure.intensity": "2 + t"})
    assert study.settings.dates == (0.25,)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sde": {"stop": "x - 1"}}, "sde.stop: this must be a condition"),
        ({"sde": {"stop": "y > 1"}}, "sde.stop: .*y"),
        ({"sde": {"absorb": "x > 1"}}, "Did you mean 'stop'"),
        ({"stop": "x > 1"}, "belongs under sde"),
        ({"sde": {"reflect": 0}}, r"sde.reflect: write \[low, high\]"),
        ({"sde": {"reflect": [1, 2]}}, "x0 is 0, which lies outside these walls"),
        ({"sde": {"states": {"a": {"x0": 0}}, "reflect": [0, 1]}}, "sde.reflect"),
        ({"sde": {"events": "x - 3"}}, "write a list of dates and changes"),
        ({"sde": {"events": [{"at": 0.5}]}}, "sde.events.0.set: this is missing"),
        ({"sde": {"events": [{"set": {"x": 0}}]}}, "sde.events.0.at: this is missing"),
        ({"sde": {"events": [{"at": 0.5, "set": {"y": 0}}]}}, "set.y: unknown state"),
        ({"sde": {"events": [{"at": [0.5, 0.5], "set": {"x": 0}}]}}, "0.5 stands twice"),
        ({"sde": {"events": [{"at": 0.5, "set": {"x": 0}}] * 101}}, "the limit is 100 events"),
        ({"measure": COUNTER | {"intensity": -1}}, "measure.intensity: -1 is out of range"),
        ({"measure": COUNTER | {"intensity": "x - 1"}}, "intensity: it is -1 at the start"),
        ({"measure": COUNTER | {"intensity": "1 / t"}}, "infinite at the start"),
        ({"measure": COUNTER | {"intensity": "z"}}, "measure.intensity: .*z"),
        ({"measure": {"type": "poisson", "intensity": 2}}, "measure.rate: this is missing"),
        ({"sde": {"intensity": 2}, "measure": COUNTER}, "belongs under measure"),
        ({"quantities": {"q": "t"}}, "With an sde.stop, t is the time"),
    ],
)
def test_a_mistake_names_its_cause(changes, message):
    with pytest.raises(levysim.InputError, match=message):
        built(**changes)


@pytest.mark.parametrize(
    ("sde", "warning"),
    [
        ({"stop": "x <= 0"}, Diagnostic.of(Code.STOP_AT_THE_START)),
        ({"stop": "x < 0", "bounds": [0, "inf"]}, Diagnostic.of(Code.STOP_NEVER_HOLDS)),
        (
            {"events": [{"at": [0.5, 2], "set": {"x": 1}}]},
            Diagnostic.of(Code.EVENT_OUT_OF_TIME, key="sde.events.0", date=2, t0=0, end=1),
        ),
    ],
)
def test_what_can_hardly_be_meant_is_warned_of(sde, warning):
    assert built(sde=sde).settings.warnings == (warning,)
