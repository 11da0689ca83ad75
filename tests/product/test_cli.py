"""The commands, and the files that they write."""

import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import AR, DC, ROOT, tables
from typer.testing import CliRunner

import levysim
from levysim.cli import app

HEADERS = {
    "errors.csv": "method,k,n,p,error,se,ci_low,ci_high",
    "differences.csv": "method,versus,k,p,difference,se,ratio",
    "rates.csv": "method,p,rate,se,bound",
    "cost.csv": "method,k,eps,h,expected_jumps,counted_jumps,small_variance",
}


def test_run_writes_its_files_and_report_redraws_them(invoke, write_config):
    output = invoke("run", write_config(), "--set", "p=[1, 2]", "--set", "protocol=published", "-v")
    folder = Path("results/s")
    assert "AR minus DC" in output and "level off by construction" in output
    assert re.search(r"levysim run \S*s.yaml .*--set protocol=coupled", output)
    assert "\x1b" not in output
    for name, header in HEADERS.items():
        assert (folder / name).read_text(encoding="utf-8").startswith(header)
    record = json.loads((folder / "run.json").read_bytes())
    assert (record["format"], record["seed"], record["engine"]) == (1, 2025, "numba")
    assert record["config"]["p"] == [1, 2] and "numba" in record["versions"]

    drawn = {
        path: path.read_bytes() for s in ("md", "png", "pdf") for path in folder.glob(f"*.{s}")
    }
    assert len(drawn) == 7
    for path in drawn:
        path.unlink()
    invoke("report", folder)
    assert drawn == {path: path.read_bytes() for path in drawn}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_workers_do_not_change_a_byte(invoke, write_config, no_figures, engine):
    path = write_config(paths=333)
    for workers in (1, 2, 5):
        invoke("run", path, "--workers", workers, "--engine", engine, "--out", workers)
    assert tables("1") == tables("2") == tables("5")


def test_check_shows_the_cost_and_writes_nothing(invoke, tmp_path):
    output = invoke("check", ROOT / "configs/alpha15.yaml", "--set", "methods.DC.h=match-variance")
    assert "1.55775e-28" in output and "1332" in output and "100,000 paths" in output
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_simulate_writes_values_paths_and_a_picture(invoke, write_config):
    assert "variance" in invoke("simulate", write_config(coarse=[]))
    terminal, paths = (pd.read_csv(f"results/s-paths/{name}.csv") for name in ("terminal", "paths"))
    assert list(terminal) == ["method", "path", "x"] and len(terminal) == 2 * 64
    ends = paths[paths["t"] == 1].merge(terminal, on=["method", "path"])
    assert len(ends) == 10 and (ends["x_x"] == ends["x_y"]).all()
    assert Path("results/s-paths/paths.png").stat().st_size > 10_000


