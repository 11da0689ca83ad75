"""Guesses at what was meant by a key or a number that is refused."""

import difflib
import re
from collections.abc import Collection

# The least likeness of a mistyped key, by difflib's measure. One wrong letter in four scores 0.75.
_NEAR = 0.72

# Keys by the place where they belong, for those that are indented wrongly.
_HOMES = {
    "sde": "drift diffusion jump x0 t t0 compensate parameters",
    "measure": "type alpha radius lambda density support",
    "a method's name": "cutting eps h small-jumps coupling step",
    "grids": "benchmark coarse",
    "monte_carlo": "loops paths seed",
    "the top level": "times reference protocol error quantities tolerance sweep",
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
    "rate": "intensity",
    "paths": "samples",
}


def meant_key(word: str, keys: Collection[str]) -> str | None:
    """The key that `word` is a synonym or a misspelling of. All are in their `plain` form."""
    for key in keys:
        if word in _SYNONYMS.get(key, "").split():
            return key
    near = difflib.get_close_matches(word, keys, 1, _NEAR)
    return near[0] if near else None


def homes(word: str) -> list[str]:
    """The places where a key of this `plain` form belongs."""
    return [home for home, keys in _HOMES.items() if word in keys.split()]


def comma_remedy(text: str) -> str | None:
    """For a number with commas between its thousands, or with a decimal comma."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        return f"Write {text.replace(',', '')} without commas, or a decimal with a point"
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", text):
        return f"Write decimals with a point, as {text.replace(',', '.')}"
    return None
