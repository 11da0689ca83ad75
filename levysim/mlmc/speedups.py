"""When an estimate turns to control variates, another step or graded grids, and with what settings.

All take planning and compiling, and a level that gains one loses its paths so far. So an
estimate starts without them, and starts again with them as soon as enough work lies ahead. A pilot
run on the first pair that resolved the equation chooses the step and the controls. Its paths belong
to no level, so a tighter tolerance chooses the same.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from levysim.arrays import Floats
from levysim.execution import pilot
from levysim.expressions.tree import ZERO, states_in
from levysim.functionals.quantity import Quantity, states_read
from levysim.mlmc.allocation import Paths
from levysim.mlmc.control_bases import PilotPaths, basis_for
from levysim.mlmc.control_fit import leaders
from levysim.mlmc.graded_grid import graded_study
from levysim.mlmc.levels import Hierarchy, LevelPlan
from levysim.mlmc.moments import samples_of
from levysim.mlmc.selection import LevelSelector
from levysim.plan.costs import path_cost, size_of_loops
from levysim.plan.method import MethodPlan
from levysim.plan.settings import Method, Settings
from levysim.scheme.engine import Schedule, Solution
from levysim.scheme.specification import Coupling
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.equation import Sde
from levysim.sde.jump_coefficient import has_tail_moment
from levysim.sde.square_roots import square_roots

# ns: for one state, about twice the time of the pilot, compiling and fitting. With jumps the loops
# are three times as many, and transport has its blocks to plan.
WORTH_IT = 0.3e9
_WITH_JUMPS = 2
_WITH_TRANSPORT = 2
_WITH_MANY = 4  # quantities: each of their leaders has a fit, and every pilot sample is dearer
OVER_WORK_DONE = 2  # since another step throws that away
_FEWEST_PILOT_PATHS, _MOST_PILOT_PATHS = 256, 1024
_PILOT_WORK = 1e7  # ns, as far as those two allow
_FINER_PILOT = 2  # halvings for many quantities, whose early dates have only a part of the steps
_RECORDED_TIMES = 8  # the times at which the pilot's states are recorded
# Of the work on corrections. Controls take away a part of Euler's excess too, so it must be clear.
_CLEAR_GAIN = 0.6
# Few paths cannot show a bias. But where Euler's paths lie at 0 for over this share of the time,
# the quadratic-exponential step has had the same bias with at least so many times fewer steps.
# Elsewhere Euler's step is the quicker, since control variates follow it far more closely.
_OFTEN = 0.25
_FEWER_STEPS = 16
# Jumps without this moment count as heavy. Lighter ones upset Euler's step so seldom that the
# finest levels outgrow it.
_LIGHT_ORDER = 8
# Graded grids start four times coarser, so they pay only if the bias has driven the levels further
# than that beyond those which resolve the equation.
_GRADING_HALVINGS = 3
# Far jumps just before T take many short steps to decay, which few paths cannot show. Where there
# are such jumps, graded grids count as this many times better than the pilot finds them.
_AFTER_UNSTABLE_JUMPS = 3
_HIGH_GAP = 0.9  # a quantile, since under heavy jumps one path can decide the mean


def with_stable_steps(study: Settings) -> Settings:
    """Take implicit steps from the start where Euler's are unstable on every grid."""
    if not _has_unstable_jumps(study.sde):
        return study
    methods = (
        each if _keeps_its_step(each) else replace(each, step=StepKind.IMPLICIT)
        for each in study.methods
    )
    return replace(study, methods=tuple(methods))


def _has_unstable_jumps(sde: Sde) -> bool:
    """Under a steep drift, a jump can land so far out that Euler's next step overshoots."""
    jumps = sde.jump_coefficients
    return sde.has_steep_drift and not all(has_tail_moment(c, _LIGHT_ORDER) for c in jumps)


def _keeps_its_step(method: Method) -> bool:
    return method.names_its_step or method.has_regular_nodes or method.step is not StepKind.EULER


def are_due(selectors: Sequence[LevelSelector], work_ahead: float) -> bool:
    """Tell whether the estimate should start again with `sped_up` settings."""
    study = selectors[0].stats.study
    may_change = study.allows_controls or not all(each.names_its_step for each in study.methods)
    if study.is_sped_up or not may_change:
        return False
    done = sum(selector.stats.work_done for selector in selectors)
    return work_ahead > max(sum(map(_price, selectors)), OVER_WORK_DONE * done)


def _price(selector: LevelSelector) -> float:
    scheme = _pilot_plan(selector).methods[0].scheme
    price = WORTH_IT * size_of_loops(scheme.sde)
    if scheme.jumps.candidates or scheme.jumps.dates:
        price *= _WITH_JUMPS
    if scheme.coupling is Coupling.TRANSPORT:
        price *= _WITH_TRANSPORT
    if selector.stats.study.has_many_quantities:
        price *= _WITH_MANY
    return price


def sped_up(selectors: Sequence[LevelSelector]) -> Settings:
    study = selectors[0].stats.study
    methods = []
    for selector, method in zip(selectors, study.methods, strict=True):
        if active := selector.active:
            needs = selector.needs if study.has_many_quantities else None
            engine = selector.stats.sampler.job.engine
            method = sped_up_method(method, _pilot_plan(selector), active, engine, needs)
        methods.append(method)
    return replace(study, methods=tuple(methods), is_sped_up=True)


def may_need_grading(selector: LevelSelector, planned: Paths) -> bool:
    stats = selector.stats
    is_driven = selector.span.finest_k >= selector.first_finest_k + _GRADING_HALVINGS
    return is_driven and stats.work_left(planned) > max(_price(selector), stats.work_done)


