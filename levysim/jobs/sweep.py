"""A command over a sweep. Each point is a whole job in a subfolder, and their tables are joined."""

import hashlib
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from levysim.analysis import sweeps
from levysim.analysis.sweeps import SweepResults
from levysim.handle import Point, Study, Sweep
from levysim.jobs.command import Command, Finished, Output, TableCommand, Workplace
from levysim.report import sweeps as sweep_report
from levysim.report.document import Block
from levysim.report.repeating import with_settings
from levysim.runs.executors import Observer
from levysim.runs.folders import Identity
from levysim.runs.runner import Runner

Perform = Callable[[Command[Any], Study, Runner, Output | None, str], Finished]

_LONGEST_NAME = 80  # characters of a point's folder: readable, yet short enough for a path's limit
_DIGEST_LENGTH = 8  # hex digits, which tell apart the names that were cut or cleaned
_ALMOST_WHOLE = 0.999  # of a point: it counts as finished only once its job has returned


class Swept(TableCommand[SweepResults]):
    def __init__(self, command: TableCommand[Any], perform: Perform) -> None:
        """`perform` does the job of one point."""
        self._command = command
        self._perform = perform
        self.name = f"{command.name} --sweep"
        self.needs = command.needs
        self.folder_suffix = command.folder_suffix
        self.csv_files = command.csv_files

    def refuse_incomplete(self, study: Study) -> None:
        for point in _sweep_of(study).points:
            self._command.refuse_incomplete(point.study)

    def identity(self, study: Study, engine: str) -> Identity:
        sweep = _sweep_of(study)
        of_points = [self._command.identity(point.study, engine) for point in sweep.points]
        return Identity(
            self.name,
            fingerprint=f"{sweep.identity}-{engine}",
            loops=min(identity.loops for identity in of_points),
            revision=max(identity.revision for identity in of_points),
        )

    def drawn_files(self) -> tuple[str, ...]:
        from levysim.report import writer

        return writer.SWEEP_FILES

    def compute(self, study: Study, workplace: Workplace) -> SweepResults:
        sweep = _sweep_of(study)
        jobs = self._perform_points(sweep, workplace)
        outcomes = [job.outcome for job in jobs]
        record = workplace.identity.stamp()
        for count in ("paths_simulated", "paths_reused"):
            record[count] = sum(outcome.record[count] for outcome in outcomes)
        workplace.runner.observer.resuming(record["paths_reused"])
        record |= {
            "config": study.config,
            "loops": workplace.identity.loops,
            "points": _point_records(sweep, jobs),
            "seconds": round(time.perf_counter() - workplace.started, 3),
        }
        return SweepResults(outcomes, record)

    def _perform_points(self, sweep: Sweep, workplace: Workplace) -> list[Finished]:
        observer = _AcrossPoints(workplace.runner.observer, len(sweep.points))
        runner = replace(workplace.runner, observer=observer, opened=workplace.executor)
        jobs = []
        for point in sweep.points:
            output = None
            if workplace.output:
                subfolder = workplace.output.folder / _folder_name(sweep, point)
                output = Output(subfolder, exact=False, force=workplace.output.force)
            swept_values = dict(zip(sweep.keys, point.labels, strict=True))
            arguments = with_settings(workplace.arguments, swept_values)
            jobs.append(self._perform(self._command, point.study, runner, output, arguments))
            observer.finished += 1
        return jobs

    def save(self, outcome: SweepResults, folder: Path) -> None:
        sweeps.save(outcome, folder)

    def load(self, folder: Path) -> SweepResults:
        return sweeps.load(folder, self._command.load)

    def reading(self, outcome: SweepResults) -> list[Block]:
        return sweep_report.for_terminal(outcome)

    def brief_reading(self, outcome: SweepResults) -> list[Block]:
        return sweep_report.in_brief(outcome)

    def has_succeeded(self, outcome: SweepResults) -> bool:
        return all(map(self._command.has_succeeded, outcome.points))


class _AcrossPoints(Observer):
    """Tells each point's progress as the whole sweep's."""

    def __init__(self, observer: Observer, count: int) -> None:
        self._observer = observer
        self._count = count
        self.finished = 0

    def say(self, message: str) -> None:
        self._observer.say(message)

    def resuming(self, paths: int, total: int | None = None) -> None:
        """That is told once, for all points."""

    def progress(self, done: float, total: float, unit: str = "paths") -> None:
        points_done = self.finished + _ALMOST_WHOLE * done / total
        self._observer.progress(points_done, self._count, "points")


def _sweep_of(study: Study) -> Sweep:
    assert study.sweep
    return study.sweep


def _point_records(sweep: Sweep, jobs: Sequence[Finished]) -> list[dict[str, Any]]:
    return [
        {"values": point.labels, "folder": job.folder.name if job.folder else None}
        for point, job in zip(sweep.points, jobs, strict=True)
    ]


def _folder_name(sweep: Sweep, point: Point) -> str:
    """It depends on the point alone, so that a longer sweep finds it again."""
    settings = sorted(zip(sweep.keys, point.labels, strict=True))
    name = ",".join(f"{key}={label}" for key, label in settings)
    safe = re.sub(r"[^A-Za-z0-9=,._+-]", "_", name)[:_LONGEST_NAME]
    # Some file systems ignore letter case, and a dot at the end.
    could_clash = any(label != label.lower() or label.endswith(".") for label in point.labels)
    if safe == name and not could_clash:
        return name
    digest = hashlib.sha256(name.encode()).hexdigest()
    return f"{safe}-{digest[:_DIGEST_LENGTH]}"
