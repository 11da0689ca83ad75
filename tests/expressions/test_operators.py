"""Each claim in the table of operators, against the operator's own values."""

import itertools

import numpy as np
import pytest

from levysim.expressions.intervals import Interval, range_of
from levysim.expressions.operators import OPERATORS, Trait
from levysim.expressions.parser import RULE_ARGUMENTS, apply_rule
from levysim.expressions.tree import Expression

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

POINTS = np.array([-7.3, -2, -1, -0.6, 0, 0.2, 1, 1.7, 3, 7.1])
WIDTH = 1e-9
OF_TWO = [
    "add",
    "subtract",
    "multiply",
    "divide",
    "power",
    "less",
    "less_equal",
    "minimum",
    "maximum",
    "wrapped",
]


def variables_of(head):
    count = 2 if head in OF_TWO else len(OPERATORS[head].signature)
    return RULE_ARGUMENTS[:count]


def grid_of(head):
    """Return all combinations of POINTS, with one axis for each argument."""
    return np.meshgrid(*[POINTS] * len(variables_of(head)), indexing="ij")


def having(test):
    return pytest.mark.parametrize("head", [head for head in OPERATORS if test(OPERATORS[head])])


@having(lambda operator: operator.monotonicity)
def test_monotonicity(head):
    operator = OPERATORS[head]
    values = operator.value(*grid_of(head))
    for axis, sign in enumerate(operator.monotonicity):
        assert not (sign * np.diff(values, axis=axis) < 0).any()
    assert np.isnan(values[operator.domain_start > POINTS]).all()


@pytest.mark.parametrize("head", OPERATORS)
def test_the_range_holds_every_value(head):
    names = variables_of(head)
    expression = Expression(head, tuple(map(Expression, names)))
    for corner in itertools.product([-2.5, -0.4, 0.3, 2], repeat=len(names)):
        ranges = {name: Interval(low, low + 1) for name, low in zip(names, corner, strict=True)}
        grid = np.meshgrid(*(np.linspace(*ends, 11) for ends in ranges.values()))
        values = OPERATORS[head].value(*grid)
        low, high = range_of(expression, ranges)
        slack = 1e-12 * np.abs(values)
        assert not ((values + slack < low) | (values - slack > high)).any()


@having(lambda operator: Trait.TOTAL in operator.traits)
def test_a_total_operator_is_defined_everywhere(head):
    assert np.isfinite(OPERATORS[head].value(*grid_of(head))).all()


@having(lambda operator: operator.continuous_from in ("right", "left"))
def test_one_sided_continuity(head):
    operator = OPERATORS[head]
    first, *others = grid_of(head)
    beside = first + (WIDTH if operator.continuous_from == "right" else -WIDTH)
    np.testing.assert_array_equal(operator.value(beside, *others), operator.value(first, *others))


@having(lambda operator: operator.kink)
def test_a_kink_at_its_own_level_set_is_the_operator(head):
    operator = OPERATORS[head]
    arguments = [Expression(name) for name in variables_of(head)]
    values = dict(zip(variables_of(head), grid_of(head), strict=True))
    level_set = apply_rule(operator.kink.level_set, arguments)
    rebuilt = apply_rule(operator.kink.value, arguments, s=level_set)
    np.testing.assert_allclose(rebuilt(**values), operator.value(*values.values()), atol=1e-14)
