"""A time that rounding has put outside the span counts as its end."""

import math

import numpy as np
import pytest

import levysim


def simulated(t0, end, first, last):
    events = [{"at": [first, last], "set": {"x": "x + 1"}}]
    model = {
        "sde": {"diffusion": 1, "t0": t0, "T": end, "events": events},
        "times": [first, last],
        "quantities": {"first": f"at({first}, x)", "last": f"at({last}, x)"},
        "grids": {"benchmark": 2},
        "monte_carlo": {"paths": 4},
    }
    return levysim.simulate(model, engine="numpy")


@pytest.mark.parametrize(("t0", "end"), [(0, 0.3), (0.2, 0.9), (-1, 0), (1e6, 1e6 + 0.1)])
def test_times_readings_and_events_act_as_at_the_end(t0, end):
    exact = simulated(t0, end, t0, end)
    rounded = simulated(t0, end, math.nextafter(t0, -math.inf), math.nextafter(end, math.inf))
    assert rounded.value_times.tolist() == [t0, end]
    np.testing.assert_equal(rounded.values, exact.values)
    np.testing.assert_equal(rounded.quantities, exact.quantities)


def test_a_sum_of_many_steps_is_the_end():
    last = np.full(1000, 0.001).cumsum()[-1]
    assert last > 1
    assert simulated(0, 1, 0, last + 1e-13).value_times[-1] == 1


def test_a_time_that_is_really_later_is_refused():
    with pytest.raises(levysim.InputError, match=r"(?s)at\(time, e\).*times: "):
        simulated(0, 1, 0, 1 + 1e-9)
