"""The names that an expression may use, and what to suggest in place of an unknown one."""

import difflib
import math
from dataclasses import dataclass

from levysim.expressions.operators import (
    COMPARISONS,
    DERIVED_FUNCTIONS,
    DERIVED_RELATIONS,
    OPERATORS,
)

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}

# These map a function's name, and an infix sign, to its key in `OPERATORS`.
_TYPED = {name: head for head, operator in OPERATORS.items() for name in operator.names}
HEADS = {name: head for name, head in _TYPED.items() if name.isidentifier()}
SIGNS = {sign: head for sign, head in _TYPED.items() if sign not in HEADS}
RELATIONS = (*(sign for sign, head in SIGNS.items() if head in COMPARISONS), *DERIVED_RELATIONS)

FUNCTIONS = frozenset([*HEADS, *DERIVED_FUNCTIONS])
# These names cannot be given to parameters. The other functions' can, since gamma is a common one.
RESERVED = FUNCTIONS - {"floor", "gamma", "erf", "erfc", "besselk", "if"}

SIGN_HINTS = {
    "|": "write abs(...) for an absolute value",
    ",": "write decimals with a point, as 1.5",
    ")": "it closes no bracket",
    "=": "compare with ==, !=, <, <=, > or >=",
    "!": "write != for unequal, and gamma(n + 1) for a factorial",
    "&": "write and",
}
_OF_ALL_PATHS = "an expression reads one path, and this is a number of all paths. "
_FOR_QUANTILES = (
    "add the key quantiles: [0.01, 0.99] and use levysim simulate, which gives those of each "
    "state and quantity, and the mean beyond each"
)
_FOR_A_VARIANCE = (
    "levysim simulate prints each state's variance, and levysim estimate gives the means of the "
    "quantities {state} and {state}^2"
)
_OF_A_WHOLE_PATH = "it reads a whole path, and may stand only in a quantity. "
_FUNCTION_HINTS = {  # {state} stands for the name of a state, and {x0} for the key of its start
    **dict.fromkeys(
        ["heaviside", "step", "indicator"], "a condition is 0 or 1, as in ({state} > 0)"
    ),
    **dict.fromkeys(["where", "ifelse", "piecewise"], "write if(condition, a, b)"),
    **dict.fromkeys(["normal", "uniform"], "a random number may stand only in {x0}"),
    **dict.fromkeys(["pow", "power"], "write a^b"),
    "ceil": "write -floor(-x)",
    **dict.fromkeys(["mod", "fmod", "rem"], "write a % b"),
    **dict.fromkeys(["interp", "lookup"], "name a table under sde.tables, and write name({state})"),
    **dict.fromkeys(
        ["sup", "inf", "first"],
        _OF_A_WHOLE_PATH + "A stop acts when its condition first holds, as in {state} >= 1",
    ),
    **dict.fromkeys(
        ["integral", "mean"],
        _OF_A_WHOLE_PATH + "For a running integral, add a state whose drift is the integrand",
    ),
    "at": _OF_A_WHOLE_PATH + "To remember a value, add a state that an event sets on that date",
    "not": "turn the comparison round",
    **dict.fromkeys(
        ["quantile", "percentile", "median", "cvar", "tvar", "es", "shortfall"],
        f"{_OF_ALL_PATHS}Instead, {_FOR_QUANTILES}",
    ),
    **dict.fromkeys(["variance", "std", "sd", "stdev"], _OF_ALL_PATHS + _FOR_A_VARIANCE),
    "var": f"{_OF_ALL_PATHS}For a value at risk, {_FOR_QUANTILES}. For a variance: "
    + _FOR_A_VARIANCE,
}

_PLAIN_VARIABLES = ("t", "x", "z")  # those of an equation that names no states
# How alike a known name must be to be suggested, from 0 to 1. Less would suggest unrelated ones.
_FUNCTION_LIKENESS = 0.65
_NAME_LIKENESS = 0.7
_STATE_LIKENESS = 0.6  # their names are short: vv against v scores 0.67


