"""The standard error is not to be trusted."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from levysim.analysis.strong.evidence import Evidence, Finding
from levysim.analysis.strong.statistics import norm
from levysim.arrays import Floats
from levysim.model.integrability import has_tail_moment
from levysim.model.sde import Sde

NAME = "heavy-tail"
CRITICAL_SHAPE = 0.5  # from which a Pareto tail has no variance
_SUSPECT_SHAPE = 0.25
DOMINANT_SHARE = 0.1
_FEWEST_TO_FIT = 10


def pareto_shape(excesses: Floats) -> float:
    """Of positive values in ascending order, by the estimator of Zhang and Stephens (2009).

    SciPy's `genpareto.fit` would add a second's import, and a search for each grid and p.
    """
    count = 30 + int(math.sqrt(len(excesses)))
    quartile = excesses[int(len(excesses) / 4 + 0.5) - 1]
    spread = 1 - np.sqrt(count / (np.arange(count) + 0.5))
    thetas = 1 / excesses[-1] + spread / (3 * quartile)
    shapes = np.log1p(-thetas[:, None] * excesses).mean(axis=1)
    likelihoods = len(excesses) * (np.log(-thetas / shapes) - shapes - 1)
    theta = thetas @ softmax(np.nan_to_num(likelihoods, nan=-np.inf))
    return float(np.log1p(-theta * excesses).mean())


def is_dominated(sizes: Floats, p: float) -> bool:
    """Whether one term is a large share of the sum of sizes^p."""
    return bool(sizes.any() and (sizes.max() / norm(sizes, p)) ** p > DOMINANT_SHARE * len(sizes))


def tail_shape(sizes: Floats, p: float) -> float:
    """That of sizes^p. It is infinite if one term dominates, and 0 if there is no tail to fit."""
    largest = sizes.max()
    if not largest - sizes.min() > 1e-9 * largest:
        return 0.0
    if is_dominated(sizes, p):
        return math.inf
    count = int(min(len(sizes) / 5, 3 * math.sqrt(len(sizes))))  # as in Pareto-smoothed sampling
    return shape_of_the_largest(np.sort(np.partition(sizes, -count - 1)[-count - 1 :]), p)


def shape_of_the_largest(ascending: Floats, p: float) -> float:
    top = ascending / (ascending[-1] or 1.0)
    # A little above the least, since a cluster of values there would look like a heavy tail.
    threshold = 1.01 * top[0]
    excesses = top**p - threshold**p
    excesses = excesses[excesses > 1e-100]
    return pareto_shape(excesses) if len(excesses) >= _FEWEST_TO_FIT else 0.0


def is_heavy(values: Floats, p: float) -> bool:
    """Whether the p-th central moment of `values` hangs on its few largest terms."""
    return tail_shape(np.abs(values - np.median(values)), p) >= CRITICAL_SHAPE


def _feels_large_jumps(sde: Sde) -> bool:
    """A jump that every grid takes alike moves the error only through unbounded coefficients."""
    near, far = sde.probe_states, 1e8 * sde.probe_states
    return "x" in sde.jump.variables or any(
        not np.abs(own.on_grid(t=t, x=far)).max() <= 1e2 * np.abs(own.on_grid(t=t, x=near)).max()
        for own in (sde.drift, sde.diffusion)
        for t in sde.probe_times
    )


def find(evidence: Evidence, _: np.ndarray) -> Iterator[Finding]:
    study, p, errors = evidence.plan.study, evidence.p, evidence.errors
    if _feels_large_jumps(study.sde) and not has_tail_moment(study.sde, study.measure, 2 * p):
        yield Finding(
            np.isfinite(evidence.values),
            "The jumps have no moment of order 2p, so the standard errors mean little, however "
            "many paths there are. Lower p, or temper or truncate the measure.",
        )
    if study.published and study.loops > 1:
        shortfalls = np.array([norm(row, p) for row in errors]) - evidence.values
        yield Finding(
            shortfalls > [evidence.norms.se({cell: 1.0}) for cell in evidence.cells],
            "The published average of the loops' norms is too low: it falls short of the norm over "
            "all paths by more than its standard error. Use fewer loops of more paths.",
        )
    # One grid's sample may have missed a tail that the solution or the other grids show.
    shapes = np.array([tail_shape(row, p) for row in errors])
    is_suspect = is_heavy(evidence.terminal, p) or np.median(shapes) >= CRITICAL_SHAPE
    yield Finding(
        shapes >= (_SUSPECT_SHAPE if is_suspect else CRITICAL_SHAPE),
        "A few paths carry these errors, so they may be too low and their standard errors too "
        "small. Use more paths, or a lower p.",
    )
