"""The tutorial notebook runs, and shows what its text says."""

import json

import numpy as np
import pytest
from support import ROOT, assert_mean


@pytest.mark.filterwarnings("error::levysim.LevysimWarning")
def test_the_tutorial_runs_without_a_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook = json.loads((ROOT / "docs/tutorial.ipynb").read_bytes())
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells)
    names = {}
    for cell in cells:
        exec("".join(cell["source"]), names)

    assert_mean(names["at_the_end"], np.exp(names["r"]))
    assert names["price"].converged
    assert set(names["results"].differences["ahead"]) == {"Gaussian"}
    assert not list(tmp_path.iterdir())
