"""No folder is overwritten, or mixed with another study's."""

import errno
import json
import os
from pathlib import Path

import pytest
from support import record_of, tables

from levysim.storage import folders


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "other",
    [
        ["--set", "monte_carlo.seed=1"],
        ["--set", "sde.drift=x"],
        ["--set", "monte_carlo.loops=1"],
        ["--engine", "numpy"],
    ],
)
@pytest.mark.usefixtures("no_figures")
def test_other_settings_go_beside(invoke, write_config, other):
    path = write_config(monte_carlo={"loops": 2, "paths": 16})
    invoke("run", path)
    before = snapshot("results/s")
    assert "this run goes to results/s-2" in invoke("run", path, *other).replace("\\", "/")
    assert "Resuming" in invoke("run", path, *other)
    assert "--force" in invoke("run", path, *other, "--out", "results/s", status=2)
    assert "--force" in invoke("simulate", path, "--out", "results/s", status=2)
    assert snapshot("results/s") == before and not Path("results/s-3").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_force_replaces_only_levysims_files(invoke, write_config):
    path = write_config()
    invoke("run", path, "--out", "o")
    mine = [
        Path("o", name)
        for name in ("notes.md", "mine.png", "paths.csv.bak", "checkpoints/model.npz")
    ]
    for file in mine:
        file.write_text("mine")
    invoke("run", path, "--out", "o", "--force", "--set", "monte_carlo.seed=1")
    invoke("run", path, "--out", "fresh", "--set", "monte_carlo.seed=1")
    assert tables("o") == tables("fresh")
    invoke("simulate", path, "--out", "o", "--force")
    assert set(tables("o")) == {"terminal.csv", "paths.csv"}
    assert all(file.read_text() == "mine" for file in mine)


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_force_spares_other_studies_and_waits_until_the_run_can_start(invoke, write_config):
    path, other = write_config(), ["--set", "monte_carlo.seed=1"]
    invoke("run", path)
    invoke("run", path, *other)
    before = snapshot("results/s")
    invoke("run", path, *other, "--force")
    assert record_of("results/s-2")["paths_reused"] == 0
    invoke("run", path, "--force", "--scheduler", "127.0.0.1", status=2)
    assert snapshot("results/s") == before


@pytest.mark.usefixtures("no_figures")
def test_a_strangers_file_is_not_overwritten(invoke, write_config):
    Path("o").mkdir()
    Path("o/report.md").write_text("mine")
    assert "report.md" in invoke("run", write_config(), "--out", "o", status=2)
    assert Path("o/report.md").read_text() == "mine"


@pytest.mark.usefixtures("no_figures")
def test_a_folder_in_use_is_left_alone(invoke, write_config):
    with folders.locked(Path("results/s")):
        for force in ([], ["--force"]):
            assert "in use by another" in invoke("run", write_config(), *force, status=2)
    assert not list(Path("results/s").glob("*.csv"))


@pytest.mark.usefixtures("no_figures")
def test_a_newer_format_is_neither_read_nor_overwritten(invoke, write_config):
    path = write_config()
    invoke("run", path, "--out", "o")
    Path("o/run.json").write_text(json.dumps(record_of("o") | {"format": 99}))
    assert "newer levysim" in invoke("report", "o", status=2)
    assert "newer levysim" in invoke("run", path, "--out", "o", status=2)


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(errno.ENOLCK, marks=pytest.mark.slow),
        pytest.param(errno.EOPNOTSUPP, marks=pytest.mark.slow),
        errno.ENOSYS,
    ],
)
def test_a_file_system_without_locks(invoke, write_config, no_figures, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    arguments = "run", write_config(), "--out", "out"
    with folders.locked(Path("out")):
        marker = Path(invoke(*arguments, status=2).partition("delete ")[2].strip())
        assert marker.is_file()
    invoke(*arguments)

    marker.write_text("1\nanother-host\n")
    assert f"delete {marker}" in invoke(*arguments, status=2)
    marker.unlink()
    invoke(*arguments)
