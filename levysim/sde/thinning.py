"""A jump intensity that depends on the time and the states, simulated by thinning.

A driver with the intensity λ(t, X) has the Lévy measure λ ν. Jumps are drawn before the path is
known, so they are drawn from cap × ν, and a step accepts each with the probability λ / cap (Lewis
and Shedler, 1979). That *share* also scales the compensator and the variance of the small jumps.
While λ stays below the cap, the law is that of λ ν whatever the cap is. A pilot run chooses the
cap, and it is raised if a path passes it.
"""

import math
from dataclasses import dataclass

import numpy as np

from levysim.expressions.breakpoints import breakpoints
from levysim.expressions.intervals import range_of
from levysim.expressions.tree import Expression, apply, states_in
from levysim.measures.measure import Measure
from levysim.sde.probe import Probe

# A cap is this many times the highest intensity that was seen, since more paths will go higher.
HEADROOM = 2.0
# Caps are powers of 2 to the 1 / this. So the engines, which differ by rounding, choose the same.
_CAPS_PER_DOUBLING = 4
_TIME_SAMPLES = 4097  # besides the breakpoints, which hold all that is narrow
_BETWEEN_SAMPLES = 1.01  # allows for a smooth peak between two of those
CAP_RANGE = (1e-30, 1e30)  # which keeps the scaled measure far from overflow


@dataclass(frozen=True)
class Intensity:
    """A factor λ(t, X) on a Lévy measure ν, with the cap at which jumps are drawn."""

    expression: Expression  # of t and the states. Below 0 it counts as 0.
    unscaled: Measure  # ν
    cap: float = 1.0
    usual_share: float = 1.0  # about the highest `share` on a usual path

    @property
    def share(self) -> Expression:
        """This is the acceptance probability λ / cap."""
        return apply("multiply", self.expression, Expression(1 / self.cap))

    def greatest(self, probe: Probe) -> float:
        """Return an upper bound on λ by interval arithmetic. It may be infinite."""
        high = float(range_of(self.expression, probe.possible_values).high)
        return math.inf if math.isnan(high) else high

    def first_cap(self, probe: Probe) -> float:
        """Return the cap to use before any path is known."""
        highest = self._highest_at_the_start(probe)
        if not highest:  # any cap will do, so take one that gives about one jump a path
            mass = self.unscaled.mass
            highest = 1 / (mass * probe.horizon) if 0 < mass < math.inf else 1.0
        if states_in(self.expression):
            return self.cap_above(highest, probe)
        return self._no_higher_than_needed(_BETWEEN_SAMPLES * highest, probe)

    def cap_above(self, highest: float, probe: Probe) -> float:
        """Return the cap for paths on which λ has reached `highest`."""
        wanted = np.clip(HEADROOM * highest, *CAP_RANGE)
        exponent = math.ceil(_CAPS_PER_DOUBLING * math.log2(wanted)) / _CAPS_PER_DOUBLING
        return self._no_higher_than_needed(2.0**exponent, probe)

    def _highest_at_the_start(self, probe: Probe) -> float:
        """Return the highest λ over all times, if the states stayed where they start."""
        in_time = probe.in_time(self.expression, probe.start)
        marked = breakpoints(in_time, 0.0, probe.horizon).points
        evenly = np.linspace(0.0, probe.horizon, _TIME_SAMPLES)
        times = np.concatenate([evenly, marked, np.nextafter(marked, 0.0)])
        over_time = in_time.on_grid(t=times)
        over_starts = self.expression.on_grid(t=0.0, **probe.starts)
        values = np.append(over_time, over_starts)
        return float(values[np.isfinite(values)].max(initial=0.0))

    def _no_higher_than_needed(self, cap: float, probe: Probe) -> float:
        greatest = self.greatest(probe)
        return float(np.clip(min(cap, greatest) if greatest > 0 else cap, *CAP_RANGE))
