"""The key `sde.tables`, and what is stored of it."""

import json
import pickle

import numpy as np
import pytest
import yaml
from support import record_of, tables

import levysim

pytestmark = pytest.mark.usefixtures("no_figures")
LINE = {"at": [0, 1], "values": [1, 2]}
FROM_A_FILE = """
sde: {drift: r(t) * x, diffusion: 0.2 * x, x0: 1, tables: {r: {file: a.csv}}}
grids: {benchmark: 5, coarse: [2, 3]}
quantities: {mean: x}
tolerance: 5%
monte_carlo: {paths: 128}
"""


def config_of(named, drift="r(t)", **more):
    return {"sde": {"drift": drift, "tables": named, **more}, "grids": {"benchmark": 2}}


@pytest.fixture
def model(tmp_path):
    """A config and its files, away from the working folder."""
    folder = tmp_path / "model"
    folder.mkdir()
    texts = {"a.csv": "0,0.1\n1,0.3\n", "b.csv": "0,1\n", "m.yaml": FROM_A_FILE}
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "m.yaml"


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (config_of({"r": LINE | {"at": [0, 1, 2]}}), "one value for each point"),
        (config_of({"r": LINE | {"at": [1, 1]}}), r"1 \(entry 2\) is repeated"),
        (config_of({"r": LINE | {"values": [1, "nan"]}}), "values: entry 2: nan"),
        (config_of({"r": LINE | {"values": [1, "exit()"]}}), "unknown function 'exit'"),
        (config_of({"r": LINE | {"between": "cubic"}}), "one of linear, step"),
        (config_of({"r": LINE | {"file": "a.csv"}}), "Keep one of the two"),
        (config_of({"r": {"file": "absent.csv"}}), "there is no file .*absent.csv"),
        (config_of({"r": {"at": np.arange(100_001.0), "values": 1}}), "limit is 100,000"),
        (config_of(LINE), "stand under its name"),
        (config_of({"sin": LINE}), "sin is a function"),
        (config_of({"x": LINE}), "Rename the table"),
        (config_of({"r": LINE}, parameters={"r": 1}), "a parameter has this name too"),
        (config_of({"r": LINE}, "r * x"), r"r is a table: .* as r\(t\)"),
        (config_of({"r": LINE}, "r(t, x)"), "takes one argument"),
        (config_of({"rate": LINE}, "rates(t)"), "did you mean the table 'rate'"),
    ],
)
def test_a_mistake_is_named(config, message):
    with pytest.raises(levysim.InputError, match=message):
        levysim.build(config)


def test_a_study_without_tables_stores_no_such_key():
    assert "tables" not in levysim.build(config_of(None, "x")).config["sde"]


def test_values_follow_their_parameters_and_may_descend():
    config = config_of({"r": {"at": [1, 0], "values": ["2 * k", 0]}}, x0="r(0.25)")
    tested = levysim.build(config, {"sde.parameters.k": 3})
    assert tested.sde.states[0].x0 == 1.5
    assert levysim.build(tested.config, {"sde.parameters.k": 1}).sde.states[0].x0 == 0.5
    assert pickle.loads(pickle.dumps(tested)) == tested


@pytest.mark.parametrize("dump", [json.dumps, yaml.safe_dump])
def test_long_lists_pass_the_limits_of_a_config(tmp_path, dump):
    at = np.linspace(0, 1, 3000)
    table = {"at": at.tolist(), "values": np.sin(at).tolist(), "between": "step"}
    text = dump(config_of({"r": table}))
    path = tmp_path / "long.yaml"
    path.write_text(text, encoding="utf-8")
    assert levysim.load(path).config["sde"]["tables"]["r"] == table


def test_a_mistake_after_a_long_list_has_its_line(tmp_path):
    text = yaml.safe_dump(config_of({"r": {key: list(range(99)) for key in LINE}})) + "p: no\n"
    path = tmp_path / "long.yaml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(levysim.InputError, match=f"long.yaml:{len(text.splitlines())}: p"):
        levysim.load(path)


def test_a_stored_run_continues_without_its_file(invoke, model):
    assert "Table r, linear: [0.1, 0.3] at [0, 1]" in invoke("check", model)
    more = ["--set", "monte_carlo.loops=2"]
    invoke("run", model, "--out", "whole", *more)
    invoke("run", model, "--out", "o")
    stored = record_of("o")["config"]["sde"]["tables"]
    assert stored == {"r": {"at": [0, 1], "values": [0.1, 0.3], "between": "linear"}}

    model.with_name("a.csv").write_text("0,0.1\n1,0.4\n", encoding="utf-8")
    assert "--force" in invoke("run", model, "--out", "o", status=2)
    model.with_name("a.csv").unlink()
    invoke("report", "o")
    assert "Resuming" in invoke("run", "o/checkpoints/config.json", "--out", "o", *more)
    assert tables("o") == tables("whole")


def test_a_sweep_over_files_is_labelled_by_them_and_resumes_without_them(invoke, model):
    invoke("estimate", model, "--out", "o", "--sweep", "sde.tables.r.file=a.csv,b.csv")
    estimates = levysim.read_results("o").estimates
    assert estimates["sde.tables.r.file"].tolist() == ["a.csv", "b.csv"]
    assert estimates["value"][0] < 2 < estimates["value"][1]  # exp(0.2) and exp(1)
    for path in model.parent.iterdir():
        path.unlink()
    assert "Resuming" in invoke("estimate", "o/checkpoints/config.json", "--out", "o")
    assert levysim.read_results("o").estimates.equals(estimates)
    invoke("estimate", "o/checkpoints/config.json", "--out", "o", "--force")
