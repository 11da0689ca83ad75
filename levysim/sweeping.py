"""A sweep as a job: each point is a job of its own, in a subfolder."""

import hashlib
import re
import shlex
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from levysim import jobs
from levysim.analysis import sweeps
from levysim.analysis.sweeps import SweepResults
from levysim.runs import folders
from levysim.runs.executors import Observer
from levysim.runs.runner import Runner
from levysim.study.settings import LADDER
from levysim.study.study import Point, Study, Sweep

_LONGEST_NAME = 80


class _AcrossPoints(Observer):
    """Tells each point's progress as the whole sweep's."""

    def __init__(self, observer: Observer, count: int) -> None:
        self._observer, self._count = observer, count
        self.finished = 0

    def say(self, message: str) -> None:
        self._observer.say(message)

    def resuming(self, paths: int, total: int | None = None) -> None:
        """That is told once, for all points."""

    def progress(self, done: float, total: float, unit: str = "paths") -> None:
        self._observer.progress(self.finished + 0.999 * done / total, self._count, "points")


def folder_name(sweep: Sweep, point: Point) -> str:
    """It depends on the point alone, so that a longer sweep finds it again."""
    name = ",".join(
        f"{key}={label}" for key, label in sorted(zip(sweep.keys, point.labels, strict=True))
    )
    safe = re.sub(r"[^A-Za-z0-9=,._+-]", "_", name)[:_LONGEST_NAME]
    # Some file systems ignore letter case, and a dot at the end.
    if safe == name and all(own == own.lower() and not own.endswith(".") for own in point.labels):
        return name
    return f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _as_options(sweep: Sweep, point: Point) -> str:
    pairs = zip(sweep.keys, point.labels, strict=True)
    return shlex.join(word for key, label in pairs for word in ("--set", f"{key}={label}"))


def compute(
    study: Study,
    command: str,
    runner: Runner,
    output: jobs.Output | None,
    arguments: str = "CONFIG",
) -> tuple[Any, Path | None]:
    """Do `command`, which is run or estimate, for a study or for each point of its sweep."""
    if study.sweep:
        return _sweep(study, command, runner, output, arguments)
    if command == "run":
        return jobs.run(study, runner, output, arguments)
    return jobs.estimate(study, runner, output)


def _sweep(
    study: Study, command: str, runner: Runner, output: jobs.Output | None, arguments: str
) -> tuple[SweepResults, Path | None]:
    whole, started = study.sweep, time.perf_counter()
    assert whole
    for point in whole.points:
        jobs.refuse_incomplete(point.study, command)
    identity = f"{whole.identity}-{runner.engine}"
    loops = min(point.study.loops for point in whole.points) if command == "run" else 0
    revision = max(point.study.revision for point in whole.points) if command == "run" else LADDER
    observer = _AcrossPoints(runner.observer, len(whole.points))
    name = sweeps.COMMANDS[command]
    with jobs.workplace(identity, loops, revision, name, runner, output) as (executor, folder):
        point_runner = replace(runner, observer=observer, opened=executor)
        outcomes: list[Any] = []
        places = []
        for point in whole.points:
            inside = None
            if folder and output:
                inside = jobs.Output(folder / folder_name(whole, point), False, output.force)
            words = f"{arguments} {_as_options(whole, point)}"
            outcome, place = compute(point.study, command, point_runner, inside, words)
            outcomes.append(outcome)
            places.append({"values": point.labels, "folder": place.name if place else None})
            observer.finished += 1
        counts = {
            n: sum(own.record[n] for own in outcomes) for n in ("paths_simulated", "paths_reused")
        }
        runner.observer.resuming(counts["paths_reused"])
        record = folders.stamp(name, identity, revision) | counts
        record |= {"config": study.config, "loops": loops, "points": places}
        joined = SweepResults(
            outcomes, record | {"seconds": round(time.perf_counter() - started, 3)}
        )
        if folder:
            sweeps.save(joined, folder)
            jobs.draw(joined, folder)
    return joined, folder
