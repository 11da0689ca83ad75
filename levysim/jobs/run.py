"""`run`: the strong and weak errors of each method's coarse grids against a benchmark."""

from typing import Any

from levysim.diagnostics.endless_events import refuse_endless_events
from levysim.errors import InputError, explained_failures
from levysim.execution import replay
from levysim.jobs.job import Finished, Options, dropped_values, started
from levysim.jobs.sampling import all_paths, identity_of_paths
from levysim.jobs.sweep import sweep
from levysim.outcomes.run import results
from levysim.report import latex
from levysim.report.document import REPORT, figure_files
from levysim.storage.folders import Claim
from levysim.storage.records import Identity
from levysim.storage.results import save_results, table_names
from levysim.study import Study


def run(study: Study, options: Options) -> Finished:
    """Measure the errors. The outcome is a `Results`, or a `SweepResults` of them."""
    if not all(each.coarse for each in study.all_settings):
        raise InputError("grids.coarse is missing: errors are measured on coarse grids")
    study = study.without_derivatives()
    if study.sweep:
        return sweep(study, options, run, _identity, _csv_files)

    config, engine = study.config, options.runner.engine
    with explained_failures():
        refuse_endless_events(study.settings, engine)
    figures = ["errors", "work", "cutoffs", *(["weak"] if "quantities" in config else [])]
    outputs = [*_csv_files(config), REPORT, latex.ERRORS, *figure_files(*figures)]
    claim = Claim(_identity(study, engine), config, outputs)
    with started(claim, options, lambda stored: dropped_values("p", stored, config)) as job:
        plan, samples, record = all_paths(job, study.plan)
        record["arguments"] = options.arguments
        recorded = replay.record_pilot(plan, engine, samples)
        return job.finish(results(plan, samples, recorded, record), save_results)


def _identity(study: Study, engine: str) -> Identity:
    return identity_of_paths("run", study.without_derivatives().settings, engine)


def _csv_files(config: dict[str, Any]) -> list[str]:
    return [f"{name}.csv" for name in table_names(config)]
