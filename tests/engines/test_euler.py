"""The tamed step. `test_drifts.py` has the implicit one."""

import numpy as np
from support import AR, NO_JUMPS, SCORE, study

import levysim


def test_tamed_steps_keep_strong_order_one_half():
    tested = study(
        sde={"drift": "x - x^3", "diffusion": "x", "x0": 1},
        measure=NO_JUMPS,
        methods={"M": AR | {"step": "tamed"}},
        benchmark=15,
        coarse=[8, 9, 10, 11],
        paths=2000,
        p=1,
        error="terminal",
    )
    rate = levysim.run(tested).rates.iloc[0]
    assert abs(rate["rate"] - 0.5) < SCORE * rate["se"] + 0.02  # 0.02: a first-order term remains
    assert rate["rate_high"] - rate["rate_low"] < 0.1


def test_the_tamed_step_and_its_warning():
    tested = study(
        sde={"drift": "-x^3", "x0": 10},
        measure=NO_JUMPS,
        methods={"M": AR | {"step": "tamed"}},
        benchmark=1,
        coarse=[],
    )
    x = 10 - 500 / 501
    simulated = levysim.simulate(tested)
    np.testing.assert_allclose(simulated.terminal["M"], x - x**3 / (2 + x**3))
    assert "Taming removes about" in " ".join(simulated.notes)
