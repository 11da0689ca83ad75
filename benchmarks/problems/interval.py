"""The diffusion dX = a(X) dt + b(X) dB on an interval, for any coefficients.

Its exit and its stationary law come from the scale and speed densities, as in chapter 15 of Karlin
and Taylor's Second Course. Its law at a time comes from Kolmogorov's equation, by finite volumes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg

from problems.laws import Law

Function = Callable[[np.ndarray], np.ndarray]

_QUADRATURE_NODES = 2**16 + 1
_VOLUMES = 2**12 + 1  # the error falls as the square of their number
_CONTOUR_NODES = 24  # the exponential's error is about 2.85 to the minus this
_TIME_STEPS = 16  # the contour fails if the drift crosses several deviations in one step


class Diffusion(NamedTuple):
    drift: Function
    noise: Function
    low: float
    high: float

    def upper_exit(self, x0: float) -> float:
        """The probability of reaching `high` before `low`."""
        x = self._nodes(_QUADRATURE_NODES)
        scale = _primitive(self._scale_density(x), x)
        return float(np.interp(x0, x, scale / scale[-1]))

    def exit_time(self, x0: float) -> tuple[float, float]:
        """The mean and the deviation of the time of leaving the interval, by Green's function."""
        x = self._nodes(_QUADRATURE_NODES)
        scale = _primitive(self._scale_density(x), x)
        rest, speed = scale[-1] - scale, self._speed_density(x)

        def accumulated(cost: np.ndarray | float) -> np.ndarray:
            below = _primitive(scale * speed * cost, x)
            above = _primitive(rest * speed * cost, x)
            return (rest * below + scale * (above[-1] - above)) / scale[-1]

        means = accumulated(1.0)
        variances = accumulated(2 * means) - means**2
        return float(np.interp(x0, x, means)), float(np.interp(x0, x, variances) ** 0.5)

    def stationary_law(self) -> Law:
        """The limit law when both ends reflect, which is the speed measure."""
        x = self._nodes(_QUADRATURE_NODES)
        masses = np.diff(_primitive(self._speed_density(x), x))
        return Law((x[1:] + x[:-1]) / 2, masses / masses.sum())

    def relaxation_time(self, absorbs: bool) -> float:
        """The inverse of the generator's spectral gap, when both ends absorb or both reflect."""
        up, down = self._rates(absorbs)
        # The eigenvalue 0 belongs to each absorbing end, or else to the stationary law.
        zeros = 2 if absorbs else 1
        symmetric = (up + down, np.sqrt(up[:-1] * down[1:]))
        [gap] = linalg.eigvalsh_tridiagonal(*symmetric, select="i", select_range=(zeros, zeros))
        return float(1 / gap)

    def law(self, x0: float, time: float, absorbs: bool) -> Law:
        """The law of X(time). The generator's exponential is an integral of its resolvent.

        The contour is the parabola of Trefethen, Weideman and Schmelzer (2006).
        """
        x = self._nodes(_VOLUMES)
        up, down = (rates * time / _TIME_STEPS for rates in self._rates(absorbs))
        angles = np.pi * np.arange(1, _CONTOUR_NODES, 2) / _CONTOUR_NODES
        contour = _CONTOUR_NODES * (0.1309 - 0.1194 * angles**2 + 0.25j * angles)
        weights = 2 * np.exp(contour) * (0.25 + 2j * 0.1194 * angles)
        bands = [np.array([-down, z + up + down, -up]) for z in contour]
        masses = np.maximum(1 - np.abs(x - x0) / (x[1] - x[0]), 0)
        for _ in range(_TIME_STEPS):
            resolvents = [linalg.solve_banded((1, 1), band, masses) for band in bands]
            masses = (weights @ resolvents).real
        return Law(x, np.maximum(masses, 0))

    def _nodes(self, count: int) -> np.ndarray:
        return np.linspace(self.low, self.high, count)

    def _scale_density(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-_primitive(2 * self.drift(x) / self.noise(x) ** 2, x))

    def _speed_density(self, x: np.ndarray) -> np.ndarray:
        return 2 / (self.noise(x) ** 2 * self._scale_density(x))

    def _rates(self, absorbs: bool) -> tuple[np.ndarray, np.ndarray]:
        """The rates up and down of a walk on the nodes, whose generator is the central scheme."""
        x = self._nodes(_VOLUMES)
        width = x[1] - x[0]
        spreading = self.noise(x) ** 2 / (2 * width**2)
        drifting = self.drift(x) / (2 * width)
        up, down = spreading + drifting, spreading - drifting
        up[0], down[-1] = (0, 0) if absorbs else 2 * spreading[[0, -1]]
        up[-1] = down[0] = 0
        return up, down


def _primitive(values: np.ndarray, x: np.ndarray) -> np.ndarray:
    return integrate.cumulative_trapezoid(values, x, initial=0)
