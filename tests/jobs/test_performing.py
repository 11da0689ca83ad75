"""A job that fails after its paths are done."""

from pathlib import Path

import pytest

from levysim.report import style


@pytest.mark.parametrize(
    ("command", "table"),
    [("run", "errors.csv"), ("simulate", "terminal.csv"), ("estimate", "estimates.csv")],
)
def test_the_tables_outlive_a_failure_in_drawing(invoke, write_config, monkeypatch, command, table):
    monkeypatch.setattr(style, "panels", lambda *_, **__: 1 / 0)
    path = write_config(quantities={"q": "cos(x)"}, tolerance=0.1)
    assert "drawing failed" in invoke(command, path, "--out", "out", status=1)
    assert len(Path("out", table).read_text().splitlines()) > 2
