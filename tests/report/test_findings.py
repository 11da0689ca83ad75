"""The sentences that a report draws from the errors."""

import re
from pathlib import Path

import pytest
from support import NO_JUMPS, findings_of, study

import levysim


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
