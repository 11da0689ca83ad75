"""When an estimate turns to control variates and the Milstein step, and with what settings.

Both take planning and compiling, and a level that gains either loses its paths so far. So a climb
starts without them, and starts again with them as soon as enough work lies ahead. All is decided
on *scouts*: a few paths of the first judge's grids that no level uses. A tighter tolerance thus
makes the same choices.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from levysim.analysis.multilevel.climb import Climb
from levysim.arrays import Floats
from levysim.engines.drifts import StepKind
from levysim.engines.interface import Schedule
from levysim.engines.solution import Solution
from levysim.model.expressions.variables import states_in
from levysim.model.quantities import Quantity
from levysim.noise.coupling import Coupling
from levysim.runs import replay
from levysim.runs.costs import path_cost, size_of_loops
from levysim.runs.moments import samples_of
from levysim.study.bases import Visits, basis_for
from levysim.study.ladder import LevelPlan
from levysim.study.method_plan import MethodPlan
from levysim.study.settings import Method, Settings

# ns: for one state, about twice what it takes to scout, compile and fit. With jumps the loops are
# three times as many, and transport has its blocks to plan.
WORTH_IT = 0.3e9
_WITH_JUMPS = 2
_WITH_TRANSPORT = 2
OVER_WORK_DONE = 2  # since another step throws that away
_FEWEST_SCOUTS, _MOST_SCOUTS = 256, 1024
_SCOUTING_WORK = 1e7  # ns, as far as those two allow
_VISITS = 8  # the times at which a scout's states are noted
# Of the work on corrections. Controls take away a part of Euler's excess too, so it must be clear.
_MILSTEIN_PAYS = 0.6


def are_due(climbs: Sequence[Climb]) -> bool:
    """Whether these climbs should start again with `sped_up` settings."""
    study = climbs[0].study
    may_change = study.allows_controls or not all(each.names_its_step for each in study.methods)
    if study.is_sped_up or not may_change:
        return False
    ahead = sum(climb.work_ahead for climb in climbs)
    done = sum(climb.survey.work_done for climb in climbs)
    return ahead > max(sum(map(_price, climbs)), OVER_WORK_DONE * done)


def _price(climb: Climb) -> float:
    scheme = _scouting_plan(climb).methods[0].scheme
    price = WORTH_IT * size_of_loops(scheme.sde)
    if scheme.jumps.candidates or scheme.jumps.dates:
        price *= _WITH_JUMPS
    if scheme.coupling is Coupling.TRANSPORT:
        price *= _WITH_TRANSPORT
    return price


def sped_up(climbs: Sequence[Climb]) -> Settings:
    study = climbs[0].study
    methods = []
    for climb, method in zip(climbs, study.methods, strict=True):
        if live := climb.chooser.live:
            method = sped_up_method(method, _scouting_plan(climb), live, climb.sampler.job.engine)
        methods.append(method)
    return replace(study, methods=tuple(methods), is_sped_up=True)


def _scouting_plan(climb: Climb) -> LevelPlan:
    return climb.sampler.ladder.plan(climb.survey.pair(climb.chooser.first_judge))


@np.errstate(all="ignore")
def sped_up_method(method: Method, level: LevelPlan, live: Sequence[int], engine: str) -> Method:
    """By scouts on this pair. `live` are the places of the quantities that can still be met."""
    study = level.study
    (plan,) = level.methods
    scouts = range(int(np.clip(_SCOUTING_WORK / path_cost(plan), _FEWEST_SCOUTS, _MOST_SCOUTS)))
    nodes = np.arange(1, _VISITS + 1) * (plan.scheme.steps // _VISITS)
    solution = replay.replayed(level, engine, scouts, Schedule.of({(0, 0): nodes}))

    if not method.names_its_step and _has_milstein_terms(plan):
        milstein = plan.with_step(StepKind.MILSTEIN)
        other = replay.of_one_method(milstein, engine, scouts, with_coarse_grids=True)
        quantities = [study.quantities[place] for place in live]
        shares = _variances(quantities, other) / _variances(quantities, solution)
        if _pays(shares * path_cost(milstein) / path_cost(plan)):
            method = replace(method, step=StepKind.MILSTEIN)
    if study.allows_controls:
        visits = _visits(plan, nodes, solution)
        bases = tuple(basis_for(study.sde, quantity, visits) for quantity in study.quantities)
        method = replace(method, bases=bases if any(bases) else ())
    return method


def _has_milstein_terms(plan: MethodPlan) -> bool:
    sde = plan.study.sde
    coefficients = [diffusion.expression for diffusion in sde.diffusions]
    coefficients += [jump.expression for jump in sde.jump_coefficients]
    return any(map(states_in, coefficients))


def _variances(quantities: Sequence[Quantity], solution: Solution) -> Floats:
    """Of their corrections."""
    (values,) = solution.values_of(quantities)
    return np.asarray(samples_of(values).var(axis=-1))


def _pays(shares: Floats) -> bool:
    """On the whole. A correction that no step changes, as of a constant, has no say."""
    telling = shares[~np.isnan(shares)]
    return bool(len(telling) and telling.mean() < _MILSTEIN_PAYS)


def _visits(plan: MethodPlan, nodes: np.ndarray, solution: Solution) -> Visits:
    sde = plan.study.sde
    times = sde.horizon * nodes[:, None] / plan.scheme.steps
    states = dict(zip(sde.variables, solution.recorded_states[:, 0].swapaxes(0, 1), strict=True))
    # The paths count all drivers' jumps together, so those are shared out by their rates.
    cutting = plan.scheme.grids[0].cutting
    rates = np.array(
        [
            cutting.expected_jumps(term.measure, sde.horizon) * term.usual_share
            for term in sde.jump_terms
        ]
    )
    jumps = np.nan_to_num(rates / rates.sum()) * solution.jumps[0, 0].mean()
    return Visits(times, states, plan.cut_drivers, jumps)
