"""The manual's examples run, and print what it shows. Its links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import ROOT, SCORE, with_slow

import levysim

PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
FENCED = re.compile(r"```(\w+)\n(.*?)```", re.DOTALL)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def assert_shows(printed, shown):
    """Spacing is free, and a line of three dots stands for any text."""

    def words(text):
        return re.escape(" ".join(text.replace("─", "").split()))

    pattern = ".*".join(map(words, re.split(r"^\.\.\.$", shown, flags=re.MULTILINE)))
    assert re.search(pattern, " ".join(printed.replace("─", "").split())), printed


def try_config(config):
    if "tolerance" in config:
        outcome = levysim.estimate(config)
        known = outcome.estimates.dropna(subset="exact")
        assert outcome.converged
        assert (abs(known["value"] - known["exact"]) < SCORE * known["se"] + known["bias"]).all()
    else:
        outcome = levysim.simulate(levysim.build(config, {"grids": {"benchmark": 10}}))
        assert all(np.isfinite(x).all() for x in outcome.terminal.values())


@pytest.mark.parametrize(
    "page", with_slow([page for page in PAGES if FENCED.search(text_of(page))], "docs/recipes.md")
)
def test_the_examples_run_and_print_what_is_shown(page, invoke, no_figures, capsys):
    """Only `sh` blocks are left out: they install, or start servers."""
    Path("configs").symlink_to(ROOT / "configs")
    names = {}
    for language, block in FENCED.findall(text_of(page)):
        if language == "yaml" and (name := re.match(r"# (\S+\.yaml)\n", block)):
            assert f" {name[1]}" in text_of(page).partition(block)[2]  # a command uses it
            Path(name[1]).write_text(block, encoding="utf-8")
        elif language == "yaml":
            for config in yaml.safe_load_all(block):
                try_config(config)
        elif language == "console":
            for command, shown in re.findall(r"\$ levysim (.*)\n([^$]*)", block):
                assert_shows(invoke(*shlex.split(command)), shown)
        elif language == "python":
            exec(block, names)
        elif language == "text":
            assert_shows(capsys.readouterr().out, block)
        else:
            assert language == "sh"


def anchors(page):
    headings = re.findall(
        r"^#+ (.*)", FENCED.sub("", page.read_text(encoding="utf-8")), re.MULTILINE
    )
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [*PAGES, "CHANGELOG.md", "results/paper/report.md", "results/theory/report.md"]
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists() and (not anchor or anchor in anchors(target)), (file, anchor)


@pytest.mark.parametrize(
    "name", [name for name in levysim.__all__ if name.islower() and name[0] != "_"]
)
def test_a_functions_docstring_gives_each_argument_and_the_result(name):
    function = getattr(levysim, name)
    code = function.__code__
    for argument in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]:
        assert f"    {argument}: " in function.__doc__
    assert "Returns:" in function.__doc__
