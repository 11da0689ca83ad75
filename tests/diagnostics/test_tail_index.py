"""The Pareto fit that says whether a sample is heavy-tailed."""

import numpy as np
import pytest
from scipy import stats
from support import SEED, assert_mean

from levysim.diagnostics import tail_index


@pytest.mark.parametrize("shape", [-0.5, 0.0, 0.3, 0.8])
def test_the_pareto_shape(shape):
    samples = stats.genpareto.rvs(shape, size=(100, 4000), random_state=SEED)
    assert_mean([tail_index.pareto_shape(np.sort(row)) for row in samples], shape)


@pytest.mark.parametrize(("p", "is_heavy"), [(1, False), (4, True)])
def test_a_power_multiplies_the_shape(p, is_heavy):
    """The tail index is 5, so the fourth powers have the shape 0.8."""
    sizes = stats.pareto.rvs(5, size=100_000, random_state=SEED)
    assert tail_index.fit(sizes, p).is_heavy == is_heavy


def test_the_largest_sizes_are_enough():
    sizes = stats.pareto.rvs(3, size=10_000, random_state=SEED)
    assert tail_index.fit_largest(np.sort(sizes)[-400:], len(sizes)) == tail_index.fit(sizes)


def test_a_constant_has_no_tail_and_a_rare_event_dominates():
    assert not tail_index.fit(np.ones(1000)).may_be_heavy
    assert not tail_index.fit(np.zeros(1000)).may_be_heavy
    for count, is_dominated in ((9, True), (11, False)):
        assert tail_index.fit(1.0 * (np.arange(1000) < count)).is_dominated == is_dominated
