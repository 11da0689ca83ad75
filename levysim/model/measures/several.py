"""The measures of an equation's drivers, taken together."""

from collections.abc import Iterator
from dataclasses import dataclass

from levysim.model.measures.side import Measure, Side


@dataclass(frozen=True)
class Measures:
    """This is no sum: a cutting treats each side of each member by itself."""

    members: tuple[Measure, ...]

    def __iter__(self) -> Iterator[tuple[float, Side]]:
        """The sign and the measure of each side that has mass, member by member."""
        for member in self.members:
            yield from member

    @property
    def mass(self) -> float:
        return sum(member.mass for member in self.members)

    @property
    def index(self) -> float:
        """The paper's alpha: the largest of all sides'."""
        return max((member.index for member in self.members), default=0.0)


AnyMeasure = Measure | Measures
