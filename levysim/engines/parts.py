"""The parts of a `Scheme`: plain data, which the plan fills in and the engines read."""

from dataclasses import dataclass
from typing import NamedTuple

from levysim.engines.drifts import StepKind
from levysim.model.cutting import Cutting
from levysim.model.expressions.tree import Expression
from levysim.model.integrals.clocks import Clocks
from levysim.model.integrals.quadrature import Quadrature, Weights
from levysim.noise.coupling import Coupling
from levysim.noise.streams import Stream


@dataclass(frozen=True, eq=False)
class Grid:
    """2^k regular steps, and the times of the jumps that are large by `cutting`."""

    k: int
    cutting: Cutting
    clocks: Clocks
    weights: tuple[Weights, ...]  # for each of the scheme's `rules`
    rank_limits: tuple[float, ...]  # by source: it keeps a jump whose rank is below this


class Rule(NamedTuple):
    """The quadrature of a coefficient that does not factor."""

    quadrature: Quadrature
    state: int  # the one that its integrand calls x


class Response(NamedTuple):
    """How one state feels one driver between its large jumps."""

    state: int
    driver: int
    factor: Expression  # of t and the states. It is read once a step.
    shape: int  # which of the driver's it multiplies
    compensator: int  # the column of that shape's clock C
    rule: int | None = None  # with one, its quadrature scales the factor and gives the compensator


class SmallJumps(NamedTuple):
    """The clocks of one driver's Gaussian term, by their columns."""

    variance: int  # of the leading shape
    # With several shapes: covariances[i][j] for j <= i, and a noise for each shape but the first.
    covariances: tuple[tuple[int, ...], ...] = ()
    further_noises: tuple[Stream, ...] = ()


class Noise(NamedTuple):
    """A Brownian motion that runs on a clock."""

    stream: Stream
    clock: int | None = None  # its column; without one, the time


class Treatment(NamedTuple):
    """What may differ between the benchmark and the coarse grids."""

    coupling: Coupling  # of the drivers' Gaussian terms
    step: StepKind


class Rows(NamedTuple):
    """Where an engine keeps each number of a path on one grid."""

    states: range
    tallies: range  # by functional
    controls: range  # each one's rows in turn
    pending: range  # what they have yet to take in: see `controlling`
    borrowed: range  # by driver: the benchmark's variance clock at the last node, if it is needed
    recent: range  # the benchmark's last two steps, if the scheme has a `focus`: see `halves`
    noises: range  # each one's `w` at the last node
    clocks: range  # at the last node; the compiled engine writes them only at a jump
    integrals: range  # for each rule, the next step's slope and then its compensator

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.integrals.stop
