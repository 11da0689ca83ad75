"""An equation that starts at t0."""

import numpy as np
from support import solve, study


def test_dynamic_cutting_and_a_singularity_count_time_from_t0():
    early, late = (
        solve(
            study(
                sde={
                    "drift": f"t - {t0} - x",
                    "jump": f"(t - {t0})^-0.3 * z",
                    "t0": t0,
                    "T": t0 + 1,
                }
            )
        )
        for t0 in (0, 5)
    )
    np.testing.assert_allclose(late.errors, early.errors, rtol=1e-12)
