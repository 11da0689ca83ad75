"""Named Brownian motions and `sde.correlation`, as terms of independent motions.

If L is Cholesky's factor of the correlation matrix, the named motions are L times independent ones.
So a state's coefficient for the independent motion j is the sum of its typed ones, times column j.
"""

import math
from collections.abc import Sequence

import numpy as np

from levysim.arrays import Floats
from levysim.config import hints
from levysim.config.document import QUOTED
from levysim.config.edits import motions_in
from levysim.config.sections import Section
from levysim.config.states import TypedState
from levysim.config.written import Config, Parameters, Written, number
from levysim.model.expressions.tree import ZERO, Expression, apply, sum_of
from levysim.model.sde import BrownianTerm

MAX_MOTIONS = 32  # each is one more normal at every node of every path
_ROUNDING = 1e-12  # an eigenvalue or a pivot as small as this is that of a singular matrix


def brownian_terms(
    sde: Section, states: Sequence[TypedState], parameters: Parameters
) -> tuple[tuple[BrownianTerm, ...], Config]:
    """Also the correlations as the stored config holds them."""
    names = list(dict.fromkeys(name for state in states for name in state.diffusions))
    if len(names) > MAX_MOTIONS:
        key = "states" if "states" in sde else "diffusion"
        sde.refuse(
            key, f"there are {len(names):,} Brownian motions, and the limit is {MAX_MOTIONS}"
        )
        return (), {}
    matrix, config = _correlations(sde, names, states, parameters)
    factor = _cholesky(matrix)

    terms = []
    for name, column in zip(names, factor.T, strict=True):
        weights = dict(zip(names, column.tolist(), strict=True))
        coefficients = tuple(_combined(state, weights) for state in states)
        if any(coefficient != ZERO for coefficient in coefficients):
            terms.append(BrownianTerm(name, coefficients))
    return tuple(terms), config


def _combined(state: TypedState, weights: dict[str, float]) -> Expression:
    parts = [
        apply("multiply", Expression(weights[name]), coefficient)
        for name, coefficient in state.diffusions.items()
        if coefficient != ZERO and weights[name]
    ]
    return sum_of(*parts)


def _correlations(
    sde: Section, names: list[str], states: Sequence[TypedState], parameters: Parameters
) -> tuple[Floats, Config]:
    """After a mistake, independent motions stand in."""
    earlier_mistakes = len(sde.mistakes)
    by_places = _pairs(sde, names, states, parameters)
    independent = np.eye(len(names))
    if len(sde.mistakes) > earlier_mistakes or not by_places:
        return independent, {}

    matrix = independent.copy()
    config = {}
    for (first, second), written in sorted(by_places.items()):
        matrix[first, second] = matrix[second, first] = written.value
        config[f"{names[first]} {names[second]}"] = written.text
    if count := _first_impossible(matrix):
        sde.refuse(
            "correlation",
            f"no Brownian motions have these correlations: the matrix of "
            f"{', '.join(names[:count])} is not positive semidefinite. A pair that is not "
            "listed has correlation 0",
        )
        return independent, {}
    return matrix, config


def _pairs(
    sde: Section, names: list[str], states: Sequence[TypedState], parameters: Parameters
) -> dict[tuple[int, int], Written]:
    """Each correlation, by the places of its two motions, the earlier first."""
    # A mistake in a state's keys may hide a motion, which would then be called unknown.
    if "correlation" not in sde or sde.mistakes.has_strayed("diffusion"):
        return {}
    some_pair = " ".join(names[:2]) if len(names) > 1 else "W1 W2"
    example = f"{{{some_pair}: -0.7}}"
    rule = f"write pairs of Brownian motions, with a space between the two, as {example}"
    if sde.values["correlation"].entries is None:
        sde.refuse("correlation", rule)
        return {}
    section = sde.section("correlation", None)
    if any(len(motions_in(key)) != 2 for key in section.values):
        sde.refuse("correlation", rule)
        return {}

    reader = number(parameters, lambda value: abs(value) <= 1, "must be from -1 to 1")
    by_places = {}
    for key in section.values:
        pair = motions_in(key)
        if mistake := _mistake_in_pair(pair, names, states):
            section.refuse(key, mistake)
            continue
        first, second = sorted(map(names.index, pair))
        if (first, second) in by_places:
            section.refuse(key, "this pair is given twice. Keep one of them")
        elif written := section.read(key, reader):
            by_places[first, second] = written
    return by_places


def _mistake_in_pair(pair: list[str], names: list[str], states: Sequence[TypedState]) -> str:
    if pair[0] == pair[1]:
        return "a motion's correlation with itself is 1. Remove this pair"
    by_name = {typed.state.name: typed for typed in states}
    for name in pair:
        if name in names:
            continue
        unknown = f"unknown Brownian motion {name[:QUOTED]!r}"
        if name in by_name and by_name[name].diffusions:
            return f"{unknown}. That state's diffusion names {', '.join(by_name[name].diffusions)}"
        if name in by_name:
            return f"{unknown}. That state has no diffusion"
        if not names:
            return f"{unknown}. No state has a diffusion"
        return f"{unknown}. {hints.among(name, names, 'motions')}"
    return ""


def _first_impossible(matrix: Floats) -> int:
    """How many of the first motions already have impossible correlations, or 0."""
    for count in range(2, len(matrix) + 1):
        if np.linalg.eigvalsh(matrix[:count, :count])[0] < -_ROUNDING:
            return count
    return 0


def _cholesky(matrix: Floats) -> Floats:
    """LAPACK's refuses a singular matrix, as a correlation of 1 gives, or reorders the motions."""
    factor = np.zeros_like(matrix)
    for column in range(len(matrix)):
        for row in range(column, len(matrix)):
            explained = math.fsum(factor[row, :column] * factor[column, :column])
            rest = matrix[row, column] - explained
            if row > column:
                factor[row, column] = rest / factor[column, column]
            elif rest > _ROUNDING:
                factor[row, column] = math.sqrt(rest)
            else:  # the earlier motions make up this one
                break
    return factor
