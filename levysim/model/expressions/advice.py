"""Which known name a word in an expression means, and what to say if it means none."""

import difflib
from dataclasses import dataclass

from levysim.model.expressions.vocabulary import CONSTANTS, FUNCTION_HINTS, FUNCTIONS

_PLAIN_VARIABLES = ("t", "x", "z")  # those of an equation that names no states
# How alike a known name must be to be suggested, from 0 to 1. Less would suggest unrelated ones.
_FUNCTION_LIKENESS = 0.65
_NAME_LIKENESS = 0.7
_STATE_LIKENESS = 0.6  # their names are short: vv against v scores 0.67


@dataclass(frozen=True)
class Names:
    """Those that one expression may use, as they are typed."""

    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    specials: tuple[str, ...]  # functions that only this expression has
    tables: tuple[str, ...] = ()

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
        """Letter case counts in a parameter, and in every name where states have their own.

        There a stray V or E is more likely a forgotten state or parameter than v or Euler's number.
        """
        if word in self._values:
            return word
        # T is left out: it could mean the time or the horizon.
        if self._has_named_states or word == "T":
            return None
        return word.lower() if word.lower() in (*self.variables, *CONSTANTS) else None

    def refusal(self, word: str, is_called: bool) -> str:
        """For a word that has no `spelling_of`. It `is_called` if a bracket follows."""
        if is_called and word.lower() not in _PLAIN_VARIABLES:
            return f"unknown function {word!r}: {self._for_function(word.lower())}"
        return f"unknown name {word!r}: {self._for_name(word)}"

    def _for_function(self, name: str) -> str:
        tables = {table.lower(): table for table in self.tables}
        if near := difflib.get_close_matches(name, tables, n=1, cutoff=_NAME_LIKENESS):
            return f"did you mean the table {tables[near[0]]!r}?"
        if name in FUNCTION_HINTS:
            if self._has_named_states:
                return FUNCTION_HINTS[name].format(state=self._states[0], x0="a state's x0")
            return FUNCTION_HINTS[name].format(state="x", x0="sde.x0")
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
        if name == "T" and self.variables:
            return "time is t; for the horizon, define a name under sde.parameters"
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
