"""A run that is stopped, damaged or extended gives the same bytes."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import record_of, tables

pytestmark = pytest.mark.usefixtures("no_figures")


def chunks(folder):
    return sorted(Path(folder, "checkpoints").glob("*.npz"))


@pytest.mark.slow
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
    assert 0 < record_of("results/s")["paths_reused"] < 12_000
    invoke("run", path, "--out", "whole")
    assert tables("results/s") == tables("whole")


@pytest.mark.slow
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


@pytest.mark.slow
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
    assert record_of("o")["paths_simulated"] == 32 and tables("o") == expected


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["coupled", "published"])
def test_more_loops_or_another_p_continue_in_place(invoke, write_config, protocol):
    path = write_config(protocol=protocol)
    more, orders = ["--set", "monte_carlo.loops=3"], ["--set", "p=[1.5, 4]"]
    invoke("run", path)
    invoke("run", path, *more)
    assert record_of("results/s")["paths_simulated"] == 128
    invoke("run", path, *more, *orders)
    assert record_of("results/s")["paths_simulated"] == 0
    invoke("run", path, *more, *orders, "--out", "fresh")
    assert tables("results/s") == tables("fresh")
    with np.load(chunks("fresh")[0], allow_pickle=False) as chunk:
        assert chunk["format"] == 1
