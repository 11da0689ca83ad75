"""Normal inverse Gaussian: the density (alpha delta / pi) exp(beta z) K_1(alpha |z|) / |z|."""

from dataclasses import dataclass

import numpy as np
from scipy.special import k1e

from levysim.arrays import Floats
from levysim.errors import SettingError
from levysim.model.measures.family import SCALE, SIGNED, Family
from levysim.model.measures.side import Measure, Side


@dataclass(frozen=True)
class NigSide(Side):
    alpha: float
    beta: float  # with this side's sign
    delta: float

    def density(self, r: Floats) -> Floats:
        # k1e(u) is exp(u) K_1(u). With the exponentials joined, neither overflows.
        decay = np.exp((self.beta - self.alpha) * r) * k1e(self.alpha * r)
        return self.alpha * self.delta / np.pi * decay / r


def _measure(alpha: float, beta: float, delta: float) -> Measure:
    if abs(beta) >= alpha:
        raise SettingError(("beta",), f"it must lie strictly between -alpha and alpha = {alpha:g}")
    return Measure(NigSide(alpha, beta, delta), NigSide(alpha, -beta, delta))


FAMILY = Family(_measure, {"alpha": SCALE, "beta": SIGNED, "delta": SCALE})
