"""Cutoffs that change with n: exact errors, the transport coupling, and Theorem 4.1."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.integrate import quad
from support import (
    DC_THEORY,
    GAMMA,
    KOU,
    OMIT,
    SCORE,
    SIGNIFICANCE,
    TEMPERED,
    assert_errors,
    assert_mean,
    sides,
    solve,
    study,
    truncated,
)

import levysim
from levysim.analysis import theorem
from levysim.engines.interface import Schedule
from levysim.noise.transport import fourier_sum

ONE_SIDED = truncated(1.2, c=sides(1, 0))


@pytest.mark.parametrize(
    ("sigma", "eps", "exact"), [(0, 0.1, [0.084125, 0.083706]), (0.3, 0.3, [0.105500, 0.116767])]
)
def test_exact_errors_of_the_cutting(sigma, eps, exact):
    methods = {
        "DC": DC_THEORY | OMIT | {"eps": eps},
        "AR": {"cutting": "fixed", "eps": "match-jumps"} | OMIT,
    }
    tested = study(
        sde={"jump": f"t^(-{sigma}) * z"},
        measure=truncated(1),
        methods=methods,
        benchmark=9,
        coarse=[8],
        paths=10_000,
        error="terminal",
    )
    assert_errors(levysim.run(tested), exact)
    variances = [plan.scheme.grids[1].clocks.table(1.0)[0] for plan in tested.plan.methods]
    np.testing.assert_allclose(np.sqrt(variances), exact, atol=5e-7)


def test_exact_error_for_a_lopsided_tempered_stable_measure():
    def small_variance(t, alpha, c, rate):
        def tail(r):
            return quad(lambda v: c * np.exp(-rate * np.exp(v) - alpha * v), np.log(r), 5)[0]

        cutoff = optimize.brentq(lambda r: tail(r) - 16 * t**-0.1, 1e-12, 5, xtol=1e-15)
        return (
            c
            * rate ** (alpha - 2)
            * special.gamma(2 - alpha)
            * special.gammainc(2 - alpha, rate * cutoff)
        )

    def rate(t):
        return (1 + t) ** 2 * (small_variance(t, 1.2, 0.5, 4) + small_variance(t, 0.4, 2, 2.5))

    tested = study(
        sde={"jump": "(1 + t) * z"},
        measure=TEMPERED,
        methods={"DC": DC_THEORY | OMIT},
        benchmark=7,
        coarse=[4],
        paths=40_000,
        error="terminal",
    )
    assert_errors(levysim.run(tested), np.sqrt(quad(rate, 0, 1, epsrel=1e-6)[0]))


TRANSPORT_CASES = {
    "symmetric": (truncated(1.5), "z"),
    "one-sided": (ONE_SIDED, "z"),
    "singular": (TEMPERED, "t^-0.3 * (exp(z) - 1)"),
    "peaked": (truncated(0.1, c=sides(3, 0)), "z"),
    "oscillating": (truncated(1), "sin(40 * t) * z"),
    "gamma": (GAMMA, "z"),
    "finite": (KOU | {"density": "400 * exp(-8 * abs(z))"}, "z"),
}


@pytest.mark.parametrize("case", TRANSPORT_CASES)
def test_transport_leaves_the_coarse_schemes_law_unchanged(case):
    measure, jump = TRANSPORT_CASES[case]
    methods = {"transport": DC_THEORY, "omit": DC_THEORY | OMIT}
    tested = study(
        sde={"jump": jump}, measure=measure, methods=methods, benchmark=6, coarse=[3], paths=30_000
    )
    solution = solve(tested, marks=Schedule.of({(m, 1): range(0, 65, 8) for m in (0, 1)}))
    both, large = (np.diff(solution.recorded[m::2, 1], axis=0) for m in (0, 1))
    gaussian = both - large
    variances = np.diff(tested.plan.methods[0].scheme.grids[1].clocks.table(np.arange(9) / 8)[:, 0])
    normals = gaussian / np.sqrt(variances)[:, None]
    # Sums over the blocks too, since they are what is transported.
    sums = [
        gaussian[a:b].sum(0) / np.sqrt(variances[a:b].sum()) for a, b in ((0, 3), (3, 5), (5, 8))
    ]
    for sample in (normals.ravel(), *sums):
        assert stats.kstest(sample, "norm").pvalue > SIGNIFICANCE
        assert_mean(sample**3, 0)
        assert_mean(sample**4, 3)
    for i, j in ((0, 1), (0, 2), (2, 3), (5, 7)):
        assert_mean(normals[i] * normals[j], 0)
        assert_mean(normals[i] ** 2 * normals[j] ** 2, 1)
    ranks = stats.rankdata(large, axis=1) / tested.paths
    for other in (ranks[0], ranks[1], solution.jumps[0, 1]):
        assert_mean(normals[0] * other, 0)
        assert_mean((normals[0] ** 2 - 1) * other, 0)


def test_a_blocks_distribution_function_is_accurate_to_1e_7():
    """Against Gil-Pelaez' formula by nested quadrature, for fixed cutoffs 1/4 and 1/64."""
    alpha, coarse, fine, length = 1.2, 1 / 4, 1 / 64, 1 / 2
    methods = {"AR": {"cutting": "fixed", "eps": "theory"}}
    (plan,) = study(sde={}, measure=ONE_SIDED, methods=methods, coarse=[2]).plan.methods
    (blocks,) = plan.transport().blocks[1]
    variance = length * fine ** (2 - alpha) / (2 - alpha) + blocks.smoothing[1] ** 2

    def characteristic(u):
        def jumps(z):
            return (np.exp(1j * u * z) - 1 - 1j * u * z) * z ** (-1 - alpha)

        return np.exp(
            length * quad(jumps, fine, coarse, complex_func=True)[0] - variance * u**2 / 2
        )

    x = np.array([-1.2, -0.4, 0.0, 0.3, 1.7])
    exact = [
        0.5
        - quad(lambda u, v=v: (np.exp(-1j * u * v) * characteristic(u)).imag / u, 0, 60, limit=200)[
            0
        ]
        / np.pi
        for v in x
    ]
    assert blocks.smoothing[1] < 1e-6
    np.testing.assert_allclose(
        blocks.distribution(np.array([x, x]), fourier_sum)[1], exact, rtol=0, atol=1e-7
    )


