"""Guesses at what was meant by a key or a number that is refused."""

import difflib
import re
from collections.abc import Collection
from typing import NamedTuple

# The least likeness of a mistyped key, by difflib's measure. One wrong letter in four scores 0.75.
_NEAR = 0.72
_NEAR_NAME = 0.6  # the same for a name of the user's choice, which is often only two letters

# Keys by the place where they belong, for those that are indented wrongly.
_HOMES = {
    "sde": "drift diffusion jump x0 t t0 compensate parameters states correlation bounds "
    "stop reflect events tables",
    "measure": "type alpha radius lambda density support intensity",
    "a method's name": "cutting eps h small-jumps coupling step",
    "grids": "benchmark coarse",
    "monte_carlo": "loops paths seed",
    "the top level": (
        "measure drivers observe grids times reference protocol error quantities tolerance sweep "
        "quantiles controls"
    ),
}
# Words that people write in place of a key.
_SYNONYMS = {
    "t": "horizon end maturity tmax t-end",
    "t0": "start-time t-start",
    "x0": "start initial s0",
    "diffusion": "sigma volatility vol",
    "parameters": "params constants",
    "compensate": "compensated compensation",
    "sd": "std stdev",
    "mean": "mu",
    "paths": "samples",
    "quantiles": "percentiles",
    "states": "variables components equations",
    "correlation": "corr",
    "tables": "curves functions",
    "between": "interpolation interpolate kind",
    "bounds": "domain limits range",
    "stop": "absorb absorbing until kill terminate",
    "reflect": "reflecting reflection walls",
}


class Meant(NamedTuple):
    key: str
    meaning: str  # since the word that was typed may have meant another number


_RATE = Meant("rate", "the number of jumps in a unit of time")
# One word is a key of one type and a slip in another, so these go by the measure's type.
_MEASURE_SYNONYMS = {
    "normal": {
        Meant("mean", "that of a size"): "mu",
        Meant("sd", "that of a size"): "sigma scale",
        _RATE: "lambda",
    },
    "poisson": {_RATE: "lambda mu"},
    "exponential": {Meant("mean", "that of a size"): "mu scale", _RATE: "lambda"},
    "lognormal": {
        Meant("mu", "the mean of log z"): "mean meanlog",
        Meant("sigma", "the sd of log z"): "sd sdlog std stdev s",
        _RATE: "lambda",
    },
    "pareto": {
        Meant("shape", "the power of the tail"): "alpha b",
        Meant("scale", "the smallest size"): "xm xmin min",
        _RATE: "lambda",
    },
    "stable": {
        Meant("scale", "as in SciPy's levy_stable"): "sigma gamma",
        Meant("beta", "as in SciPy's levy_stable"): "skew skewness",
    },
}


def meant_key(word: str, keys: Collection[str]) -> str | None:
    """The key that `word` is a synonym or a misspelling of. All are in their `plain` form."""
    for key in keys:
        if word in _SYNONYMS.get(key, "").split():
            return key
    near = difflib.get_close_matches(word, keys, 1, _NEAR)
    return near[0] if near else None


def synonyms_in_measure(kind: str) -> dict[str, Meant]:
    """What each word that is no key of this type is likely to stand for."""
    synonyms = _MEASURE_SYNONYMS.get(kind, {})
    return {word: meant for meant, words in synonyms.items() for word in words.split()}


def homes(word: str, key: tuple[str, ...]) -> list[str]:
    """The other places where a word of this `plain` form, which stands under `key`, belongs."""
    around = () if key[:2] == ("sde", "states") else key  # a key of `sde` is no key of a state
    return [home for home, keys in _HOMES.items() if word in keys.split() and home not in around]


def among(name: str, names: Collection[str], kind: str) -> str:
    """For a name that is none of these: the nearest, and all. `kind` is a plural, as "drivers"."""
    listed = f"The {kind} are {', '.join(names)}"
    by_lower_case = {known.lower(): known for known in names}
    near = difflib.get_close_matches(name.lower(), by_lower_case, 1, _NEAR_NAME)
    return f"Did you mean {by_lower_case[near[0]]!r}? {listed}" if near else listed


def comma_remedy(text: str) -> str | None:
    """For a number with commas between its thousands, or with a decimal comma."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        return f"Write {text.replace(',', '')} without commas, or a decimal with a point"
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", text):
        return f"Write decimals with a point, as {text.replace(',', '.')}"
    return None
