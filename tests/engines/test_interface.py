"""Stopping an engine."""

import threading

import pytest
from support import ENGINES, study

from levysim.engines.interface import Monitor, StoppedError


@pytest.mark.parametrize("engine", ENGINES)
def test_an_engine_stops_inside_a_chunk(engine):
    running, monitor = study(benchmark=26).plan.solver(engine), Monitor()
    threading.Timer(0.2, monitor.stop).start()
    with pytest.raises(StoppedError):
        running.solve(1, range(256), monitor=monitor)
    assert monitor.paths_walked < 128
