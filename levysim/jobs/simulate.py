"""`simulate`: solutions on the benchmark grid, with no errors measured."""

from dataclasses import replace
from pathlib import Path

from levysim.analysis.simulation import files, grid, quantiles, solutions
from levysim.analysis.simulation.solutions import WHOLE_PATHS, Simulation, WholePaths
from levysim.config.methods import is_the_default, warnings_of_the_default
from levysim.config.schema import NO_NEEDS
from levysim.handle import Study, study_of
from levysim.jobs.command import Command, Prepared, Workplace
from levysim.report import simulations
from levysim.report.document import Block
from levysim.runs import pilot
from levysim.runs.runner import Runner
from levysim.study.plan import Plan
from levysim.study.settings import Settings


class Simulate(Command[Simulation]):
    name = "simulate"
    needs = NO_NEEDS
    folder_suffix = "-paths"
    csv_files = files.CSV_FILES

    def __init__(self, whole_paths: int = WHOLE_PATHS, every_node: bool = False) -> None:
        self._whole = WholePaths(whole_paths, every_node)

    def refuse_incomplete(self, study: Study) -> None:
        """Any equation will do."""

    def prepared(self, study: Study, runner: Runner) -> Prepared:
        """A chosen grid enters the config, so the job is the one that has it typed."""
        settings = study.settings
        choices = {}
        if "grids" not in settings.config:
            chosen = _choose_grid(settings, runner)
            settings = _on_grid(settings, chosen)
            choices["chosen_grid"] = {"k": chosen.k, "resolves": not chosen.warnings}
        settings = solutions.benchmark_only(settings)
        if settings is not study.settings:
            study = study_of(Plan(settings))
        solutions.refuse_too_many_values(study.plan, self._whole)
        return Prepared(study, choices)

    def drawn_files(self) -> tuple[str, ...]:
        from levysim.report import writer

        return writer.PICTURE_FILES

    def compute(self, study: Study, workplace: Workplace) -> Simulation:
        runner, store = workplace.runner, workplace.checkpoints()
        plan, samples, gathering = runner.gather(study.plan, workplace.executor, store)
        trails = pilot.fly(plan, runner.engine, samples)
        record = workplace.identity.stamp() | gathering | workplace.choices
        simulated = solutions.simulation(plan, samples, trails, record, self._whole)
        return quantiles.with_quantiles(simulated, plan.study)

    def save(self, outcome: Simulation, folder: Path) -> None:
        files.save(outcome, folder)

    def reading(self, outcome: Simulation) -> list[Block]:
        return simulations.reading(outcome)

    def closing(self, outcome: Simulation, folder: Path | None) -> str:
        return f"The values and a picture are in {folder}"


def _choose_grid(settings: Settings, runner: Runner) -> grid.ChosenGrid:
    """Its pilots are small, and so are drawn here even if the paths go to a cluster."""
    with replace(runner, scheduler=None).executor() as executor:
        return grid.choose(settings, runner.engine, executor)


def _on_grid(settings: Settings, chosen: grid.ChosenGrid) -> Settings:
    warnings = [*settings.warnings, *chosen.warnings]
    if any(is_the_default(method, settings.sde) for method in settings.methods):
        warnings += warnings_of_the_default(settings.sde, chosen.k)
    return replace(settings, benchmark=chosen.k, warnings=tuple(warnings))
