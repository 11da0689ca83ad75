"""The steps that every job shares: open the workers, claim a folder, and write the outcome."""

import json
import platform
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from levysim.errors import explained_failures
from levysim.execution.executors import Executor
from levysim.execution.runner import Runner
from levysim.files import write_atomically
from levysim.mlmc import estimates
from levysim.outcomes import sweeps
from levysim.plan.settings import Settings
from levysim.report.document import FORMATS
from levysim.storage.checkpoints import Checkpoints
from levysim.storage.folders import Claim, claimed
from levysim.storage.ownership import OwnFiles
from levysim.storage.records import KEPT_CONFIG, RECORD, Record, read_record
from levysim.storage.results import load_results
from levysim.version import __version__


@dataclass(frozen=True)
class Options:
    """How a job is computed, and where it is written."""

    runner: Runner
    folder: Path | None = None  # None if nothing is written
    is_exact: bool = True  # if not, the job may go to folder-2, folder-3, ...
    force: bool = False
    arguments: str = "CONFIG"  # of the command line that repeats the job


class Finished(NamedTuple):
    outcome: Any
    folder: Path | None
    warnings: list[str]  # on its files: those that were copied aside, and those not drawn


@dataclass
class Job:
    """A job that has started: its workers are open, and its folder is locked."""

    claim: Claim
    runner: Runner
    executor: Executor
    files: OwnFiles | None  # None if nothing is written
    started: float = field(default_factory=time.perf_counter)

    @property
    def seconds(self) -> float:
        return round(time.perf_counter() - self.started, 3)

    def checkpoints(self) -> Checkpoints | None:
        if self.files is None:
            return None
        identity = self.claim.identity
        return Checkpoints(self.files.folder, identity.fingerprint, identity.revision)

    def record(self, settings: Settings) -> Record:
        """Return the entries of run.json that `run`, `estimate` and `simulate` all have."""
        record = self.claim.identity.stamp() | {
            "config": settings.config,
            "seed": settings.seed,
            "engine": self.runner.engine,
            "workers": self.executor.workers,
            "seconds": self.seconds,
            "versions": dict(_versions()),
        }
        sde = settings.sde
        if sde.intensities:
            record["intensity_caps"] = [
                {"driver": ".".join(sde.jump_terms[driver].key), "cap": intensity.cap}
                for driver, intensity in sde.intensities.items()
            ]
        return record

    def finish(self, outcome: Any, save: Callable[[Any, Path], None]) -> Finished:
        """Replace the folder's results. `save` writes the outcome's CSV files and run.json."""
        if self.files is None:
            return Finished(outcome, folder=None, warnings=[])
        from levysim.jobs import reports  # matplotlib is slow to import

        folder = self.files.folder
        outdated = self.files.names.difference(self.claim.files)
        with self.files.replacing(outdated.union(self.claim.files)):
            # Which figures there are may depend on the outcome, and no earlier one must stay.
            for name in outdated.union(name for name in self.claim.files if name.endswith(FORMATS)):
                (folder / name).unlink(missing_ok=True)
            save(outcome, folder)
            undrawn = reports.draw(outcome, folder)
        return Finished(outcome, folder, [*self.files.warnings, *undrawn])


@contextmanager
def started(claim: Claim, options: Options, loss: Callable[[Record], str]) -> Iterator[Job]:
    """Open the workers and claim the folder, for the length of the block.

    Settings on which no path depends may change while a folder is continued, so a job may give
    less than is stored. `loss` takes the stored run.json, and describes what would be lost or
    returns "". Results that would be lost are copied aside.
    """
    runner = options.runner
    # The workers come before the folder, so that nothing is replaced for a job that cannot start.
    with explained_failures(), runner.executor() as executor:
        if options.folder is None:
            yield Job(claim, runner, executor, files=None)
            return
        exact, force, say = options.is_exact, options.force, runner.observer.say
        with claimed(options.folder, claim, exact=exact, force=force, say=say) as files:
            if stored := read_record(files.folder / RECORD):
                if stored.get("revision", 0) < claim.identity.revision:
                    files.keep("results that levysim now computes differently")
                elif lost := loss(stored):
                    files.keep(lost)
            if KEPT_CONFIG in claim.files:
                text = json.dumps(claim.config, ensure_ascii=False) + "\n"
                with files.replacing([KEPT_CONFIG]):
                    write_atomically(files.folder / KEPT_CONFIG, text)
            yield Job(claim, runner, executor, files)


def dropped_values(key: str, stored: Record, config: dict[str, Any]) -> str:
    """Describe the loss if `config` lacks a stored value of `key`, which had rows of its own."""
    dropped = set(stored.get("config", {}).get(key, ())) - set(config.get(key, ()))
    return f"results for {key} = {min(dropped):g}, which this job leaves out" if dropped else ""


def read_outcome(folder: Path) -> Any:
    """Return the outcome that `run` or `estimate` has written to a folder."""
    match read_record(folder / RECORD).get("command"):
        case "estimate":
            return estimates.load(folder)
        case "estimate --sweep":
            return sweeps.load(folder, estimates.load)
        case "run --sweep":
            return sweeps.load(folder, load_results)
    return load_results(folder)  # which also says what is wrong with any other folder


@cache
def _versions() -> dict[str, str]:
    versions = {"levysim": __version__, "python": platform.python_version()}
    return versions | {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
