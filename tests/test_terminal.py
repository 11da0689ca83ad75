"""The progress of an estimate, whose plan may grow."""

import itertools

from levysim import terminal


def test_progress_gives_the_time_left_and_says_why_it_falls(monkeypatch, capsys):
    clock = itertools.count(0, 10)
    now = [0]
    monkeypatch.setattr(terminal.time, "monotonic", lambda: now[0])
    with terminal.Display() as display:
        for (done, total), now[0] in zip([(0, 4), (2, 4), (4, 400)], clock, strict=False):
            display.progress(done, total, unit="")
    half, fallen = capsys.readouterr().err.splitlines()
    assert half.startswith("50%") and half.endswith("10 s left") and "down" not in half
    assert fallen.startswith("1%") and "down from 50%" in fallen and fallen.endswith("33 min left")
