import numpy as np
import pytest
from support import SEED

from levysim.expressions.tree import ONE, X
from levysim.functionals.tolerance import Tolerance
from levysim.mlmc import control_fit
from levysim.scheme.control_variates import Basis, Coordinate, Direction

BASIS = Basis(Coordinate(X, 0.0, 1.0), Direction(((0, ONE),), ()), (), (), 1.0, 0.0)


def test_the_share_is_that_of_refitting_without_each_path(monkeypatch):
    monkeypatch.setattr(control_fit, "_RIDGES", [1e-9])
    random = np.random.default_rng(SEED)
    terms = random.standard_normal((5, 40)) * [[1e-8], [1], [1], [1], [1e8]]
    values = 3 + 1e8 * terms[0] - 2 * terms[1] + 0.3 * random.standard_normal(40)
    design = np.vstack([np.ones(40), terms / terms.std(axis=1, keepdims=True)]).T

    def miss(path):
        others = np.arange(40) != path
        return values[path] - design[path] @ np.linalg.lstsq(design[others], values[others])[0]

    weights, shares = control_fit.regression(terms, values[None])
    expected = np.linalg.lstsq(design, values)[0][1:] / terms.std(axis=1)
    np.testing.assert_allclose(weights[:, 0], expected, rtol=1e-3)
    misses = np.array([miss(path) for path in range(40)])
    assert shares[0] == pytest.approx((misses**2).mean() / values.var(), rel=1e-4)


def test_a_term_whose_jumps_were_never_met_spoils_the_fit():
    """What is left of it is the compensator, which would predict the values for free."""
    compensator = -np.random.default_rng(SEED).uniform(size=1000)
    weights, shares = control_fit._fit(compensator[None, None], compensator[None])
    assert not weights.any()
    assert shares == 1


def controlled(deviations, shares, values=(1.0, 1.0), is_relative=False):
    fit = control_fit.Fit(np.ones((1, BASIS.size, 2)), *map(np.array, (shares, deviations, values)))

    def cost(controls):
        return 1 + 0.5 * sum(map(bool, controls))

    return list(
        map(bool, control_fit.paying(fit, [BASIS, BASIS], [Tolerance(1, is_relative)] * 2, cost))
    )


def test_only_controls_that_save_paths_are_kept():
    assert controlled([1, 1], [0.01, 0.01]) == [True, True]
    assert controlled([1, 0.01], [0.01, 0.01]) == [True, False]
    assert controlled([1, 0.01], [0.01, 0.01], [100, 0.001], is_relative=True) == [False, True]
    assert controlled([1, 1], [0.01, 0.9]) == [False, False]
    assert controlled([1, 0.1], [0.7, 0.01]) == [False, False]
    assert controlled([1, 0], [0.01, np.nan]) == [True, False]
