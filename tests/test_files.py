"""The command that repeats a run is quoted for the system's own shell."""

import mslex
import pytest
from support import record_of

from levysim import files


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(files, "join", mslex.join)
    monkeypatch.setattr(files, "split", mslex.split)


@pytest.mark.usefixtures("windows", "no_figures")
def test_the_stored_command_has_double_quotes_on_windows(invoke, write_config, tmp_path):
    write_config("my study.yaml", measure=None, methods=None)
    changes = ["--set", "sde.diffusion=1 + t", "--sweep", "sde.drift=1 - x", "--engine", "numpy"]
    invoke("run", "my study.yaml", *changes, "--out", "o")
    (point,) = tmp_path.glob("o/sde.drift*")
    expected = '"my study.yaml" --set "sde.diffusion=1 + t" --set "sde.drift=1 - x"'
    assert record_of(point)["arguments"] == expected


@pytest.mark.usefixtures("no_figures")
def test_the_command_names_the_users_config_also_with_a_table(invoke, write_config):
    sde = {"drift": "f(t) * x", "diffusion": "x", "x0": 1, "tables": {"f": {"at": 0, "values": 1}}}
    write_config("mine.yaml", sde=sde, measure=None, methods=None)
    output = invoke("run", "mine.yaml", "--set", "sde.x0=2")
    assert "levysim run mine.yaml --set sde.x0=2 --set" in output
