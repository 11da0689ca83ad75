"""The estimate command: its files, its engines, and resuming."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from support import GBM, ROOT, tables, truncated

import levysim


@pytest.mark.slow
def test_files_bytes_and_continuing(invoke):
    config = {
        "sde": GBM,
        "measure": truncated(0.5, c=0.05),
        "quantities": {"=a": "x", "NA": "sup(x) > 2"},
    }
    Path("c.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    assert "give a tolerance" in invoke("estimate", "c.yaml", status=2)
    assert "grids" in invoke("run", "c.yaml", status=2)
    assert "valid for estimate" in invoke("check", "c.yaml")

    folder = Path("results/c-estimate")
    assert "=a" in invoke("estimate", "c.yaml", "--tolerance", 0.05, "--workers", 1)
    assert {p.name for p in folder.glob("[!.]*.*")} == {
        "estimates.csv",
        "levels.csv",
        "run.json",
        "report.md",
        "estimates.png",
        "estimates.pdf",
        "levels.png",
        "levels.pdf",
    }
    lines = (folder / "estimates.csv").read_text().splitlines()
    assert lines[0].startswith("method,quantity,value,se,bias,ci_low,ci_high,converged,caveat")
    assert lines[1].startswith("DC,'=a,") and ",true," in lines[1]

    simulated = json.loads((folder / "run.json").read_bytes())["paths_simulated"]
    damaged = sorted(folder.glob("checkpoints/level-*"))[-1]
    damaged.write_bytes(damaged.read_bytes()[:-50])
    assert "Resuming" in invoke("estimate", "c.yaml", "--tolerance", 0.002)
    record = json.loads((folder / "run.json").read_bytes())
    stored = sum(path.stat().st_size for path in folder.glob("checkpoints/*"))
    assert 0 < record["paths_reused"] < simulated and stored < 8 * record["paths_simulated"]
    invoke("estimate", "c.yaml", "--tolerance", 0.002, "--workers", 3, "--out", "fresh")
    assert tables(folder) == tables("fresh")

    assert "no: limit" in invoke("estimate", "c.yaml", "--tolerance", 1e-9, status=1)
    assert not pd.read_csv(folder / "estimates.csv")["converged"].any()


@pytest.mark.slow
def test_both_engines_give_the_same_estimate():
    study = levysim.build(
        {
            "sde": GBM,
            "measure": {"type": "points", "sizes": 0.1, "rates": 2},
            "quantities": {"q": "sup(x)"},
        }
    )
    first, second = (
        levysim.estimate(study, 0.03, engine=engine).estimates for engine in ("numba", "numpy")
    )
    np.testing.assert_allclose(
        first[["value", "se", "bias"]], second[["value", "se", "bias"]], rtol=1e-8
    )


@pytest.mark.slow
def test_a_killed_estimate_resumes_to_the_same_bytes(invoke, no_figures):
    arguments = ["estimate", str(ROOT / "configs/ruin.yaml"), "--tolerance", "0.1%"]
    command = [sys.executable, "-m", "levysim", *arguments, "--out", "killed", "--workers", "1"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while len(list(Path("killed").glob("checkpoints/*.npz"))) < 12:
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    assert not Path("killed/estimates.csv").exists()
    assert "Resuming" in invoke(*arguments, "--out", "killed")
    invoke(*arguments, "--out", "whole")
    assert tables("killed") == tables("whole")