def test_transport_converges_faster_than_the_independent_coupling():
    methods = {"transport": DC_THEORY, "independent": DC_THEORY | {"coupling": "independent"}}
    tested = study(methods=methods, benchmark=14, coarse=range(5, 11), paths=256)
    rates = levysim.run(tested).rates.set_index("method")
    assert rates["rate"]["transport"] - rates["rate"]["independent"] > 0.15


def test_counted_jumps_grow_like_n_for_dc_and_n_to_the_alpha_for_ar():
    methods = {"DC": DC_THEORY | OMIT, "AR": {"cutting": "fixed", "eps": "theory"} | OMIT}
    cost = levysim.run(study(methods=methods, benchmark=8, coarse=[4, 5, 6, 7], paths=500)).cost
    n = 2.0 ** cost["k"]
    expected = np.where(cost["method"] == "DC", 2 * n / 0.9, 2 * (n**1.5 - 1) / 1.5)
    np.testing.assert_allclose(cost["expected_jumps"], expected, rtol=1e-12)
    assert (abs(cost["counted_jumps"] - expected) < SCORE * cost["counted_jumps_se"]).all()


@pytest.mark.parametrize(
    ("changes", "method", "p", "expected"),
    [
        ({}, {}, 2, 1 / 6 + 1 / 4),
        ({}, {}, 4, 1 / 4),
        ({}, OMIT, 2, 1 / 6),
        ({}, OMIT, 1.8, 0.3 / 2.7),
        ({"measure": truncated(0.5)}, {}, 1.5, 2 / 3),
        ({"measure": truncated(sides(0.5, 1))}, OMIT, 1.5, 1 / 3),
        ({"theory": {"gamma": 0.1}}, {}, 2, 0.1),
        ({"theory": {"zeta": 0.25}}, {}, 2, 0.2),
        ({"sde": {"jump": "t^-0.3 * z"}, "theory": {"sigma": 0.3, "zeta": 0.5}}, {}, 2, 1 / 3),
        ({}, {"h": 1e-5}, 2, "h: theory"),
        ({}, {"coupling": "independent"}, 2, "transport"),
        ({}, OMIT, 1.5, "p > max"),
        ({"measure": truncated(0.5)}, {}, 1, "p > max"),
        ({"sde": {"jump": "sign(z) * abs(z)^0.8"}}, OMIT, 2, "vanish at least like z"),
        ({"measure": GAMMA}, {}, 2, "Assumption 1"),
        ({"measure": {"type": "stable", "alpha": 1.5}}, {}, 2, "moment"),
        ({"theory": {"sigma": 0.7}}, OMIT, 6, "sigma + eps p / 2"),
        ({"sde": {"jump": "t^-0.3 * z"}}, {}, 2, "theory.sigma"),
        ({"sde": {"jump": "t^-0.3 * z"}, "theory": {"sigma": 0.3}}, {}, 2, "(1 + zeta)"),
    ],
)
def test_the_theorems_rate(changes, method, p, expected):
    bound = theorem.bound(study(methods={"M": DC_THEORY | method}, **changes).plan.methods[0], p)
    if isinstance(expected, str):
        assert np.isnan(bound.rate) and expected in bound.reason
    else:
        assert bound == (pytest.approx(expected), "")


