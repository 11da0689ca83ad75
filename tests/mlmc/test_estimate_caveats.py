"""Each label with which an estimate gives up has a diagnostic under that label."""

import pytest
from diagnosed import codes_of
from support import seeded_estimate

from levysim.messages import Code

STABLE = {"type": "stable", "alpha": 1.5}


@pytest.mark.parametrize(
    ("config", "code"),
    [
        ({"sde": {"x0": 1e15, "drift": 1}, "quantities": {"q": "x - 1e15"}}, Code.FROZEN_STATE),
        ({"sde": {}, "measure": STABLE, "quantities": {"q": "x"}}, Code.NO_VARIANCE),
        ({"sde": {"diffusion": 1}, "quantities": {"q": "log(x)"}}, Code.UNDEFINED_QUANTITY),
        ({"sde": {"drift": "log(0.5 - t)"}, "quantities": {"q": "x"}}, Code.FAILED_PATHS),
    ],
)
def test_the_table_and_the_warning_have_one_label(config, code):
    outcome = seeded_estimate(0.01, **config)
    assert outcome.estimates["caveat"].tolist() == [code.label]
    assert code in codes_of(outcome)
