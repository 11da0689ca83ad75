"""Jump coefficients that do not factor."""

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from scipy.integrate import fixed_quad, quad
from support import (
    AR,
    DC,
    LOPSIDED,
    MERTON,
    SEED,
    TEMPERED,
    assert_mean,
    sides,
    solve,
    study,
    truncated,
)

import levysim
from levysim.model.integrals.tabulation import CELL_SHIFT, tabulated

COEFFICIENTS = {
    "atan(x * z)": lambda x, z: np.arctan(x * z),
    "sin(x + z) - sin(x)": lambda x, z: 2 * np.cos(x + z / 2) * np.sin(z / 2),
}


def integral(function, low, high):
    return quad(function, low, high, epsabs=0, epsrel=1e-11, limit=400)[0]


def by_logarithm(function, low, high):
    return integral(lambda v: function(np.exp(v)) * np.exp(v), np.log(low), np.log(high))


@pytest.mark.parametrize("text", COEFFICIENTS)
@pytest.mark.parametrize("measure", [LOPSIDED, TEMPERED, MERTON])
def test_a_steps_integrals_are_accurate_to_1e_7(text, measure):
    tested = study(
        sde={"jump": f"t^-0.2 * ({text})"}, measure=measure, methods={"M": DC | {"h": 0.9}}
    )
    scheme, c = tested.plan.methods[0].scheme, COEFFICIENTS[text]
    grid, x, start, end = scheme.grids[0], 1.7, 0.05, 0.06

    def over_step(power, limits, size=lambda value: value):
        def rate(t):
            return t ** (-0.2 * power) * sum(
                by_logarithm(
                    lambda r, sign=sign, side=side: (
                        size(c(x, sign * r)) ** power * side.density(np.array(r))
                    ),
                    *limits(
                        max(float(grid.cutting.cutoff(side, np.array(t))), 1e-35),
                        min(side.high, 40),
                    ),
                )
                for sign, side in tested.measure
            )

        return fixed_quad(np.vectorize(rate), start, end, n=5)[0]

    (rule,), (weights,) = scheme.rules, grid.weights
    slope, compensator = rule.quadrature.step(weights, *np.array([[x], [start], [end]]))
    variance = slope[0] ** 2 * (grid.clocks.table(end) - grid.clocks.table(start))[0]
    assert variance == pytest.approx(over_step(2, lambda cutoff, _: (1e-35, cutoff)), rel=1e-7)
    scale = over_step(1, lambda *limits: limits, abs)
    assert compensator[0] == pytest.approx(over_step(1, lambda *limits: limits), abs=1e-7 * scale)


@pytest.mark.parametrize("protocol", ["coupled", "published"])
def test_quadrature_agrees_with_the_factored_form(protocol):
    factored, hidden = (
        study(sde={"drift": "-x", "jump": jump}, measure=LOPSIDED, protocol=protocol)
        for jump in ("(1 + t) * cos(x) * z", "(1 + t) * (cos(x) * z + 0 * sin(x * z))")
    )
    assert factored.sde.factors and not hidden.sde.factors
    np.testing.assert_allclose(solve(hidden).errors, solve(factored).errors, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("jump", "measure"),
    [
        ("atan(x * z)", truncated(1.3, c=sides(1, 0))),
        ("sin(x + z) - sin(x)", TEMPERED),
        ("atan(x * z)", {"type": "stable", "alpha": 1.2, "c": sides(1, 0.2)}),
        ("z - x", MERTON),
        ("cos(x + t) * z", LOPSIDED),
    ],
)
def test_without_drift_the_mean_stays_at_x0(jump, measure):
    methods = {"AR": AR | {"eps": 0.1}, "DC": DC | {"h": 1e-4}}
    tested = study(
        sde={"jump": jump, "x0": 0.8},
        measure=measure,
        methods=methods,
        coarse=[],
        paths=10_000,
        benchmark=5,
    )
    assert not tested.sde.factors
    for terminal in solve(tested).terminal:
        assert_mean(terminal, 0.8)


def test_a_singularity_that_does_not_factor_is_integrated_in_time():
    tested = study(
        sde={"jump": "(t^-0.3 + 1 + 1e-30 * x) * z"},
        measure=truncated(1),
        methods={"AR": AR | {"eps": 1}},
        benchmark=7,
        coarse=[],
        paths=50_000,
    )
    assert not tested.sde.factors
    assert_mean(solve(tested).terminal[0] ** 2, 2 * (1 / 0.4 + 2 / 0.7 + 1))


