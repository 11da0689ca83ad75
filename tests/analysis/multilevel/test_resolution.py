"""Whether a pair of grids resolves the paths."""

import numpy as np
from support import seeded_normals

from levysim.analysis.multilevel import resolution
from levysim.runs.gaps import Gaps, gaps_by_group


def gaps(fine, coarse):
    return Gaps(*np.transpose(list(gaps_by_group(fine, coarse, 0.0))))


def test_grids_resolve_by_their_paths_or_by_their_laws():
    x, other = seeded_normals(2, 2048)
    assert resolution.resolves(gaps(x, x + 0.1 * other), 5, False)
    assert resolution.resolves(gaps(x, other), 5, False)
    assert not resolution.resolves(gaps(x, x + 1), 5, False)
    assert resolution.is_tame(gaps(x, x + 1), 5, False)
    assert not resolution.is_tame(gaps(x, 3 * x), 5, False)


def test_rare_paths_are_judged_apart_from_an_atom():
    x = np.where(np.arange(2048) < 60, seeded_normals(2048), 0.0)
    assert not resolution.resolves(gaps(x, 5 * x), 5, True)
