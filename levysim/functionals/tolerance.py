"""The tolerance to which a quantity's expectation is wanted."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerance:
    """A bound on the root mean square error."""

    size: float
    is_percentage: bool  # of the value

    def around(self, value: float) -> float:
        return abs(value) * self.size / 100 if self.is_percentage else self.size

    @property
    def written(self) -> float | str:
        return f"{self.size:.12g}%" if self.is_percentage else self.size
