"""How outcomes show, in a notebook and at a prompt, and when two are equal.

An outcome cannot import the reports, which are a layer above it. So it calls `as_html`, and
`report.notebook` registers there what each kind of outcome looks like.
"""

from collections.abc import Mapping
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

_MOST_LISTED = 4  # names in a repr, so that it stays about a line long


@singledispatch
def as_html(outcome: object) -> str | None:
    return None


def listed(names: Any) -> str:
    """A list's repr, cut short."""
    shown = list(map(repr, names))
    if len(shown) > _MOST_LISTED:
        shown[_MOST_LISTED:] = [f"... {len(shown) - _MOST_LISTED} more"]
    return f"[{', '.join(shown)}]"


class Displayed:
    """An outcome. Its dataclass must leave `__eq__` and `__repr__` to this class."""

    record: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        """What must be known before these numbers are trusted."""
        return list(self.record["notes"])

    @property
    def notes(self) -> list[str]:
        """A released name of `warnings`."""
        return self.warnings

    def _repr_html_(self) -> str | None:
        return as_html(self)

    def __repr__(self) -> str:
        """What was run. The numbers are in the attributes."""
        config = self.record.get("config", {})
        facts = [
            f"{key}={listed(config[key])}"
            for key in ("sweep", "methods", "quantities")
            if key in config
        ]
        if hasattr(self, "estimates"):
            facts.append(f"converged={self.estimates['converged'].all()}")
        if "notes" in self.record or "points" in self.record:
            facts.append(f"warnings={len(self.warnings)}")
        return f"<{type(self).__name__} {', '.join(facts)}>"

    def __eq__(self, other: object) -> bool:
        """The same config and numbers, whatever the workers and the time that they took."""
        if not isinstance(other, type(self)):
            return NotImplemented
        return _are_equal(self._compared(), other._compared())

    def _compared(self) -> dict[str, Any]:
        return vars(self) | {"record": self.record.get("config")}


def _are_equal(one: Any, other: Any) -> bool:
    """Here an undefined number equals itself."""
    if isinstance(one, pd.DataFrame):
        return bool(one.equals(other))
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_are_equal(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_are_equal, one, other))
    return bool(one == other)
