"""Which pairs resolve the equation, and what their samples say."""

import numpy as np
from support import SEED, sampler_of, seeded_normals

import levysim
from levysim.mlmc import statistics
from levysim.mlmc.levels import Hierarchy
from levysim.mlmc.statistics import LevelStatistics, Span
from levysim.mlmc.summary import Gaps, gaps_by_group


def gaps(fine, coarse):
    return Gaps(*np.transpose(list(gaps_by_group(fine, coarse, 0.0))))


def test_grids_resolve_by_their_paths_or_by_their_laws():
    x, other = seeded_normals(2, 2048)
    assert statistics.resolves(gaps(x, x + 0.1 * other), 5, False)
    assert statistics.resolves(gaps(x, other), 5, False)
    assert not statistics.resolves(gaps(x, x + 1), 5, False)
    assert statistics.is_well_coupled(gaps(x, x + 1), 5, False)
    assert not statistics.is_well_coupled(gaps(x, 3 * x), 5, False)


def test_rare_paths_are_compared_apart_from_an_atom():
    x = np.where(np.arange(2048) < 60, seeded_normals(2048), 0.0)
    assert not statistics.resolves(gaps(x, 5 * x), 5, True)


# One path in 300 has a jump, which then makes nearly all of the quantity's variance.
RARE_JUMPS = {
    "sde": {"drift": "-x", "diffusion": 0.1, "jump": "z", "compensate": "none"},
    "measure": {"type": "normal", "rate": 0.0033, "mean": 10, "sd": 1},
    "quantities": {"q": "x^2"},
    "monte_carlo": {"seed": SEED},
}
SPAN = Span(base_k=4, top_k=8, finest_k=8)


def sampled_at(paths_by_k):
    statistics = LevelStatistics(sampler_of(Hierarchy(levysim.build(RARE_JUMPS).settings)), 0)
    paths = {level: paths_by_k.get(level.k, 1) for level in statistics.levels(SPAN)}
    statistics.sampler.extend(paths, None)
    return statistics


def allowance(statistics):
    """Of the finest pair, for one rare path."""
    return max(
        event.size for event in statistics.estimator(SPAN, 0).finest_levels[-1].rare_events[:2]
    )


def test_a_pair_allows_for_the_rare_paths_that_carry_the_variance():
    statistics = sampled_at({4: 50_000})
    assert allowance(statistics) > 30  # a jump of 10 leaves x² between 14 and 100
