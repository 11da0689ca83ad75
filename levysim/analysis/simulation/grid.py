"""The grid of a simulation whose config names none.

An estimate's first step finds the coarsest pairs of grids that agree on the paths
(`multilevel.choice`). That step is taken here, for every state and quantity. An estimate goes on to
measure the bias that is left. A simulation cannot, and so takes a grid some halvings finer.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.analysis.multilevel.choice import LevelChooser
from levysim.analysis.multilevel.survey import Survey
from levysim.model.expressions.tree import Expression, apply
from levysim.model.quantities import Quantity
from levysim.runs import caps
from levysim.runs.executors import Executor, Observer
from levysim.runs.levels import LevelsJob
from levysim.runs.sampler import Sampler
from levysim.study import scouts
from levysim.study.ladder import Ladder
from levysim.study.settings import Settings

# The judges' coarser grids may still differ by a tenth of the paths' spread. These halvings take a
# bias of first order from there to a few thousandths of it.
_SPARE_HALVINGS = 4
_FINEST_SPARE_K = 18  # past it a path takes milliseconds, which only resolving is worth
_UNRESOLVED_K = 14  # where no grid resolves: fine, and yet quick


class ChosenGrid(NamedTuple):
    k: int
    warnings: list[str]  # on what it does not resolve


def states_and_quantities(study: Settings) -> list[Quantity]:
    """Each state at T as a quantity, and then the others. One with a state's name is that state."""
    sde = study.sde
    states = {
        state.name: Quantity(state.name, Expression(variable), functionals=())
        for state, variable in zip(sde.states, sde.variables, strict=True)
    }
    others = [quantity for quantity in study.quantities if quantity.name not in states]
    return [*states.values(), *others]


def choose(study: Settings, engine: str, executor: Executor) -> ChosenGrid:
    """One for all methods. It does not depend on the number of paths, which may be raised later."""
    watched = tuple(map(_made_finite, states_and_quantities(study)))
    narrowed = Ladder(replace(study, quantities=watched)).study
    capped = caps.piloted(narrowed, scouts.of_an_estimate, engine)
    sampler = Sampler(LevelsJob(Ladder(capped), engine), executor, None, Observer())
    choosers = [_with_judges(sampler, method) for method in range(len(study.methods))]
    k = max(map(_grid_for, choosers))
    warnings = [warning for chooser in choosers for warning in _warnings(chooser, k)]
    return ChosenGrid(k, warnings)


def _made_finite(quantity: Quantity) -> Quantity:
    """A passage that never comes is no fault of the grid. A path that fails still gives NaN."""
    if not quantity.expression.arguments and not quantity.functionals:
        return quantity
    return replace(quantity, expression=apply("finite_or_zero", quantity.expression))


def _with_judges(sampler: Sampler, method: int) -> LevelChooser:
    chooser = LevelChooser(Survey(sampler, method))
    with np.errstate(all="ignore"):
        while not chooser.is_out_of_reach and (unsampled := chooser.find_judges()):
            sampler.extend(dict.fromkeys(unsampled, 1), later_work=None)  # a whole pilot each
    return chooser


def _grid_for(chooser: LevelChooser) -> int:
    if chooser.is_out_of_reach or not chooser.live:
        return _UNRESOLVED_K
    judge = chooser.span.judge
    with_spare_halvings = min(judge + _SPARE_HALVINGS, _FINEST_SPARE_K)
    k = max(judge, with_spare_halvings)
    return max(k, _UNRESOLVED_K) if chooser.given_up else k


def _warnings(chooser: LevelChooser, k: int) -> list[str]:
    study = chooser.survey.study
    method = study.methods[chooser.survey.method].name
    remedy = f"The values at k = {k} may be far off: set grids.benchmark, and compare two grids."
    if chooser.is_out_of_reach:
        return [f"No grid that {method} can afford resolves this equation. {remedy}"]
    names_by_reason: dict[tuple[int, str], list[str]] = {}
    for quantity, last_k in chooser.given_up.items():
        reason = "neighbouring grids still disagree on the paths"
        if chooser.survey.failing_level(last_k, quantity):
            reason = "some paths overflow or become undefined"
        names_by_reason.setdefault((last_k, reason), []).append(study.quantities[quantity].name)
    return [
        f"No grid up to k = {last_k} was seen to resolve {', '.join(names)} by {method}: "
        f"{reason}. {remedy}"
        for (last_k, reason), names in names_by_reason.items()
    ]
