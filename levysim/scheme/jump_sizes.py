"""Algorithm 2: the sizes of the large jumps.

By default a size follows ν beyond the cutoff at the jump's time. The paper's F, (3.12), is the law
of all large jumps up to that time, and `protocol: published` uses it.

The size is Z = ±F⁻¹(U) for a uniform U. Every F here has an inverse of the form τ±(1 / m), where τ±
inverts the tail N±(r) = ν±(|z| > r), and m is the *tail mass* N±(|Z|). So a size is drawn in two
parts: `draw_tail_mass` gives m, and `jump_sizes` looks it up in a table of τ±. The mass also tells
which coarse grids keep the jump.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Function, Lanes
from levysim.expressions.tree import ONE
from levysim.numerics.powers import SMALLEST, integral_from_zero
from levysim.numerics.table import NO_POINTS
from levysim.scheme.jump_rates import Envelope, JumpRate
from levysim.scheme.jump_times import Arrival, JumpLaw
from levysim.scheme.streams import Draws, Generator


class Candidate(NamedTuple):
    """The marks of one arrival."""

    side: Lanes  # its index in `JumpLaw.sides`
    mass: Lanes  # N±(|z|) on that side; 0 if the candidate is rejected
    # mass / t^(-eps). A grid's rate is scale * t^(-eps), so it keeps the jump if rank < scale.
    rank: Lanes
    draws: Draws


def draw_tail_mass(law: JumpLaw, generator: Generator, arrival: Arrival) -> Candidate:
    """Algorithm 2: draw the side and the tail mass m of a jump at each path's arrival time t.

    With rate(t) the side's rate of large jumps, which is (t h)^(-eps) under DC,

        m = U rate(t)                          for ν± restricted to the large jumps at time t,
        m = `_averaged_quantile`(U) rate(t)    for the paper's F, under `protocol: published`.

    One uniform gives both the side and m. The side is the share of (0, 1) in which it falls, and U
    is its relative position there. So `fraction` is U times that share, and `law.rate`, which sums
    all sides, is rate(t) over that share.
    """
    if isinstance(law.rate, Envelope):
        return _under_an_envelope(law, law.rate, generator, arrival)
    side, fraction = _side_and_fraction(law, generator.uniform(), law.edges)
    if law.averaged:
        assert isinstance(law.rate, JumpRate)
        share = law.by_side(side, np.diff(law.edges).tolist())
        fraction = _averaged_quantile(fraction / share, law.rate.decay) * share
    mass, rank = _mass_and_rank(law, fraction, arrival)

    limits = [rate(arrival.time) for rate in law.side_rates]
    limits = limits or [each.side.mass for each in law.sides]
    is_a_jump = mass < law.by_side(side, limits)
    return Candidate(side, np.where(is_a_jump, mass, 0.0), rank, law.draws(generator))


def jump_sizes(law: JumpLaw, side: Floats, mass: Floats) -> Floats:
    """Algorithm 2, second part: return Z = ±τ±(1 / mass), or 0 at a mass of 0."""
    sizes = np.zeros_like(mass)
    for index, (_, sign, of_the_side) in enumerate(law.sides):
        chosen = (side == index) & (mass > 0)
        sizes[chosen] = sign * of_the_side.radius_table(mass[chosen])
    return sizes


def is_a_jump(law: JumpLaw, candidate: Candidate, time: Lanes, size: Lanes) -> Lanes:
    """Tell whether a candidate is accepted. Under an envelope, that can depend on its size."""
    has_a_size = candidate.mass != 0
    if law.cutting is None:
        return has_a_size
    return has_a_size & law.is_large(law.cutting, candidate.side, time, candidate.mass, size)


def averaged_over_past(
    rate: Function, decay: float, horizon: float, at: Floats = NO_POINTS
) -> Function:
    """Return what a rate ∫_large w dν becomes if the sizes follow the paper's F.

    That is t -> (1 - decay) / t ∫_0^t rate(s) ds, where `decay` is DC's eps. With a decay of 0 the
    rate stays as it is. `at` are the rate's breakpoints.
    """
    if not decay:
        return rate
    total = integral_from_zero(rate, horizon, jointly=True, at=at)
    earliest = SMALLEST * horizon

    def averaged(t: Floats) -> Floats:
        values = total(np.maximum(t, earliest))
        has_columns = values.ndim > t.ndim
        return (1 - decay) * values / (t[..., None] if has_columns else t)

    return averaged


def _under_an_envelope(
    law: JumpLaw, envelope: Envelope, generator: Generator, arrival: Arrival
) -> Candidate:
    """Draw a point under the sides' stacked heights. `is_a_jump` then asks the cutting."""
    edges = [0.0, *accumulate(envelope.heights_at(arrival.count)[: len(law.sides)])]
    side, height = _side_and_fraction(law, generator.uniform() * edges[-1], edges)
    intensities = [(each.side.intensity or ONE)(t=arrival.time) for each in law.sides]
    mass = height / law.by_side(side, intensities)
    has_a_size = mass < law.by_side(side, [each.side.mass for each in law.sides])
    rank = mass / JumpRate(1.0, law.rank_decay).shape(arrival.time)
    return Candidate(side, np.where(has_a_size, mass, 0.0), rank, law.draws(generator))


def _side_and_fraction(law: JumpLaw, uniform: Lanes, edges: Sequence[Lanes]) -> tuple[Lanes, Lanes]:
    """Return whose share the uniform falls in, and how far inside, downwards for a minus side."""
    side: Lanes = 0.0
    for index, edge in enumerate(edges[1:-1], start=1):
        side = np.where(uniform < edge, side, float(index))
    fractions = [
        uniform - low if sign > 0 else high - uniform
        for (_, sign, _), (low, high) in zip(law.sides, pairwise(edges), strict=True)
    ]
    return side, law.by_side(side, fractions)


def _averaged_quantile(u: Lanes, eps: float) -> Lanes:
    """Return m / rate(t) at the quantile 1 - u of the paper's F: its inverse (3.13).

    F is the law of all large jumps in [0, t]. So it also gives sizes below the cutoff at time t.
    """
    below_cutoff = np.exp(np.log((1 - u) / eps) * (eps / (eps - 1)))
    return np.where(u < 1 - eps, u / (1 - eps), below_cutoff)


def _mass_and_rank(law: JumpLaw, fraction: Lanes, arrival: Arrival) -> tuple[Lanes, Lanes]:
    rate = law.rate
    assert not isinstance(rate, Envelope)
    if isinstance(rate, JumpRate) and _is_one_power(law, rate):
        # A power's value is (1 - decay) count / time, which saves a logarithm and an exponential.
        height = (1 - rate.decay) * arrival.count / arrival.time
        return fraction * height, fraction * rate.scale
    mass = fraction * rate(arrival.time)
    return mass, mass / JumpRate(1.0, law.rank_decay).shape(arrival.time)


def _is_one_power(law: JumpLaw, rate: JumpRate) -> bool:
    is_uncapped = math.isinf(rate.cap) and not law.starts_early
    return is_uncapped and 0 < rate.decay == law.rank_decay
