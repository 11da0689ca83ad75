"""The keys of a config, by section, and the hints for a key that is none of them.

difflib finds misspellings. Synonyms are listed by hand, since they do not look like their key.
"""

import difflib
from collections.abc import Collection, Iterable
from itertools import chain
from typing import NamedTuple

from levysim.config.document import plain
from levysim.errors import Key
from levysim.measures import FAMILIES

TOP_LEVEL = (
    *("title", "sde", "measure", "drivers", "observe", "methods", "grids", "p", "monte_carlo"),
    *("protocol", "error", "theory", "reference", "times", "quantities", "quantiles"),
    *("tolerance", "controls", "sweep"),
)
SDE = (
    *("drift", "diffusion", "jump", "x0", "T", "t0", "compensate", "parameters", "bounds"),
    *("states", "correlation", "observe", "stop", "reflect", "events", "tables"),
    "interpretation",
)
STATE = ("drift", "diffusion", "jump", "x0", "compensate", "bounds", "reflect")
EVENT = ("at", "when", "set")
TABLE = ("file", "at", "values", "between")
CUTTING = ("cutting", "eps", "h", "cutoff")
METHOD = (*CUTTING, "small_jumps", "coupling", "step", "nodes")
QUANTITY = ("value", "exact", "for", "derivative", "tolerance")
RANGE = ("from", "to", "count")
GRIDS = ("benchmark", "coarse")
MONTE_CARLO = ("loops", "paths", "seed")
THEORY = ("gamma", "zeta", "sigma")

STABLE_LAW = ("scale", "beta")  # which the type `stable` takes in place of c
MEASURE_TYPES = {name: tuple(family.parameters) for name, family in FAMILIES.items()}
MEASURE_TYPES["stable"] += STABLE_LAW
MEASURE_TYPES["density"] = ("density", "support")

# For these keys, an empty value or a null means the same as no key.
MAY_BE_NULL = (
    *("title", "measure", "drivers", "methods", "reference", "times", "quantiles", "tolerance"),
    *("correlation", "stop", "events", "bounds", "reflect", *TABLE),
)

# The least similarity of a misspelling, by difflib's ratio. One wrong letter in four scores 0.75.
_SIMILAR_KEY = 0.72
_SIMILAR_NAME = 0.6  # lower, since a name of the user's choice often has only two letters

# Where a key that is wrongly indented belongs. Words with several meanings, as p, are left out.
_SECTIONS = {
    "sde": SDE,
    "measure": ("type", "alpha", "radius", "lambda", "density", "support", "intensity"),
    "a method's name": METHOD,
    "grids": GRIDS,
    "monte_carlo": MONTE_CARLO,
    "the top level": set(TOP_LEVEL) - {"p"},
}
_SYNONYMS = {
    "T": "horizon end maturity tmax t-end",
    "t0": "start-time t-start",
    "x0": "start initial s0",
    "diffusion": "sigma volatility vol",
    "parameters": "constants",
    "sd": "std stdev",
    "paths": "samples",
    "quantiles": "percentiles",
    "states": "variables components equations",
    "correlation": "corr",
    "tables": "curves functions",
    "between": "interpolation interpolate kind",
    "bounds": "domain limits range",
    "stop": "absorb absorbing until kill terminate",
    "reflect": "walls",
    "for": "foreach for-each over each",
    "derivative": "wrt greek sensitivity gradient",
}
# Each has a measure's type, a key, its meaning and its synonyms. The hint gives the meaning, since
# the synonym may have stood for another number.
_RATE = "the number of jumps in a unit of time"
_MEASURE_SYNONYMS = (
    *((kind, "rate", _RATE, "lambda") for kind in ("normal", "exponential", "lognormal", "pareto")),
    ("poisson", "rate", _RATE, "lambda mu"),
    ("normal", "mean", "that of a size", "mu"),
    ("normal", "sd", "that of a size", "sigma scale"),
    ("exponential", "mean", "that of a size", "mu scale"),
    ("lognormal", "mu", "the mean of log z", "mean meanlog"),
    ("lognormal", "sigma", "the sd of log z", "sd sdlog std stdev s"),
    ("pareto", "shape", "the power of the tail", "alpha b"),
    ("pareto", "scale", "the smallest size", "xm xmin min"),
    ("stable", "scale", "as in SciPy's levy_stable", "sigma gamma"),
    ("stable", "beta", "as in SciPy's levy_stable", "skew skewness"),
)


class Hint(NamedTuple):
    """What to say of an unknown key, and the key of the same section that it may stand for."""

    reason: str
    meant: str | None = None


def spellings(keys: Iterable[str]) -> dict[str, str]:
    """Return the proper spelling of each key, by its `plain` form."""
    return {plain(key): key for key in keys}


def hint_for(word: str, parent: Key, allowed: Collection[str]) -> Hint:
    """Explain a key that stands under `parent`, in the `plain` form `word`, and is not allowed."""
    by_synonym = {synonym: key for key in allowed for synonym in _SYNONYMS.get(key, "").split()}
    meant = by_synonym.get(word) or nearest(word, allowed, _SIMILAR_KEY)
    if ":" in word:
        remedy = "Put a space after the colon"
    elif sections := sections_of(word, parent):
        remedy = f"It belongs under {sections}: check its indentation"
    elif meant:
        remedy = f"Did you mean {meant!r}?"
    else:
        remedy = f"The keys here are {', '.join(allowed)}"
    return Hint(f"unknown key. {remedy}", meant)


def sections_of(word: str, parent: Key) -> str:
    """Name the sections that have this key, apart from those around it. It is "" if none has."""
    around = () if parent[:2] == ("sde", "states") else parent  # a key of sde is no key of a state
    having = [name for name, keys in _SECTIONS.items() if word in spellings(keys)]
    return " or ".join(name for name in having if name not in around)


def of_measure(kind: str) -> tuple[str, ...]:
    """Return the keys of a measure of this type. An unknown type is allowed those of all types."""
    parameters = MEASURE_TYPES.get(kind) or dict.fromkeys(chain(*MEASURE_TYPES.values()))
    return ("type", *parameters, "intensity")


def hints_in_measure(kind: str, given: Collection[str]) -> dict[str, Hint]:
    """Explain the keys of other types and the synonyms, in a measure that has the `given` keys."""
    if kind not in MEASURE_TYPES:
        return {}
    removal = f"Remove it: this type takes {', '.join(MEASURE_TYPES[kind])}"
    hints = {plain(key): Hint(f"type {kind} has no {key}. {removal}") for key in of_measure("")}
    for its_kind, key, meaning, synonyms in _MEASURE_SYNONYMS:
        if its_kind == kind and key not in given:
            for word in synonyms.split():
                question = f"Did you mean {key!r}, {meaning}?"
                hints[word] = Hint(f"type {kind} has no {word}. {question}", key)
    return hints


def nearest(word: str, choices: Iterable[str], similarity: float = _SIMILAR_NAME) -> str | None:
    """Return the choice of which `word` may be a misspelling, in any letter case."""
    by_plain_form = spellings(choices)
    matches = difflib.get_close_matches(plain(word), by_plain_form, 1, similarity)
    return by_plain_form[matches[0]] if matches else None


def among(name: str, names: Collection[str], plural: str) -> str:
    """Word the hint for a name that is none of `names`: the nearest of them, and then all."""
    listed = f"The {plural} are {', '.join(names)}"
    meant = nearest(name, names)
    return f"Did you mean {meant!r}? {listed}" if meant else listed
