"""Reports from stored folders. A figure that cannot be drawn never hides the answer."""

import ntpath
import os
import re
from pathlib import Path

import pytest
from support import ROOT, config, tables

import levysim
from levysim.figures import errors, style

ASKED = {"quantities": {"q": "cos(x)"}, "tolerance": 0.1}


def break_drawing(monkeypatch):
    monkeypatch.setattr(style, "panels", lambda *_, **__: 1 / 0)


def rows_of_numbers(output):
    return [line for line in output.splitlines() if re.search(r"\d ± \d|^ *AR .*\d", line)]


@pytest.mark.parametrize(
    ("command", "table"),
    [
        (["run"], "errors.csv"),
        (["simulate"], "terminal.csv"),
        pytest.param(["estimate"], "estimates.csv", marks=pytest.mark.slow),
        (["run", "--sweep", "sde.x0=0,1"], "errors.csv"),
    ],
)
@pytest.mark.usefixtures("no_figures")
def test_the_answer_is_printed_and_stored(invoke, write_config, monkeypatch, command, table):
    path = write_config(**ASKED)
    answer = rows_of_numbers(invoke(*command, path, "--out", "whole"))
    break_drawing(monkeypatch)
    output = invoke(*command, path, "--out", "out")
    assert "Drawing failed" in output and "ZeroDivisionError" in output
    assert answer and rows_of_numbers(output) == answer
    assert Path("out", table).read_bytes() == Path("whole", table).read_bytes()
    if command != ["simulate"]:
        output = invoke("report", "out")
        assert "Drawing failed" in output and rows_of_numbers(output) == answer


def test_python_gets_the_answer_and_a_warning(tmp_path, monkeypatch):
    break_drawing(monkeypatch)
    with pytest.warns(levysim.LevysimWarning, match="Drawing failed for .*estimates.png"):
        outcome = levysim.estimate(config(**ASKED), out=tmp_path)
    assert outcome == levysim.read_results(tmp_path) == levysim.estimate(config(**ASKED))


def test_other_figures_are_drawn_and_no_older_one_stays(invoke, write_config, monkeypatch):
    invoke("run", write_config(), "--out", "o")
    monkeypatch.setitem(errors.DRAWERS, "errors", lambda _: 1 / 0)
    invoke("run", write_config(), "--out", "o", "--set", "monte_carlo.loops=2")
    assert {path.name for path in Path("o").glob("*.png")} == {"work.png", "cutoffs.png"}


@pytest.mark.slow
def test_a_joint_report_keeps_its_table(invoke, monkeypatch):
    break_drawing(monkeypatch)
    stored = []
    for name in ("alpha05", "alpha10", "alpha15"):
        stored.append(Path(name))
        stored[-1].mkdir()
        for path in (ROOT / "results/paper/published" / name).glob("*.[cj]s*"):
            (stored[-1] / path.name).write_bytes(path.read_bytes())
    output = invoke("report", *stored)
    assert "Table 1" in output and "time_grid.png" in output
    assert "Table 1" in Path("summary/report.md").read_text("utf-8")


@pytest.mark.slow
def test_a_joint_report_across_drives(invoke, write_config, no_figures, monkeypatch):
    for name in "ab":
        invoke("run", write_config(), "--out", f"results/{name}")
    monkeypatch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("C:/a", "D:/b"))
    monkeypatch.setattr(os.path, "commonpath", lambda _: ntpath.commonpath(["C:/a", "D:/b"]))
    invoke("report", "results/a", "results/b")
    assert Path("results/a").resolve().as_posix() in Path("results/summary/report.md").read_text()


@pytest.mark.slow
def test_report_refuses_a_cut_table(invoke, write_config, no_figures):
    invoke("run", write_config(), "--out", "o")
    for name, whole in tables("o").items():
        for kept in (whole[:-3], whole.partition(b"\n")[0] + b"\n", b""):
            Path("o", name).write_bytes(kept)
            assert name in invoke("report", "o", status=2)
        Path("o", name).write_bytes(whole)
    assert "holds a study" in invoke("report", "o", "--out", "o", "--force", status=2)


@pytest.mark.slow
def test_other_studies_give_an_overview(invoke, write_config, no_figures):
    invoke("run", write_config("a.yaml", title="First"), write_config("b.yaml", error="terminal"))
    invoke("report", "results/a", "results/b")
    report = Path("results/summary/report.md").read_text(encoding="utf-8")
    assert "## First" in report and "(../b/errors.png)" in report
