"""How steep an equation's drift is: far out, and near the start."""

import numpy as np

from levysim.arrays import Floats
from levysim.model.expressions.variables import States
from levysim.model.probe import Probe

# A drift is steep if drift / x grows by more than this between two far scales of x. That lets
# x log(x) pass, and catches any power above about 1.08.
_STEEP_GROWTH = 3
_FAR_SCALES = (1e3, 1e9)
_MEMORY_POINTS = 5  # the nearest of the probe, between which slopes are taken


def is_steep(probe: Probe) -> bool:
    """Whether some drift grows faster than the states."""
    near, far = (_largest_drifts_over(probe, scale) for scale in _FAR_SCALES)
    return not (far <= _STEEP_GROWTH * near).all()


def _largest_drifts_over(probe: Probe, scale: float) -> Floats:
    """For each state, the largest |drift| / scale at the probe's points times `scale`."""
    points = {
        variable: state.clipped(scale * values)
        for state, (variable, values) in zip(probe.states, probe.points.items(), strict=True)
    }
    drifts = [state.drift.on_grid(t=probe.typical_time, **points) for state in probe.states]
    return np.abs(drifts).max(axis=1) / scale


def memory_rate(probe: Probe) -> float:
    """About how fast the drift shrinks, turns or stretches a gap between two paths near x0.

    It is the spectral radius of the drift's Jacobian, in the median over a few places.
    """
    count = len(probe.states)
    jacobians = np.empty((_MEMORY_POINTS - 1, count, count))
    for column, (variable, values) in enumerate(probe.points.items()):
        x = np.sort(values[:_MEMORY_POINTS])
        moved: States = {**probe.start, variable: x}
        for row, state in enumerate(probe.states):
            drifts = state.drift.on_grid(t=probe.typical_time, **moved)
            with np.errstate(all="ignore"):  # two points may lie on one bound
                jacobians[:, row, column] = np.diff(drifts) / np.diff(x)
    eigenvalues = np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0.0, neginf=0.0))
    return float(np.median(np.abs(eigenvalues).max(axis=1)))
