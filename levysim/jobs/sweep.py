"""A job over a sweep. Each point is a whole job in a subfolder, and their tables are joined."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from levysim.config.document import plain
from levysim.execution.executors import Observer
from levysim.jobs.job import Finished, Job, Options, started
from levysim.outcomes import sweeps
from levysim.outcomes.sweeps import SweepResults
from levysim.report.document import REPORT, figure_files, with_settings
from levysim.storage.folders import Claim
from levysim.storage.records import Identity, Record
from levysim.study import Study, Sweep

_LONGEST_NAME = 80  # characters of a point's folder: readable, yet short enough for a path's limit
_DIGEST_LENGTH = 8  # hex digits, which tell apart the names that were cut or cleaned
_ALMOST_WHOLE = 0.999  # of a point: it counts as finished only once its job has returned

_Command = Callable[[Study, Options], Finished]


def sweep(
    study: Study,
    options: Options,
    command: _Command,
    identity_of: Callable[[Study, str], Identity],
    csv_files: Callable[[dict[str, Any]], list[str]],
) -> Finished:
    """Call `command`, which is `run` or `estimate`, on each point. The outcome is a `SweepResults`.

    `identity_of(study, engine)` and `csv_files(config)` describe the job of one point.
    """
    swept, config, engine = study.sweep, study.config, options.runner.engine
    assert swept
    identities = [identity_of(point.study, engine) for point in swept.points]
    identity = Identity(
        command=f"{identities[0].command} --sweep",
        fingerprint=f"{swept.identity}-{engine}",
        loops=min(each.loops for each in identities),
        revision=max(each.revision for each in identities),
    )
    # A swept key may give later points a section, and so a table, that the first one lacks.
    sections = dict.fromkeys(plain(key).partition(".")[0] for key in config["sweep"])
    claim = Claim(identity, config, [*csv_files(sections | config), REPORT, *figure_files("sweep")])

    with started(claim, options, lambda stored: _loss(stored, swept)) as job:
        points = _finish_points(job, swept, options, command)
        outcomes = [point.outcome for point in points]
        record = identity.stamp()
        for count in ("paths_simulated", "paths_reused"):
            record[count] = sum(outcome.record[count] for outcome in outcomes)
        options.runner.observer.resuming(record["paths_reused"])
        record |= {
            "config": config,
            "loops": identity.loops,
            "points": [
                {"values": point.labels, "folder": done.folder.name if done.folder else None}
                for point, done in zip(swept.points, points, strict=True)
            ],
            "seconds": job.seconds,
        }
        whole = job.finish(SweepResults(outcomes, record), sweeps.save)
    of_points = [warning for point in points for warning in point.warnings]
    return whole._replace(warnings=of_points + whole.warnings)


def _finish_points(job: Job, swept: Sweep, options: Options, command: _Command) -> list[Finished]:
    observer = _SweepObserver(job.runner.observer, len(swept.points))
    runner = replace(job.runner, observer=observer, opened=job.executor)
    finished = []
    for point in swept.points:
        values = dict(zip(swept.keys, point.labels, strict=True))
        of_the_point = Options(
            runner,
            folder=job.files.folder / _folder_name(values) if job.files else None,
            is_exact=False,
            force=options.force,
            arguments=with_settings(options.arguments, values),
        )
        finished.append(command(point.study, of_the_point))
        observer.finished += 1
    return finished


class _SweepObserver(Observer):
    """Reports each point's progress as a part of the whole sweep's."""

    def __init__(self, observer: Observer, points: int) -> None:
        self._observer = observer
        self._points = points
        self.finished = 0

    def say(self, message: str) -> None:
        self._observer.say(message)

    def resuming(self, paths: int, total: int | None = None) -> None:
        """The sweep reports the reused paths once, for all points."""

    def progress(self, done: float, total: float, unit: str = "paths") -> None:
        points_done = self.finished + _ALMOST_WHOLE * done / total
        self._observer.progress(points_done, self._points, "points")


def _loss(stored: Record, swept: Sweep) -> str:
    """Name a stored point that this sweep lacks. The points' own jobs check their settings."""
    points = {frozenset(zip(swept.keys, point.labels, strict=True)) for point in swept.points}
    keys = list(stored.get("config", {}).get("sweep", ()))
    for labels in (point["values"] for point in stored.get("points", ())):
        if frozenset(zip(keys, labels, strict=True)) not in points:
            return f"tables with {sweeps.point_name(keys, labels)}, which this sweep leaves out"
    return ""


def _folder_name(values: dict[str, str]) -> str:
    """Name a point's folder by its values alone, so that a longer sweep finds it again."""
    name = ",".join(f"{key}={label}" for key, label in sorted(values.items()))
    safe = re.sub(r"[^A-Za-z0-9=,._+-]", "_", name)[:_LONGEST_NAME]
    # Some file systems ignore letter case, and a dot at the end.
    could_clash = any(label != label.lower() or label.endswith(".") for label in values.values())
    if safe == name and not could_clash:
        return name
    digest = hashlib.sha256(name.encode()).hexdigest()
    return f"{safe}-{digest[:_DIGEST_LENGTH]}"
