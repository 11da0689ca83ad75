"""The warning that a grid steps over a window in time."""

import numpy as np
import pytest
from diagnosed import facts_of
from support import AR, NO_JUMPS, seeded_normals, study, truncated

import levysim
from levysim.diagnostics import windows
from levysim.messages import Code


@pytest.mark.parametrize(
    ("sde", "finest"),
    [
        ({"drift": "x * (0.7 < t < 0.701)"}, 10),
        ({"diffusion": "1 + exp(-((t - 0.3) / 1e-6)^2)"}, 14),
        ({"drift": "5 * t + 20 * (t < 2.005)", "t0": 2, "T": 3}, 6),
        ({"jump": "atan(x * z * (1 + (0.7 < t < 0.701)))"}, 10),
        ({"drift": "cos(2 * pi * t)", "T": 1024}, 10),
        ({"drift": "100 * (0.7 < t < 0.7015)"}, 10),
        ({"drift": "-x / (1 - t)", "diffusion": 1, "x0": 1}, None),
        ({"drift": "(0.2 < t < 0.7) + abs(t - 0.5) + exp(sin(6 * t)) + sqrt(t)"}, None),
        ({"drift": "(t % 0.5 < 0.25) + t % 0.5"}, None),
        ({"jump": "x * z * (0.7 < t < 0.701)"}, None),
    ],
    ids=str,
)
def test_a_grid_that_steps_over_a_window_is_warned_of(sde, finest):
    measure = truncated(0.5) if "jump" in sde else NO_JUMPS
    tested = study(sde=sde, measure=measure, methods={"M": AR}, benchmark=14, coarse=[2, 6, 10])
    found = windows.missed_windows(tested.plan)
    expected = [(f"sde.{next(iter(sde))}", finest)] if finest else []
    assert [(each.facts["key"], each.facts["k"]) for each in found] == expected


def test_a_window_that_opens_only_at_the_states_reached_is_warned_of():
    sde = {"drift": "200 * (t < 0.3) - 500 * x * (0.7 < t < 0.701) * (x > 140)", "x0": 100}
    simulated = levysim.simulate(study(sde=sde, measure=NO_JUMPS, benchmark=8, paths=2))
    assert 0.7 <= facts_of(simulated, Code.MISSED_WINDOW)["t"] <= 0.701


@pytest.mark.parametrize(("spike", "is_warned_of"), [(0, False), (1000, True)])
def test_a_measured_series_is_judged_by_the_area_that_a_grid_misses(spike, is_warned_of):
    at = np.sort(np.append(np.linspace(0, 1, 200), [0.300001, 0.300002, 0.300003]))
    values = 1 + 0.1 * seeded_normals(len(at)) + spike * (at == 0.300002)
    sde = {"drift": "r(t)", "tables": {"r": {"at": at, "values": values}}}
    tested = study(sde=sde, measure=NO_JUMPS, methods={"M": AR}, benchmark=10, coarse=[])
    assert bool(windows.missed_windows(tested.plan)) == is_warned_of
