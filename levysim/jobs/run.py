"""`run`: the errors of each method's coarse grids against a benchmark."""

from pathlib import Path

from levysim.analysis import results, tables
from levysim.analysis.results import Results
from levysim.config.schema import Needs
from levysim.errors import InputError
from levysim.handle import Study
from levysim.jobs.command import TableCommand, Workplace
from levysim.report import brief, summary
from levysim.report.document import Block
from levysim.runs import pilot


class Run(TableCommand[Results]):
    name = "run"
    needs = Needs(grids=True, coarse_grids=True)
    folder_suffix = ""
    csv_files = results.TABLE_FILES

    def refuse_incomplete(self, study: Study) -> None:
        if not study.settings.coarse:
            raise InputError("grids.coarse is missing: errors are measured on coarse grids")

    def drawn_files(self) -> tuple[str, ...]:
        from levysim.report import writer

        return writer.STUDY_FILES

    def compute(self, study: Study, workplace: Workplace) -> Results:
        runner, store = workplace.runner, workplace.checkpoints()
        plan, samples, gathering = runner.gather(study.plan, workplace.executor, store)
        trails = pilot.fly(plan, runner.engine, samples)
        record = workplace.identity.stamp() | gathering | {"arguments": workplace.arguments}
        return tables.results(plan, samples, trails, record)

    def save(self, outcome: Results, folder: Path) -> None:
        results.save(outcome, folder)

    def load(self, folder: Path) -> Results:
        return results.load(folder)

    def reading(self, outcome: Results) -> list[Block]:
        return summary.for_terminal(outcome)

    def brief_reading(self, outcome: Results) -> list[Block]:
        return brief.blocks(outcome)
