"""The functions of time that a grid reads only at its nodes, and so can step over."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from levysim.model.expressions.tree import Expression
from levysim.model.functionals import Functional
from levysim.model.sde import Sde


class Read(NamedTuple):
    name: str  # its key in the config, or "" for a reading of the path
    expression: Expression  # it depends on t


def read_once_a_step(
    sde: Sde, readings: Sequence[Functional] = (), *, with_jumps: bool = True
) -> Iterator[Read]:
    """A jump's factor g(t) is not among them, since clocks integrate it exactly."""
    found = [Read(part.name, part.expression) for part in sde.continuous_coefficients]
    if with_jumps:
        for jump in sde.jump_coefficients:
            found.append(Read(".".join(sde.key_of(jump)), jump.without_time_factor))
    for driver, intensity in sde.intensities.items():
        key = (*sde.jump_terms[driver].key, "intensity")
        found.append(Read(".".join(key), intensity.expression))
    if sde.stop is not None:
        found.append(Read("sde.stop", sde.stop))
    found += [Read("", reading.without_readings) for reading in readings if not reading.dates]
    return (read for read in found if "t" in read.expression.variables)
