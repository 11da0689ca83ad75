"""`estimate`: each quantity's expectation to a tolerance, by multilevel Monte Carlo."""

from pathlib import Path

from levysim.analysis.multilevel import estimates
from levysim.analysis.multilevel.estimates import Estimates
from levysim.config.schema import Needs
from levysim.errors import InputError
from levysim.handle import Study
from levysim.jobs.command import TableCommand, Workplace
from levysim.report import summary
from levysim.report.document import Block
from levysim.runs import caps, early_ends
from levysim.runs.folders import Identity
from levysim.runs.levels import LevelsJob
from levysim.runs.sampler import Sampler
from levysim.study import scouts
from levysim.study.ladder import Ladder, as_needed
from levysim.study.settings import LADDER, Settings, fingerprint, for_estimate


class Estimate(TableCommand[Estimates]):
    name = "estimate"
    needs = Needs(quantities=True)
    folder_suffix = "-estimate"
    csv_files = estimates.ESTIMATE_FILES

    def refuse_incomplete(self, study: Study) -> None:
        if not study.settings.quantities:
            name = study.settings.sde.states[0].name
            example = f"{{mean: {name}, square: {name}^2}}"
            raise InputError(f"quantities is missing. Add quantities: {example}")
        if not study.settings.tolerance:
            raise InputError("give a tolerance, as --tolerance 0.01 or 0.5%, or in the config")

    def identity(self, study: Study, engine: str) -> Identity:
        """An estimate chooses its numbers of paths, so it has no loops."""
        sampled = for_estimate(study.config)
        return Identity(self.name, fingerprint(sampled, engine), loops=0, revision=LADDER)

    def drawn_files(self) -> tuple[str, ...]:
        from levysim.report import writer

        return writer.ESTIMATE_FILES

    def compute(self, study: Study, workplace: Workplace) -> Estimates:
        runner, executor = workplace.runner, workplace.executor
        store = workplace.checkpoints()
        settings = _scouted(study.settings, runner.engine)
        while True:
            job = LevelsJob(Ladder(settings), runner.engine)
            climbs = estimates.climbed(Sampler(job, executor, store, runner.observer))
            higher = estimates.with_higher_caps(climbs)
            if higher is None:
                break
            runner.observer.say(caps.STARTING_AGAIN)
            settings = higher
        sampler = climbs[0].sampler
        runner.observer.resuming(sampler.reused)
        record = workplace.identity.stamp()
        record |= runner.record(settings, executor, workplace.started)
        record |= {"paths_simulated": sampler.simulated, "paths_reused": sampler.reused}
        return estimates.estimates(climbs, record)

    def save(self, outcome: Estimates, folder: Path) -> None:
        estimates.save(outcome, folder)

    def load(self, folder: Path) -> Estimates:
        return estimates.load(folder)

    def reading(self, outcome: Estimates) -> list[Block]:
        return summary.of_estimates(outcome)

    def has_succeeded(self, outcome: Estimates) -> bool:
        return outcome.converged


def _scouted(settings: Settings, engine: str) -> Settings:
    """With what a few cheap paths show: the intensities' caps, and whether paths end early."""
    # The scouts must see what the levels will: only the states and times that quantities need.
    narrowed = as_needed(settings)
    capped = caps.piloted(narrowed, scouts.of_an_estimate, engine)
    return early_ends.scouted(capped, engine)
