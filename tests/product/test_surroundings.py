"""Notebooks, pipes, other people's settings, and file systems."""

import errno
import ntpath
import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from support import ROOT, cli, config, study

import levysim
from levysim.report import style
from levysim.runs import folders


@pytest.fixture
def cell(tmp_path):
    """Runs code in a real kernel, and gives what a notebook would show."""
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel(cwd=tmp_path)

    def run(code):
        shown = []
        reply = client.execute_interactive(code, timeout=200, output_hook=shown.append)
        assert reply["content"]["status"] == "ok", reply["content"]
        contents = (message["content"] for message in shown)
        return [content.get("data") or {"text": content.get("text", "")} for content in contents]

    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def test_a_notebook_shows_progress_tables_warnings_and_pictures(cell):
    def html(code):
        return "".join(output.get("text/html", "") for output in cell(code))

    heavy = config(measure={"type": "stable", "alpha": 1.2}, sde={"jump": "z"})
    cell(f"import levysim, sys; study = levysim.build({heavy}); levysim.progress._PATIENCE = 0")
    running = str(cell("results = levysim.run(study)"))
    assert "of 64 paths" in running and "LevysimWarning" in running
    assert "<table>" in html("results") and "<b>Warning.</b>" in html("results")
    assert any(
        output.get("image/png", "").startswith("iVBOR") for output in cell("levysim.plot(results)")
    )
    cell("assert 'matplotlib.pyplot' not in sys.modules")
    for code in (
        "levysim.simulate(study)",
        "levysim.estimate(levysim.example('ruin'), '2%')",
        "levysim.run(study, sweep={'sde.x0': [0, 1]})",
    ):
        assert "<table>" in html(code)


def test_figures_use_the_papers_symbols():
    figure = levysim.plot(levysim.run(study(title="alpha 1.5, eps 0.2, steps")))
    assert figure.get_suptitle().startswith("α 1.5, ε 0.2, steps")


def test_a_reader_that_leaves_does_not_stop_the_run(tmp_path, write_config):
    command = [sys.executable, "-m", "levysim", "run", write_config()]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "cwd": tmp_path}
    with subprocess.Popen(command, **options) as process:
        process.stdout.close()
    assert process.returncode == 0 and (tmp_path / "results/s/errors.png").exists()


def test_the_users_matplotlib_settings_do_not_reach_the_figures(tmp_path, write_config):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nfont.family: No Such Font\n")
    environment = os.environ | {"MPLBACKEND": "no-such-backend"}
    done = cli("run", write_config(), cwd=tmp_path, env=environment)
    assert done.returncode == 0 and "font" not in done.stderr, done.stderr

    with matplotlib.rc_context({"text.usetex": True}):
        levysim.plot(levysim.read_results(tmp_path / "results/s")).savefig(tmp_path / "own.png")
        assert matplotlib.rcParams["text.usetex"]


@pytest.mark.parametrize(
    ("command", "table"),
    [("run", "errors.csv"), ("simulate", "terminal.csv"), ("estimate", "estimates.csv")],
)
def test_the_tables_outlive_a_failure_in_drawing(invoke, write_config, monkeypatch, command, table):
    monkeypatch.setattr(style, "panels", lambda *_, **__: 1 / 0)
    path = write_config(quantities={"q": "cos(x)"}, tolerance=0.1)
    assert "drawing failed" in invoke(command, path, "--out", "out", status=1)
    assert len(Path("out", table).read_text().splitlines()) > 2


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks(invoke, write_config, no_figures, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    arguments = "run", write_config(), "--out", "out"
    with folders.locked(Path("out")):
        assert "in use" in invoke(*arguments, status=2)
    invoke(*arguments)

    marker = Path("out", f"{folders.LOCK}-held")
    marker.write_text("1\nanother-host\n")
    assert f"delete {marker}" in invoke(*arguments, status=2)
    marker.unlink()
    invoke(*arguments)


def test_names_that_differ_only_in_case_are_not_forced_into_one_folder(invoke, write_config):
    paths = write_config("A.yaml"), write_config("a.yaml")
    assert "one name" in invoke("run", *paths, "--force", status=2)


def test_a_joint_report_across_drives(invoke, write_config, no_figures, monkeypatch):
    for name in "ab":
        invoke("run", write_config(), "--out", f"results/{name}")
    monkeypatch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("C:/a", "D:/b"))
    monkeypatch.setattr(os.path, "commonpath", lambda _: ntpath.commonpath(["C:/a", "D:/b"]))
    invoke("report", "results/a", "results/b")
    assert Path("results/a").resolve().as_posix() in Path("results/summary/report.md").read_text()


def test_the_shell_completes_commands():
    request = {"_LEVYSIM_COMPLETE": "complete_bash", "COMP_WORDS": "levysim es", "COMP_CWORD": "1"}
    program = Path(sys.executable).with_name("levysim")
    assert subprocess.check_output([program], env=os.environ | request, cwd=ROOT).split() == [
        b"estimate"
    ]
