"""The tables of a simulation: the law at T, the quantities' means, and quantiles."""

import math
from itertools import product
from typing import Any

import numpy as np

from levysim.arrays import Floats
from levysim.functionals.families import Member
from levysim.report import equations, families
from levysim.report.document import (
    UNDEFINED,
    Block,
    Paragraph,
    TextTable,
    key_to_marks,
    marks,
    warning_blocks,
    with_error,
)
from levysim.report.expectations import MOST_LISTED
from levysim.simulation import quantiles, statistics
from levysim.simulation.caveats import ABSENT
from levysim.simulation.paths import Simulation

_QUARTILES = {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}


def blocks(simulated: Simulation) -> list[Block]:
    """Return what a simulation prints, and shows in a notebook."""
    return [
        *equations.of_a_system(simulated.record["config"]),
        *_chosen_grid(simulated.record),
        *_paths_to_a_tolerance(simulated),
        terminal_law(simulated),
        *_quantity_means(simulated),
        *_quantile_table(simulated),
        *_where_the_curves_are(simulated),
        *warning_blocks(simulated.warnings),
    ]


def terminal_law(simulated: Simulation) -> TextTable:
    """Tabulate each state's moments and quartiles at T. The plain form's x needs no name."""
    has_names = "states" in simulated.record["config"]["sde"]
    rows = []
    marked: list[str] = []
    for state in simulated.state_names:
        for method, states in simulated.states.items():
            caveats = simulated.record["state_caveats"][method][state]
            labels = [state, method] if has_names else [method]
            rows.append([*labels, *_law_cells(states[state], caveats)])
            marked += [caveat for caveat in caveats.values() if caveat != ABSENT]
    labels = ["state", "method"] if has_names else ["method"]
    header = [*labels, *statistics.MOMENTS, *_QUARTILES, "failed"]
    caption = f"The law of {'each state at T' if has_names else 'X(T)'}{key_to_marks(marked)}"
    return TextTable(caption, header, rows, labels=len(labels))


def _law_cells(x: Floats, caveats: dict[str, str]) -> list[str]:
    """Return the moments, the quartiles and the number of failed paths, which spoil the rest."""
    if failed := int((~np.isfinite(x)).sum()):
        return [*[UNDEFINED] * (len(statistics.MOMENTS) + len(_QUARTILES)), str(failed)]
    cells = [
        _moment_cell(x, order, caveats.get(name, "")) for name, order in statistics.MOMENTS.items()
    ]
    ascending = np.sort(x)
    for level in _QUARTILES.values():
        quartile = statistics.quantile(ascending, level)
        cells.append(with_error(quartile.value, quartile.se))
    return [*cells, "0"]


def _moment_cell(x: Floats, order: int, caveat: str) -> str:
    if caveat == ABSENT:
        return "none" if order == 1 else "infinite"
    return with_error(*statistics.moment(x, order)) + marks(caveat)


def _chosen_grid(record: dict[str, Any]) -> list[Block]:
    if "chosen_grid" not in record:
        return []
    k = record["chosen_grid"]["k"]
    why = "which resolves the equation"
    if not record["chosen_grid"]["resolves"]:
        why = "which is not known to resolve all of this: see the warning"
    sentences = (
        f"levysim chose the grid k = {k} ({2**k:,} steps), {why}. Standard errors leave out "
        "a grid's bias. For another grid, set grids.benchmark."
    )
    return [Paragraph(sentences)]


def _paths_to_a_tolerance(simulated: Simulation) -> list[Block]:
    if "tolerance" not in simulated.record:
        return []
    paths = len(next(iter(simulated.terminal.values())))
    entries = simulated.config.get("quantities", {}).values()
    has_own = any(isinstance(entry, dict) and "tolerance" in entry for entry in entries)
    aim = f"{simulated.record['tolerance']}" + (", or its quantity's own" if has_own else "")
    which = "Each quantile has" if simulated.converged else "Not every quantile has"
    return [Paragraph(f"levysim drew {paths:,} paths. {which} a standard error within {aim}.")]


def _where_the_curves_are(simulated: Simulation) -> list[Block]:
    if simulated.curves.empty:
        return []
    what = "The means and quantiles" if len(simulated.quantiles) else "The means"
    return [Paragraph(f"{what} over time are in curves.csv, or in Python `curves`.")]


def _quantile_table(simulated: Simulation) -> list[Block]:
    table = simulated.quantiles
    if table.empty:
        return []
    members = families.representatives(simulated.config)[:MOST_LISTED]
    total = table["quantity"].nunique()
    table = table[table["quantity"].isin([*simulated.state_names, *(m.name for m in members)])]
    part = families.part(table["quantity"].nunique(), total)
    rows = [
        [row.quantity, row.method, f"{row.level:.12g}", *_quantile_cells(row)]
        for row in table.itertuples()
    ]
    caption = f"Quantiles, and the mean of the tail beyond each{part}"
    caption += key_to_marks(table["caveat"])
    header = ["of", "method", "level", "quantile", "mean beyond"]
    return [TextTable(caption, header, rows, labels=3)]


def _quantile_cells(row: Any) -> list[str]:
    """Return the quantile, and the mean beyond with the marks of both."""
    quantile = with_error(row.quantile, row.se)
    if math.isinf(row.quantile):
        quantile = "infinite"
    mean = with_error(row.mean_beyond, row.mean_beyond_se)
    if quantiles.NO_MEAN in row.caveat:
        mean = "none"
    return [quantile, mean + marks(row.caveat)]


def _quantity_means(simulated: Simulation) -> list[Block]:
    """Return one table of the single quantities, and one of each family and method."""
    config, caveats = simulated.config, simulated.record["quantity_caveats"]

    def cell(method: str, member: Member) -> str:
        values = simulated.quantities[method][member.name]
        return _moment_cell(values, 1, caveats[method].get(member.name, ""))

    def caption(what: str, members: list[Member]) -> str:
        found = (by_name.get(each.name, "") for by_name in caveats.values() for each in members)
        key = key_to_marks(caveat for caveat in found if caveat != ABSENT)
        return f"Means{what} on this grid, whose bias `estimate` would remove{key}"

    tables: list[Block] = []
    if singles := families.singles(config):
        rows = [[each.name, method, cell(method, each)] for method in caveats for each in singles]
        header = ["quantity", "method", "mean"]
        tables.append(TextTable(caption("", singles), header, rows, labels=2))
    for (key, members), method in product(families.families(config).items(), caveats):
        texts = {member.name: cell(method, member) for member in members}
        of_what = caption(f" of {key} by {method}", members)
        tables.append(families.table(of_what, members, texts, is_short=True))
    return tables
