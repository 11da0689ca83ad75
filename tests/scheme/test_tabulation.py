"""Tables in x of a quadrature's sums."""

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from support import DC, LOPSIDED, MERTON, SEED, TEMPERED, study

from levysim.scheme.integrals.tabulation import CELL_SHIFT, tabulated


def tables_of(jump, measure=LOPSIDED, x0=1):
    tested = study(sde={"jump": jump, "x0": x0}, measure=measure, methods={"M": DC | {"h": 0.9}})
    scheme = tested.plan.methods[0].scheme
    (rule,), (weights,) = scheme.rules, scheme.grids[0].weights
    return rule.quadrature, weights, tabulated(rule.quadrature, [weights])


def from_tables(products, x, start, end):
    """Return the two results of `Quadrature.step` from the tables, or NaN."""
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
        std_ratio, mean = from_tables(products, x, start, end)
        exact = rule.step(weights, x, np.array(start), np.array(end))
        held = np.isfinite(std_ratio)
        assert held[(abs(x) > 0.01) & (abs(x) < 8)].mean() > 0.9 and not held.all()
        # As the quadrature's own error is measured: against the largest term at this very x.
        q = rule.jump.integrand.on_grid(x=x[:, None], z=rule.nodes)
        largest = np.abs(q[:, : len(rule.inner_shape)] / rule.inner_shape).max(axis=1)
        assert (abs(std_ratio * abs(std_ratio) - exact[0] * abs(exact[0])) <= 1e-9 * largest**2)[
            held
        ].all()
        sizes = np.abs(q).max(axis=1)
        assert (abs(mean - exact[1]) <= 1e-9 * sizes * (end**0.6 - start**0.6))[held].all()


def test_rounding_far_out_costs_the_other_cells_no_terms():
    # These are one function, and only the first cancels.
    jumps = "tanh(x + z) - tanh(x)", "sinh(z) / (cosh(x + z) * cosh(x))"
    tested = [study(sde={"jump": jump}, methods={"M": DC}, coarse=[]) for jump in jumps]
    schemes = [each.plan.methods[0].scheme for each in tested]
    cancelling, exact = (
        tabulated(scheme.rules[0].quadrature, scheme.grids[0].weights) for scheme in schemes
    )
    assert cancelling.cells.shape[2] <= 1.5 * exact.cells.shape[2]
    x = np.linspace(-2, 2, 100)
    found, expected = (from_tables(products, x, 0.05, 0.06) for products in (cancelling, exact))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_a_peak_in_x_between_a_cells_samples_is_left_to_the_quadrature():
    *_, products = tables_of("atan(x * z) + z * exp(-((x - 1.008) / 1e-6)^2)")
    std_ratio, _ = from_tables(products, np.array([1.008, 1.1, -1.008]), 0.1, 0.2)
    assert np.isnan(std_ratio).tolist() == [True, False, False]
