"""The steps of every job: check the study, open the workers, claim a folder, compute and write."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from levysim.errors import InputError, RunError
from levysim.files import write_atomically
from levysim.handle import Study
from levysim.jobs.command import Command, Finished, Output, TableCommand, Workplace
from levysim.jobs.estimate import Estimate
from levysim.jobs.run import Run
from levysim.jobs.simulate import Simulate
from levysim.jobs.sweep import Swept
from levysim.quoting import command_line
from levysim.runs import checkpoints, folders
from levysim.runs.runner import Runner

KEPT_CONFIG = f"{checkpoints.FOLDER}/config.json"


def perform(
    command: Command[Any],
    study: Study,
    runner: Runner,
    output: Output | None,
    arguments: str = "CONFIG",
) -> Finished:
    """Do a command for a study, or for each point of its sweep.

    `arguments` are those of the command line that repeats the job.
    """
    if study.sweep:
        command = _swept(command)
    command.refuse_incomplete(study)
    as_given = study
    with explained_failures():
        study, choices = command.prepared(study, runner)
    identity = command.identity(study, runner.engine)
    started = time.perf_counter()
    # The workers come before the folder, so that nothing is replaced for a job that cannot start.
    with (
        explained_failures(),
        runner.executor() as executor,
        _claimed(output, identity, runner) as claimed,
    ):
        if claimed and (kept := _keep_config(as_given, claimed.folder)):
            arguments = command_line([kept.as_posix()])
        workplace = Workplace(runner, executor, identity, claimed, arguments, started, choices)
        outcome = command.compute(study, workplace)
        folder = claimed.folder if claimed else None
        if folder:
            command.save(outcome, folder)
            draw(outcome, folder)
    return Finished(command, outcome, folder)


def _keep_config(study: Study, folder: Path) -> Path | None:
    """If it has tables, so that the job can be continued or repeated without their files."""
    path = folder / KEPT_CONFIG
    config = study.config
    if "tables" not in config["sde"]:
        path.unlink(missing_ok=True)  # that of a study which --force has replaced
        return None
    write_atomically(path, json.dumps(config, ensure_ascii=False) + "\n")
    return path


def _swept(command: Command[Any]) -> Swept:
    if not isinstance(command, TableCommand):
        raise InputError(
            f"{command.name} takes no sweep. Choose one point with --set, or remove the key"
        )
    return Swept(command, perform)


# Every command that may have written a folder.
COMMANDS: tuple[Command[Any], ...] = (
    Run(),
    Estimate(),
    Simulate(),
    _swept(Run()),
    _swept(Estimate()),
)


def read_back(folder: Path) -> Finished:
    """The tables that a job has left in a folder."""
    record = folders.read_record(folder / folders.RECORD) or {}
    reader: TableCommand[Any] = Run()  # which says what is wrong with any other folder
    for command in COMMANDS:
        if isinstance(command, TableCommand) and command.name == record.get("command"):
            reader = command
    return Finished(reader, reader.load(folder), folder)


@contextmanager
def explained_failures() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"{error.filename or 'a file'}: {error.strerror or error}") from None
    except MemoryError:
        raise RunError("out of memory. Use fewer paths, grids or methods in one study") from None


@contextmanager
def _claimed(
    output: Output | None, identity: folders.Identity, runner: Runner
) -> Iterator[Output | None]:
    """`output`, with the folder that is locked for the job."""
    if output is None:
        yield None
        return
    files = {
        command.name: (folders.RECORD, *command.csv_files, *command.drawn_files())
        for command in COMMANDS
    }
    claim = folders.Claim(identity, files)
    with folders.claimed(
        output.folder, claim, exact=output.exact, force=output.force, observer=runner.observer
    ) as folder:
        yield output._replace(folder=folder)


def draw(outcome: Any, folder: Path) -> None:
    """Write the report and figures. The tables are saved by then, so a failure loses no number."""
    from levysim.report import writer

    try:
        writer.write(outcome, folder)
    except (OSError, MemoryError):
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {error}".partition("\n")[0]
        raise RunError(f"the CSV files are in {folder}, but drawing failed ({reason})") from error
