"""What the Python interface takes, and how its outcomes print and compare."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import record_of

import levysim

MODEL = {
    "sde": {"drift": "-x", "diffusion": 1},
    "grids": {"benchmark": 4, "coarse": [1, 2]},
    "monte_carlo": {"paths": 16},
    "quantities": {"mean": "x"},
    "tolerance": 0.5,
}
SWEEP = {"sde.x0": [0, 1]}
JOBS = {
    "Results": levysim.run,
    "Simulation": levysim.simulate,
    "Estimates": levysim.estimate,
    "SweepResults": lambda study, **options: levysim.run(study, sweep=SWEEP, **options),
}

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture
def home(tmp_path, monkeypatch):
    """With MODEL as model.yaml. The working folder is another, and empty."""
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    (tmp_path / "home/model.yaml").write_text(json.dumps(MODEL))
    return tmp_path / "home"


@pytest.mark.parametrize("kind", JOBS)
def test_a_study_a_mapping_and_a_path_give_equal_outcomes(kind, home):
    job = JOBS[kind]
    outcome = job(levysim.build(MODEL), workers=1)
    assert outcome == job(MODEL, workers=2)
    assert outcome == job(home / "model.yaml")
    assert outcome != MODEL
    other = job(MODEL | {"monte_carlo": {"paths": 16, "seed": 1}})
    assert outcome != replace(other, record=outcome.record)
    assert outcome != replace(outcome, record=other.record)
    assert repr(outcome).startswith(f"<{kind} ")
    assert "methods=['Euler'], quantities=['mean']" in repr(outcome)
    assert len(repr(outcome)) < 100


def test_a_repr_tells_of_trouble_and_cuts_long_lists():
    quantities = dict.fromkeys("abcdef", "0 * x")
    model = MODEL | {"quantities": quantities, "sde": {"parameters": {"idle": 1}}}
    outcome = levysim.estimate(model, engine="numpy")
    assert repr(outcome).endswith("'d', ... 2 more], converged=True, warnings=1>")


def test_check_takes_a_mapping_or_a_path(home):
    expected = levysim.check(levysim.build(MODEL), sweep=SWEEP)
    assert levysim.check(MODEL, sweep=SWEEP).equals(expected)
    assert levysim.check(str(home / "model.yaml"), sweep=SWEEP).equals(expected)
    with pytest.raises(levysim.InputError, match="type list"):
        levysim.check([MODEL])


def test_a_tilde_is_the_home_folder(home):
    results = levysim.run("~/model.yaml", engine="numpy", out="~/out")
    assert levysim.read_results("~/out") == results
    assert (home / "out/errors.csv").exists()
    assert not list((home.parent / "work").iterdir())


def test_a_tilde_is_the_home_folder_where_the_shell_leaves_it(home, invoke):
    invoke("run", "~/model.yaml", "--engine", "numpy", "--out", "~/out")
    assert str(home / "out") in invoke("report", "~/out").replace("\n", "")


@pytest.mark.parametrize("two", [np.int64(2), np.array(2), 2.0], ids=repr)
def test_a_count_may_be_any_whole_number(two, tmp_path):
    outcome = levysim.simulate(MODEL, engine="numpy", workers=two, whole_paths=two, out=tmp_path)
    assert record_of(tmp_path)["workers"] == len(outcome.paths["Euler"]) == 2


@pytest.mark.parametrize("option", ["workers", "whole_paths"])
def test_a_fraction_is_no_count(option):
    with pytest.raises(levysim.InputError, match=f"{option} must be a whole number"):
        levysim.simulate(MODEL, **{option: 1.5})


def test_an_array_without_dimensions_is_its_number():
    numbers = {"sde.x0": 0.1, "monte_carlo.seed": 2**100, "sweep.p": 3}
    arrays = {key: np.array(number) for key, number in numbers.items()}
    assert levysim.build(MODEL, arrays).config == levysim.build(MODEL, numbers).config
