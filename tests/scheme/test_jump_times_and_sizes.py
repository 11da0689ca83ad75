"""Algorithms 1 and 2: the laws of the large jumps, and of the driver that they are part of."""

import numpy as np
import pytest
from scipy import integrate
from scipy.integrate import quad
from support import (
    KOU,
    LOPSIDED,
    PRINTED_H,
    SEED,
    assert_mean,
    assert_uniform,
    solve,
    study,
    truncated,
)

from levysim.scheme.jump_rates import HighestRate, JumpRate
from levysim.scheme.jump_sizes import jump_sizes
from levysim.scheme.path import MergedGrid

EPS, H, ALPHA, PATHS = 0.3, 1e-4, 1.2, 2000
DC = {"cutting": "dynamic", "eps": EPS, "h": H}


def jumps(method, measure=None, **changes):
    tested = study(methods={"M": method}, measure=measure or truncated(ALPHA), **changes)
    scheme = tested.plan.methods[0].scheme
    drawn = MergedGrid(scheme, SEED, range(PATHS)).draw(tested.sde.horizon)
    return drawn.path, drawn.time, jump_sizes(scheme.jumps, drawn.side, drawn.mass)


def tail(r, alpha=ALPHA):
    return (np.abs(r) ** -alpha - 1) / alpha


def assert_poisson(path, mean):
    counts = np.bincount(path, minlength=PATHS)
    assert_mean(counts, mean)
    assert_mean((counts - mean) ** 2, mean)


def test_dynamic_cutting_times_counts_and_sizes():
    path, t, z = jumps(DC, sde={"T": 2})
    for side in (z > 0, z < 0):
        assert_poisson(path[side], H**-EPS * 2 ** (1 - EPS) / (1 - EPS))
        assert_uniform((t[side] / 2) ** (1 - EPS))
        assert_uniform(tail(z[side]) * (t[side] * H) ** EPS)


def test_published_sizes_follow_the_papers_averaged_law():
    _, t, z = jumps(DC, protocol="published")
    lower = (t * H) ** (EPS - 1) * EPS * tail(z) ** ((EPS - 1) / EPS)
    upper = 1 - (1 - EPS) * (t * H) ** EPS * tail(z)
    assert_uniform(np.where(tail(z) >= (t * H) ** -EPS, lower, upper))


def test_fixed_cutting_on_a_lopsided_measure():
    path, t, z = jumps({"cutting": "fixed", "eps": 0.1}, LOPSIDED)
    for side, alpha, c, top in ((z > 0, 1.3, 1, 0.8), (z < 0, 0.6, 0.4, 1.5)):
        mass = c * (tail(0.1, alpha) - tail(top, alpha))
        assert_poisson(path[side], mass)
        assert_uniform(t[side])
        assert_uniform(c * (tail(z[side], alpha) - tail(top, alpha)) / mass)


def test_the_rate_is_capped_at_a_finite_mass():
    path, _, z = jumps({"cutting": "dynamic", "eps": 0.5, "h": 0.5}, KOU)
    for side, mass in ((z > 0, 2), (z < 0, 5)):
        cap_end = 2 / mass**2
        expected = integrate.quad(
            lambda s, m=mass: min(m, (0.5 * s) ** -0.5), 0, 1, points=[cap_end]
        )
        assert_poisson(path[side], expected[0])


@pytest.mark.parametrize(
    ("protocol", "alpha"),
    [
        ("coupled", 0.5),
        pytest.param("coupled", 1.0, marks=pytest.mark.slow),
        pytest.param("coupled", 1.5, marks=pytest.mark.slow),
        ("published", 0.5),
        ("published", 1.0),
        pytest.param("published", 1.5, marks=pytest.mark.slow),
    ],
)
def test_variance_of_the_driver(alpha, protocol):
    h, full = PRINTED_H[alpha], 2 / (2 - alpha)
    methods = {"AR": {"cutting": "fixed", "eps": 0.01}, "DC": DC | {"eps": 0.1, "h": h}}
    tested = study(
        sde={},
        measure=truncated(alpha),
        methods=methods,
        protocol=protocol,
        coarse=[],
        paths=8000 if alpha == 1.5 else 30_000,
        benchmark=8,
    )
    fixed, dynamic = solve(tested).terminal
    assert_mean(fixed**2, full)

    def small(t):
        return full * (1 + alpha * (t * h) ** -0.1) ** (1 - 2 / alpha)

    # The averaged law's large jumps have the variance rate (1 - eps)/t ∫_0^t (full - small).
    large = 0.9 * integrate.quad(lambda s: -np.log(s) * (full - small(s)), 0, 1)[0]
    shortfall = large + small(np.arange(1, 256) / 256).sum() / 256
    assert 0.89 < shortfall / full < 0.92
    assert_mean(dynamic**2, shortfall if protocol == "published" else full)


@pytest.mark.parametrize("measure", [pytest.param(LOPSIDED, marks=pytest.mark.slow), KOU])
def test_the_published_driver_is_centred(measure):
    tested = study(sde={}, measure=measure, methods={"DC": DC}, protocol="published", paths=100_000)
    solution, plan = solve(tested), tested.plan.methods[0]
    assert_mean(solution.terminal[0], 0)
    assert_mean(solution.jumps[0, 0], plan.expected_jumps(plan.scheme.grids[0].cutting))


def test_the_highest_of_several_rates():
    rates = (
        JumpRate(30.0),
        JumpRate(20.0, 0.2, 500.0),
        JumpRate(2.0, 0.9, 500.0),
        JumpRate(1.0, 0.1, 500.0),
    )
    highest, times = HighestRate(rates), np.geomspace(1e-6, 3, 40)
    assert len(highest.kinks) == 3
    np.testing.assert_allclose(
        highest(times), np.max([rate(times) + 0 * times for rate in rates], 0)
    )
    exact = [
        quad(lambda s: max(rate(s) for rate in rates), 0, t, points=highest.kinks, limit=200)[0]
        for t in times[-8:]
    ]
    np.testing.assert_allclose(highest.integral(times[-8:]), exact, rtol=1e-8)
    np.testing.assert_allclose(highest.inverse_integral(highest.integral(times)), times, rtol=1e-11)
