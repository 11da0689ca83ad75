"""The paths that remain to be simulated."""

from levysim.runs.chunks import gaps


def test_gaps():
    done = [range(40, 50), range(10, 20), range(15, 25), range(90, 200)]
    assert gaps(done, 100) == [range(10), range(25, 40), range(50, 90)]
    assert gaps(done, 30) == [range(10), range(25, 30)]
