"""The grid of a simulation whose config names none.

An estimate first finds the coarsest pairs of grids that agree on the paths and with far finer grids
(`mlmc.selection`). That step is taken here, for every state and quantity. The grid is then so much
finer that the bias which those pairs show, if it halves with the step, is small beside the spread
of the law.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.execution import caps
from levysim.execution.executors import Executor, Observer
from levysim.expressions.tree import Expression, apply
from levysim.functionals.quantity import Quantity
from levysim.messages import Code, Diagnostic
from levysim.mlmc import levels
from levysim.mlmc.levels import Hierarchy
from levysim.mlmc.moments import COARSE, DIFFERENCE, FINE
from levysim.mlmc.plateaus import k_for_length_scales
from levysim.mlmc.sampler import LevelsJob, Sampler
from levysim.mlmc.selection import LevelSelector
from levysim.mlmc.statistics import LevelStatistics
from levysim.mlmc.summary import ROUNDING
from levysim.plan.settings import MAX_K, Settings

# The finest levels' grids may still differ by a tenth of the paths' spread. These halvings take a
# bias of first order from there to a few thousandths of it.
_SPARE_HALVINGS = 4
# Of the law's standard deviation: half the standard error of a mean over 10,000 paths.
_SMALL_SHIFT = 0.005
_SHIFT_WITHOUT_NOISE = 1e-4  # of the value, where the law has no spread
# A spread that falls below this share with one halving is the step's own, as an overshoot's is.
_SHRINKING = 0.8
_NOTICEABLE_SHIFT = 10  # times those, from which a shift that must be left gets a warning
_SIGNIFICANT = 3  # standard errors of a shift, which may be chance
FINEST_SPARE_K = 18  # past it a path takes milliseconds, which only resolving is worth
# A step as long as a narrow feature still misses about a third of its effect.
_HALVINGS_PAST_A_LENGTH_SCALE = 3
_UNRESOLVED_K = 14  # where no grid resolves: fine, and yet quick


class ChosenGrid(NamedTuple):
    k: int
    warnings: list[Diagnostic]  # on what it does not resolve


def states_and_quantities(study: Settings) -> list[Quantity]:
    """Return each state at T as a quantity, and then the quantities with other names."""
    sde = study.sde
    states = {
        state.name: Quantity(state.name, Expression(variable), functionals=())
        for state, variable in zip(sde.states, sde.variables, strict=True)
    }
    others = [quantity for quantity in study.quantities if quantity.name not in states]
    return [*states.values(), *others]


def choose(study: Settings, engine: str, executor: Executor) -> ChosenGrid:
    """Choose one grid for all methods, whatever the number of paths, which may be raised later."""
    finite = tuple(map(_made_finite, states_and_quantities(study)))
    narrowed = Hierarchy(replace(study, quantities=finite, tolerance=None)).study
    capped = caps.with_piloted_caps(narrowed, levels.pilot_of_an_estimate, engine)
    sampler = Sampler(LevelsJob(Hierarchy(capped), engine), executor, None, Observer())
    selectors = [_with_finest_levels(sampler, method) for method in range(len(study.methods))]
    k = max(map(_grid_for, selectors))
    return ChosenGrid(k, [found for selector in selectors for found in _diagnostics(selector, k)])


def _made_finite(quantity: Quantity) -> Quantity:
    """A passage that never comes is no fault of the grid. A path that fails still gives NaN."""
    if not quantity.expression.arguments and not quantity.functionals:
        return quantity
    return replace(quantity, expression=apply("finite_or_zero", quantity.expression))


def _with_finest_levels(sampler: Sampler, method: int) -> LevelSelector:
    selector = LevelSelector(LevelStatistics(sampler, method))
    with np.errstate(all="ignore"):
        while not selector.is_out_of_reach and (unsampled := selector.find_finest_levels()):
            sampler.extend(dict.fromkeys(unsampled, 1), later_work=None)  # a whole pilot each
    return selector


def _grid_for(selector: LevelSelector) -> int:
    if selector.is_out_of_reach or not selector.active:
        return _UNRESOLVED_K
    finest_k = selector.span.finest_k
    for_the_shifts = (_k_for_a_small_shift(selector, quantity) for quantity in selector.active)
    wanted = math.ceil(max(finest_k + _SPARE_HALVINGS, *for_the_shifts))
    for_the_lengths = max(k_for_length_scales(selector.stats, finest_k, q) for q in selector.active)
    resolving = min(math.ceil(for_the_lengths) + _HALVINGS_PAST_A_LENGTH_SCALE, MAX_K)
    k = max(finest_k, resolving, min(wanted, FINEST_SPARE_K))
    return max(k, _UNRESOLVED_K) if selector.unresolved else k


def _k_for_a_small_shift(selector: LevelSelector, quantity: int) -> float:
    """Each of the finest pairs predicts this k. Its mean correction is its grid's bias."""
    stats = selector.stats
    ks = [0.0]
    for pair in filter(stats.has, map(stats.pair, range(selector.span.finest_k - 1, MAX_K + 1))):
        moments = stats.summary(pair).moments
        mean, std = moments.mean[:, quantity], moments.std[:, quantity]
        se = std[DIFFERENCE] / math.sqrt(moments.paths)
        shift = abs(mean[DIFFERENCE]) - _SIGNIFICANT * se
        size = max(abs(mean[FINE]), *stats.summary(pair).strong_gaps_of(quantity).travel)
        has_spread = std[FINE] > max(ROUNDING * size, _SHRINKING * std[COARSE])
        small = _SMALL_SHIFT * std[FINE] if has_spread else _SHIFT_WITHOUT_NOISE * size
        if shift > small > 0:
            ks.append(pair.k + math.log2(shift / small))
    return max(ks)


def _diagnostics(selector: LevelSelector, k: int) -> Iterator[Diagnostic]:
    study = selector.stats.study
    method = study.methods[selector.stats.method].name
    if selector.is_out_of_reach:
        yield Diagnostic.of(Code.GRID_OUT_OF_REACH, k=k).at(method=method)
        return
    for index, quantity in enumerate(study.quantities):
        if index in selector.too_narrow:
            yield Diagnostic.of(Code.GRID_OUT_OF_REACH, k=k).at(method=method)
        elif last_k := selector.unresolved.get(index):
            code = (
                Code.GRIDS_FAIL
                if selector.stats.failing_level(last_k, index)
                else Code.GRIDS_DISAGREE
            )
            yield Diagnostic.of(code, k=k, last_k=last_k).at(method=method, quantity=quantity.name)
        elif _k_for_a_small_shift(selector, index) > k + math.log2(_NOTICEABLE_SHIFT):
            found = Diagnostic.of(Code.GRID_SHIFTS_THE_LAW, k=k)
            yield found.at(method=method, quantity=quantity.name)
