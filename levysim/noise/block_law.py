"""The law of one transport block's increment, as a Fourier series on a circle.

The increment is a normal plus compensated jumps. By Lévy and Khintchine, the logarithm of its
characteristic function at u is

    Σ counts (exp(i u values) - 1 - i u values) - normal_variance u² / 2.

Its values at the multiples of 2 pi / period are the Fourier coefficients of the increment wrapped
onto a circle. They are computed in batches until they are negligible. If the series has to end
before that, a normal is added whose variance is just enough to make them so.
"""

import math
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.noise.middle_jumps import RESOLVED_PHASE, MiddleJumps

BATCH = 32  # frequencies
_MAX_BATCHES = 32  # every path pays for each term, while a shorter series only loosens the coupling
_LOG_NEGLIGIBLE = -28.0  # of the characteristic function: about 1e-12
_TESTED = BATCH // 4  # the last frequencies that must all be negligible, as one may be by chance
_UNRESOLVED = 1e-5  # the most that jumps beyond RESOLVED_PHASE may add to a Fourier coefficient

# Half the circle holds this many standard deviations, and this many of the largest likely jump.
# On a longer circle fewer increments wrap round, but the series needs more terms.
_DEVIATIONS_HELD = 10
_JUMPS_HELD = 4
_UNLIKELY = 1e-7  # the largest jumps, up to this expected count, are left to wrap round
_LARGEST_JUMP_HELD = 25.0  # in standard deviations


class BlockLaw(NamedTuple):
    smoothing: float  # the deviation of the added normal
    period: float  # of the circle
    coefficients: np.ndarray  # the characteristic function at 2 pi j / period, for j = 1, 2, ...


def block_law(jumps: MiddleJumps, deviation: float, floor: float, may_revive: bool) -> BlockLaw:
    """The law of an increment with these jumps, and with this standard deviation in all.

    The added normal has at least the deviation `floor`. With `may_revive`, a small coefficient says
    nothing of the later ones.
    """
    unit = math.hypot(deviation, floor) or 1.0
    values = jumps.values / unit
    period = _period(values, jumps.counts)
    spacing = 2 * np.pi / period
    logs, added_variance = _log_coefficients(values, jumps.counts, spacing, may_revive)
    u = spacing * np.arange(1, len(logs) + 1)
    coefficients = np.exp(logs - added_variance * u**2 / 2)
    smoothing = math.sqrt(unit**2 * (1 + added_variance) - deviation**2)
    return BlockLaw(smoothing, period * unit, coefficients)


def _period(values: Floats, counts: Floats) -> float:
    """For an increment of variance 1."""
    largest_first = np.argsort(-np.abs(values))
    is_likely = np.cumsum(counts[largest_first]) > _UNLIKELY
    likely_sizes = np.abs(values[largest_first])[is_likely]
    largest = min(float(likely_sizes[0]), _LARGEST_JUMP_HELD) if len(likely_sizes) else 0.0
    return 2 * (_DEVIATIONS_HELD + _JUMPS_HELD * largest)


def _log_coefficients(
    values: Floats, counts: Floats, spacing: float, may_revive: bool
) -> tuple[np.ndarray, float]:
    """For an increment of variance 1. Also the variance of the normal that must be added."""
    # The benchmark's term, the floor, and the jumps too small for the quadrature.
    normal_variance = max(1 - float(counts @ values**2), 0.0)
    # exp(i u values) comes from products, which are cheaper than an exponential for each u.
    one_step = np.exp(1j * spacing * values)
    rotations = np.cumprod(np.tile(one_step, (BATCH, 1)), axis=0)
    last_wave = np.ones(len(values), complex)
    logs = np.empty(0, complex)
    for _ in range(_MAX_BATCHES):
        u = spacing * (len(logs) + np.arange(1, BATCH + 1))
        waves = last_wave * rotations
        last_wave = waves[-1]
        of_jumps = np.einsum("uj,j->u", waves - 1, counts) - 1j * u * (counts @ values)
        of_normal = -normal_variance * u**2 / 2
        logs = np.append(logs, of_jumps + of_normal)

        # Where the jumps' factor may revive, only the normal's is sure to stay small.
        log_bound = of_normal if may_revive else logs.real[-BATCH:]
        variance_needed = 2 * (log_bound - _LOG_NEGLIGIBLE) / u**2
        added_variance = max(float(variance_needed[-_TESTED:].max()), 0.0)
        unresolved = counts[np.abs(values) * u[-1] > RESOLVED_PHASE].sum()
        outruns_quadrature = unresolved * np.exp(logs[-1].real) > _UNRESOLVED
        if added_variance == 0 or outruns_quadrature:
            break
    return logs, added_variance