@dataclass(frozen=True)
class Names:
    """The names that one expression may use, as they are typed."""

    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    specials: tuple[str, ...]  # functions that only this expression has
    tables: tuple[str, ...]

    @property
    def _values(self) -> list[str]:
        return [*CONSTANTS, *self.variables, *self.parameters]

    @property
    def _states(self) -> list[str]:
        return [name for name in self.variables if name not in ("t", "z")]

    @property
    def _has_named_states(self) -> bool:
        return any(name not in _PLAIN_VARIABLES for name in self.variables)

    def spelling_of(self, word: str) -> str | None:
        """Return the variable, parameter or constant that a word means, if any.

        Letter case counts in a parameter, and in every name if the states have names of their own.
        There a stray V or E is more likely a forgotten state or parameter than v or Euler's number.
        """
        if word in self._values:
            return word
        # T is the horizon, and never the time t.
        if self._has_named_states or word == "T":
            return None
        return word.lower() if word.lower() in (*self.variables, *CONSTANTS) else None

    def refusal(self, word: str, is_called: bool) -> str:
        """Return the message for an unknown word. It `is_called` if a bracket follows."""
        if is_called and word.lower() not in _PLAIN_VARIABLES:
            return f"unknown function {word!r}: {self._for_function(word.lower())}"
        return f"unknown name {word!r}: {self._for_name(word)}"

    def _for_function(self, name: str) -> str:
        tables = {table.lower(): table for table in self.tables}
        if near := difflib.get_close_matches(name, tables, n=1, cutoff=_NAME_LIKENESS):
            return f"did you mean the table {tables[near[0]]!r}?"
        if name in _FUNCTION_HINTS:
            if self._has_named_states:
                return _FUNCTION_HINTS[name].format(state=self._states[0], x0="a state's x0")
            return _FUNCTION_HINTS[name].format(state="x", x0="sde.x0")
        known = sorted([*FUNCTIONS, *self.specials])
        if near := difflib.get_close_matches(name, known, n=1, cutoff=_FUNCTION_LIKENESS):
            return f"did you mean {near[0]!r}?"
        common = "abs, min, max, sqrt, exp, log, sin, cos, tanh, floor, gamma, erf, besselk and if"
        if self.tables:
            return f"the tables are {', '.join(self.tables)}, and the functions include {common}"
        # A parameter, which has no variables, cannot read a table.
        of_your_own = ". Define a table under sde.tables" if self.variables else ""
        return f"the functions include {common}{of_your_own}"

    def _for_name(self, name: str) -> str:
        if name.lower() in FUNCTIONS:
            return f"write {name.lower()}(...) for the function, or define it under sde.parameters"
        if self._has_named_states:
            return self._for_name_in_a_system(name)
        if name in _PLAIN_VARIABLES:
            return f"this may use only {', '.join(self.variables) or 'numbers'}"
        if near := self._nearest(name):
            return f"did you mean {near!r}?"
        if not self.variables:
            allowed = "numbers and parameters" if self.parameters else "numbers"
            return f"only {allowed} may stand here"
        return f"use {', '.join(self.variables)}, or define it under sde.parameters"

    def _for_name_in_a_system(self, name: str) -> str:
        states = ", ".join(self._states)
        if name == "z":
            return f"the size of a jump may stand only in a jump. The states are {states}"
        in_other_case = [known for known in self._values if known.lower() == name.lower()]
        like_a_state = difflib.get_close_matches(name, self._states, n=1, cutoff=_STATE_LIKENESS)
        for near in (*in_other_case, self._nearest(name), *like_a_state):
            if near:
                return f"did you mean {near!r}? The states are {states}"
        return f"the states are {states}. Use one, or define it under sde.states or sde.parameters"

    def _nearest(self, name: str) -> str | None:
        known = [*self._values, *sorted(FUNCTIONS)]
        near = difflib.get_close_matches(name, known, n=1, cutoff=_NAME_LIKENESS)
        return near[0] if near else None
