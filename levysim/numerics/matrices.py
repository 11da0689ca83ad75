"""Linear algebra on stacks of small matrices, which are the last two axes of an array.

Entries may be of any size, or not finite, since they come from paths that may have exploded.
"""

import math

import numpy as np

from levysim.arrays import Floats

_HUGE = 1e100  # stands for infinity, and still has a finite square
# Taylor's series of exp(M) takes so many terms, once M's eigenvalues are halved to this size.
# That gives about eight digits.
_TAYLOR_TERMS, _TAYLOR_RADIUS = 8, 0.5
_MOST_HALVINGS = 40  # each squaring afterwards doubles the rounding error


def finite(matrices: Floats) -> Floats:
    """Put 0 for an undefined entry, and a huge number for an infinite one."""
    return np.clip(np.nan_to_num(matrices), -_HUGE, _HUGE)


def eigenvalues(matrices: Floats) -> np.ndarray:
    return np.linalg.eigvals(finite(matrices))


def exponential(matrices: Floats, radius: float) -> Floats:
    """Return exp(M) by scaling and squaring. `radius` bounds the spectral radius of M.

    SciPy's `expm` takes one matrix at a time, and scales by a norm, which depends on the units.
    """
    halvings = math.ceil(math.log2(max(radius / _TAYLOR_RADIUS, 1.0)))
    halvings = min(halvings, _MOST_HALVINGS)
    scaled = matrices / 2**halvings
    identity = np.eye(matrices.shape[-1])
    total = np.broadcast_to(identity, matrices.shape)
    for order in range(_TAYLOR_TERMS, 0, -1):
        total = identity + scaled @ total / order
    for _ in range(halvings):
        total = total @ total
    return total


def covariance_root(covariances: Floats) -> Floats:
    """Return an R with R Rᵀ = C. What rounding has made negative counts as 0."""
    variances, directions = np.linalg.eigh(np.nan_to_num(covariances))
    return directions * np.sqrt(np.maximum(variances, 0.0))[..., None, :]


def lengths(vectors: Floats) -> Floats:
    """Return the Euclidean norms along the last axis, without squaring an entry."""
    return np.hypot.reduce(vectors, axis=-1, initial=0.0)


def triangular_root(wide: Floats) -> Floats:
    """Return the lower triangular L with L Lᵀ = W Wᵀ, by Gram-Schmidt on the rows of W."""
    rows = wide.copy()
    count = rows.shape[-2]
    lower = np.zeros((*rows.shape[:-1], count))
    for index in range(count - 1):
        row = rows[..., index : index + 1, :]
        length = lengths(row)[..., None]
        direction = row / np.where(length > 0, length, 1.0)
        shares = rows[..., index:, :] @ direction.swapaxes(-1, -2)
        lower[..., index:, index : index + 1] = shares
        rows[..., index:, :] -= shares * direction
    lower[..., -1, -1] = lengths(rows[..., -1, :])
    return lower
