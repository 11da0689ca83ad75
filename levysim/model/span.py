"""Times that rounding has put just outside an equation's span, as 3 * 0.1 lies past T = 0.3."""

import math

_SHARE_OF_THE_SPAN = 1e-12  # a sum of 10,000 steps, the most dates there may be, errs by less
_ULPS = 4  # of an end, which is the larger allowance where t0 is far from 0


def snapped(time: float, t0: float, end: float) -> float:
    """The nearest end for such a time. Any other stays as it is."""
    allowance = _SHARE_OF_THE_SPAN * (end - t0) + _ULPS * math.ulp(max(abs(t0), abs(end)))
    nearest = min(max(time, t0), end)
    return nearest if abs(time - nearest) <= allowance else time
