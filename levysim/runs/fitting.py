"""Fitting a level's control variates, and deciding which of them pay.

A *trial* draws paths that no estimate uses, and keeps each term of a control apart. Least squares
gives the weights. These are then fixed, so the level's own paths have a control of mean exactly 0.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.engines.solution import Solution
from levysim.model.controls import Basis, Control
from levysim.model.quantities import Quantity

# Added to each term's variance, as a share of it. Terms are nearly dependent, and this costs only
# where a control leaves less than about that share.
_RIDGE = 1e-6
_ROUNDING = 1e-9  # of a term: a smaller difference between two grids is no noise
# Standard errors. A term's mean is 0, so one further off has rare values that the trial has missed.
_UNBALANCED = 6.0
_CLEARLY_LESS = 0.8  # of the work. A trial's variances are noisy, and so is the model of costs.

Controls = tuple[Control | None, ...]  # by quantity


class Fit(NamedTuple):
    """Of one level. Quantities are along the last axis."""

    weights: Floats  # (terms, quantities), filled up with zeros
    shares: Floats  # of the samples' variance, that the control leaves
    deviation: Floats  # of the level's samples, without controls
    value: Floats  # the mean on its finer grid


def fitted(
    quantities: Sequence[Quantity],
    bases: Sequence[Basis | None],
    solve: Callable[[Basis], Solution],
) -> Fit:
    """`solve` gives the same paths each time, with the terms of a basis."""
    most_terms = max(basis.size for basis in bases if basis)
    weights = np.zeros((most_terms, len(quantities)))
    shares = np.ones(len(quantities))
    with np.errstate(all="ignore"):
        for basis in dict.fromkeys(filter(None, bases)):
            solution = solve(basis)
            states, tallies = solution.states, solution.tallies
            values = np.array([quantity(states, tallies)[0] for quantity in quantities])
            served = [place for place, its_basis in enumerate(bases) if its_basis == basis]
            samples = values[:, 0] - values[:, 1] if values.shape[1] == 2 else values[:, 0]
            terms = solution.controls[0]
            weights[: basis.size, served], shares[served] = _fit(terms, samples[served])
        return Fit(weights, shares, samples.std(axis=-1), values[:, 0].mean(axis=-1))


def _fit(terms: Floats, samples: Floats) -> tuple[Floats, Floats]:
    """As `regression`, from the terms of each grid: shape (grids, terms, paths)."""
    if not all(map(_are_balanced, terms)):
        return np.zeros((terms.shape[1], len(samples))), np.ones(len(samples))
    if len(terms) == 1:
        return regression(terms[0], samples)
    gaps = terms[0] - terms[1]
    gaps[_sizes(gaps) <= _ROUNDING * _sizes(terms[0])] = 0.0
    return regression(gaps, samples)


def _are_balanced(terms: Floats) -> bool:
    ses = terms.std(axis=-1) / np.sqrt(terms.shape[-1])
    return bool((np.abs(terms.mean(axis=-1)) <= _UNBALANCED * ses).all())


def _sizes(rows: Floats) -> Floats:
    return np.sqrt((rows * rows).mean(axis=-1))


def regression(terms: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The weights (terms, quantities), and the share of each quantity's variance that they leave.

    That share is measured on each path with the weights of all the others, so a fit gets no credit
    for following its own noise. It is NaN for a quantity that is constant or not finite.
    """
    paths = terms.shape[-1]
    terms = terms - terms.mean(axis=-1, keepdims=True)
    values = values - values.mean(axis=-1, keepdims=True)
    units = np.where(_sizes(terms) > 0, _sizes(terms), np.inf)[:, None]
    terms = terms / units
    products = terms @ terms.T + _RIDGE * paths * np.eye(len(terms))
    influences = np.linalg.inv(products) @ terms
    weights = influences @ values.T
    leverages = np.einsum("tp,tp->p", influences, terms) + 1 / paths
    misses = (values - weights.T @ terms) / (1 - leverages)
    largest = np.abs(values).max(axis=-1, keepdims=True)  # so that no square overflows
    return weights / units, (_sizes(misses / largest) / _sizes(values / largest)) ** 2


def paying(
    fit: Fit, bases: Sequence[Basis | None], is_relative: bool, cost: Callable[[Controls], float]
) -> Controls:
    """The controls with which the level takes the least work, or none.

    Its paths go by the quantity that needs the most. So that one gets its control first, and one
    that already needs fewer gets none.
    """
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(fit.deviation / (np.abs(fit.value) if is_relative else 1.0))
        needs = np.nan_to_num(sizes / sizes.max()) ** 2
    controls: list[Control | None] = [None] * len(bases)
    best = tuple(controls)
    least_work = _CLEARLY_LESS * needs.max() * cost(best)
    for place in np.argsort(-needs, kind="stable").tolist():
        basis, share = bases[place], fit.shares[place]
        if basis is None or not share < 1:
            break
        controls[place] = Control(basis, tuple(fit.weights[: basis.size, place].tolist()))
        needs[place] *= share
        work = needs.max() * cost(tuple(controls))
        if work < least_work:
            best, least_work = tuple(controls), work
    return best
