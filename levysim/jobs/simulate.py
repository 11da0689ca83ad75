"""`simulate`: solutions on the benchmark grid, with no errors measured."""

from dataclasses import replace
from functools import partial
from typing import Any

from levysim.config.methods import is_the_default, warnings_of_the_default
from levysim.diagnostics.endless_events import refuse_endless_events
from levysim.errors import InputError, explained_failures
from levysim.execution import replay
from levysim.execution.runner import Runner
from levysim.functionals.tolerance import Tolerance
from levysim.jobs.job import Finished, Options, dropped_values, started
from levysim.jobs.sampling import all_paths, identity_of_paths
from levysim.messages import Diagnostic
from levysim.plan.plan import Plan
from levysim.plan.settings import MAX_PATHS, Settings
from levysim.report.document import figure_files
from levysim.report.families import families
from levysim.simulation import curves, grid, paths, precision, quantile_bias, quantiles
from levysim.simulation.paths import WholePaths
from levysim.storage.folders import Claim
from levysim.storage.records import RECORD, Record, read_record
from levysim.study import Study


def simulate(
    study: Study, options: Options, whole: WholePaths, tolerance: Tolerance | None = None
) -> Finished:
    """Draw the solutions, until the quantiles meet a `tolerance`. The outcome is a `Simulation`."""
    if study.sweep:
        raise InputError("simulate takes no sweep. Choose one point with --set, or remove the key")
    if tolerance and not study.settings.quantiles:
        raise InputError(
            "the tolerance of simulate is that of its quantiles, and the config has none. Add "
            "quantiles: [0.05, 0.95], or use estimate for a mean"
        )
    study = study.without_derivatives()
    with explained_failures():
        refuse_endless_events(study.settings, options.runner.engine)
        settings, choice, caveats = _with_a_grid(study.settings, options.runner, tolerance)
        plan = study.plan if settings is study.settings else Plan(settings)
    paths.refuse_too_many_values(plan, whole)

    config, engine = study.config, options.runner.engine
    outputs = [*paths.csv_files(config), *figure_files(*figures_of(config))]
    identity = identity_of_paths("simulate", settings, engine)
    if tolerance:  # its loops are not known yet, and results of more are copied aside below
        identity = replace(identity, loops=MAX_PATHS)
    with started(Claim(identity, config, outputs), options, partial(_loss, config, whole)) as job:
        wanted = partial(precision.loops_wanted, tolerance=tolerance) if tolerance else None
        plan, samples, record = all_paths(job, plan, wanted)
        record |= choice | {"whole_paths": list(whole)}
        if tolerance:
            record["tolerance"] = tolerance.written
            caveats += precision.diagnostics(plan.study, samples, tolerance)
        if job.files and read_record(job.files.folder / RECORD).get("loops", 0) > record["loops"]:
            job.files.keep("results of more paths than this tolerance takes")
        recorded = replay.record_pilot(plan, engine, samples)
        simulation = paths.simulation(plan, samples, recorded, record, whole)
        simulation = quantiles.with_quantiles(simulation, plan.study, caveats)
        return job.finish(curves.with_means(simulation, plan.study), paths.save)


def figures_of(config: dict[str, Any]) -> list[str]:
    """Return the stems of a simulation's figures, with the main one first."""
    is_drawn = {"curves": "times" in config, "means": bool(families(config)), "paths": True}
    return [stem for stem, is_wanted in is_drawn.items() if is_wanted]


def _with_a_grid(
    settings: Settings, runner: Runner, tolerance: Tolerance | None
) -> tuple[Settings, Record, list[Diagnostic]]:
    """Return the study on its one grid, run.json's entry on a choice, and the quantiles' caveats.

    The grid enters the stored config, so a chosen one continues the folder of a typed one.
    """
    chosen = None
    if "grids" not in settings.config:
        # The pilot runs are small, so they are drawn here even if the paths go to a cluster.
        with replace(runner, scheduler=None).executor() as executor:
            chosen = grid.choose(settings, runner.engine, executor)
    k = chosen.k if chosen else settings.benchmark
    caveats: list[Diagnostic] = []
    if tolerance:
        runner.observer.preparing("Measuring the grid's bias")
        alone = paths.benchmark_only(replace(settings, benchmark=k))
        k, caveats = quantile_bias.examine(alone, tolerance, runner.engine, may_refine=bool(chosen))
    if not chosen:
        return paths.benchmark_only(settings), {}, caveats

    if k > chosen.k:
        runner.observer.say(f"This tolerance needs the grid k = {k}, in place of k = {chosen.k}.")
    warnings = [*settings.warnings, *chosen.warnings]
    if any(is_the_default(method, settings.sde) for method in settings.methods):
        warnings += warnings_of_the_default(settings.sde, k)
    choice = {"chosen_grid": {"k": k, "resolves": not (chosen.warnings or caveats)}}
    settings = replace(settings, benchmark=k, warnings=tuple(warnings))
    return paths.benchmark_only(settings), choice, caveats


def _loss(config: dict[str, Any], whole: WholePaths, stored: Record) -> str:
    old = WholePaths(*stored.get("whole_paths", whole))
    if old.number > whole.number or old.every_node > whole.every_node:
        return "more whole paths, or more of their nodes, than this job writes"
    return dropped_values("quantiles", stored, config)
