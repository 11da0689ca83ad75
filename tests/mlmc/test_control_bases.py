import numpy as np
import pytest
from scipy.linalg import expm

import levysim
from levysim.mlmc.control_bases import forecast


def sde_of(first, second):
    states = {"a": {"drift": first, "diffusion": 1}, "b": {"drift": second}}
    return levysim.build({"sde": {"states": states, "T": 2}}).settings.sde


@pytest.mark.parametrize(
    "matrix",
    [[[0, 9, 0], [-9, -1, 2]], [[-30, 0, 5], [1, -1, 0]], [[-2, 0, 0], [1, -2, 0]]],
    ids=["oscillating", "stiff", "equal rates"],
)
def test_it_follows_the_matrix_exponential(matrix):
    sde = sde_of(*(f"{a} * a + {b} * b + {constant}" for a, b, constant in matrix))
    expressions = forecast(sde, sde.variables)
    found = [expressions[name].on_grid(t=1.5, x=3.0, x2=-2.0) for name in sde.variables]
    expected = expm(0.5 * np.array([*matrix, [0, 0, 0]])) @ [3, -2, 1]
    np.testing.assert_allclose(found, expected[:2], atol=0.01 * np.abs(expected).max())


def test_there_is_none_for_a_curved_drift():
    sde = sde_of("sin(a)", "a")
    assert forecast(sde, sde.variables) is None
