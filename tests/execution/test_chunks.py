"""The paths that remain to be simulated."""

from levysim.execution.chunks import missing_ranges


def test_missing_ranges():
    done = [range(40, 50), range(10, 20), range(15, 25), range(90, 200)]
    assert missing_ranges(done, 100) == [range(10), range(25, 40), range(50, 90)]
    assert missing_ranges(done, 30) == [range(10), range(25, 30)]