def test_example_lists_and_prints(invoke):
    assert {"smoke", "alpha15", "cgmy"} <= {
        line.split()[0] for line in invoke("example").splitlines() if line
    }
    assert invoke("example", "smoke") == (ROOT / "configs/smoke.yaml").read_text(encoding="utf-8")
    assert "Did you mean 'smoke'" in invoke("example", "smok", status=2)
    assert invoke("--version").strip() == f"levysim {levysim.__version__}"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.yaml"], "absent.yaml: no such file"),
        (["run", "s.yaml", "absent.yaml"], "absent.yaml: no such file"),
        (["run", "."], "it is a folder"),
        (["run", "s.yaml", "s.yaml", "--out", "o"], "one config"),
        (["run", "s.yaml", "--out", "s.yaml/o"], "cannot write to the output folder"),
        (["run", "s.yaml", "--out", "s.yaml"], "cannot write to the output folder"),
        (["run", "s.yaml", "--set", "loops"], "KEY=VALUE"),
        (["run", "s.yaml", "--set", "monte_carlo.lops=2"], "Did you mean 'loops'"),
        (["run", "s.yaml", "--set", "grids={benchmark: 5}"], "grids.coarse: this is missing"),
        (["run", "s.yaml", "--set", "sde="], "KEY=VALUE"),
        (["run", "s.yaml", "--scheduler", ""], "address is empty"),
        (["run", "s.yaml", "--workers", "0"], "workers must be from 1"),
        (["run", "s.yaml", "--engine", "gpu"], "numba"),
        (["report", "."], "no finished results"),
    ],
)
def test_bad_input_exits_with_2_before_any_work(invoke, write_config, tmp_path, arguments, message):
    path = write_config()
    assert message in invoke(*arguments, status=2)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_method_names_stay_text_everywhere(invoke, write_config):
    names = [
        "NA",
        "=1+1",
        "'q",
        "[bold]a[/red]",
        "$x^{$ & 50%",
        "_a|b*c*",
        "../up",
        "<b>",
        "1",
        "数",
    ]
    path = write_config(methods={name: AR | {"eps": 0.1 + i / 100} for i, name in enumerate(names)})
    output = invoke("run", path, "--set", "methods.../up.eps=0.5", "--verbose")
    assert all(name in output for name in names)
    folder = Path("results/s")
    with (folder / "errors.csv").open(encoding="utf-8") as file:
        assert [row["method"] for row in csv.DictReader(file)][:9:3] == ["NA", "'=1+1", "''q"]
    report = (folder / "report.md").read_text(encoding="utf-8")
    assert r"| \_a\|b\*c\* |" in report and "<b>" not in report
    invoke("report", folder)
    assert (folder / "report.md").read_text(encoding="utf-8") == report
    results = levysim.read_results(folder)
    assert results.rates["method"].tolist() == names
    labels = levysim.plot(results, "work").axes[0].get_legend().get_texts()
    assert [label.get_text() for label in labels][: len(names)] == names


def test_an_h_below_the_smallest_float_is_written_out(invoke, write_config, no_figures):
    invoke("run", write_config(methods={"M": DC | {"eps": 0.001, "h": "theory"}}))
    assert ",8.7098098162" in (text := Path("results/s/cost.csv").read_text(encoding="utf-8"))
    assert "e-603," in text


def test_help_imports_no_heavy_library():
    code = "import sys, levysim.cli; print({'numpy', 'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.slow
def test_a_reader_that_leaves_does_not_stop_the_run(tmp_path, write_config):
    command = [sys.executable, "-m", "levysim", "run", write_config()]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "cwd": tmp_path}
    with subprocess.Popen(command, **options) as process:
        process.stdout.close()
    assert process.returncode == 0 and (tmp_path / "results/s/errors.png").exists()


def test_names_that_differ_only_in_case_are_not_forced_into_one_folder(invoke, write_config):
    paths = write_config("A.yaml"), write_config("a.yaml")
    assert "one name" in invoke("run", *paths, "--force", status=2)


def test_the_shell_completes_commands():
    request = {"_LEVYSIM_COMPLETE": "complete_bash", "COMP_WORDS": "levysim es", "COMP_CWORD": "1"}
    program = Path(sys.executable).with_name("levysim")
    assert subprocess.check_output([program], env=os.environ | request, cwd=ROOT).split() == [
        b"estimate"
    ]


def test_no_line_of_help_is_cut_short():
    for command in ("", "run", "estimate", "check", "simulate", "report", "example"):
        text = CliRunner().invoke(app, [*command.split(), "--help"], terminal_width=78).output
        assert "Usage" in text and not re.search(r"[a-z,] ?\.\.\.$", text, re.MULTILINE)


def test_examples_are_listed_once_each_by_purpose(invoke):
    output = invoke("example")
    names = re.findall(r"^  (\S+)", output, re.MULTILINE)
    assert sorted(names) == sorted(path.stem for path in ROOT.glob("configs/*.yaml"))
    (estimates,) = (group for group in output.split("\n\n") if group.startswith("Estimate"))
    assert "ruin" in estimates and "alpha15" not in estimates
    assert max(map(len, output.splitlines())) <= 80
