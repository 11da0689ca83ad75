"""`estimate`: each quantity's expectation to a tolerance, by multilevel Monte Carlo."""

from pathlib import Path
from typing import Any

from levysim.config.document import from_python
from levysim.config.quantities import tolerance
from levysim.diagnostics.endless_events import refuse_endless_events
from levysim.errors import InputError, explained_failures
from levysim.jobs.job import Finished, Options, started
from levysim.jobs.multilevel import multilevel_estimates
from levysim.jobs.sweep import sweep
from levysim.mlmc import estimates
from levysim.mlmc.estimates import ESTIMATE_FILES
from levysim.plan.settings import fingerprint, for_estimate
from levysim.report.document import REPORT, figure_files
from levysim.report.expectations import tolerances
from levysim.storage.folders import Claim
from levysim.storage.migrations import LEVEL_REVISION
from levysim.storage.records import Identity, Record
from levysim.study import Study


def estimate(study: Study, options: Options) -> Finished:
    """Estimate the quantities. The outcome is an `Estimates`, or a `SweepResults` of them."""
    refuse_incomplete(study)
    if study.sweep:
        return sweep(study, options, estimate, _identity, lambda _: list(ESTIMATE_FILES))

    with explained_failures():
        refuse_endless_events(study.settings, options.runner.engine)
    outputs = [*ESTIMATE_FILES, REPORT, *figure_files("estimates", "levels")]
    claim = Claim(_identity(study, options.runner.engine), study.config, outputs)
    with started(claim, options, lambda stored: _loss(stored, study.config)) as job:
        outcome = multilevel_estimates(job, study.settings)
        if job.files and not outcome.converged and _holds_converged_estimates(job.files.folder):
            job.files.keep("results that met their tolerance, which these do not")
        return job.finish(outcome, estimates.save)


def refuse_incomplete(study: Study) -> None:
    """Raise `InputError` unless the study has quantities and a tolerance."""
    for settings in study.all_settings:
        if not settings.quantities:
            name = settings.sde.states[0].name
            example = f"{{mean: {name}, square: {name}^2}}"
            raise InputError(f"quantities is missing. Add quantities: {example}")
        lacking = [each.family or each.name for each in settings.quantities if not each.tolerance]
        if lacking and not settings.tolerance:
            whose = f" for {lacking[0]}" if len(lacking) < len(settings.quantities) else ""
            raise InputError(
                f"give a tolerance{whose}, as --tolerance 0.01 or 0.5%, or in the config"
            )


def _identity(study: Study, engine: str) -> Identity:
    """An estimate chooses its own numbers of paths, so it has no loops."""
    digest = fingerprint(for_estimate(study.config), engine)
    return Identity("estimate", digest, loops=0, revision=LEVEL_REVISION)


def _loss(stored: Record, config: dict[str, Any]) -> str:
    """Describe the stored estimates if the tolerance of one may be the tighter one."""
    wanted = tolerances(config)
    for key, written in tolerances(stored.get("config", {})).items():
        old, new = (tolerance(from_python(each, "tolerance")) for each in (written, wanted[key]))
        # A percentage cannot be compared with an absolute size.
        if new.is_percentage != old.is_percentage or new.size > old.size:
            return f"estimates to a tolerance of {written}"
    return ""


def _holds_converged_estimates(folder: Path) -> bool:
    try:
        return estimates.load(folder).converged
    except InputError:
        return False
