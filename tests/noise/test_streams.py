"""The random streams."""

import numpy as np
from scipy import stats
from support import SEED, assert_mean, assert_uniform

from levysim.noise.streams import Generator, Purpose, Stream, seeds


def test_normals_are_normal_and_independent_across_paths_and_streams():
    streams = Stream(Purpose.SMALL_JUMPS), Stream(Purpose.BROWNIAN)
    first, second = (Generator(seeds(SEED, stream, range(100_000))) for stream in streams)
    a, b = first.normals()
    c, d = first.normals()[0], second.normals()[0]
    for normals in (a, b, c):
        assert_uniform(stats.norm.cdf(normals))
    for other in (b, c, d, np.roll(a, 1)):
        assert_mean(a * other, 0)
        assert_mean(a**2 * other**2, 1)
