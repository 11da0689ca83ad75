"""Moments that are merged chunk by chunk."""

import numpy as np
import pytest
from scipy import stats
from support import SEED

from levysim.mlmc.moments import Moments


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_merged_moments_are_those_of_all_the_values(scale):
    fine, coarse = np.random.default_rng(SEED).exponential(size=(2, 2, 1000))
    first, second = (
        Moments.of(scale * fine[:, part], scale * coarse[:, part], 0)
        for part in (slice(300), slice(300, None))
    )
    merged, values = first.merged(second), np.array([fine - coarse, fine, coarse])
    np.testing.assert_allclose(merged.mean / scale, values.mean(-1))
    np.testing.assert_allclose(merged.std / scale, values.std(-1))
    np.testing.assert_allclose(merged.kurtosis, stats.kurtosis(values, -1, fisher=False))
