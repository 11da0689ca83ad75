"""theta t + sigma B, on a gamma clock of variance nu: the difference of two gamma processes."""

import math

from levysim.model.measures.family import SCALE, SIGNED, WEIGHT, Family
from levysim.model.measures.side import Measure, Side
from levysim.model.measures.tempered import tempered_side


def _gamma_side(mean_size: float, nu: float) -> Side | None:
    """The density exp(-r / mean_size) / (nu r), which is a tempered one with alpha = 0."""
    return tempered_side(0.0, 1 / nu, 1 / mean_size) if mean_size else None


def _measure(sigma: float, theta: float, nu: float) -> Measure:
    # The two mean sizes differ by theta nu, and their product is sigma² nu / 2.
    product = sigma**2 * nu / 2
    larger = math.sqrt((theta * nu / 2) ** 2 + product) + abs(theta) * nu / 2
    smaller = product / larger if larger else 0.0  # a difference would cancel
    plus, minus = (larger, smaller) if theta >= 0 else (smaller, larger)
    return Measure(_gamma_side(plus, nu), _gamma_side(minus, nu))


FAMILY = Family(_measure, {"sigma": WEIGHT, "theta": SIGNED, "nu": SCALE})
