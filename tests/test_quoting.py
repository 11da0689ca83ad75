"""The command that repeats a run is quoted for the system's own shell."""

from types import SimpleNamespace

import pytest
from support import GBM, config, record_of

import levysim
from levysim import quoting
from levysim.report import answer


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(quoting, "sys", SimpleNamespace(platform="win32"))


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        ("C:/a/b.yaml", "C:/a/b.yaml"),
        ("sde.drift=x^2", '"sde.drift=x^2"'),
        ("p=1,2", '"p=1,2"'),
        ('title="a"', '"title=""a"""'),
        ("my folder\\", '"my folder\\\\"'),
    ],
)
def test_windows_gets_double_quotes(windows, word, quoted):
    assert quoting.command_line(["--set", word]) == f"--set {quoted}"


@pytest.mark.usefixtures("windows")
def test_the_command_that_follows_a_runs_advice_is_quoted_so_too():
    results = levysim.run(config(sde=GBM, measure=None, methods={"M": {"step": "euler"}}))
    assert '--set "grids.coarse=[' in answer.blocks(results)[-1].text


@pytest.mark.usefixtures("windows", "no_figures")
def test_the_stored_command_has_them(invoke, write_config, tmp_path):
    write_config("my study.yaml", measure=None, methods=None)
    changes = ["--set", "sde.diffusion=1 + t", "--sweep", "sde.drift=1 - x", "--engine", "numpy"]
    invoke("run", "my study.yaml", *changes, "--out", "o")
    (point,) = tmp_path.glob("o/sde.drift*")
    expected = '"my study.yaml" --set "sde.diffusion=1 + t" --set "sde.drift=1 - x"'
    assert record_of(point)["arguments"] == expected

    table = "sde.tables={f: {at: [0, 1], values: [0, 1]}}"
    invoke("run", "my study.yaml", "--set", table, "--engine", "numpy", "--out", "a b")
    assert record_of("a b")["arguments"] == '"a b/checkpoints/config.json"'
