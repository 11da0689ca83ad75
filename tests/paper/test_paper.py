"""The paper's Table 1 and figures, from three studies."""

from pathlib import Path

import pandas as pd
import pytest
import yaml
from support import ROOT, study, truncated

import levysim
from levysim.paper import figures
from levysim.paper.jump_picture import jump_picture
from levysim.report import reproduction


@pytest.mark.slow
def test_the_papers_three_studies_give_table_1(invoke, no_figures):
    for name in ("alpha05", "alpha10", "alpha15"):
        settings = yaml.safe_load((ROOT / f"configs/{name}.yaml").read_bytes())
        settings["methods"] = dict(zip(["A&R", "D_C"], settings["methods"].values(), strict=True))
        settings |= {"monte_carlo": {"loops": 2, "paths": 16}, "p": [2, 4]}
        levysim.run(levysim.build(settings), out=f"r/{name}")
    folders = sorted(Path("r").iterdir(), reverse=True)
    Path("mine").mkdir()
    Path("mine/report.md").write_text("my notes")
    assert "--force" in invoke("report", *folders, "--out", "mine", status=2)
    assert "Of the 48 cells" in invoke("report", *folders)
    cells = pd.read_csv("r/summary/comparison.csv").set_index(["alpha", "k", "p"])
    assert cells["printed"][1.5, 9, 4] == 0.051622
    differences = levysim.read_results("r/alpha15").differences.set_index(["k", "p"])["difference"]
    assert cells["difference"][1.5, 9, 4] == pytest.approx(differences[9, 4])
    latex = Path("r/summary/table1.tex").read_text(encoding="utf-8")
    assert r"A\&R minus error of D\_C" in latex and f"{differences[9, 4]:.6f}" in latex


@pytest.mark.parametrize(
    "change",
    [
        {"methods.DC.step": "milstein"},
        {"methods.DC.step": "tamed"},
        {"methods.DC.small_jumps": "omit"},
        {"measure.intensity": "1 + t"},
        {"methods.DC.nodes": "regular"},
        {"methods.AR.eps": "n^(-1/3)"},
    ],
    ids=str,
)
def test_another_study_is_not_taken_for_the_papers(change):
    coupled = {"protocol": "coupled"}
    assert reproduction.alpha_of(levysim.example("alpha05", coupled).config) == 0.5
    assert reproduction.alpha_of(levysim.example("alpha05", coupled | change).config) is None


def test_the_picture_of_cutoffs_names_its_smallest_jump():
    methods = {name: {"cutting": "fixed", "eps": eps} for name, eps in (("A", 0.02), ("B", 0.1))}
    picture = jump_picture(study(methods=methods, measure=truncated(1)).plan)
    assert "of size 0.002 to 0.3" in figures.cutoffs(picture, "").get_suptitle()
