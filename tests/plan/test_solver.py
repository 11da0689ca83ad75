"""The laws and the convergence of solutions, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import quad
from support import (
    AR,
    DC,
    GAMMA,
    KOU,
    LOPSIDED,
    MERTON,
    NO_JUMPS,
    SCORE,
    SEED,
    TEMPERED,
    assert_mean,
    grid_paths,
    sides,
    solve,
    study,
    truncated,
)

import levysim
from levysim.scheme.jump_sizes import jump_sizes
from levysim.scheme.path import MergedGrid

DENSITIES = {
    "lopsided": (LOPSIDED, lambda r: r**-2.3, 0.8, lambda r: 0.4 * r**-1.6, 1.5),
    "tempered": (
        TEMPERED,
        lambda r: 0.5 * np.exp(-4 * r) * r**-2.2,
        40,
        lambda r: 2 * np.exp(-2.5 * r) * r**-1.4,
        40,
    ),
    "gamma": (GAMMA, lambda r: 3 * np.exp(-2 * r) / r, 40, None, 0),
    "merton": (
        MERTON,
        lambda r: 5 * stats.norm.pdf(r, -0.1, 0.2),
        4,
        lambda r: 5 * stats.norm.pdf(r, 0.1, 0.2),
        4,
    ),
    "kou": (KOU, lambda r: 12 * np.exp(-6 * r), 20, lambda r: 20 * np.exp(-4 * r), 20),
    "alpha 0.05": (
        truncated(0.05, c=sides(3, 1)),
        lambda r: 3 * r**-1.05,
        1,
        lambda r: r**-1.05,
        1,
    ),
    "alpha 1.95": (truncated(1.95, c=sides(0.1, 0)), lambda r: 0.1 * r**-2.95, 1, None, 0),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name in ("kou", "merton") else ())
        for name in DENSITIES
    ],
)
def test_the_first_four_cumulants_of_the_driver(name):
    measure, plus, plus_top, minus, minus_top = DENSITIES[name]
    methods, horizon = {"AR": AR | {"eps": 0.2}, "DC": DC | {"h": 0.01}}, 1.5
    tested = study(
        sde={"T": horizon}, measure=measure, methods=methods, benchmark=3, coarse=[], paths=200_000
    )
    densities = {1.0: (plus, plus_top), -1.0: (minus, minus_top)}

    def moment(order, sign, low):
        density, top = densities[sign]
        return sign**order * quad(lambda r: r**order * density(r), low, top, limit=200)[0]

    for plan, z in zip(tested.plan.methods, solve(tested).terminal, strict=True):
        cutting = plan.scheme.grids[0].cutting
        times, weights = special.roots_sh_legendre(40)

        def of_large_jumps(order, cutting=cutting, times=times, weights=weights):
            """The Gaussian term has no cumulant above the second."""
            return horizon * sum(
                weight * moment(order, sign, cutoff)
                for sign, side in tested.sde.jump_terms[0].measure
                for weight, cutoff in zip(
                    weights, cutting.cutoff(side, horizon * times), strict=True
                )
            )

        variance = horizon * sum(moment(2, sign, 0) for sign, _ in tested.sde.jump_terms[0].measure)
        assert_mean(z, 0)
        assert_mean(z**2, variance)
        assert_mean(z**3, of_large_jumps(3))
        assert_mean(z**4 - 6 * variance * z**2 + 3 * variance**2, of_large_jumps(4))


@pytest.mark.slow
def test_the_characteristic_function_of_a_stable_driver():
    alpha, plus, minus = 1.4, 1.0, 0.3
    measure = {"type": "stable", "alpha": alpha, "c": sides(plus, minus)}
    methods = {"AR": AR | {"eps": 0.02}, "DC": DC | {"h": 1e-10}}
    tested = study(sde={}, measure=measure, methods=methods, benchmark=3, coarse=[], paths=50_000)
    for z in solve(tested).terminal:
        for u in (0.1, 0.4, 1.0):
            exact = np.exp(
                special.gamma(-alpha) * (plus * (-1j * u) ** alpha + minus * (1j * u) ** alpha)
            )
            assert_mean(np.cos(u * z), exact.real)
            assert_mean(np.sin(u * z), exact.imag)


@pytest.mark.slow
def test_two_moments_of_a_linear_equation_with_one_sided_jumps():
    mu, s, alpha, c, horizon = 0.3, 0.25, 1.2, 0.2, 0.8
    sde = {"drift": f"{mu} * x", "diffusion": f"{s} * x", "jump": "x * z", "x0": 2, "T": horizon}
    measure = truncated(alpha, c=sides(c, 0))
    for x in solve(study(sde=sde, measure=measure, benchmark=11, coarse=[], paths=40_000)).terminal:
        assert_mean(x, 2 * np.exp(mu * horizon))
        assert_mean(x**2, 4 * np.exp((2 * mu + s**2 + c / (2 - alpha)) * horizon))


@pytest.mark.slow
def test_geometric_brownian_motion_has_strong_order_one_half():
    sde, ks = {"diffusion": "0.5 * x", "jump": 0, "x0": 1}, np.arange(4, 9)
    results = levysim.run(
        study(
            sde=sde,
            measure=truncated(1, c=0),
            methods={"M": AR},
            benchmark=14,
            coarse=ks.tolist(),
            paths=20_000,
            error="terminal",
        )
    )
    # Without drift, E (X_n - X_N)^2 = (1 + s^2/N)^N - (1 + s^2/n)^n exactly.
    exact = np.sqrt((1 + 0.25 / 2**14) ** 2**14 - (1 + 0.25 / 2.0**ks) ** 2.0**ks)
    assert (abs(results.errors["error"] - exact) < SCORE * results.errors["se"]).all()
    rate, exact_rate = results.rates.iloc[0], -np.polyfit(ks, np.log2(exact), 1)[0]
    assert exact_rate == pytest.approx(0.5, abs=0.002)
    assert abs(rate["rate"] - exact_rate) < SCORE * rate["se"]


def test_convergence_to_the_stochastic_exponential_on_the_same_noise():
    mu, s, paths, errors = 0.2, 0.4, 2000, {}
    for k in (7, 13):
        settings = {
            "measure": truncated(0.8, radius=0.6, c=sides(1, 0.3)),
            "methods": {"M": AR},
            "benchmark": k,
            "coarse": [],
            "paths": paths,
        }
        linear = study(
            sde={"drift": f"{mu} * x", "diffusion": f"{s} * x", "jump": "x * z", "x0": 1},
            **settings,
        )
        driver = solve(study(sde={"drift": mu, "diffusion": s}, **settings)).terminal[0]
        scheme = linear.plan.methods[0].scheme
        drawn = MergedGrid(scheme, SEED, range(paths)).draw(1.0)
        z = jump_sizes(scheme.jumps, drawn.side, drawn.mass)
        bracket = s**2 + 1.3 * 0.05**1.2 / 1.2
        exact = np.exp(driver - bracket / 2 + np.bincount(drawn.path, np.log1p(z) - z, paths))
        errors[k] = (solve(linear).terminal[0] / exact - 1) ** 2
    # To first order in 1/n: the bracket's own noise, and each jump's product with the Gaussian
    # term since the last node, which is half a step away on average.
    jumps = quad(lambda r: (1 / (1 + r) ** 2 + 0.3 / (1 - r) ** 2) * r**0.2, 0.05, 0.6)[0]
    assert_mean(errors[13], bracket * (bracket + jumps) / 2 / 2**13)
    assert errors[7].mean() > 30 * errors[13].mean()


def test_brownian_motion_is_independent_of_the_small_jumps():
    no_large_jumps = {"methods": {"M": AR | {"eps": 1}}, "paths": 20_000}
    b = grid_paths(study(sde={"diffusion": 1, "jump": 0}, **no_large_jumps), 0, 1)[-1]
    w = grid_paths(study(sde={}, **no_large_jumps), 0, 1)[-1]
    assert_mean(b**2, 1)
    assert_mean(w**2, 4)
    assert_mean(b * w, 0)


def test_times_are_nodes_of_every_grid_and_no_jumps():
    sde = {"drift": "t", "jump": "1 + 0 * z", "compensate": "none"}
    tested = study(sde=sde, measure=KOU, methods={"M": AR | {"eps": 1e-30}}, times=[0.1, 0.5])
    solution = solve(tested)
    assert_mean(solution.jumps[0, 0], 7)
    calm = solve(study(sde=sde, measure=NO_JUMPS, times=[0.1, 0.5], coarse=[0]))
    assert not calm.jumps.any()
    np.testing.assert_allclose(calm.ends[:, 1], 0.1 * 0.4 + 0.5 * 0.5)