def test_a_rough_coefficient_is_reported():
    notes = levysim.simulate(study(sde={"jump": "atan(x * sign(z) * abs(z)^1.3)", "x0": 1})).notes
    assert any("quadrature of c" in note for note in notes)


def tables_of(jump, measure=LOPSIDED, x0=1):
    tested = study(sde={"jump": jump, "x0": x0}, measure=measure, methods={"M": DC | {"h": 0.9}})
    scheme = tested.plan.methods[0].scheme
    (rule,), (weights,) = scheme.rules, scheme.grids[0].weights
    return rule.quadrature, weights, tabulated(rule.quadrature, [weights])


def from_tables(products, x, start, end):
    """The slope and the compensator, or NaN."""
    size = np.abs(x).view(np.int64)
    cell = np.clip((size >> CELL_SHIFT) - products.first_cell, -1, len(products.cells) - 1)
    u = (size % 2**CELL_SHIFT) / 2 ** (CELL_SHIFT - 1) - 1
    values = polyval(u[:, None], products.cells[cell, (x < 0) * 1].transpose(2, 0, 1), False)
    (weights,) = products.weights
    variance, mean = (
        table(end) - table(start) for table in (weights.variance, weights.compensator)
    )
    rank = len(variance) - 1
    ratio = values[:, :rank] @ variance[:rank] / (variance[rank] or 1)
    return np.copysign(np.sqrt(abs(ratio)), ratio), values[:, rank:] @ mean


@pytest.mark.parametrize(
    ("jump", "measure"),
    [
        ("atan(x * z)", LOPSIDED),
        ("t^-0.2 * (sin(x + z) - sin(x))", TEMPERED),
        ("z * abs(x - z)^3 / (1 + x^2)", LOPSIDED),
        ("tanh(z - x)", MERTON),
        ("(1.3 - x) * (1.3 - x) * (z + x * z * z)", TEMPERED),
    ],
)
def test_the_tables_in_x_give_the_quadratures_values_or_none(jump, measure):
    rule, weights, products = tables_of(jump, measure)
    random = np.random.default_rng(SEED)
    x = random.normal(size=20_000) * 10 ** random.uniform(-7, 5, 20_000)
    x = np.append(x, 1.3 + 10.0 ** np.arange(-15, -1))
    for start, end in ((1e-9, 2e-9), (0.05, 0.06), (0.5, 1)):
        slope, mean = from_tables(products, x, start, end)
        exact = rule.step(weights, x, np.array(start), np.array(end))
        held = np.isfinite(slope)
        assert held[(abs(x) > 0.01) & (abs(x) < 8)].mean() > 0.9 and not held.all()
        # As the quadrature's own error is measured: against the largest term at this very x.
        q = rule.jump.integrand.on_grid(x=x[:, None], z=rule.nodes)
        largest = np.abs(q[:, : len(rule.reference)] / rule.reference).max(axis=1)
        assert (abs(slope * abs(slope) - exact[0] * abs(exact[0])) <= 1e-9 * largest**2)[held].all()
        sizes = np.abs(q).max(axis=1)
        assert (abs(mean - exact[1]) <= 1e-9 * sizes * (end**0.6 - start**0.6))[held].all()


def test_a_peak_in_x_between_a_cells_samples_is_left_to_the_quadrature():
    *_, products = tables_of("atan(x * z) + z * exp(-((x - 1.008) / 1e-6)^2)")
    slope, _ = from_tables(products, np.array([1.008, 1.1, -1.008]), 0.1, 0.2)
    assert np.isnan(slope).tolist() == [True, False, False]


@pytest.mark.parametrize("size", ["z", "(exp(z) - 1)"])
def test_a_factor_in_t_and_x_is_read_at_the_steps_midpoint(size):
    """Against the quadrature of the whole coefficient, which levysim 0.1 used for it."""
    apart, hidden = (
        study(sde={"drift": "-x", "jump": f"cos(x + t) * {size}{extra}"}, measure=LOPSIDED)
        for extra in ("", " + 0 * sin(x * z)")
    )
    (apart_jump,), (hidden_jump,) = apart.sde.jump_coefficients, hidden.sde.jump_coefficients
    assert "x" not in apart_jump.integrand.variables and "x" in hidden_jump.integrand.variables
    assert (not apart.plan.methods[0].scheme.rules) == (size == "z")
    np.testing.assert_allclose(solve(apart).errors, solve(hidden).errors, rtol=0, atol=1e-9)
