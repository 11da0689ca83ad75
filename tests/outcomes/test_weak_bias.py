"""The benchmark's weak error, found from the coarse grids'."""

import numpy as np
import pytest
from support import SEED

from levysim.outcomes.weak import benchmark_error

KS = np.arange(2, 6)


@pytest.mark.parametrize("order", [0.25, 0.5, 0.75, 1, 1.5, 2])
@pytest.mark.parametrize("higher", [0, 1, -0.5])
@pytest.mark.parametrize("floor", [0, 3])
def test_the_benchmarks_error_is_found_for_any_order(order, higher, floor):
    def error(h):
        return -(h**order) * (1 + higher * h)

    steps = 2.0 ** -KS[::-1]
    noise = 1e-5 * np.random.default_rng(SEED).normal(size=(len(KS), 100))
    gaps = (error(steps) - error(2**-9))[:, None] * (1 + noise) - floor
    found = benchmark_error(steps * 2**9, gaps, 1.0, has_a_floor=bool(floor))
    assert found.low > error(2**-9) > found.high
    if not higher:
        assert found.likely == pytest.approx(error(2**-9), rel=0.01)
