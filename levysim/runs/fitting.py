"""Fitting a level's control variates, and deciding which of them pay.

A *trial* draws paths that no estimate uses, and keeps each term of a control apart. Least squares
gives the weights. These are then fixed, so the level's own paths have a control of mean exactly 0.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.engines.solution import Solution
from levysim.model.controls import Basis, Control
from levysim.model.quantities import Quantity
from levysim.runs.moments import samples_of

# One of these shares is added to each term's variance, since terms are nearly dependent. The large
# ones suit a trial in which few paths matter.
_RIDGES = (1e-6, 1e-4, 1e-2, 1.0)
_ROUNDING = 1e-9  # of a term: a smaller difference between two grids is no noise
# Standard errors. A term's mean is 0, so one further off has rare values that the trial has missed.
_UNBALANCED = 6.0
_CLEARLY_LESS = 0.8  # of the work. A trial's variances are noisy, and so is the model of costs.

Controls = tuple[Control | None, ...]  # by quantity


class Fit(NamedTuple):
    """Of one level. Quantities are along the last axis."""

    weights: Floats  # (grids, terms, quantities), filled up with zeros
    shares: Floats  # of the samples' variance, that the control leaves
    deviation: Floats  # of the level's samples, without controls
    value: Floats  # the mean on its finer grid


def fitted(
    quantities: Sequence[Quantity],
    bases: Sequence[Basis | None],
    solutions: Mapping[Basis, Solution],
) -> Fit:
    """All `solutions` are of the same paths, each with the terms of one basis."""
    with np.errstate(all="ignore"):
        (values,) = next(iter(solutions.values())).values_of(quantities)
        samples = samples_of(values)
        most_terms = max(basis.size for basis in solutions)
        weights = np.zeros((len(values), most_terms, len(quantities)))
        shares = np.ones(len(quantities))
        for basis, solution in solutions.items():
            served = [place for place, its_basis in enumerate(bases) if its_basis == basis]
            terms = solution.controls[0]
            weights[:, : basis.size, served], shares[served] = _fit(terms, samples[served])
        return Fit(weights, shares, samples.std(axis=-1), values[0].mean(axis=-1))


def _fit(terms: Floats, samples: Floats) -> tuple[Floats, Floats]:
    """The first two fields of a `Fit`, from terms of the shape (grids, terms, paths)."""
    grids, count, _ = terms.shape
    if not all(map(_are_balanced, terms)):
        return np.zeros((grids, count, len(samples))), np.ones(len(samples))
    if grids == 1:
        weights, shares = regression(terms[0], samples)
        return weights[None], shares

    # A correction follows the gaps between the grids' terms, and also a little of the terms.
    fine, coarse = terms
    gaps = fine - coarse
    gaps[_sizes(gaps) <= _ROUNDING * _sizes(fine)] = 0.0
    weights, shares = regression(np.vstack([gaps, fine]), samples)
    of_gaps, of_the_fine = weights[:count], weights[count:]
    return np.array([of_gaps + of_the_fine, of_gaps]), shares


def _are_balanced(terms: Floats) -> bool:
    ses = terms.std(axis=-1) / np.sqrt(terms.shape[-1])
    return bool((np.abs(terms.mean(axis=-1)) <= _UNBALANCED * ses).all())


def _sizes(rows: Floats) -> Floats:
    return np.sqrt((rows * rows).mean(axis=-1))


def regression(terms: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The weights (terms, quantities), and the share of each quantity's variance that they leave.

    That share is measured on each path with the weights of all the others, so a fit gets no credit
    for following its own noise. Each quantity has the ridge that leaves the least. One that is
    constant or not finite has the weights 0.
    """
    paths = terms.shape[-1]
    terms, term_units = _standardised(terms)
    values, value_units = _standardised(values)
    variances, directions = np.linalg.eigh(terms @ terms.T / paths)
    components = directions.T @ terms
    covariances = components @ values.T / paths
    squares = components * components

    weights = np.zeros((len(terms), len(values)))
    shares = np.ones(len(values))
    for ridge in _RIDGES:
        precisions = 1 / (variances + ridge)
        slopes = precisions[:, None] * covariances
        leverages = (precisions @ squares + 1) / paths
        left = _sizes((values - slopes.T @ components) / (1 - leverages)) ** 2
        is_better = (left < shares) & (value_units < np.inf)
        weights[:, is_better] = directions @ slopes[:, is_better] * value_units[is_better]
        shares[is_better] = left[is_better]
    return weights / term_units[:, None], shares


def _standardised(rows: Floats) -> tuple[Floats, Floats]:
    """With the mean 0 and the deviation 1, and their units. A constant row has an infinite one."""
    rows = rows - rows.mean(axis=-1, keepdims=True)
    largest = np.abs(rows).max(axis=-1)  # so that no square overflows
    units = np.where(largest > 0, largest * _sizes(rows / largest[:, None]), np.inf)
    return rows / units[:, None], units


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
        by_grid = fit.weights[:, : basis.size, place].tolist()
        controls[place] = Control(basis, tuple(map(tuple, by_grid)))
        needs[place] *= share
        work = needs.max() * cost(tuple(controls))
        if work < least_work:
            best, least_work = tuple(controls), work
    return best
