"""The start of an equation: a time t0, and a random x0."""

import numpy as np
from support import NO_JUMPS, assert_mean, solve, study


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


def test_a_random_start_is_shared_by_grids_and_methods():
    sde = {"jump": 0, "x0": "normal(m, 2) + uniform(-1, 3)", "parameters": {"m": 5}}
    ends = solve(study(sde=sde, measure=NO_JUMPS, paths=20_000)).ends
    assert (ends == ends[0, 0]).all()
    assert_mean(ends[0, 0], 6)
    assert_mean((ends[0, 0] - 6) ** 2, 4 + 16 / 12)
