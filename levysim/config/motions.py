"""Named Brownian motions and `sde.correlation`, as terms of independent motions.

If L is Cholesky's factor of the correlation matrix, the named motions are L times independent ones.
So a state's coefficient for the independent motion j is the sum of its typed ones, times column j.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from levysim.arrays import Floats
from levysim.config.fields import Section
from levysim.config.states import TypedState
from levysim.config.written import Config, Parameters, number
from levysim.model.expressions.tree import ZERO, Expression, apply
from levysim.model.sde import BrownianTerm

MAX_MOTIONS = 32  # each is one more normal at every node of every path
_ROUNDING = 1e-12  # an eigenvalue or a pivot as small as this is that of a singular matrix


def brownian_terms(
    sde: Section, states: Sequence[TypedState], parameters: Parameters
) -> tuple[tuple[BrownianTerm, ...], Config]:
    """Also the correlations as the stored config holds them."""
    names = list(dict.fromkeys(name for state in states for name in _motions_of(state)))
    if len(names) > MAX_MOTIONS:
        key = "states" if "states" in sde else "diffusion"
        sde.refuse(
            key, f"there are {len(names):,} Brownian motions, and the limit is {MAX_MOTIONS}"
        )
        return (), {}
    matrix, config = _correlations(sde, names, parameters)
    factor = _cholesky(matrix)

    terms = []
    for name, column in zip(names, factor.T, strict=True):
        weights = dict(zip(names, column.tolist(), strict=True))
        coefficients = tuple(_combined(state, weights) for state in states)
        if any(coefficient != ZERO for coefficient in coefficients):
            terms.append(BrownianTerm(name, coefficients))
    return tuple(terms), config


def _motions_of(state: TypedState) -> list[str]:
    """A `diffusion: 0`, which the stored config writes for none, makes no motion."""
    return [] if state.config["diffusion"] == "0" else list(state.diffusions)


def _combined(state: TypedState, weights: dict[str, float]) -> Expression:
    parts = [
        apply("multiply", Expression(weights[name]), coefficient)
        for name, coefficient in state.diffusions.items()
        if coefficient != ZERO and weights[name]
    ]
    return reduce(lambda total, part: apply("add", total, part), parts) if parts else ZERO


def _correlations(sde: Section, names: list[str], parameters: Parameters) -> tuple[Floats, Config]:
    matrix = np.eye(len(names))
    element = sde.values.get("correlation")
    if element and element.entries is None and not element.is_empty:
        example = " ".join(names[:2]) if len(names) > 1 else "S v"
        sde.refuse("correlation", f"write pairs of Brownian motions, as {{{example}: -0.7}}")
        return matrix, {}

    section = sde.section("correlation", None)
    reader = number(parameters, lambda value: abs(value) <= 1, "must be from -1 to 1")
    config = {}
    seen = set()
    for key in section.values:
        pair = key.replace(",", " ").split()
        if mistake := _mistake_in_pair(pair, names):
            section.refuse(key, mistake)
        elif frozenset(pair) in seen:
            section.refuse(key, "this pair is given twice. Keep one of them")
        elif written := section.read(key, reader):
            first, second = map(names.index, pair)
            matrix[first, second] = matrix[second, first] = written.value
            config[" ".join(pair)] = written.text
        seen.add(frozenset(pair))

    if impossible := _first_impossible(matrix):
        sde.refuse(
            "correlation",
            f"no Brownian motions have these correlations: the matrix of "
            f"{', '.join(names[:impossible])} is not positive semidefinite. A pair that is not "
            "listed has correlation 0",
        )
        return np.eye(len(names)), config
    return matrix, config


def _mistake_in_pair(pair: list[str], names: list[str]) -> str:
    if len(pair) != 2 or pair[0] == pair[1]:
        return "a key here is two different Brownian motions, with a space between them"
    for name in pair:
        if name not in names:
            known = f"They are {', '.join(names)}" if names else "No state has a diffusion"
            return f"unknown Brownian motion {name[:60]!r}. {known}"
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
