"""The transport coupling keeps the coarse scheme's law, and brings it near the benchmark."""

import numpy as np
import pytest
from diagnosed import codes_of
from scipy import stats
from scipy.integrate import quad
from support import (
    DC_THEORY,
    GAMMA,
    KOU,
    OMIT,
    SIGNIFICANCE,
    TEMPERED,
    assert_mean,
    grid_paths,
    sides,
    solve,
    study,
    truncated,
)

import levysim
from levysim.messages import Code
from levysim.scheme.couplings.transport import fourier_sum
from levysim.scheme.engine import Schedule

ONE_SIDED = truncated(1.2, c=sides(1, 0))

TRANSPORT_CASES = {
    "symmetric": (truncated(1.5), "z"),
    "one-sided": (ONE_SIDED, "z"),
    "singular": (TEMPERED, "t^-0.3 * (exp(z) - 1)"),
    "peaked": (truncated(0.1, c=sides(3, 0)), "z"),
    "oscillating": (truncated(1), "sin(40 * t) * z"),
    "gamma": (GAMMA, "z"),
    "finite": (KOU | {"density": "400 * exp(-8 * abs(z))"}, "z"),
}


@pytest.mark.slow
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
    variances = np.diff(
        tested.plan.methods[0].scheme.grids[1].time_integrals.table(np.arange(9) / 8)[:, 0]
    )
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


@pytest.mark.slow
def test_transport_converges_faster_than_the_independent_coupling():
    methods = {"transport": DC_THEORY, "independent": DC_THEORY | {"coupling": "independent"}}
    tested = study(methods=methods, benchmark=14, coarse=range(5, 11), paths=256)
    rates = levysim.run(tested).rates.set_index("method")
    assert rates["rate"]["transport"] - rates["rate"]["independent"] > 0.15


@pytest.mark.slow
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
    assert Code.INDEPENDENT_BY_DEFAULT in codes_of(results)
    assert results.differences["ratio"][0] > 1.5


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(
    "measure",
    [
        {"type": "points", "sizes": [0.3, 0.1, -0.2], "rates": [4, 30, 9]},
        [{"type": "stable", "alpha": 0.2, "c": 1}, {"type": "points", "sizes": 0.05, "rates": 40}],
        {"type": "density", "density": "(0.1 < z < 0.1001) * 3e5 + exp(-abs(z))"},
    ],
    ids=["points", "stable and an atom", "a narrow band"],
)
def test_transport_keeps_the_gaussian_term_normal_beside_atoms(measure):
    dynamic = {"cutting": "dynamic", "eps": 0.3, "h": 1e-3}
    tested = study(
        sde={"compensate": "small", "jump": "atan(z) * (1 + 3 * (0.3 < t < 0.31))"},
        measure=measure,
        methods={"transport": dynamic, "omit": dynamic | {"small_jumps": "omit"}},
        reference={"cutting": "fixed", "eps": 0.01},
        benchmark=3,
        coarse=[2],
        paths=20_000,
    )
    gaussian = np.diff(grid_paths(tested, 0, 1) - grid_paths(tested, 1, 1), axis=0)
    variances = tested.plan.methods[0].scheme.grids[1].time_integrals.table(np.arange(5) / 4)[:, 0]
    for normals in gaussian / np.sqrt(np.diff(variances))[:, None]:
        assert stats.kstest(normals, "norm").pvalue > SIGNIFICANCE
    omitted = levysim.run(tested).errors.iloc[1]
    assert omitted["error"] > np.sqrt(variances[-1])


def test_jumps_beyond_all_scale_do_not_spoil_transport():
    tested = study(
        sde={"compensate": "small", "jump": "t * z"},
        measure={"type": "stable", "alpha": 0.01},
        methods={"DC": {"cutting": "dynamic", "eps": 0.1, "h": "theory"}},
    )
    blocks_by_grid = tested.plan.methods[0].transport().blocks
    assert len(blocks_by_grid) == len(tested.coarse)
    assert all(np.isfinite(blocks.smoothing).all() for (blocks,) in blocks_by_grid.values())
