"""Fitting a level's control variates, and deciding which of them pay.

The fit draws paths that no estimate uses, and keeps each term of a control apart. Least squares
gives the weights. These are then fixed, so the level's own paths have a control of mean exactly 0.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.functionals.tolerance import Tolerance
from levysim.mlmc.moments import samples_of
from levysim.scheme.control_variates import Basis, Control
from levysim.scheme.engine import Solution

# One of these shares is added to each term's variance, since terms are nearly dependent. The large
# ones suit a fit in which few paths matter.
_RIDGES = (1e-6, 1e-4, 1e-2, 1.0)
_ROUNDING = 1e-9  # of a term: a smaller difference between two grids is no noise
# Standard errors. A term's mean is 0, so one further off has rare values that the fit has missed.
_UNBALANCED = 6.0
_CLEARLY_LESS = 0.8  # of the work. A fit's variances are noisy, and so is the model of costs.
_FAR_OUT = 300  # times the median need. The hardest of an ordinary strip of calls has some 50.
_MOST_LEADERS = 4  # each adds a control to every step
_USUAL_SHARE = 0.03  # of the variance, that a good control leaves

Controls = tuple[Control | None, ...]  # by quantity
Mixture = tuple[tuple[float, ...], ...]  # by control and quantity: see `mixed`


class Fit(NamedTuple):
    """This is the fit of one level. Quantities are along the last axis."""

    weights: Floats  # (grids, terms, quantities), filled up with zeros
    shares: Floats  # of the samples' variance, that the control leaves
    std: Floats  # of the level's samples, without controls
    value: Floats  # the mean on its finer grid


def fitted(
    values: Floats, bases: Sequence[Basis | None], solutions: Mapping[Basis, Solution]
) -> Fit:
    """Fit `values` of the shape (grids, quantities, paths), with a solution for each basis."""
    with np.errstate(all="ignore"):
        samples = samples_of(values)
        most_terms = max(basis.size for basis in solutions)
        weights = np.zeros((len(values), most_terms, len(bases)))
        shares = np.ones(len(bases))
        for basis, solution in solutions.items():
            served = [index for index, its_basis in enumerate(bases) if its_basis == basis]
            terms = solution.controls[0]
            weights[:, : basis.size, served], shares[served] = _fit(terms, samples[served])
        return Fit(weights, shares, samples.std(axis=-1), values[0].mean(axis=-1))


def mixed(
    fit: Fit, values: Floats, bases: Sequence[Basis | None], solutions: Mapping[Basis, Solution]
) -> tuple[Fit, Floats]:
    """Let many quantities share the controls of the few that have a basis, by least squares.

    Return the fit with the shares that this leaves, and a *mixture* of the shape (few, quantities).
    """
    with np.errstate(all="ignore"):
        sums = [
            samples_of(
                np.einsum(
                    "gt,gtp->gp", fit.weights[:, : basis.size, index], solutions[basis].controls[0]
                )
            )
            for index, basis in enumerate(bases)
            if basis
        ]
        mixture, shares = regression(np.array(sums), samples_of(values))
    # The few have followed their own noise on these paths, which their first shares allow for.
    shares = np.where(list(map(bool, bases)), np.maximum(shares, fit.shares), shares)
    return fit._replace(shares=shares), mixture


def leaders(values: Floats, needs: Floats) -> list[int]:
    """Return the few quantities whose controls many will share, from values (quantities, paths).

    Each is the one that needs the most paths, were those before it hedged almost perfectly.
    """
    chosen: list[int] = []
    left = needs
    while len(chosen) < _MOST_LEADERS and left.max() > 0:
        chosen.append(int(left.argmax()))
        _, shares = regression(values[chosen], values)
        left = needs * np.nan_to_num(shares, nan=1.0)
        left[chosen] = 0.0
        if left.max() < _USUAL_SHARE * needs.max():
            break
    return chosen


def _fit(terms: Floats, samples: Floats) -> tuple[Floats, Floats]:
    """Return the first two fields of a `Fit`, from terms of the shape (grids, terms, paths)."""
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
    """Return ridge weights (terms, quantities), and the share of each variance that they leave.

    That share is by leave-one-out cross-validation, so a fit gets no credit for following its own
    noise. Each quantity has the ridge that leaves the least. One that is constant or not finite has
    the weights 0.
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
    """Return the rows with mean 0 and variance 1, and their units: infinite for a constant row."""
    rows = rows - rows.mean(axis=-1, keepdims=True)
    largest = np.abs(rows).max(axis=-1)  # so that no square overflows
    units = np.where(largest > 0, largest * _sizes(rows / largest[:, None]), np.inf)
    return rows / units[:, None], units


def paying(
    fit: Fit,
    bases: Sequence[Basis | None],
    tolerances: Sequence[Tolerance | None],
    cost: Callable[[Controls], float],
) -> Controls:
    """Return the controls with which the level takes the least work, or none.

    Its paths go by the quantity that needs the most. So that one gets its control first, and one
    that already needs fewer gets none.
    """
    needs = needs_of(fit.std, fit.value, tolerances)
    controls: list[Control | None] = [None] * len(bases)
    best = tuple(controls)
    least_work = _CLEARLY_LESS * needs.max() * cost(best)
    for index in np.argsort(-needs, kind="stable").tolist():
        basis, share = bases[index], fit.shares[index]
        if basis is None or not share < 1:
            break
        controls[index] = _control(fit, basis, index)
        needs[index] *= share
        work = needs.max() * cost(tuple(controls))
        if work < least_work:
            best, least_work = tuple(controls), work
    return best


def paying_together(
    fit: Fit,
    bases: Sequence[Basis | None],
    tolerances: Sequence[Tolerance | None],
    cost: Callable[[Controls], float],
) -> Controls:
    """Return all the controls of a mixture, or none if they save too little work."""
    needs = needs_of(fit.std, fit.value, tolerances)
    needs[are_far_out(needs, tolerances)] = 0.0
    controls = tuple(basis and _control(fit, basis, index) for index, basis in enumerate(bases))
    none = (None,) * len(bases)
    pays = (needs * fit.shares).max() * cost(controls) < _CLEARLY_LESS * needs.max() * cost(none)
    return controls if pays else none


def needs_of(stds: Floats, values: Floats, tolerances: Sequence[Tolerance | None]) -> Floats:
    """Return the paths that each quantity needs for its variance, as shares of the most."""
    with np.errstate(all="ignore"):
        with_values = zip(tolerances, values, strict=True)
        allowed = [asked.around(value) if asked else 1.0 for asked, value in with_values]
        sizes = np.nan_to_num(stds / allowed)
        return np.nan_to_num(sizes / sizes.max()) ** 2


def are_far_out(needs: Floats, tolerances: Sequence[Tolerance | None]) -> np.ndarray:
    """Tell which quantities are so near 0 that a share of them is far dearer than most others."""
    is_relative = np.array([bool(asked and asked.is_percentage) for asked in tolerances])
    varying = np.sort(needs[needs > 0])
    usual = varying[(len(varying) - 1) // 2] if len(varying) else 0.0
    return is_relative & ((needs == 0) | (needs > _FAR_OUT * usual))


def _control(fit: Fit, basis: Basis, quantity: int) -> Control:
    by_grid = fit.weights[:, : basis.size, quantity].tolist()
    return Control(basis, tuple(map(tuple, by_grid)))
