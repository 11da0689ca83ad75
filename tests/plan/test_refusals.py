"""Measures and coefficients that cannot work are refused, with the reason."""

import pytest
from support import AR, MERTON, TEMPERED, study, typed_density

import levysim


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"measure": typed_density("z / abs(z)^2.5", support=[-1, 1])}, "negative at z = -"),
        ({"measure": typed_density("abs(z)^-3", support=[-1, 1])}, "no Lévy measure.*z = 0"),
        ({"measure": typed_density("exp(1 / abs(z))", support=[-1, 1])}, "no Lévy measure.*z = 0"),
        ({"measure": typed_density("1")}, "no Lévy measure.*infinite"),
        ({"measure": typed_density("1 / abs(z)")}, "no Lévy measure.*infinite"),
        ({"measure": typed_density("exp(-z)")}, "infinite"),
        ({"measure": typed_density("1 / (z - 0.3)^2", support=[0, 1])}, "z = 0.3"),
        ({"measure": typed_density("1 / abs(z - 0.3)", support=[0, 1])}, "z = 0.3"),
        ({"measure": typed_density("exp(-z^2) / z^1.5")}, "undefined"),
        ({"measure": typed_density("abs(z)^-1.8")}, "compensated integral diverges"),
        ({"measure": typed_density("z^-2")}, "compensated integral diverges"),
        ({"measure": {"type": "stable", "alpha": 1}}, "write compensate: small$"),
        ({"measure": TEMPERED, "sde": {"jump": "exp(5 * z) - 1"}}, "compensated integral diverges"),
        ({"sde": {"jump": "x + z"}}, "must vanish with z"),
        ({"sde": {"jump": "sqrt(abs(z))"}}, "diverges at z = 0"),
        ({"sde": {"jump": "z / sqrt(t)"}}, "power below 1/2"),
        ({"sde": {"jump": "z * sqrt(t - 0.5)"}}, "undefined or infinite near t"),
        ({"sde": {"jump": "log(1 + z)"}, "measure": MERTON}, "undefined or infinite near .z. = 1"),
        ({"sde": {"jump": "z / (1 - t)"}}, "infinite near t = 1"),
        ({"sde": {"jump": "z / (1 - z)"}}, "infinite near .z. = 1"),
        ({"sde": {"jump": "(1 - t) * x + z"}}, "must vanish with z"),
        ({"sde": {"jump": "(t^-0.7 + x) * z"}}, "power below 1/2"),
        ({"sde": {"drift": "1 / x"}}, "sde.drift.*x = 0"),
        ({"sde": {"jump": "z * t^-0.2"}, "protocol": "published"}, "left end"),
        (
            {"methods": {"A": AR | {"eps": "theory"}}, "benchmark": 17},
            "limit.*Lower grids.benchmark",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(changes, reason):
    with pytest.raises(levysim.InputError, match=reason):
        study(**changes)
