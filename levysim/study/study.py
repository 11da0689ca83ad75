"""A study as the Python interface hands it out."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from levysim.study.plan import Plan
from levysim.study.settings import Settings


class Point(NamedTuple):
    labels: tuple[str, ...]  # the value of each swept key
    study: "Study"


class Sweep(NamedTuple):
    keys: tuple[str, ...]
    points: tuple[Point, ...]
    identity: str


@dataclass(frozen=True)
class Study(Settings):
    """Made by `levysim.load` or `levysim.build`, which plan it in order to check it."""

    sweep: Sweep | None = field(default=None, repr=False)

    @cached_property
    def plan(self) -> Plan:
        return Plan(self)

    def __getstate__(self) -> dict[str, Any]:
        """A plan holds closures and machine code, so a copy makes its own."""
        return {name: value for name, value in vars(self).items() if name != "plan"}
