"""The command that repeats a run with other settings."""

import re
import shlex
from types import SimpleNamespace

import pytest
from support import AR, OMIT, record_of, truncated

from levysim import quoting
from levysim.quoting import command_line
from levysim.report.repeating import with_settings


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


@pytest.mark.parametrize("platform", ["linux", "win32"])
@pytest.mark.parametrize(
    ("earlier", "key", "is_replaced"),
    [
        ("grids.coarse=[1, 2]", "grids.coarse", True),
        ("grids.coarse = 3", "grids.coarse", True),
        ("reference.eps=0.1", "reference", True),
        ("methods.Ann's.eps=0.1", "methods.Ann's.eps", True),
        ("grids={benchmark: 9}", "grids.benchmark", False),
        ("protocol=coupled", "p", False),
        ('title="a" --set p=2', "p", False),
    ],
)
def test_only_what_the_new_setting_overwrites_goes(
    monkeypatch, platform, earlier, key, is_replaced
):
    monkeypatch.setattr(quoting, "sys", SimpleNamespace(platform=platform))
    arguments = command_line(["my study.yaml", "--set", earlier, "--set", "sde.x0=1"])
    kept = [] if is_replaced else ["--set", earlier]
    expected = ["my study.yaml", *kept, "--set", "sde.x0=1", "--set", f"{key}=4"]
    assert with_settings(arguments, {key: "4"}) == command_line(expected)
