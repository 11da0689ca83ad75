"""What `check` shows of a study before it runs."""

import pandas as pd

from levysim.diagnostics import checks, integrals
from levysim.execution.chunks import Samples
from levysim.expressions.tree import ZERO
from levysim.expressions.writing import written
from levysim.messages import listing
from levysim.outcomes import run
from levysim.plan.method import MethodPlan
from levysim.plan.plan import Plan
from levysim.plan.settings import Settings
from levysim.report import compensation, equations, methods, summary
from levysim.report.document import Block, Paragraph, warning_blocks


def blocks(plan: Plan) -> list[Block]:
    study = plan.study
    shown: list[Block] = [summary.description(study.config)]
    facts = compensation.description(plan)
    if "grids" in study.config:
        cost = run.cost(plan)
        diagnostics = checks.before_running(plan, study.p)
        shown.append(summary.cost_table(cost))
        facts.insert(0, _size_of_job(study, cost))
        if plan.reference:
            facts.append(methods.shared_reference(study.config, cost))
    else:
        diagnostics = checks.without_grids(plan)
    facts += [f"The table {name} is read from {source}." for name, source in study.table_sources]
    facts += _added_drifts(study)
    facts += _first_caps(study)
    if study.coarse:
        facts += equations.what_is_observed(study.config)
    for method_plan in plan.methods:
        facts += _quadratures(method_plan)
    warnings = warning_blocks(list(map(str, diagnostics)))
    return [*shown, *map(Paragraph, facts), *warnings, Paragraph(_validity(study))]


def _size_of_job(study: Settings, cost: pd.DataFrame) -> str:
    regular_steps = len(study.methods) * sum(2**k for k in study.ks)
    steps_per_path = regular_steps + cost["expected_jumps"].sum()
    bytes_per_path = sum(array.nbytes for array in Samples.empty(study, 1))
    megabytes = bytes_per_path * study.paths / 1e6
    return (
        f"The job: {study.paths:,} paths for each method, on grids k = "
        f"{listing(sorted(study.ks))}. That is {steps_per_path * study.paths:.3g} Euler "
        f"steps, those to jumps included, and {megabytes:.3g} MB of stored errors."
    )


def _added_drifts(study: Settings) -> list[str]:
    if study.config["sde"].get("interpretation") != "stratonovich":
        return []
    sde = study.sde
    names = {variable: sde.name_of(variable) for variable in sde.variables}
    sentences = [
        f"In Itô's form, the drift of {state.name} gains {written(state.added_drift, names)}."
        for state in sde.states
        if state.added_drift != ZERO
    ]
    return sentences or ["Itô's form is the same: Stratonovich's integral adds no drift here."]


def _first_caps(study: Settings) -> list[str]:
    sde = study.sde
    return [
        f"{'.'.join(sde.jump_terms[driver].key)}.intensity starts with a cap of "
        f"{intensity.cap:.3g}, at which jumps are drawn and counted here. A run raises it as far "
        "as its paths need, and the cost with it."
        for driver, intensity in sde.intensities.items()
    ]


def _quadratures(plan: MethodPlan) -> list[str]:
    sentences = []
    for name, (quadrature, _) in integrals.named_rules(plan):
        error = quadrature.error(quadrature.jump.probe_states)
        sentences.append(
            f"{name} does not factor. For {plan.method.name}, its integrals are sums over "
            f"{len(quadrature.nodes)} nodes, with a relative error of {error:.0e} near x0."
        )
    return sentences


def _validity(study: Settings) -> str:
    if "grids" not in study.config:
        commands = "estimate and simulate" if study.quantities else "simulate"
        return f"The config is valid for {commands}. run needs grids."
    if not study.coarse:
        return "The config is valid for simulate. run needs grids.coarse."
    return "The config is valid."
