"""Reports from stored folders."""

import ntpath
import os
from pathlib import Path

from support import tables


def test_a_joint_report_across_drives(invoke, write_config, no_figures, monkeypatch):
    for name in "ab":
        invoke("run", write_config(), "--out", f"results/{name}")
    monkeypatch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("C:/a", "D:/b"))
    monkeypatch.setattr(os.path, "commonpath", lambda _: ntpath.commonpath(["C:/a", "D:/b"]))
    invoke("report", "results/a", "results/b")
    assert Path("results/a").resolve().as_posix() in Path("results/summary/report.md").read_text()


def test_report_refuses_a_cut_table(invoke, write_config, no_figures):
    invoke("run", write_config(), "--out", "o")
    for name, whole in tables("o").items():
        for kept in (whole[:-3], whole.partition(b"\n")[0] + b"\n", b""):
            Path("o", name).write_bytes(kept)
            assert name in invoke("report", "o", status=2)
        Path("o", name).write_bytes(whole)
    assert "holds a study" in invoke("report", "o", "--out", "o", "--force", status=2)


def test_other_studies_give_an_overview(invoke, write_config, no_figures):
    invoke("run", write_config("a.yaml", title="First"), write_config("b.yaml", error="terminal"))
    invoke("report", "results/a", "results/b")
    report = Path("results/summary/report.md").read_text(encoding="utf-8")
    assert "## First" in report and "(../b/errors.png)" in report
