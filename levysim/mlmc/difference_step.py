"""Choosing the step of a finite difference, by pilot runs.

A wide step has a bias. A narrow one makes the quotient of a digital large on the few paths where it
is not 0, so that its variance grows like 1 / step. The parameter's own size says little: it may be
0, or 1,000 beside a noise of 1. So the step is set by how far it moves the quantities, beside their
spread. A poor choice costs time: `stopping` measures the bias, and may ask for a narrower step.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.errors import InputError
from levysim.execution import caps, pilot
from levysim.expressions.kinks import kinks
from levysim.expressions.tree import sum_of
from levysim.functionals.quantity import Quantity, states_read
from levysim.mlmc.levels import Hierarchy, Level
from levysim.plan.difference import QUOTIENT, SHIFTS, Sides
from levysim.plan.settings import Settings
from levysim.scheme.engine import Solution

StudyAt = Callable[[float, Sides], Settings]  # it raises `InputError` if a copy is refused

# These three steps are shares of the parameter, or of 1 if that is 0.
_FIRST_SHARE = 1 / 32
_NARROW_SHARE = 1e-6  # for the slopes of single paths
_NOISELESS_SHARE = 1 / 256  # where nothing spreads, and so no step adds variance
_LEAST_SHARE = 1e-9  # of the parameter and of a value: the copies' differences then keep 7 digits
_MOST_PILOTS = 8
_LARGEST_CHANGE = 64  # of the step, from one pilot to the next
_BLIND_GROWTH = 16  # of a step that moved too few paths: it then moves at most some hundred
_NEAR_ENOUGH = 4  # a step that is within this factor of a pilot's needs no pilot of its own
_RECEDING = 0.75  # a best step that falls like a higher power of the tried one is never reached
_PILOT_WORK = 1e7  # ns for each copy, as far as these two allow
_FEWEST_PATHS, _MOST_PATHS = 512, 4096
_FEWEST_MOVED = 8  # paths on which the copies differ, for their mean distance to say anything
_MANY_MOVED = 64  # for a ratio of two such distances
# A step of L √ε gives a normal law of deviation L a truncation of about ε / 4, as a share of its
# digitals' derivatives. It moves their values by about 1.6 √ε of their spread.
_MOVE_PER_ROOT = 1.6
# No state moves by more than this share of its spread. The quantity's own moves do not show that:
# a digital at the median hardly feels a change of scale.
_MOST_MOVE = 0.3
_PRECISIONS = (1e-8, 0.05)  # the range of ε
_ONE_SIDED = 3  # times narrower: one side alone has thrice the truncation, and thrice the reach
# Three times the step should move a path three times as far. Outside these shares of that, the
# step is wider than the quantity's own scale.
_PROPORTIONAL = (0.45, 2.0)
_NEARLY_LINEAR = 0.25  # by which that share may miss 1 in the narrow pilot, for a path with a slope
_SLOWER_THAN_LINEAR = 0.75  # paths that part like the root of the step have a share of 0.58
_LAW_CAUTION = 2  # times the distance between two laws, which stands in for that of their paths
_EDGE_HALVINGS = 3  # of a central step near an edge, before one side alone is the cheaper


class _Moves(NamedTuple):
    """These say how far a step moves some numbers of a path. Each has one entry for each number."""

    pathwise: Floats  # the mean distance between the two inner copies
    usual: Floats  # its median
    in_law: Floats  # the mean distance between their values of equal rank
    spread: Floats  # the same between two independent paths
    moved: Floats  # how many paths have two different values
    proportion: Floats  # the outer copies' distance for each unit of the parameter, over the inner

    @classmethod
    def of(cls, by_copy: Floats, sides: Sides) -> "_Moves":
        """`by_copy` has the shape (copies, numbers, paths). Distances are for twice the step."""
        first, second, third, fourth = np.where(np.isfinite(by_copy).all(axis=0), by_copy, 0.0)[:4]
        a, b, c, d = SHIFTS[sides][:4]

        def distances(one: Floats, other: Floats, steps: int = 2) -> Floats:
            return np.abs(one - other) * (2 / abs(steps))

        inner = distances(first, second, a - b)
        return cls(
            inner.mean(axis=-1),
            np.median(inner, axis=-1),
            distances(np.sort(first), np.sort(second), a - b).mean(axis=-1),
            distances(first, np.roll(first, 1, axis=-1)).mean(axis=-1),
            np.count_nonzero(inner, axis=-1),
            distances(third, fourth, c - d).mean(axis=-1) / inner.mean(axis=-1),
        )

    @property
    def shares(self) -> Floats:
        """These are the moves over the spreads, or NaN where the pilot cannot tell."""
        is_known = (self.moved >= _FEWEST_MOVED) & (self.spread > 0)
        moves = np.where(self.are_apart, _LAW_CAUTION * self.in_law, self.pathwise)
        return np.where(is_known, moves / self.spread, np.nan)

    @property
    def are_apart(self) -> np.ndarray:
        """Paths part further than their laws in chaos, and where the step changes their noise."""
        is_noisy = self.pathwise > _LAW_CAUTION * self.in_law
        return is_noisy & (self.proportion < _SLOWER_THAN_LINEAR)

    @property
    def is_out_of_proportion(self) -> bool:
        low, high = _PROPORTIONAL
        is_outside = (self.proportion < low) | (self.proportion > high)
        return bool((is_outside & (self.moved >= _MANY_MOVED) & ~self.are_apart).any())


class _Pilot:
    """A pilot solves each copy of a study on paths that belong to no level."""

    @np.errstate(all="ignore")
    def __init__(self, study: Settings, engine: str) -> None:
        assert study.difference
        self.study = study
        self.step, self.sides = study.difference.step, study.difference.sides
        hierarchy = Hierarchy(study)
        level = Level(0, pilot.pilot_k(study.sde), is_pair=False)
        plans = [each.plan(level) for each in (hierarchy, *hierarchy.others)]
        count = pilot.affordable_paths(plans[0].methods[0], _PILOT_WORK, _FEWEST_PATHS, _MOST_PATHS)
        solutions = [pilot.pilot_run(plan, engine, range(count)) for plan in plans]
        with_copies = list(zip(solutions, study.copies, strict=True))

        # These two have the shape (copies, numbers, paths).
        self.values = np.array(
            [each.values_of(copy.quantities)[0, 0] for each, copy in with_copies]
        )
        read = sorted(set().union(*map(states_read, study.quantities)))
        ends = np.array([[each.states[name][0, 0] for name in read] for each in solutions])
        self.of_values = _Moves.of(self.values, self.sides)
        # A digital moves on few paths, and the distance to its strike on all.
        level_sets = np.array([_level_sets(copy.quantities, each) for each, copy in with_copies])
        self.of_all = _Moves.of(np.hstack([ends, self.values, level_sets]), self.sides)

    @property
    def leaves_the_range(self) -> bool:
        """A quantity is then undefined in a copy, though not at the parameter's own value."""
        is_finite = np.isfinite(self.values).all(axis=-1)
        return not is_finite[:, is_finite[SHIFTS[self.sides].index(0)]].all()

    @np.errstate(all="ignore")
    def best_step(self, without_noise: float) -> float:
        """Return the step that this pilot suggests."""
        values, moves = np.nan_to_num(self.values, posinf=0.0, neginf=0.0), self.of_values
        aims = _MOVE_PER_ROOT * np.sqrt(_precisions(self.study, values, moves))
        aims /= 1 if self.sides is Sides.BOTH else _ONE_SIDED
        factors = aims / moves.shares
        if np.isnan(factors).all():  # as for an event that is too rare for the pilot
            factors = aims.min() / self.of_all.shares
        if np.isnan(factors).all():
            # Where the values spread, too few of them have moved.
            return self.step * _BLIND_GROWTH if moves.spread.any() else without_noise
        factors = np.append(factors, _MOST_MOVE / self.of_all.shares)
        sizes = np.abs(values[0]).mean(axis=-1)
        least = np.where(moves.pathwise > 0, _LEAST_SHARE * sizes / moves.pathwise, 0.0).max()
        return self.step * max(float(np.nanmin(factors)), min(least, 1.0))

    @np.errstate(all="ignore")
    def widest_step(self, narrow: "_Pilot") -> float:
        """Return a bound on the step if this one is too wide, and else infinity.

        Across a whole wave, all quotients can agree and be wrong. So paths must move as far as
        their slopes in a very `narrow` pilot predict.
        """
        slopes = narrow.of_all.usual / narrow.step
        is_smooth = (slopes > 0) & (abs(narrow.of_all.proportion - 1) < _NEARLY_LINEAR)
        shares = self.of_all.pathwise / (slopes * self.step)
        least_share = shares[is_smooth & ~self.of_all.are_apart].min(initial=1.0)
        if least_share < _PROPORTIONAL[0]:
            return max(float(least_share) * self.step / _NEAR_ENOUGH, narrow.step)
        is_too_wide = self.leaves_the_range or self.of_values.is_out_of_proportion
        return self.step / _NEAR_ENOUGH if is_too_wide else math.inf


