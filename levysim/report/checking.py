"""What `check` shows of a study before it runs."""

from levysim.analysis import tables
from levysim.analysis.warnings import compensation, general
from levysim.report import findings, summary
from levysim.report.document import Block, Paragraph, warnings
from levysim.runs.chunks import Samples
from levysim.study.plan import Plan


def blocks(plan: Plan) -> list[Block]:
    study, facts = plan.study, compensation.description(plan)
    shown: list[Block] = [summary.description(study.config)]
    if "grids" not in study.config:
        notes = [*study.warnings, *general.of_integrals(plan)]
        verdict = "The config is valid for estimate. run and simulate need grids."
    else:
        cost, notes = tables.cost(plan), general.before_running(plan, study.p)
        shown.append(summary.cost_table(cost))
        steps = len(study.methods) * sum(2**k for k in study.ks) + cost["expected_jumps"].sum()
        megabytes = sum(array.nbytes for array in Samples.empty(study, 1)) * study.paths / 1e6
        facts.insert(
            0,
            f"The job: {study.paths:,} paths for each method, on grids k = "
            f"{general.listing(sorted(study.ks))}. That is {steps * study.paths:.3g} Euler steps, "
            f"those to jumps included, and {megabytes:.3g} MB of stored errors.",
        )
        facts += [findings.reference(cost)] if plan.reference else []
        verdict = "The config is valid" + (
            "." if study.coarse else " for simulate. run needs grids.coarse."
        )
    facts += [
        f"c does not factor. For {own.method.name}, its integrals are sums over {len(rule.nodes)} "
        f"nodes, with a relative error of {rule.error(study.sde.probe_states):.0e} near x0."
        for own in plan.methods
        if (rule := own.quadrature)
    ]
    return [*shown, *map(Paragraph, facts), *warnings(notes), Paragraph(verdict)]
