"""`simulate`: solutions on the benchmark grid, with no errors measured."""

from pathlib import Path

from levysim.analysis.simulation import files, solutions
from levysim.analysis.simulation.solutions import WHOLE_PATHS, Simulation, WholePaths
from levysim.config.schema import Needs
from levysim.errors import InputError
from levysim.handle import Study, study_of
from levysim.jobs.command import Command, Workplace
from levysim.report import summary
from levysim.report.document import Block
from levysim.runs import pilot
from levysim.runs.folders import Identity
from levysim.study.plan import Plan
from levysim.study.settings import fingerprint


class Simulate(Command[Simulation]):
    name = "simulate"
    needs = Needs(grids=True)
    folder_suffix = "-paths"
    csv_files = files.CSV_FILES

    def __init__(self, whole_paths: int = WHOLE_PATHS, every_node: bool = False) -> None:
        self._whole = WholePaths(whole_paths, every_node)

    def refuse_incomplete(self, study: Study) -> None:
        if "grids" not in study.config:
            raise InputError("grids.benchmark is missing: paths are drawn on that grid")

    def prepared(self, study: Study) -> Study:
        settings = solutions.benchmark_only(study.settings)
        if settings is not study.settings:
            study = study_of(Plan(settings))
        solutions.refuse_too_many_values(study.plan, self._whole)
        return study

    def identity(self, study: Study, engine: str) -> Identity:
        settings = study.settings
        return Identity(
            self.name, fingerprint(settings.config, engine), settings.loops, settings.revision
        )

    def drawn_files(self) -> tuple[str, ...]:
        from levysim.report import writer

        return writer.PICTURE_FILES

    def compute(self, study: Study, workplace: Workplace) -> Simulation:
        runner, store = workplace.runner, workplace.checkpoints()
        plan, samples, gathering = runner.gather(study.plan, workplace.executor, store)
        trails = pilot.fly(plan, runner.engine, samples)
        record = workplace.identity.stamp() | gathering
        return solutions.simulation(plan, samples, trails, record, self._whole)

    def save(self, outcome: Simulation, folder: Path) -> None:
        files.save(outcome, folder)

    def reading(self, outcome: Simulation) -> list[Block]:
        return summary.of_simulation(outcome)

    def closing(self, outcome: Simulation, folder: Path | None) -> str:
        return f"The values and a picture are in {folder}"
