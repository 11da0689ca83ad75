"""What sets one command apart from another."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from levysim.config.schema import Needs
from levysim.handle import Study
from levysim.report.document import Block
from levysim.runs.checkpoints import Checkpoints
from levysim.runs.executors import Executor
from levysim.runs.folders import Identity
from levysim.runs.runner import Runner
from levysim.study.settings import fingerprint
from levysim.terminal import duration

Outcome = TypeVar("Outcome")


class Output(NamedTuple):
    """Where a job is asked to write."""

    folder: Path
    exact: bool  # or else a folder beside it will do
    force: bool


class Prepared(NamedTuple):
    """A study as a command computes and stores it."""

    study: Study
    choices: dict[str, Any]  # what was chosen for it, as entries of run.json


@dataclass(frozen=True)
class Workplace:
    """What a command is given to compute with."""

    runner: Runner
    executor: Executor
    identity: Identity
    output: Output | None  # with the folder that was claimed; None if nothing is written
    arguments: str  # of the command line that repeats this job
    started: float  # by `time.perf_counter`
    choices: dict[str, Any]  # those of `Prepared`

    def checkpoints(self) -> Checkpoints | None:
        if self.output is None:
            return None
        return Checkpoints(self.output.folder, self.identity.fingerprint)


class Command(ABC, Generic[Outcome]):
    """One kind of job. The methods are in the order in which a job calls them."""

    name: str  # in run.json
    needs: Needs  # told with a config's other mistakes, where the command is known as it is read
    folder_suffix: str  # follows the config's stem in the name of the default folder
    csv_files: tuple[str, ...]  # all that it may write

    @abstractmethod
    def refuse_incomplete(self, study: Study) -> None:
        """Raise `InputError` if the study lacks something that this command needs."""

    def prepared(self, study: Study, runner: Runner) -> Prepared:
        return Prepared(study, choices={})

    def identity(self, study: Study, engine: str) -> Identity:
        """What decides whether the job may continue what a folder holds."""
        settings = study.settings
        return Identity(
            self.name, fingerprint(settings.config, engine), settings.loops, settings.revision
        )

    @abstractmethod
    def drawn_files(self) -> tuple[str, ...]:
        """The report and the figures that it may write. This imports matplotlib."""

    @abstractmethod
    def compute(self, study: Study, workplace: Workplace) -> Outcome: ...

    @abstractmethod
    def save(self, outcome: Outcome, folder: Path) -> None:
        """Write the CSV files and run.json."""

    @abstractmethod
    def reading(self, outcome: Outcome) -> list[Block]:
        """What a terminal shows of the outcome."""

    def brief_reading(self, outcome: Outcome) -> list[Block]:
        """What it shows without --verbose."""
        return self.reading(outcome)

    @abstractmethod
    def closing(self, outcome: Outcome, folder: Path | None) -> str:
        """The last words on a terminal, which say where the files are."""

    def has_succeeded(self, outcome: Outcome) -> bool:
        """If not, the outcome is still written and shown, and the exit status is 1."""
        return True


class TableCommand(Command[Outcome]):
    """A command whose outcome is a set of tables, which can be read back, and joined in a sweep."""

    @abstractmethod
    def load(self, folder: Path) -> Outcome:
        """What `save` wrote."""

    def closing(self, outcome: Any, folder: Path | None) -> str:
        return f"Took {duration(outcome.record['seconds'])}. Tables and figures are in {folder}"


class Finished(NamedTuple):
    """An outcome, with the command that can read it out."""

    command: Command[Any]
    outcome: Any
    folder: Path | None
