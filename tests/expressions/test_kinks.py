"""The kinks of an expression, and their level-set functions."""

import numpy as np
import pytest
from support import seeded_normals

from levysim.expressions.kinks import kinks, level_set_of
from levysim.expressions.parser import parse


@pytest.mark.parametrize(
    "text",
    ["x > 0", "x >= 0", "0 <= x < 1", "x < -1 or x >= 1", "(x > 0) * (x <= 1)", "x and x < 1"],
)
def test_a_level_set_is_positive_just_where_its_condition_holds(text):
    condition, x = parse(text, ("x",)), np.arange(-8, 9) / 4
    assert ((level_set_of(condition).on_grid(x=x) > 0) == condition.on_grid(x=x)).all()


def test_a_kink_at_its_own_level_set_is_the_expression():
    text = "max(x - 1, 0) * min(2, x) + abs(x) + sign(x + 1) + floor(3 * x) + if(x > 0.5, x, 7)"
    expression, x = parse(text, ("x",)), 2 * seeded_normals(1000)
    found = kinks(expression)
    assert len(found) == 6
    for kink in (*found, *(original.mirrored() for original in found)):
        rebuilt = kink.at_level_set.on_grid(x=x, level_set=kink.level_set.on_grid(x=x))
        np.testing.assert_allclose(rebuilt, expression.on_grid(x=x), atol=1e-12)
