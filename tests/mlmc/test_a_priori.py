"""What the form of a quantity says of its bounds and moments."""

import pytest

import levysim
from levysim.diagnostics.moments import why_moment_is_infinite


def quantity_of(text, **config):
    study = levysim.build(config | {"quantities": {"q": text}})
    return study, study.quantities[0]


def test_a_bound_is_read_from_the_form():
    bounded = ["cos(9 * x)", "exp(-x^2)", "1 / (1 + x^2)", "mean(x > 0)", "exp(-first(x > 1))"]
    assert all(quantity_of(text)[1].is_bounded for text in bounded)
    free = ["min(x, 1)", "exp(-x^3)", "1 / (1 + x)", "first(x > 1)", "sup(x) * (x > 0)"]
    assert not any(quantity_of(text)[1].is_bounded for text in free)


@pytest.mark.parametrize(
    ("measure", "quantity", "has_variance"),
    [
        ({"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5}, "log(x)", True),
        ({"type": "cgmy", "C": 1, "G": 0.8, "M": 1.2, "Y": 0.5}, "log(x)^2", True),
        ({"type": "cgmy", "C": 1, "G": 5, "M": 1.5, "Y": 0.5}, "x", False),
        ({"type": "cgmy", "C": 1, "G": 1.5, "M": 5, "Y": 0.5}, "1 / x", False),
        ({"type": "cgmy", "C": 1, "G": 2.5, "M": 5, "Y": 0.5}, "1 / x", True),
        ({"type": "stable", "alpha": 1.5, "c": {"plus": 0, "minus": 0.1}}, "log(x)", False),
    ],
)
def test_a_probe_that_has_lost_its_digits_proves_nothing(measure, quantity, has_variance):
    price = {"jump": "x * (exp(z) - 1)", "x0": 100}
    study, read = quantity_of(quantity, sde=price, measure=measure)
    assert bool(why_moment_is_infinite(study.sde, read, 2)) != has_variance
