"""The key `sde.tables`: its mistakes, what is stored, and tables that seem to be misread."""

import json
import math
import pickle
from unittest import mock

import numpy as np
import pytest
import yaml
from support import ROOT, record_of, tables

import levysim
from levysim.config import from_yaml
from levysim.config import tables as reading
from levysim.files import join
from levysim.messages import Code

pytestmark = pytest.mark.usefixtures("no_figures")
LINE = {"at": [0, 1], "values": [1, 2]}
TWO_AXES = {"sweep.sde.tables.r.file": ["c.csv"], "sweep.sde.tables.r.values": ["low"]}
FROM_A_FILE = """
sde: {drift: r(t) * x, diffusion: 0.2 * x, x0: 1, tables: {r: {file: a.csv}}}
grids: {benchmark: 5, coarse: [2, 3]}
quantities: {mean: x}
tolerance: 5%
monte_carlo: {paths: 128}
"""
CASES = ROOT / "tests/cases/files"
NAMED = {"at": 1, "values": 2}
SERIAL_DATES = "45580,1\n45611,2\n45641,3\n"
IN_PERCENT = (CASES / "percent-heading.csv").read_text()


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
        (config_of({"r": LINE | {"file": "a.csv"}}), "beside file, this names a column"),
        (config_of({"r": {"file": "a.csv", "at": "t"}}), "values: this is missing"),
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
    assert tested.settings.sde.states[0].x0 == 1.5
    assert levysim.build(tested.config, {"sde.parameters.k": 1}).settings.sde.states[0].x0 == 0.5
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("key", "labels"),
    [
        ("sde.tables.r.values", ["low", "high"]),
        ("sde.tables.r", [{"file": "c.csv", "at": "t", "values": name} for name in ("low", 3)]),
    ],
)
def test_a_sweep_over_columns_needs_no_file_afterwards(model, key, labels):
    model.with_name("c.csv").write_text("t,low,high\n0,1,3\n1,2,4\n", encoding="utf-8")
    named = {"sde.tables.r.at": "t", "sde.tables.r.values": "low", "sde.tables.r.file": "c.csv"}
    swept = levysim.load(model, named | {f"sweep.{key}": labels})
    with pytest.raises(levysim.InputError, match="only one of a table's file, at and values"):
        levysim.load(model, named | TWO_AXES)
    model.with_name("c.csv").unlink()
    again = levysim.build(swept.config)
    assert again.sweep.points == swept.sweep.points
    read = [point.study.config["sde"]["tables"]["r"]["values"] for point in again.sweep.points]
    assert read == [[1, 2], [3, 4]]


def test_a_sweep_reads_each_table_once(model):
    typed = {"sde.tables.s": {"at": [0, 1], "values": [5, "k"]}, "sde.x0": "s(1)"}
    axes = {"sweep.sde.parameters.k": [1, 2], "sweep.sde.T": [1, 0.5, 0.75]}
    with (
        mock.patch.object(reading, "read_sheet", wraps=reading.read_sheet) as files,
        mock.patch.object(reading, "_column", wraps=reading._column) as lists,
    ):
        points = levysim.load(model, typed | axes).sweep.points
    assert (files.call_count, lists.call_count) == (1, 3)  # the values once for each k
    assert [point.study.settings.sde.states[0].x0 for point in points] == [1, 1, 1, 2, 2, 2]


def test_a_list_past_the_limit_is_refused_before_it_is_composed(tmp_path, monkeypatch):
    monkeypatch.delattr(from_yaml.yaml, "compose_all")
    path = tmp_path / "long.yaml"
    path.write_text(f"p: 1\nsde: {{tables: {{r: {{at: {list(range(100_001))}}}}}}}")
    with pytest.raises(levysim.InputError, match=r"long\.yaml:2: .* limit is 100,000 points"):
        levysim.load(path)


def test_a_suggested_command_names_the_users_config(invoke, model):
    invoke("run", model, "--out", "o")
    assert record_of("o")["arguments"] == join([model.as_posix()])


@pytest.fixture
def with_file(tmp_path):
    def build(content, keys=(), **sde):
        (tmp_path / "r.csv").write_text(content, encoding="utf-8")
        table = {"file": str(tmp_path / "r.csv"), **dict(keys)}
        return levysim.build({"sde": {"drift": "r(t)", "tables": {"r": table}} | sde})

    return build