@np.errstate(all="ignore")
def graded_if_it_pays(selector: LevelSelector) -> Settings | None:
    """Return the study on graded grids, if the two grids of its finest pair end clearly closer."""
    stats = selector.stats
    methods = tuple(replace(method, bases=()) for method in stats.study.methods)
    graded = graded_study(replace(stats.study, methods=methods, is_sped_up=False))
    if not graded:
        return None
    pair = stats.pair(selector.span.finest_k)
    uniform = stats.sampler.hierarchy.plan(pair)
    read = sorted(set().union(*map(states_read, graded.quantities)))

    def gaps(plan: LevelPlan) -> Floats:
        paths = _pilot_numbers(uniform.methods[0])
        ends = pilot.pilot_run(plan, stats.sampler.job.engine, paths).states
        by_state = np.abs([samples_of(ends[name][0]) for name in read])
        return np.asarray(np.quantile(by_state, _HIGH_GAP, axis=-1))

    credit = _AFTER_UNSTABLE_JUMPS if _has_unstable_jumps(stats.study.sde) else 1
    pays = gaps(Hierarchy(graded).plan(pair)) < _CLEAR_GAIN * credit * gaps(uniform)
    return graded if pays.all() else None


def _pilot_numbers(plan: MethodPlan) -> range:
    return range(pilot.affordable_paths(plan, _PILOT_WORK, _FEWEST_PILOT_PATHS, _MOST_PILOT_PATHS))


def _pilot_plan(selector: LevelSelector) -> LevelPlan:
    stats, k = selector.stats, selector.first_finest_k
    if stats.study.has_many_quantities and stats.costs_less(stats.pair(k + _FINER_PILOT), math.inf):
        k += _FINER_PILOT
    return stats.sampler.hierarchy.plan(stats.pair(k))


@np.errstate(all="ignore")
def sped_up_method(
    method: Method,
    level: LevelPlan,
    active: Sequence[int],
    engine: str,
    needs: Floats | None = None,
) -> Method:
    """Choose the method's step and controls by a pilot run, for the `active` quantities.

    With each one's `needs` of paths, only a few get a basis, and all share their controls.
    """
    study = level.study
    (plan,) = level.methods
    paths = _pilot_numbers(plan)
    nodes = np.arange(1, _RECORDED_TIMES + 1) * (plan.scheme.steps // _RECORDED_TIMES)
    solution = pilot.pilot_run(level, engine, paths, Schedule.of({(0, 0): nodes}))
    served: Sequence[int] = range(len(study.quantities))
    if needs is not None:
        active = served = leaders(solution.values_of(study.quantities)[0, 0], needs)

    if not _keeps_its_step(method):
        quantities = [study.quantities[index] for index in active]
        method = replace(method, step=_best_step(plan, solution, quantities, engine, paths))
    # Where jumps end the paths early, controls gained less than it took to compile them.
    if study.allows_controls and not study.ends_early:
        sample = _pilot_paths(plan, nodes, solution)
        bases = tuple(
            basis_for(study.sde, quantity, sample, until_its_date=needs is not None)
            if index in served
            else None
            for index, quantity in enumerate(study.quantities)
        )
        grading = int(dict(study.transformation).get("grading", 1))
        bases = tuple(basis and basis._replace(grading=grading) for basis in bases)
        method = replace(method, bases=bases if any(bases) else ())
    return method


def _best_step(
    plan: MethodPlan, by_euler: Solution, quantities: Sequence[Quantity], engine: str, paths: range
) -> StepKind:
    """Try each step that suits the equation on the pilot's paths, and return the cheapest.

    A step is judged by its corrections' variance times its cost, over Euler's.
    """
    credits = {StepKind.MILSTEIN: 1.0} if _has_milstein_terms(plan) else {}
    if _is_often_truncated(plan.study.sde, by_euler):
        credits[StepKind.QUADRATIC_EXPONENTIAL] = _FEWER_STEPS
    works = {StepKind.EULER: _CLEAR_GAIN}
    for kind, credit in credits.items():
        other = plan.with_step(kind)
        variances = _variances(quantities, pilot.pilot_run(other, engine, paths))
        shares = variances / _variances(quantities, by_euler)
        telling = shares[~np.isnan(shares)]  # a constant correction has no say
        share = telling.mean() if len(telling) else 1.0
        works[kind] = share * path_cost(other) / path_cost(plan) / credit
    return min(works, key=works.__getitem__)


def _is_often_truncated(sde: Sde, by_euler: Solution) -> bool:
    """Tell whether Euler's steps hold a square-root diffusion at 0, though its drift pushes up."""
    recorded = dict(zip(sde.variables, by_euler.recorded_states[:, 0].swapaxes(0, 1), strict=True))
    pushed = (variable for variable, root in square_roots(sde).items() if root.inflow != ZERO)
    return any((recorded[variable] <= 0).mean() > _OFTEN for variable in pushed)


def _has_milstein_terms(plan: MethodPlan) -> bool:
    sde = plan.study.sde
    coefficients = [diffusion.expression for diffusion in sde.diffusions]
    coefficients += [jump.expression for jump in sde.jump_coefficients]
    return any(map(states_in, coefficients))


def _variances(quantities: Sequence[Quantity], solution: Solution) -> Floats:
    """Return the variance of each quantity's correction."""
    (values,) = solution.values_of(quantities)
    return np.asarray(samples_of(values).var(axis=-1))


def _pilot_paths(plan: MethodPlan, nodes: np.ndarray, solution: Solution) -> PilotPaths:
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
    return PilotPaths(times, states, plan.cut_drivers, jumps)
