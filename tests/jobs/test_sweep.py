"""One config as many studies."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import AR, ROOT, study, tables

import levysim
from levysim.config.sweeps import MAX_POINTS

ALPHAS = "measure.alpha=0.5,1.5"


@pytest.mark.slow
def test_each_point_is_the_study_run_alone(invoke, write_config, no_figures):
    path = write_config(sweep={"sde.drift": ["sin(x)", "min(x, 1)"]})
    output = invoke("run", path, "--sweep", ALPHAS)
    assert output.count("Took") == 1
    swept = levysim.read_results("results/s")
    assert swept.errors.columns[:2].tolist() == ["sde.drift", "measure.alpha"]
    assert len(swept.points) == 4
    for point in swept.record["points"]:
        drift, alpha = point["values"]
        changes = ["--set", f"sde.drift={drift}", "--set", f"measure.alpha={alpha}"]
        invoke("run", write_config("alone.yaml"), *changes, "--out", "alone", "--force")
        assert tables("alone") == tables(f"results/s/{point['folder']}")
        rows = swept.errors[
            (swept.errors["sde.drift"] == drift) & (swept.errors["measure.alpha"] == float(alpha))
        ]
        assert rows["error"].tolist() == levysim.read_results("alone").errors["error"].tolist()


@pytest.mark.slow
def test_a_new_value_simulates_only_itself(invoke, write_config, no_figures):
    invoke("run", write_config(), "--sweep", ALPHAS)
    assert "Resuming" in invoke("run", write_config(), "--sweep", "measure.alpha=0.50,1,1.5")
    record = json.loads(Path("results/s/run.json").read_bytes())
    assert (record["paths_simulated"], record["paths_reused"]) == (64, 128)
    Path("results/s/report.md").unlink()
    invoke("report", "results/s")
    assert "3 points" in Path("results/s/report.md").read_text("utf-8")

    swept = levysim.read_results("results/s")
    line = levysim.plot(swept).axes[0].lines[0]
    assert line.get_xdata().tolist() == [0.5, 1, 1.5]
    assert (
        line.get_ydata().tolist()
        == swept.errors.query("k == 5 and method == 'AR'")["error"].tolist()
    )


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("measure.alpha=0.5,2.5", "at measure.alpha = 2.5"),
        ("measure.alhpa=0.5,1", "alpha"),
        ("measure.alpha=", "KEY=VALUES"),
        ("sde.x0=" + ",".join(map(str, range(MAX_POINTS + 1))), f"limit is {MAX_POINTS}"),
    ],
    ids=lambda text: text[:24],
)
@pytest.mark.parametrize("command", ["run", "check"])
def test_all_points_are_validated_before_any_runs(invoke, write_config, command, sweep, message):
    assert message in invoke(command, write_config(), "--sweep", sweep, status=2)
    assert not Path("results").exists()


def test_check_and_the_api(invoke, write_config):
    assert "2 points, and all are valid" in invoke("check", write_config(), "--sweep", ALPHAS)
    cost = levysim.check(study(methods={"AR": AR}), sweep={"methods.AR.eps": np.array([0.1, 0.2])})
    np.testing.assert_allclose(
        cost["expected_jumps"], 2 * (cost["methods.AR.eps"] ** -1.5 - 1) / 1.5
    )
    swept = levysim.run(study(), sweep={"p": [1, 2]})
    assert (swept.errors["sweep.p"] == swept.errors["p"]).all()


@pytest.mark.slow
def test_a_sweep_of_estimates(invoke, no_figures):
    options = ["--tolerance", "1%", "--sweep", "sde.x0=0.5,2", "--out", "swept"]
    output = invoke("estimate", ROOT / "configs/ruin.yaml", *options)
    assert "is largest at sde.x0 = 0.5" in output and "is smallest at sde.x0 = 2" in output
    alone = levysim.estimate(levysim.example("ruin", {"sde.x0": 2}), "1%")
    swept = levysim.read_results("swept")
    assert swept.estimates["value"].iloc[-1] == alone.estimates["value"][0]
    assert levysim.plot(swept).axes[0].get_ylabel() == "E ruin"


def test_a_sweep_over_lists_of_orders(invoke, write_config, no_figures):
    """cost.csv has no column of orders, so its leading column `p` holds the swept lists."""
    invoke("run", write_config(), "--sweep", "p=[1,2],[2,4]")
    assert '"[2, 4]",AR' in Path("results/s/cost.csv").read_text(encoding="utf-8")
