"""A random start."""

from support import NO_JUMPS, assert_mean, solve, study


def test_a_random_start_is_shared_by_grids_and_methods():
    sde = {"jump": 0, "x0": "normal(m, 2) + uniform(-1, 3)", "parameters": {"m": 5}}
    ends = solve(study(sde=sde, measure=NO_JUMPS, paths=20_000)).ends
    assert (ends == ends[0, 0]).all()
    assert_mean(ends[0, 0], 6)
    assert_mean((ends[0, 0] - 6) ** 2, 4 + 16 / 12)
