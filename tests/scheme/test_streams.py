"""The random streams, and the compiled generator against NumPy's."""

import numpy as np
from scalar_loop import numpy_generator
from scipy import stats
from support import (
    SEED,
    assert_mean,
    assert_uniform,
    assert_within_ulps,
    compiled_values,
    machine_code,
    run_loop,
)

from levysim.kernel.layout import LANES, ROW
from levysim.scheme.streams import Generator, Purpose, Stream, log_of_uniform, on_circle, seeds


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


def test_the_generators_own_functions():
    u = np.append(np.random.default_rng(SEED).random(10**5), [2.0**-53, 1 - 2.0**-53, 0.25, 0.5])
    assert_within_ulps(compiled_values(log_of_uniform, u), np.log(u), 3)
    for part, exact in enumerate((np.cos(2 * np.pi * u), np.sin(2 * np.pi * u))):
        assert (
            np.abs(compiled_values(lambda v, part=part: on_circle(v)[part], u) - exact).max()
            < 1e-15
        )
        assert np.abs(on_circle(u)[part] - exact).max() < 1e-15


def test_generators_give_numpys_words():
    states = seeds(SEED, Stream(Purpose.SMALL_JUMPS), range(LANES))
    expected = np.array([numpy_generator(state).random_raw(50) for state in states.T]).T

    def formula(rows):
        generator = Generator(rows[i].view(np.uint64) for i in range(4))
        rows[4] = generator.word()
        for i, word in enumerate(generator.state):
            rows[i] = word

    code, rows, plain = (
        machine_code(formula),
        np.zeros((5, *ROW.shape), np.uint64),
        Generator(states),
    )
    rows[:4, :LANES] = states
    for words in expected:
        run_loop(code, rows, LANES)
        np.testing.assert_array_equal(rows[4, :LANES], words)
        np.testing.assert_array_equal(plain.word(), words)
