"""The kinds of Lévy measure. A new kind is one file with a `Family`, and one entry here."""

from levysim.model.measures import (
    cgmy,
    double_exponential,
    exponential,
    lognormal,
    nig,
    normal,
    pareto,
    points,
    poisson,
    stable,
    tempered,
    variance_gamma,
)
from levysim.model.measures.family import Family, Parameter
from levysim.model.measures.scaled import scaled
from levysim.model.measures.side import Measure, Side
from levysim.model.measures.sums import added
from levysim.model.measures.typed import typed_side

__all__ = ["FAMILIES", "Family", "Measure", "Parameter", "Side", "added", "scaled", "typed_side"]

FAMILIES = {
    "truncated-stable": stable.TRUNCATED,
    "tempered-stable": tempered.FAMILY,
    "stable": stable.FAMILY,
    "cgmy": cgmy.FAMILY,
    "variance-gamma": variance_gamma.FAMILY,
    "nig": nig.FAMILY,
    "normal": normal.FAMILY,
    "double-exponential": double_exponential.FAMILY,
    "points": points.FAMILY,
    "poisson": poisson.FAMILY,
    "exponential": exponential.FAMILY,
    "lognormal": lognormal.FAMILY,
    "pareto": pareto.FAMILY,
}
