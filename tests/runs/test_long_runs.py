"""Nothing is lost, overwritten or mixed."""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from support import ENGINES, study, tables

from levysim.engines.interface import Monitor, StoppedError
from levysim.runs import folders
from levysim.runs.chunks import gaps

pytestmark = pytest.mark.usefixtures("no_figures")


def record(folder):
    return json.loads(Path(folder, "run.json").read_bytes())


def chunks(folder):
    return sorted(Path(folder, "checkpoints").glob("*.npz"))


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_gaps():
    done = [range(40, 50), range(10, 20), range(15, 25), range(90, 200)]
    assert gaps(done, 100) == [range(10), range(25, 40), range(50, 90)]
    assert gaps(done, 30) == [range(10), range(25, 30)]


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_resumes_to_the_same_bytes(invoke, write_config, name):
    path = write_config(benchmark=14, paths=12_000)
    command = [sys.executable, "-m", "levysim", "run", path, "--workers", "1"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not chunks("results/s"):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(getattr(signal, name))
        messages = process.communicate(timeout=60)[1]
    assert process.returncode == (130 if name == "SIGINT" else -9)
    assert "Traceback" not in messages and not Path("results/s/errors.csv").exists()
    assert "Resuming" in invoke("run", path)
    assert 0 < record("results/s")["paths_reused"] < 12_000
    invoke("run", path, "--out", "whole")
    assert tables("results/s") == tables("whole")


@pytest.mark.parametrize("engine", ENGINES)
def test_an_engine_stops_inside_a_chunk(engine):
    running, monitor = study(benchmark=26).plan.solver(engine), Monitor()
    threading.Timer(0.2, monitor.stop).start()
    with pytest.raises(StoppedError):
        running.solve(1, range(256), monitor=monitor)
    assert monitor.paths_walked < 128


def test_a_full_disk_is_explained_and_the_run_resumes(invoke, write_config, monkeypatch):
    path, sync, calls = write_config(), os.fsync, iter(range(1000))

    def filling(descriptor):
        if next(calls) >= 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        assert "No space left" in invoke("run", path, "--workers", 4, status=1)
    assert len(chunks("results/s")) == 2 and not list(Path().rglob("*partial"))
    assert "Resuming: 32 of 64" in invoke("run", path)
    invoke("run", path, "--out", "whole")
    assert tables("results/s") == tables("whole")


@pytest.mark.parametrize(
    "damage", ["truncated", "flipped", "empty", "of other paths", "of another study"]
)
def test_a_damaged_chunk_is_recomputed(invoke, write_config, damage):
    path = write_config()
    invoke("run", path, "--workers", 2, "--out", "o")
    invoke("run", path, "--workers", 2, "--out", "other", "--set", "monte_carlo.seed=1")
    expected, (first, second) = tables("o"), chunks("o")
    data = first.read_bytes()
    first.write_bytes(
        {
            "truncated": data[:-100],
            "flipped": data[:1500] + bytes([data[1500] ^ 1]) + data[1501:],
            "empty": b"",
            "of other paths": second.read_bytes(),
            "of another study": chunks("other")[0].read_bytes(),
        }[damage]
    )
    assert "Damaged checkpoints" in invoke("run", path, "--out", "o")
    assert record("o")["paths_simulated"] == 32 and tables("o") == expected


@pytest.mark.parametrize("protocol", ["coupled", "published"])
def test_more_loops_or_another_p_continue_in_place(invoke, write_config, protocol):
    path = write_config(protocol=protocol)
    more, orders = ["--set", "monte_carlo.loops=3"], ["--set", "p=[1.5, 4]"]
    invoke("run", path)
    invoke("run", path, *more)
    assert record("results/s")["paths_simulated"] == 128
    invoke("run", path, *more, *orders)
    assert record("results/s")["paths_simulated"] == 0
    invoke("run", path, *more, *orders, "--out", "fresh")
    assert tables("results/s") == tables("fresh")
    with np.load(chunks("fresh")[0], allow_pickle=False) as chunk:
        assert chunk["format"] == 1


@pytest.mark.parametrize(
    "other",
    [
        ["--set", "monte_carlo.seed=1"],
        ["--set", "sde.drift=x"],
        ["--set", "monte_carlo.loops=1"],
        ["--engine", "numpy"],
    ],
)
def test_other_settings_go_beside(invoke, write_config, other):
    path = write_config(monte_carlo={"loops": 2, "paths": 16})
    invoke("run", path)
    before = snapshot("results/s")
    assert "this run goes to results/s-2" in invoke("run", path, *other).replace("\\", "/")
    assert "Resuming" in invoke("run", path, *other)
    assert "--force" in invoke("run", path, *other, "--out", "results/s", status=2)
    assert "--force" in invoke("simulate", path, "--out", "results/s", status=2)
    assert snapshot("results/s") == before and not Path("results/s-3").exists()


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


def test_force_spares_other_studies_and_waits_until_the_run_can_start(invoke, write_config):
    path, other = write_config(), ["--set", "monte_carlo.seed=1"]
    invoke("run", path)
    invoke("run", path, *other)
    before = snapshot("results/s")
    invoke("run", path, *other, "--force")
    assert record("results/s-2")["paths_reused"] == 0
    invoke("run", path, "--force", "--scheduler", "127.0.0.1", status=2)
    assert snapshot("results/s") == before


def test_a_strangers_file_is_not_overwritten(invoke, write_config):
    Path("o").mkdir()
    Path("o/report.md").write_text("mine")
    assert "report.md" in invoke("run", write_config(), "--out", "o", status=2)
    assert Path("o/report.md").read_text() == "mine"


def test_a_folder_in_use_is_left_alone(invoke, write_config):
    with folders.locked(Path("results/s")):
        for force in ([], ["--force"]):
            assert "in use by another" in invoke("run", write_config(), *force, status=2)
    assert not list(Path("results/s").glob("*.csv"))


def test_a_newer_format_is_neither_read_nor_overwritten(invoke, write_config):
    path = write_config()
    invoke("run", path, "--out", "o")
    Path("o/run.json").write_text(json.dumps(record("o") | {"format": 99}))
    assert "newer levysim" in invoke("report", "o", status=2)
    assert "newer levysim" in invoke("run", path, "--out", "o", status=2)
