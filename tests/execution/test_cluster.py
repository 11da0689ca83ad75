"""A real Dask scheduler and worker processes, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from dask import config as dask_config
from distributed import Client, LocalCluster
from support import DC_THEORY, ROOT, study, tables

import levysim
from levysim.execution import chunks, cluster
from levysim.execution.executors import Observer
from levysim.storage.checkpoints import Checkpoints

pytestmark = pytest.mark.usefixtures("no_figures")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Processes(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.file = folder, folder / "scheduler.json"

    def start(self, *arguments, **environment):
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *LOOPBACK],
            cwd=self.folder,
            env=os.environ | environment,
            stderr=subprocess.DEVNULL,
        )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def start_scheduler(self):
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", self.file)
        wait_until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]

    def start_workers(self, count, threads=1, **environment):
        options = ["--no-nanny", "--nthreads", str(threads)]
        workers = [
            self.start("worker", self.address, *options, **environment) for _ in range(count)
        ]
        with Client(self.address) as client:
            client.wait_for_workers(count, timeout=100)
        return workers


def wait_until(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def dask(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("cluster")) as processes:
        processes.start_scheduler()
        yield processes


@contextmanager
def killed_at_the_first_chunk(process):
    """The run itself waits for the death, so it cannot end first, however loaded the machine is."""
    save = Checkpoints.save_paths

    def save_and_kill(*arguments):
        save(*arguments)
        process.kill()
        process.wait()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Checkpoints, "save_paths", save_and_kill)
        patch.setattr(chunks, "_MAX_PATHS", 128)  # more chunks than are submitted at a time
        yield
    assert process.poll() is not None


@pytest.mark.slow
def test_a_cluster_gives_the_local_bytes_even_when_a_worker_dies(dask, invoke, write_config):
    workers = dask.start_workers(2, threads=2)
    methods = {"T": DC_THEORY, "W": {"cutting": "weighted", "eps": "match-jumps"}}
    small = write_config("small.yaml", methods=methods, benchmark=4, coarse=[2], paths=500)
    long = write_config("long.yaml", benchmark=12, paths=10_000)
    for name, options in {
        "transport": [small],
        "numpy": [small, "--engine", "numpy"],
        "killed": [long],
    }.items():
        with killed_at_the_first_chunk(workers[0]) if name == "killed" else nullcontext():
            invoke("run", *options, "--out", name, "--scheduler", dask.address)
        invoke("run", *options, "--out", f"{name}-local")
        assert tables(name) == tables(f"{name}-local")
    curve = small.with_name("curve.csv")  # in a folder that is not the workers'
    curve.write_text("0,1\n1,-2\n", encoding="utf-8")
    with_a_table = ["--set", "sde.tables.r.file=curve.csv", "--set", "sde.drift=r(t % 0.5)"]
    for name, options in {
        "table": ["run", small, *with_a_table],
        "estimate": ["estimate", ROOT / "configs/ruin.yaml", "--tolerance", "1%"],
        "sweep": ["run", small, "--sweep", "sde.x0=0,1"],
    }.items():
        invoke(*options, "--out", name, "--scheduler", dask.address)
        invoke(*options, "--out", f"{name}-local")
        assert tables(name) == tables(f"{name}-local")
    assert not list(dask.folder.rglob("*.npz"))

    with killed_at_the_first_chunk(dask.scheduler):
        output = invoke("run", long, "--out", "lost", "--scheduler", dask.address, status=1)
    assert "was lost" in output


class Naps:
    """Work whose tasks are seconds to sleep."""

    def prepare(self, task): ...

    def do(self, task, monitor):
        time.sleep(task)
        return (task,)


@contextmanager
def in_this_process(workers):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, processes=False, threads_per_worker=1, **options) as local:
        yield local


def test_a_finished_task_ends_the_wait(monkeypatch):
    waits = []

    class Watched(threading.Event):
        def wait(self, timeout):
            waits.append(super().wait(timeout))

    monkeypatch.setattr(cluster, "POLL_SECONDS", 30)
    monkeypatch.setattr(cluster, "threading", SimpleNamespace(Event=Watched))
    received = []
    with in_this_process(workers=1) as local, cluster.connected(local, Observer()) as executor:
        executor.run(Naps(), [0] * 40, lambda task, _: received.append(task), lambda _: None)
    assert len(received) == 40
    assert waits and all(waits)  # none ran into its timeout


def test_the_queue_asks_for_more_workers_and_is_dropped_on_ctrl_c():
    def interrupt(*_):
        targets.append(local.scheduler.adaptive_target(target_duration=5 * nap))
        raise KeyboardInterrupt

    nap, targets = 0.3, []  # Dask's default target is five of levysim's chunks
    with in_this_process(workers=1) as local, Client(local, set_as_default=False) as client:
        with pytest.raises(KeyboardInterrupt) as _held, cluster.connected(client, Observer()) as on:
            on.run(Naps(), [nap] * 100, interrupt, lambda _: None)
        assert targets[0] > 1
        wait_until(lambda: not local.scheduler.tasks)


@pytest.mark.parametrize("workers", [0, 1])
def test_an_adaptive_cluster_grows_for_many_short_tasks(workers):
    def stop_once_grown(*_):
        if len(local.scheduler.workers) > 1:
            raise KeyboardInterrupt

    nap = 0.01  # the first tasks that are queued come to far less than the target
    guess = {"distributed.scheduler.unknown-task-duration": "10ms"}  # Dask's own would ask for more
    with dask_config.set(guess), in_this_process(workers) as local:
        local.adapt(minimum=0, maximum=2, interval="50ms", wait_count=1000, target_duration="1s")
        with pytest.raises(KeyboardInterrupt), cluster.connected(local, Observer()) as executor:
            executor.run(Naps(), [nap] * 1000, stop_once_grown, lambda _: None)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Sending large graph")
@pytest.mark.parametrize(("count", "points"), [(1, 2_000), (10, 100_000)])
def test_tables_up_to_their_limits_reach_the_workers(dask, count, points):
    at = np.linspace(0, 1, points)
    named = {f"r{index}": {"at": at, "values": at + index} for index in range(count)}
    sde = {"drift": " + ".join(f"{name}(x)" for name in named), "diffusion": 1, "tables": named}
    large = study(sde=sde, measure=None, methods=None, benchmark=3, coarse=[1, 2])
    dask.start_workers(1)
    on_the_cluster = levysim.run(large, engine="numpy", scheduler=dask.address)
    assert on_the_cluster.errors.equals(levysim.run(large, engine="numpy").errors)


@pytest.mark.slow
def test_another_version_on_a_worker(dask, invoke, write_config, tmp_path):
    (tmp_path / "old/levysim").mkdir(parents=True)
    (tmp_path / "old/levysim/__init__.py").write_text("__version__ = '0.0.1'")
    dask.start_workers(1, PYTHONPATH=str(tmp_path / "old"))
    assert "has levysim 0.0.1" in invoke(
        "run", write_config(), "--scheduler", dask.address, status=1
    )


def test_an_unreachable_scheduler(invoke, write_config, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert "no Dask scheduler answered" in invoke(
            "run", write_config(), "--scheduler", address, status=1
        )


def test_a_missing_extra(invoke, write_config, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "extra `cluster`" in invoke("run", write_config(), "--scheduler", "unused", status=2)


@pytest.mark.slow
def test_an_adaptive_cluster_without_workers_and_a_client():
    expected = levysim.run(study()).errors
    with in_this_process(workers=0) as adaptive:
        adaptive.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
        assert levysim.run(study(), scheduler=adaptive).errors.equals(expected)
        with Client(adaptive, set_as_default=False) as client:
            assert levysim.run(study(), scheduler=client).errors.equals(expected)
            assert client.status == "running"
    for wrong, message in ((client, "closed"), (8786, "must be an address")):
        with pytest.raises(levysim.InputError, match=message):
            levysim.run(study(), scheduler=wrong)


@pytest.mark.parametrize(
    ("protocol", "settings"),
    [("tls", {}), ("tcp", {"require-encryption": True}), ("tls", {"tls.ca-file": "missing.pem"})],
)
def test_wrong_tls_settings_are_named(invoke, write_config, monkeypatch, protocol, settings):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    settings = {f"distributed.comm.{key}": value for key, value in settings.items()}
    with socket.socket() as reserved, dask_config.set(settings):
        reserved.bind(("127.0.0.1", 0))
        address = f"{protocol}://127.0.0.1:{reserved.getsockname()[1]}"
        output = invoke("run", write_config(), "--scheduler", address, status=2)
    assert "distributed.comm.tls" in output
