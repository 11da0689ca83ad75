"""The public `Study`: an immutable value, varied through its config."""

import copy
import pickle
import re
from dataclasses import FrozenInstanceError, fields, replace

import pytest
from support import SEED, reseeded, study

import levysim
from levysim.execution.chunks import PathsJob
from levysim.plan.settings import Settings

CHANGES = [
    ("loops", "monte_carlo.loops", 3),
    ("paths_per_loop", "monte_carlo.paths", 8),
    ("seed", "monte_carlo.seed", 2),
    ("benchmark", "grids.benchmark", 7),
    ("coarse", "grids.coarse", (1, 3)),
    ("p", "p", (1.0, 4.0)),
    ("protocol", "protocol", "published"),
    ("error", "error", "terminal"),
    ("times", "times", (0.25, 0.5)),
    ("tolerance", "tolerance", "1%"),
]
REPLACEABLE = [name for name, _, _ in CHANGES]
INNER_FIELDS = [field.name for field in fields(Settings) if field.name not in REPLACEABLE]
OTHER_ATTRIBUTES = "sde methods paths quantities quantiles theory warnings config plan sweep"
SWEEP = {"sde.x0": [0, 1]}


@pytest.fixture(scope="module")
def plain():
    return study()


@pytest.fixture(scope="module")
def swept():
    return study(sweep=SWEEP)


@pytest.mark.parametrize(("name", "key", "value"), CHANGES)
def test_replace_changes_the_config(plain, name, key, value):
    changed = replace(plain, **{name: value})
    assert changed == levysim.build(plain.config, {key: value})
    assert changed.config != plain.config
    assert changed.plan.study == changed.settings
    # The values that the attributes hold are taken too: a Tolerance, an empty tuple, None.
    assert replace(plain, **{name: getattr(changed, name)}) == changed
    assert replace(changed, **{name: getattr(plain, name)}) == plain


@pytest.mark.slow
def test_a_replaced_seed_is_run_and_stored(plain, tmp_path, no_figures):
    levysim.run(plain, engine="numpy", out=tmp_path)
    changed = replace(plain, seed=2, paths_per_loop=64)
    with pytest.raises(levysim.InputError, match="other settings"):
        levysim.run(changed, engine="numpy", out=tmp_path)
    results = levysim.run(changed, engine="numpy")
    assert results.config["monte_carlo"]["seed"] == 2
    assert not results.errors.equals(levysim.read_results(tmp_path).errors)


def test_replace_reaches_every_point_of_a_sweep(swept):
    changed = replace(swept, seed=2)
    assert [point.study.seed for point in changed.sweep.points] == [2, 2]


def test_replace_removes_the_coarse_grids_and_a_sweep_over_them():
    over_grids = study(sweep={"grids.coarse": [[2], [3]]})
    assert replace(over_grids, coarse=()) == study(coarse=())


def test_replace_checks_the_changed_config(plain):
    with pytest.raises(levysim.InputError, match="not below the benchmark"):
        replace(plain, benchmark=3)


@pytest.mark.parametrize("name", [*INNER_FIELDS, "sweep", "paths", "settings", "plan"])
def test_another_field_is_refused_with_a_call_that_works(plain, name):
    with pytest.raises(levysim.InputError, match=f"study's {name}") as refusal:
        replace(plain, **{name: None})
    (call,) = re.findall(r"levysim\.build\(study\.config, .*\)", str(refusal.value))
    assert eval(call, {"levysim": levysim, "study": plain}) != plain


def test_the_settings_are_attributes(plain, swept):
    for name in [*REPLACEABLE, *OTHER_ATTRIBUTES.split()]:
        assert hasattr(plain, name) and name in dir(plain), name
    assert (plain.seed, plain.paths, plain.coarse, plain.sweep) == (SEED, 64, (2, 4, 5), None)
    assert plain.plan is plain.plan
    assert swept.sweep.keys == ("sde.x0",)
    assert all(isinstance(point.study, levysim.Study) for point in swept.sweep.points)
    with pytest.raises(AttributeError, match="'Study' object has no attribute 'sead'"):
        _ = plain.sead


def test_the_warnings_are_sentences():
    idle = study(sde={"parameters": {"a": 1}})
    assert idle.warnings == ("The parameter a is used in no expression.",)


def test_equal_configs_give_equal_studies(plain, swept):
    assert isinstance(plain, levysim.Study) and not isinstance(plain, Settings)
    assert len({plain, study(), replace(plain), swept, study(sweep=SWEEP), study(paths=8)}) == 3


def test_the_repr_is_a_line(plain, swept):
    facts = f"methods=['AR', 'DC'], benchmark=6, paths=64, seed={SEED}"
    assert repr(plain) == f"<Study states=['x'], {facts}>"
    assert repr(swept) == f"<Study states=['x'], sweep=['sde.x0'], {facts}>"


@pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))]
)
def test_a_copy_is_equal_and_has_a_plan(plain, swept, copied):
    for original in (plain, swept):
        twin = copied(original)
        assert twin == original and hash(twin) == hash(original)
        assert twin.plan.study == original.settings


@pytest.mark.parametrize("name", ["seed", "config", "plan", "sweep", "anything"])
def test_a_study_is_frozen(plain, name):
    with pytest.raises(FrozenInstanceError):
        setattr(plain, name, 1)
    with pytest.raises(FrozenInstanceError):
        delattr(plain, name)


def test_a_job_travels_without_its_plan(plain):
    arrived = pickle.loads(pickle.dumps(PathsJob(plain.plan, "numpy")))
    assert arrived.plan.study == plain.settings


def test_reseeding_in_tests_keeps_the_solver(plain):
    other = reseeded(plain, 2)
    assert other == replace(plain, seed=2)
    assert other.plan.solver("numpy") is plain.plan.solver("numpy")


@pytest.mark.slow
def test_outcomes_have_their_warnings_under_both_names():
    idle = study(sde={"parameters": {"a": 1}}, paths=8)
    outcome = levysim.run(idle, sweep=SWEEP, engine="numpy")
    first = outcome.points[0]
    assert first.warnings == first.notes == first.record["notes"]
    assert outcome.warnings == outcome.notes
    assert idle.warnings[0] in first.warnings and idle.warnings[0] in outcome.warnings
