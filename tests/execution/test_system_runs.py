"""A system has every guarantee of a run: the same bytes however it is computed, and reports."""

import json
import shutil
from pathlib import Path

import pytest
import yaml
from distributed import LocalCluster
from support import DC, SCORE, SEED, assert_mean, tables, truncated

import levysim
from levysim.storage.checkpoints import Checkpoints

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::levysim.LevysimWarning"),
]
COMMANDS = ["simulate", "run", "estimate"]
SHIPPED = ["heston", "bates", "oscillator"]
SYSTEM = {
    "sde": {
        "states": {
            "S": {"x0": 1, "diffusion": "sqrt(v) * S", "jump": {"J": "S * z / 4"}},
            "v": {
                "x0": 0.04,
                "drift": "0.04 - v",
                "diffusion": "0.2 * sqrt(v)",
                "jump": {"J": "z^2 / 20", "K": "z / 50"},
                "bounds": [0, "inf"],
            },
        },
        "correlation": {"S v": -0.5},
    },
    "drivers": {"J": truncated(0.8), "K": {"type": "points", "sizes": 1, "rates": 1}},
    "methods": {"DC": DC},
    "grids": {"benchmark": 5, "coarse": [2, 3]},
    "times": [0.3, 1],
    "quantities": {"product": "S * v"},
    "tolerance": "5%",
    "monte_carlo": {"paths": 96, "seed": SEED},
}


@pytest.fixture
def path(tmp_path):
    written = tmp_path / "system.yaml"
    written.write_text(yaml.safe_dump(SYSTEM, sort_keys=False), encoding="utf-8")
    return written


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        yield cluster.scheduler_address


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


def in_full(command):
    return ["--verbose"] if command == "run" else []


@pytest.mark.parametrize("command", ["simulate", slow("run"), slow("estimate")])
def test_one_worker_and_two_give_the_same_bytes(invoke, path, command):
    for workers in (1, 2):
        output = invoke(command, path, "--workers", workers, "--out", workers, *in_full(command))
    assert tables("1") == tables("2")
    assert "corr(W[S], W[v]) = -0.5" in output


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_an_interrupted_job_resumes_to_the_same_bytes(invoke, path, command, monkeypatch):
    write = Checkpoints.write

    def write_and_interrupt(*arguments, **options):
        write(*arguments, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "write", write_and_interrupt)
        invoke(command, path, "--workers", 2, "--out", "resumed", status=130)
    assert len(list(Path("resumed").rglob("*.npz"))) == 1
    invoke(command, path, "--workers", 1, "--out", "resumed")
    invoke(command, path, "--workers", 1, "--out", "whole")
    assert tables("resumed") == tables("whole")
    if command != "estimate":
        assert json.loads(Path("resumed/run.json").read_bytes())["paths_reused"] == 48


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_a_cluster_gives_the_local_bytes(invoke, path, command, scheduler):
    invoke(command, path, "--scheduler", scheduler, "--out", "cluster")
    invoke(command, path, "--workers", 1, "--out", "local")
    assert tables("cluster") == tables("local")


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "estimate"])
def test_a_point_of_a_sweep_is_that_system_alone(invoke, path, command):
    sweeps = ["--sweep", "sde.correlation.S v=-0.5,0.5", "--sweep", "sde.states.v.x0=0.04,0.09"]
    output = invoke(command, path, *sweeps, "--workers", 1, "--out", "swept", *in_full(command))
    assert "The first point has these equations" in output
    settings = ["--set", "sde.correlation={S v: 0.5}", "--set", "sde.states.v.x0=0.09"]
    invoke(command, path, *settings, "--workers", 1, "--out", "alone")

    swept = levysim.read_results("swept")
    points = [tables(Path("swept", point["folder"])) for point in swept.record["points"]]
    assert [point == tables("alone") for point in points] == [False, False, False, True]
    assert swept.keys == ["sde.correlation.S v", "sde.states.v.x0"]


@pytest.mark.slow
@pytest.mark.parametrize(("command", "table"), [("run", "errors"), ("estimate", "estimates")])
def test_stored_results_are_read_and_reported_again(invoke, command, table):
    outcome = getattr(levysim, command)(levysim.build(SYSTEM), workers=1, out="stored")
    report = Path("stored/report.md").read_text(encoding="utf-8")
    Path("stored/report.md").unlink()
    shutil.rmtree("stored/checkpoints")

    read = levysim.read_results("stored")
    assert getattr(read, table).equals(getattr(outcome, table))
    for text in (invoke("report", "stored", "--verbose"), read._repr_html_(), report):
        assert "dv = (0.04 - v) dt" in text and "(shared by S, v)" in text
        assert ("by default the first state" in text) == (command == "run")
    assert Path("stored/report.md").read_text(encoding="utf-8") == report


def with_its_first_method(name):
    config = levysim.example(name).config
    method, settings = next(iter(config["methods"].items()))
    return levysim.build(config | {"methods": {method: settings}})


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_system_is_estimated_to_its_exact_values(name):
    outcome = levysim.estimate(with_its_first_method(name), "2%", workers=1)
    estimates = outcome.estimates
    assert outcome.converged
    reach = SCORE * estimates["se"] + estimates["bias"]
    assert (abs(estimates["value"] - estimates["exact"]) < reach).all()


@pytest.mark.parametrize("name", ["heston", "bates", slow("oscillator")])
def test_a_shipped_system_is_simulated_with_its_exact_means(name):
    study = with_its_first_method(name)
    for by_name in levysim.simulate(study, workers=1).quantities.values():
        for quantity in study.quantities:
            assert_mean(by_name[quantity.name], quantity.exact)
