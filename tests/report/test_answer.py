"""The sentences that a report draws from the errors, and the commands that it advises."""

import re
import shlex
from pathlib import Path

import pytest
from support import AR, NO_JUMPS, OMIT, ROOT, findings_of, record_of, study, truncated

import levysim
from levysim.report import answer, brief, sweeps
from levysim.storage.results import MEANINGS, OMITTED


def test_the_sup_limit_is_told_only_with_a_gaussian_term():
    results = levysim.run(study(sde={"drift": "-x", "x0": 1}, measure=NO_JUMPS))
    assert "cannot fall faster" not in findings_of(results)


@pytest.mark.parametrize(
    ("changes", "setting"),
    [({}, "reference=shared"), ({"protocol": "published"}, "protocol=coupled")],
)
def test_no_command_is_printed_twice(invoke, write_config, no_figures, changes, setting):
    output = invoke("run", write_config(**changes).name, "--verbose")
    for text in (output, Path("results/s/report.md").read_text(encoding="utf-8")):
        commands = re.findall(r"^ +(levysim run .*)$", text, re.MULTILINE)
        assert f"levysim run s.yaml --set {setting}" in commands
        assert len(commands) == len(set(commands))


def test_advice_that_is_followed_twice_sets_its_key_once(invoke, write_config, no_figures):
    additive = {"sde": {}, "measure": truncated(1), "error": "terminal", "reference": "shared"}
    write_config(methods={"my AR": AR | OMIT | {"eps": 0.5}}, paths=500, **additive)
    words = ["run", "s.yaml", "--set", "p=1"]
    cutoffs = []
    for _ in range(2):
        words = shlex.split(re.search(r"levysim (run .*)", invoke(*words))[1])
        *kept, last = words
        assert kept == ["run", "s.yaml", "--set", "p=1", "--set"]
        cutoffs.append(float(last.removeprefix("methods.my AR.eps=")))
    assert cutoffs[1] < cutoffs[0]


def test_a_swept_value_replaces_one_that_was_set(invoke, write_config, no_figures):
    write_config()
    invoke("run", "s.yaml", "--set", "sde.x0=5", "--sweep", "sde.x0=1", "--out", "o")
    assert record_of("o/sde.x0=1")["arguments"] == "s.yaml --set sde.x0=1"


def test_a_lead_in_a_part_of_the_error_says_so_wherever_it_is_worded():
    methods = {"fine": AR | OMIT | {"eps": 0.1}, "crude": AR | OMIT | {"eps": 0.9}}
    swept = levysim.run(study(methods=methods, paths=500, p=1), sweep={"sde.x0": [0]})
    (point,) = swept.points
    scope = f"judged by {MEANINGS[OMITTED]}"
    assert f"fine is ahead, {scope}" in answer.blocks(point)[0].text
    assert f"fine is ahead of crude on 3 of 3 grids, {scope}" in findings_of(point)
    assert f"fine is ahead at every point, {scope}" in answer.of_a_sweep(swept).text


def test_the_verdict_is_on_the_finest_grid_that_supports_one():
    results = levysim.read_results(ROOT / "results/paper/coupled/alpha10")
    rows = results.differences.query("p == 2")
    k = rows["k"][rows["ahead"] != ""].max()
    table, verdict, *_ = brief.blocks(results)
    assert k < rows["k"].max() and f"at k = {k} " in table.caption
    assert verdict.text.startswith(f"At k = {k} and p = 2, DC is ahead")
    assert "No finer grid supports this verdict, since what the benchmark" in verdict.text


def test_a_coarser_grid_decides_between_methods_of_which_none_is_the_first():
    """A and B have one cutoff at k = 5, and B has the smaller one on coarser grids."""
    cutoffs = {"worst": 0.95, "A": "3.2 / n", "B": 0.1}
    methods = {name: AR | OMIT | {"eps": eps} for name, eps in cutoffs.items()}
    additive = {"sde": {}, "measure": truncated(1), "error": "terminal", "reference": "shared"}
    swept = levysim.run(study(methods=methods, paths=1000, **additive), sweep={"sde.x0": [0]})
    assert answer.blocks(swept.points[0])[0].text.startswith(
        "At k = 4 and p = 2, B is ahead of all"
    )
    table, verdict, *_ = sweeps.in_brief(swept)
    assert "B at k = 4" in table.rows[0] and "(k = 4)" in verdict.text