@pytest.mark.slow
def test_swapped_columns_are_refused_and_can_be_named(invoke):
    path = CASES / "swapped.yaml"
    with pytest.raises(levysim.InputError, match=r"0 to 0.5, far beyond .* column 1 \('Rate'\)"):
        levysim.load(path)
    named = {"sde.tables.r.at": "Time (years)", "sde.tables.r.values": "Rate"}
    outcome = levysim.estimate(levysim.load(path, named), engine="numpy")
    assert outcome.estimates["value"][0] == pytest.approx(math.exp(0.01), rel=0.04)  # 4 tolerances
    assert not outcome.warnings
    shown = " ".join(invoke("check", path, *(f"--set={k}={v}" for k, v in named.items())).split())
    assert "points are column 2 ('Time (years)'), from 1 to 5" in shown
    assert "values are column 1 ('Rate'), from 0.02 to 0.05" in shown


@pytest.mark.parametrize("keys", [(), NAMED])
@pytest.mark.parametrize(
    "sde",
    [{}, {"drift": 0, "diffusion": "x * r(t)"}, {"drift": 0, "stop": "x > r(t)"}, {"t0": -1}],
)
def test_serial_dates_are_refused(with_file, keys, sde):
    with pytest.raises(levysim.InputError, match=r"sde\.tables\.r: .* from 45580 to 45641"):
        with_file(SERIAL_DATES, keys, **sde)


@pytest.mark.parametrize(
    ("content", "keys", "sde"),
    [
        (SERIAL_DATES, (), {"t0": 45580, "T": 45650}),
        (SERIAL_DATES, (), {"drift": "r(45580 + 60 * t)"}),
        ("9,1\n10,2\n", (), {"drift": "if(t > 9, r(t), 0)", "T": 10}),
        ("0,1\n1,2\n", {"between": "step"}, {"T": 100}),
        ("0,1\n1,2\n", (), {"drift": "r(t % 1)", "T": 100}),
        ("7,1\n", (), {}),
        ("80,0.3\n120,0.2\n", (), {"drift": "r(x)", "x0": 70}),
        (IN_PERCENT, (), {"drift": "r(t) / 100 * x"}),
        (IN_PERCENT, NAMED, {"drift": "0.01 * x * r(t)"}),
        ("t,rate (%)\n0,0\n1,2%\n", (), {}),
        ("# in %, by the 10% rule, of 2024\n0,1\n1,2\n", (), {}),
    ],
)
def test_an_ordinary_table_raises_no_doubt(with_file, content, keys, sde):
    assert not with_file(content, keys, **sde).warnings


@pytest.mark.parametrize(
    ("content", "keys", "sde", "message"),
    [
        ("0,1\n1,2\n", (), {"T": 365}, "reads r from 0 to 365"),
        ("0.2,120\n0.3,80\n", (), {"drift": "r(x)", "x0": 100}, "reads r at 100 at the start"),
        (IN_PERCENT, NAMED, {}, "If it means 0.035, write r(t) / 100"),
    ],
)
def test_a_lesser_doubt_is_a_warning(with_file, content, keys, sde, message):
    (warning,) = with_file(content, keys, **sde).settings.warnings
    assert warning.code is Code.DOUBTFUL_TABLE and message in warning.facts["reason"]


@pytest.mark.parametrize(("at", "count"), [([0, 1], 0), ([8, 9], 0), ([2001, 2002], 1)])
def test_typed_points_are_doubted_only_if_they_are_never_reached(at, count):
    sde = {"drift": "r(t)", "T": 10, "tables": {"r": {"at": at, "values": [1, 2]}}}
    assert len(levysim.build({"sde": sde}).warnings) == count


@pytest.mark.parametrize(
    "content", [IN_PERCENT, "t rate (%)\n0 2\n1 3.5\n", "t,rate\n,percent\n0,2\n1,3.5\n"]
)
def test_a_heading_in_percent_is_refused(with_file, content):
    with pytest.raises(levysim.InputError, match=r"is in percent, .* write r\(t\) / 100"):
        with_file(content)


def test_a_warning_outlasts_a_change_to_the_study(with_file):
    with pytest.warns(levysim.LevysimWarning, match="is in percent"):
        levysim.check(with_file(IN_PERCENT, NAMED), sweep={"sde.x0": [0, 1]})