def test_transport_is_lawful_and_close_where_c_does_not_factor():
    methods = {"default": DC_THEORY, "transport": DC_THEORY | {"coupling": "transport"}}
    tested = study(
        sde={"jump": "atan(x * z)", "x0": 0.5},
        measure=truncated(1.5, c=0.1),
        methods=methods,
        benchmark=7,
        coarse=[4],
        paths=1500,
        p=1,
        error="terminal",
    )
    results = levysim.run(tested)
    assert "independent coupling (the default" in " ".join(results.notes)
    assert results.differences["ratio"][0] > 1.5


@pytest.mark.parametrize(
    ("sde", "reason"),
    [
        ({"drift": "sin(x) + abs(x - 0.2) + t", "diffusion": "max(x, 0.1)"}, ""),
        ({"diffusion": "sqrt(abs(x - 0.3))"}, "sde.diffusion is not Lipschitz near x = 0.3"),
        ({"drift": "x + 1e-3 * sign(x - 0.4)"}, "sde.drift is not Lipschitz near x = 0.4"),
        ({"jump": "abs(x + 0.5)^0.9 * z"}, "sde.jump is not Lipschitz near x = -0.5"),
        ({"jump": "atan(sign(x - 1) * z + x * z)"}, "sde.jump is not Lipschitz near x = 1"),
        ({"drift": "x - x^3"}, "slope grows"),
        ({"drift": "sin(x^2)"}, "slope grows"),
        ({"drift": "sign(x) * max(0, t - 0.9) * max(0, 0.901 - t)"}, "not Lipschitz"),
        ({"drift": "sign(t - 0.7) - sign(t - 0.700001)"}, "not continuous at t = 0.7"),
        ({"diffusion": "abs(t - 0.8)^0.25"}, "only 0.25-Hölder at t = 0.8"),
        ({"drift": "t^0.3 * x"}, "only 0.3-Hölder at t = 0"),
        ({"jump": "(abs(t - 0.8) + 1e-300)^-0.1 * z"}, "unbounded near t = 0.8"),
        ({"jump": "z + max(t - 0.9, 0) * abs(z)^0.9"}, "vanish at least like z"),
        ({"drift": "sign(x - 50)"}, ""),
    ],
    ids=str,
)
def test_the_theorems_assumptions_are_probed(sde, reason):
    methods = {"M": DC_THEORY | OMIT}
    (plan,) = study(sde=sde, measure=truncated(0.5), methods=methods, coarse=[]).plan.methods
    bound = theorem.bound(plan, 2, (-2.0, 3.0))
    assert reason in bound.reason and np.isnan(bound.rate) == bool(reason)


def test_the_probes_reach_the_states_that_paths_reach():
    sde = {"drift": "40 + sign(x - 30)", "diffusion": "sqrt(t)"}
    tested = study(sde=sde, methods={"M": DC_THEORY | OMIT}, theory={"gamma": 0.5})
    assert theorem.bound(tested.plan.methods[0], 2).reason == ""
    assert "near x = 30" in levysim.run(tested).rates["no_bound_because"][0]


def test_transport_keeps_its_gain_for_a_singular_coefficient():
    rule = {"cutting": "fixed", "eps": "theory"}
    tested = study(
        sde={"jump": "t^-0.3 * z"},
        measure=truncated(1),
        methods={"T": rule, "O": rule | OMIT},
        benchmark=9,
        coarse=[5],
        paths=1000,
        error="terminal",
    )
    assert levysim.run(tested).differences["ratio"][0] < 0.1


def test_a_rate_above_one_half_is_questioned_where_there_is_a_brownian_term():
    for diffusion in (0, "x"):
        sde = {"diffusion": diffusion, "x0": 1}
        tested = study(sde=sde, measure=truncated(0.5), methods={"M": DC_THEORY}, p=1.5)
        assert any("above 1/2" in note for note in levysim.run(tested).notes) == bool(diffusion)
