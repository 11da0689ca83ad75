"""The paper's study as one would first write it: a scalar Numba loop that stores each path."""

import math

import numpy as np
from numba import njit

from levysim.arrays import Floats


@njit
def _euler(times: Floats, noise: Floats, sizes: Floats, is_node: np.ndarray) -> Floats:
    path = np.zeros(len(times))
    x = last_time = gaussian = 0.0
    for i in range(1, len(times)):
        gaussian += noise[i]
        if is_node[i]:
            x += math.sin(x) * (times[i] - last_time) + math.cos(x) * (gaussian + sizes[i])
            last_time, gaussian = times[i], 0.0
        path[i] = x
    return path


@njit
def errors(alpha: float, paths: int, eps: float = 0.01) -> Floats:
    """Sup errors of AR on the grids 9 to 16, against 17, under the coupled protocol."""
    steps, tail = 2**17, (eps**-alpha - 1) / alpha
    std = math.sqrt(2 * eps ** (2 - alpha) / (2 - alpha))
    found = np.empty((paths, 8))
    for path in range(paths):
        jumps = np.sort(np.random.random(np.random.poisson(2 * tail)))
        count = steps + 1 + len(jumps)
        times, noise, sizes = np.zeros(count), np.zeros(count), np.zeros(count)
        index = np.zeros(count, np.int64)  # of a regular node; a jump's 0 puts it on every grid
        node, jump = 1, 0
        for i in range(1, count):
            if jump < len(jumps) and jumps[jump] < node / steps:
                radius = (1 + alpha * tail * np.random.random()) ** (-1 / alpha)
                times[i], sizes[i] = jumps[jump], math.copysign(radius, np.random.random() - 0.5)
                jump += 1
            else:
                times[i], index[i] = node / steps, node
                node += 1
            noise[i] = std * math.sqrt(times[i] - times[i - 1]) * np.random.standard_normal()
        benchmark = _euler(times, noise, sizes, index >= 0)
        for grid in range(8):
            coarse = _euler(times, noise, sizes, index & (2 ** (grid + 1) - 1) == 0)
            found[path, grid] = np.abs(coarse - benchmark).max()
    return found
