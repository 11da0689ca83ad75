"""Tables of functions, and their integrals."""

import numpy as np
import pytest

from levysim.numerics.table import fit


def test_a_table_resolves_powers_kinks_and_steps():
    def function(x):
        return x**-1.7 + np.abs(x - 0.3) + (x > 0.62)

    x = np.geomspace(1e-12, 2, 5001)
    table = fit(function, 1e-12, 2.0)
    np.testing.assert_allclose(table(x), function(x), rtol=1e-10)
    exact = (0.1**-0.7 - 2**-0.7) / 0.7 + 0.2**2 / 2 + 1.7**2 / 2 + 1.38
    assert table.integral(from_right=True)(0.1) == pytest.approx(exact, rel=1e-11)
