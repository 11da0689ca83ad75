"""A diagnostic, and how diagnostics are grouped, worded and stored.

A check says what it has found, and where:

    Diagnostic.of(Code.UNSTABLE_GRID).at(method="AR", k=3)

`grouped` merges those that differ only in where they apply. `str` then gives the warning, as
"unstable: AR and DC at k = 2, 3. <cause> <remedy>".
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from levysim.messages.codes import Code

_LONGEST_WHERE = 60  # characters in a shortened warning, so that its cause starts on the first line
_MOST_NAMES = 6  # of quantities in a warning, since a family may have hundreds


def listing(numbers: Iterable[float]) -> str:
    """Return the numbers as "1, 2.5, 4"."""
    return ", ".join(f"{number:g}" for number in numbers)


def first_few(names: Sequence[str]) -> str:
    """Return the names as "a, b, c", or as "a, b, c and 253 more" if they are many."""
    if len(names) <= _MOST_NAMES:
        return ", ".join(names)
    shown = names[: _MOST_NAMES // 2]
    return f"{', '.join(shown)} and {len(names) - len(shown)} more"


class Where(NamedTuple):
    """A block of results: every combination of these values. An empty field restricts nothing.

    Blocks are merged field by field, in this order.
    """

    ks: tuple[int, ...] = ()
    levels: tuple[float, ...] = ()  # of quantiles
    ps: tuple[float, ...] = ()
    methods: tuple[str, ...] = ()
    quantities: tuple[str, ...] = ()  # or states

    def __str__(self) -> str:
        """Return the block as "call, put by AR and DC at k = 2, 3 for p = 4"."""
        names = first_few(self.quantities), " and ".join(self.methods)
        text = " by ".join(filter(None, names))
        for lead, numbers in (("at k =", self.ks), ("at", self.levels), ("for p =", self.ps)):
            if numbers:
                text += f" {lead} {listing(sorted(numbers))}"
        return text.lstrip()


@dataclass(frozen=True)
class Diagnostic:
    """One reason to distrust a result, or to change a setting.

    The `facts` fill in the wording of the `code`. They are strings and finite numbers, since
    run.json holds them. The `details` add a deeper cause, or the remedy that the check has chosen.
    """

    code: Code
    facts: Mapping[str, Any] = field(default_factory=dict, hash=False)
    where: tuple[Where, ...] = ()
    details: tuple["Diagnostic", ...] = ()

    @classmethod
    def of(cls, code: Code, /, **facts: Any) -> "Diagnostic":
        """Return a diagnostic with these facts. NumPy's numbers become Python's, for JSON."""
        return cls(code, {name: np.asarray(fact).item() for name, fact in facts.items()})

    def at(
        self,
        *,
        method: str | None = None,
        quantity: str | None = None,
        k: int | None = None,
        p: float | None = None,
        level: float | None = None,
    ) -> "Diagnostic":
        """Return this diagnostic as one that applies to a single result."""
        values: list[Any] = [k, level, p, method, quantity]
        block = Where._make(() if value is None else (value,) for value in values)
        return replace(self, where=(block,))

    def followed_by(self, *details: "Diagnostic | None") -> "Diagnostic":
        """Return this diagnostic with further details. A None is skipped."""
        return replace(self, details=(*self.details, *filter(None, details)))

    @property
    def parts(self) -> list["Diagnostic"]:
        """This diagnostic, and then its details at every depth."""
        return [self, *(part for detail in self.details for part in detail.parts)]

    @property
    def codes(self) -> tuple[Code, ...]:
        return tuple(part.code for part in self.parts)

    def __str__(self) -> str:
        return self.text()

    def text(self, where: str = "", with_remedy: bool = True) -> str:
        """Return the warning: a caveat's heading, all causes, and then all remedies.

        A `where` that is given replaces the list of the results to which it applies.
        """
        where = where or "; ".join(map(str, self.where))
        templates = [(self.code.value.heading, self.facts)]
        templates += [(part.code.value.cause, part.facts) for part in self.parts]
        if with_remedy:
            templates += [(part.code.value.remedy, part.facts) for part in self.parts]
        return " ".join(text.format(where=where, **facts) for text, facts in templates if text)


def grouped(diagnostics: Iterable[Diagnostic], all_ps: Sequence[float] = ()) -> list[Diagnostic]:
    """Merge the diagnostics that differ only in where they apply, in the order of their first.

    A block that has `all_ps`, which are the study's, does not list them.
    """
    blocks: dict[Diagnostic, list[Where]] = {}
    for diagnostic in diagnostics:
        blocks.setdefault(replace(diagnostic, where=()), []).extend(diagnostic.where)
    return [replace(each, where=_merged(where, all_ps)) for each, where in blocks.items()]


def _merged(blocks: Sequence[Where], all_ps: Sequence[float]) -> tuple[Where, ...]:
    for name in Where._fields:
        blocks = _merged_along(name, blocks)
    return tuple(
        block._replace(ps=()) if set(block.ps) == set(all_ps) else block for block in blocks
    )


def _merged_along(name: str, blocks: Sequence[Where]) -> list[Where]:
    """Join the blocks that differ only in the field of this name."""
    values: dict[Where, list[Any]] = {}
    for block in blocks:
        values.setdefault(block._replace(**{name: ()}), []).extend(getattr(block, name))
    return [rest._replace(**{name: tuple(dict.fromkeys(own))}) for rest, own in values.items()]


def shortened(diagnostics: Iterable[Diagnostic]) -> list[tuple[str, str]]:
    """Return one warning for each kind of diagnostic, in a longer and in the shortest form.

    The first of a kind stands for the others. Only a caveat has a form without its remedy.
    """
    kinds: dict[object, list[Diagnostic]] = {}
    for diagnostic in dict.fromkeys(diagnostics):
        kind = diagnostic if diagnostic.code is Code.NOTE else diagnostic.codes
        kinds.setdefault(diagnostic.code.label or kind, []).append(diagnostic)
    return [_for_all(*alike) for alike in kinds.values()]


def _for_all(first: Diagnostic, *others: Diagnostic) -> tuple[str, str]:
    if not first.code.label:
        text = f"{first} ({len(others)} more like it.)" if others else str(first)
        return text, text
    is_long = len("; ".join(map(str, first.where))) > _LONGEST_WHERE
    where = "several errors" if others or is_long else ""
    return first.text(where), first.text(where, with_remedy=False)


def as_record(diagnostics: Iterable[Diagnostic]) -> dict[str, Any]:
    """Return the entries of run.json: the grouped warnings as text, and the same as data."""
    found = grouped(diagnostics)
    return {"notes": list(map(str, found)), "diagnostics": list(map(_as_json, found))}


def _as_json(diagnostic: Diagnostic) -> dict[str, Any]:
    where = [
        {name: list(values) for name, values in block._asdict().items() if values}
        for block in diagnostic.where
    ]
    entry = {
        "code": diagnostic.code.name,
        "facts": dict(diagnostic.facts),
        "where": where,
        "details": list(map(_as_json, diagnostic.details)),
    }
    return {key: value for key, value in entry.items() if value}


def from_record(record: Mapping[str, Any]) -> list[Diagnostic]:
    """Return a diagnostic for each of the record's notes.

    Another release may have stored no diagnostics, or have had other codes or wordings. Its notes
    are then returned as they are, under `Code.NOTE`.
    """
    try:
        found = list(map(_from_json, record["diagnostics"]))
        if list(map(str, found)) == record["notes"]:
            return found
    except (AttributeError, KeyError, TypeError, ValueError):
        pass
    return [Diagnostic.of(Code.NOTE, text=note) for note in record["notes"]]


def _from_json(entry: Mapping[str, Any]) -> Diagnostic:
    where = tuple(
        Where(**{name: tuple(values) for name, values in block.items()})
        for block in entry.get("where", ())
    )
    details = tuple(map(_from_json, entry.get("details", ())))
    return Diagnostic(Code[entry["code"]], entry.get("facts", {}), where, details)
