"""The switches of an expression, and their margins."""

import numpy as np
import pytest
from support import seeded_normals

from levysim.model.expressions.parser import parse
from levysim.model.expressions.switches import margin_of, switches


@pytest.mark.parametrize(
    "text",
    ["x > 0", "x >= 0", "0 <= x < 1", "x < -1 or x >= 1", "(x > 0) * (x <= 1)", "x and x < 1"],
)
def test_a_margin_is_positive_just_where_its_condition_holds(text):
    condition, x = parse(text, ("x",)), np.arange(-8, 9) / 4
    assert ((margin_of(condition).on_grid(x=x) > 0) == condition.on_grid(x=x)).all()


def test_a_switch_at_its_own_margin_is_the_expression():
    text = "max(x - 1, 0) * min(2, x) + abs(x) + sign(x + 1) + floor(3 * x) + if(x > 0.5, x, 7)"
    expression, x = parse(text, ("x",)), 2 * seeded_normals(1000)
    found = switches(expression)
    assert len(found) == 6
    for switch in (*found, *(original.mirrored() for original in found)):
        rebuilt = switch.at_margin.on_grid(x=x, margin=switch.margin.on_grid(x=x))
        np.testing.assert_allclose(rebuilt, expression.on_grid(x=x), atol=1e-12)