def _level_sets(quantities: Sequence[Quantity], solution: Solution) -> Floats:
    """Return the sum of each quantity's level-set functions, of the shape (quantities, paths)."""
    sums = (sum_of(*(kink.level_set for kink in kinks(each.expression))) for each in quantities)
    of_kinks = [
        replace(each, expression=total) for each, total in zip(quantities, sums, strict=True)
    ]
    return np.asarray(solution.values_of(of_kinks)[0, 0])


class StepSearch:
    """This searches the step for some quantities, by a parameter that has this value."""

    def __init__(self, study_at: StudyAt, value: float, engine: str) -> None:
        self._study_at = study_at
        self._engine = engine
        self._unit = abs(value) or 1.0
        self._least_step = _LEAST_SHARE * (abs(value) or _LEAST_SHARE)

    def study(self, widest: float = math.inf) -> Settings:
        """Return the study of the derivatives, or raise `InputError` if no copy can be made."""
        narrow = _Pilot(self._allowed(_NARROW_SHARE * self._unit), self._engine)
        step = min(_FIRST_SHARE * self._unit, widest)
        wider: tuple[_Pilot, float] | None = None  # the last pilot and its best step, if far lower
        for _ in range(_MOST_PILOTS):
            tried = _Pilot(self._allowed(step), self._engine)
            best = tried.best_step(without_noise=_NOISELESS_SHARE * self._unit)
            # Where the step itself makes the spread, as for a variance of 0, no step is narrow
            # enough, and the search would end in rounding errors.
            if wider and best / wider[1] < (tried.step / wider[0].step) ** _RECEDING:
                return wider[0].study
            bound = tried.widest_step(narrow)
            widest = min(widest, bound)
            if tried.step < _rounded(step):
                widest = min(widest, tried.step)  # the parameter's range allows no more
            step = min(
                widest, tried.step * _LARGEST_CHANGE, max(best, tried.step / _LARGEST_CHANGE)
            )
            is_sound, is_far_lower = math.isinf(bound), step < tried.step / _NEAR_ENOUGH
            if is_sound and not is_far_lower and step <= tried.step * math.sqrt(2):
                break
            wider = (tried, best) if is_sound and is_far_lower else None
        return tried.study if _rounded(step) >= tried.step else self._allowed(step)

    def _allowed(self, step: float) -> Settings:
        """Return the study with the widest step up to this one at which all copies are valid."""
        step = max(step, self._least_step)
        while True:
            central = [(step / 2**count, Sides.BOTH) for count in range(_EDGE_HALVINGS)]
            one_sided = [(step, Sides.ABOVE), (step, Sides.BELOW)]
            for narrower, sides in [*central, *one_sided]:
                try:
                    return caps.with_common_caps(self._study_at(_rounded(narrower), sides))
                except InputError as error:
                    refusal = error
            step /= _LARGEST_CHANGE
            if step < self._least_step:
                raise refusal


def _precisions(study: Settings, values: Floats, moves: _Moves) -> Floats:
    """Return each tolerance as a share of the size of its quotient."""
    assert study.difference
    quotients = study.difference.rows(list(values))[QUOTIENT]
    means = np.abs(quotients.mean(axis=-1)) + quotients.std(axis=-1) / math.sqrt(values.shape[-1])
    sizes = moves.pathwise / (2 * study.difference.step)
    # Where paths move both ways and their quotients cancel, so do their truncations, in part.
    sizes = np.sqrt(sizes * np.minimum(means, sizes))
    shares = []
    for index, (mean, size) in enumerate(zip(means, sizes, strict=True)):
        asked = study.tolerance_of(index)
        assert asked
        # Without a moved path, take the quotient to have one sign.
        unknown = asked.around(1.0) if asked.is_percentage else math.inf
        shares.append(asked.around(mean) / size if size else unknown)
    return np.clip(shares, *_PRECISIONS)


def _rounded(step: float) -> float:
    """Round to about a power of √2, so that both engines and near tolerances choose one step."""
    return float(f"{2 ** (round(2 * math.log2(step)) / 2):.2g}")
