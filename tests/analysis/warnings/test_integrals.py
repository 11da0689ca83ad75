"""The warnings on integrals that cannot be resolved."""

import pytest
from support import AR, study

import levysim


@pytest.mark.parametrize("jump", ["z * (sin(1e7 * t) > 0.5)", "z * (1 + sin(1e7 * t))"])
def test_what_cannot_be_resolved_is_warned_of(jump):
    tested = study(sde={"jump": jump}, methods={"M": AR}, coarse=[], paths=8)
    assert "too fast to be integrated" in " ".join(levysim.simulate(tested).notes)


def test_a_rough_coefficient_is_reported():
    notes = levysim.simulate(study(sde={"jump": "atan(x * sign(z) * abs(z)^1.3)", "x0": 1})).notes
    assert any("quadrature of c" in note for note in notes)
