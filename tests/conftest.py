import gc

import pytest
import yaml
from hypothesis import settings
from support import config
from typer.testing import CliRunner

from levysim.cli import app
from levysim.figures import style

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    """The command line, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        result = CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return run


@pytest.fixture
def write_config(tmp_path):
    def write(name="s.yaml", **changes):
        path = tmp_path / name
        path.write_text(yaml.safe_dump(config(**changes), sort_keys=False), encoding="utf-8")
        return path

    return write


@pytest.fixture
def no_figures(monkeypatch):
    """Rendering is most of a small run's time."""
    monkeypatch.setattr(style, "save", lambda *_: None)


def pytest_collection_finish():
    """The libraries' millions of objects would slow every garbage collection."""
    gc.freeze()
    gc.set_threshold(50_000)
